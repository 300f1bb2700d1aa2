"""The mistakes among a config's features and personal values that need no cap to be found."""

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

from rtsource.config.feature_tables import context_of, feature_tables, with_inputs
from rtsource.config.schema import Config
from rtsource.config.stimulus_checks import stimulus_mistakes
from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.protocol.trials import conditions

MOST_CODED_FEATURES = 8


def feature_mistakes(config: Config) -> list[Mistake]:
    """Return them all, for a config that has whatever its session takes over."""
    return [*table_mistakes(config), *_personal_mistakes(config)]


def table_mistakes(config: Config) -> list[Mistake]:
    """Return those that stand whatever a session takes over from an earlier one."""
    mistakes = [*_repeated_names(config), *_circles(config), *stimulus_mistakes(config)]
    context = context_of(config)
    for table in feature_tables(config):
        mistakes += [mistake.under(table.key) for mistake in table.kind.mistakes(context)]
    coded = [kind for kind in config.features.values() if kind.code_file]
    if len(coded) > MOST_CODED_FEATURES:
        text = f"at most {MOST_CODED_FEATURES} can be Python. Remove some."
        mistakes.append(Mistake("features", text))
    return mistakes


def _repeated_names(config: Config) -> Iterator[Mistake]:
    seen = set()
    for table in feature_tables(config):
        if table.name in seen:
            yield Mistake(table.key, f"the name {table.name!r} is taken. Choose another.")
        seen.add(table.name)


def _circles(config: Config) -> Iterator[Mistake]:
    tables = {table.name: table for table in feature_tables(config)}
    try:
        TopologicalSorter({name: table.kind.inputs for name, table in tables.items()}).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        text = f"it is circular ({' reads '.join(circle)}). Break the circle."
        yield Mistake(tables[circle[0]].key, text)


def _personal_mistakes(config: Config) -> Iterator[Mistake]:
    """Yield the personal values that are never fitted, or are needed before they are."""
    carried = config.carried.personal if config.carried else {}
    schedule = config.schedule
    block_names = [block.name for block in schedule]
    for name, kind in config.personal.items():
        key = f"personal.{name}"
        if name in carried:
            continue
        if kind.block is None:
            yield Mistake(key, "name the block to fit it in, or take it over with `carry=`.")
            continue
        if kind.block not in block_names:
            cure = suggest(kind.block, block_names) or " Give a block that name."
            yield Mistake(f"{key}.block", f"there is no block {kind.block!r}.{cure}")
            continue
        until_fitted = schedule[: block_names.index(kind.block) + 1]
        user = _first_user(config, name, until_fitted)
        if user:
            text = (
                f"{user} uses it before its block, {kind.block!r}, has ended. "
                "Fit it in a calibration block that comes first."
            )
            yield Mistake(key, text)


def _first_user(config: Config, name: str, schedule: Sequence[ScheduledBlock]) -> str:
    """Return what needs a personal value during these blocks, if anything does."""
    if config.feedback.plugin is None:
        for block in schedule:
            # A baseline measures whatever any block trains.
            served = config.schedule if block.kind == "baseline" else [block]
            if name in with_inputs(config, _features_read(config.feedback, served)):
                return f"the {block.kind} block {block.name!r}"
    block_names = {block.name for block in schedule}
    for other, kind in config.personal.items():
        if kind.block in block_names and name in kind.inputs:
            return f"personal.{other}"
    return ""


def _features_read(feedback: FeedbackSettings, schedule: Sequence[ScheduledBlock]) -> list[str]:
    formulas = [block.feedback_under(feedback).feature for block in conditions(schedule).values()]
    if formulas:
        formulas += [inhibit.feature for inhibit in feedback.inhibits]
        formulas += [chime.feature for chime in feedback.chimes]
    return [name for formula in formulas for name in Formula(formula).inputs]
