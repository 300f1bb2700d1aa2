"""The mistakes among a config's features and personal values that need no cap to be found."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import islice

from rtsource.config.schema import Config
from rtsource.core.errors import list_some, suggest
from rtsource.features.edges import edge_inputs, extreme_values, resolve_hz
from rtsource.features.expression import Expression
from rtsource.features.settings import (
    LOWEST_HZ,
    THETA_ALPHA_FEATURES,
    ExtraBand,
    FeatureSettings,
    PersonalSettings,
)
from rtsource.protocol.formula import Formula
from rtsource.protocol.mistakes import MAX_PERIODS
from rtsource.protocol.settings import Cue
from rtsource.protocol.timeline import Period, expand
from rtsource.protocol.trials import conditions

MOST_CODED_FEATURES = 8
_MOST_VALUES_IN_A_BAND = 3

Table = ExtraBand | FeatureSettings | PersonalSettings


def tables(config: Config) -> Iterator[tuple[str, str, Table]]:
    """Yield the key, the name and the table of each band, feature and personal value."""
    sections: dict[str, Mapping[str, Table]] = {
        "bands.extra": config.bands.extra,
        "features": config.features,
        "personal": config.personal,
    }
    for section, own in sections.items():
        yield from ((f"{section}.{name}", name, table) for name, table in own.items())


def inputs_of(table: Table) -> tuple[str, ...]:
    """Return the features and personal values that it reads. A faulty formula reads none."""
    with suppress(ValueError):
        if isinstance(table, FeatureSettings) and table.formula is not None:
            return Expression(table.formula).inputs
        weights = [table.weights] if isinstance(table.weights, str) else []
        return (*edge_inputs(table.band_hz), *weights)
    return ()


def with_inputs(config: Config, names: Iterable[str]) -> set[str]:
    """Return these names, and all that they rest on."""
    reads = {name: inputs_of(table) for _, name, table in tables(config)}
    found = set()
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += reads.get(name, ())
    return found


def feature_mistakes(config: Config) -> list[str]:
    """Return a line for each mistake, which begins with its key."""
    periods = list(islice(expand(config.blocks), MAX_PERIODS))
    mistakes = [*_name_mistakes(config), *_order_mistakes(config, periods)]
    try:
        TopologicalSorter({name: inputs_of(table) for _, name, table in tables(config)}).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        key = next(key for key, name, _ in tables(config) if name == circle[0])
        mistakes.append(f"{key}: it is circular ({' reads '.join(circle)}). Break the circle.")
    for key, _, table in tables(config):
        mistakes += (f"{key}.{text}" for text in _table_mistakes(config, table))
    if sum(bool(table.python) for table in config.features.values()) > MOST_CODED_FEATURES:
        mistakes.append(f"features: at most {MOST_CODED_FEATURES} can be Python. Remove some.")
    streams = {period.until.stream for period in periods if isinstance(period.until, Cue)}
    if config.stream.markers is not None and (
        lost := streams - {*config.stream.markers, "operator"}
    ):
        mistakes.append(f"stream.markers: a block waits for {list_some(sorted(lost))}. Add that.")
    return mistakes


def _name_mistakes(config: Config) -> Iterator[str]:
    seen = set(THETA_ALPHA_FEATURES)
    for key, name, _ in tables(config):
        if name in seen:
            yield f"{key}: the name {name!r} is taken. Choose another."
        seen.add(name)


def _table_mistakes(config: Config, table: Table) -> Iterator[str]:
    filters = [name for name, own in config.personal.items() if own.fit != "peak"]
    if isinstance(table.weights, str) and table.weights not in filters:
        cure = suggest(table.weights, filters) or " Fit it in [personal], by ssd or csp."
        yield f"weights: there is no personal filter {table.weights!r}.{cure}"
    if table.band_hz and (mistake := _band_mistake(config, table)):
        yield f"band_hz: {mistake}"
    if isinstance(table, FeatureSettings) and table.formula is not None:
        try:
            for name in set(filters).intersection(inputs := Expression(table.formula).inputs):
                yield f"formula: {name!r} is a filter, not a number. Give it as a band's weights."
            if set(inputs) <= config.personal.keys():
                yield "formula: it reads no feature. Name one."
        except ValueError as error:
            yield f"formula: {error}"
    if isinstance(table, FeatureSettings) and table.python:
        yield from _code_mistakes(config, table.python, inputs_of(table))


def _band_mistake(config: Config, table: Table) -> str:
    peaks = [name for name, own in config.personal.items() if own.fit == "peak"]
    try:
        names = edge_inputs(table.band_hz)
    except ValueError as error:
        return str(error)
    for name in (name for name in names if name not in peaks):
        return (
            f"there is no personal peak {name!r}.{suggest(name, peaks) or ' Fit it in [personal].'}"
        )
    if len(names) > _MOST_VALUES_IN_A_BAND:
        return f"it reads {len(names)} values; the limit is {_MOST_VALUES_IN_A_BAND}."
    if any(inputs_of(config.personal[name]) for name in names):
        return "a peak that sets a band must itself be sought between two numbers."
    takes_dc = isinstance(table, FeatureSettings) and table.measure in (None, "amplitude")
    lowest = 0.0 if takes_dc else LOWEST_HZ
    with suppress(KeyError):  # a peak's own band is wrong, which its own line says
        for values in extreme_values(table.band_hz, config.personal):
            low, high = resolve_hz(table.band_hz, values)
            if not lowest <= low < high:
                case = "".join(f" with {name} at {value:g}" for name, value in values.items())
                return f"{low:g} to {high:g} Hz{case} is no rising band from {lowest:g} Hz up."
    return ""


def _code_mistakes(config: Config, python: str, inputs: tuple[str, ...]) -> Iterator[str]:
    from rtsource.features.user_code import defined_names

    file, _, name = python.rpartition(":")
    if inputs:
        yield "python: it cannot take personal values. Combine them with it in a formula."
    try:
        if name not in (names := defined_names(file, config.code[file])):
            yield f"python: {file} has no function {name!r}.{suggest(name, names)}"
    except KeyError:
        yield f"python: there is no file {file}. Paths count from the protocol's folder."
    except (SyntaxError, ValueError, RecursionError) as error:
        yield f"python: {file} is not valid Python: {error}."


def _order_mistakes(config: Config, periods: list[Period]) -> Iterator[str]:
    carried = config.carried.personal if config.carried else {}
    names = [p.name for p in periods]
    for name, table in config.personal.items():
        if name in carried:
            continue
        if table.block is None:
            yield f"personal.{name}: name the block to fit it in, or take it over with `carry=`."
        elif table.block not in names:
            cure = suggest(table.block, names) or " Give a block that name."
            yield f"personal.{name}.block: there is no block {table.block!r}.{cure}"
        elif early := _first_use(config, name, periods, names.index(table.block) + 1):
            yield (
                f"personal.{name}: {early} uses it before its block, {table.block!r}, has ended. "
                "Fit it in a calibration block that comes first."
            )


def _first_use(config: Config, name: str, periods: list[Period], n_before: int) -> str:
    """Return what needs a value in the first ``n_before`` periods, if anything does."""
    feedback = config.feedback
    always = [i.feature for i in feedback.inhibits] + [c.feature for c in feedback.chimes]
    for period in periods[:n_before] if feedback.plugin is None else ():
        scored = conditions(periods if period.kind == "baseline" else [period]).values()
        trained = [each.feedback_under(feedback).feature for each in scored]
        read = [n for formula in trained + always * bool(trained) for n in Formula(formula).inputs]
        if name in with_inputs(config, read):
            return f"the {period.kind} block {period.name!r}"
    blocks = {period.name for period in periods[:n_before]}
    users = (
        n for n, own in config.personal.items() if own.block in blocks and name in inputs_of(own)
    )
    return next((f"personal.{user}" for user in users), "")
