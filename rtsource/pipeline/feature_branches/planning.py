"""From a table of any kind to its branch on this cap. The kind decides all that differs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from rtsource.config.feature_tables import FeatureTable, context_of, feature_tables, with_inputs
from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.core.mistakes import Mistake
from rtsource.core.signal import Signal
from rtsource.core.stage import Stage
from rtsource.features.derivation import Derivation
from rtsource.features.edges import widest_hz
from rtsource.features.kinds.kind import KindWithStage, StageSource
from rtsource.features.planting import Planting
from rtsource.features.settings import FittedValues
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_branches.default_electrodes import default_electrodes
from rtsource.pipeline.feature_branches.electrodes import (
    derive,
    electrode_mistakes,
    preprocessing_for,
    reference_of,
    support_of,
    weights_of,
)


def plan_tables(
    cap: Cap, config: Config, known_mistakes: Iterable[Mistake]
) -> tuple[list[Branch], list[Mistake]]:
    """Return the branch of each table that can run, and the mistakes that only the cap shows.

    A table is left out if it has a mistake, or rests on one that has.
    """
    faulty = _owners(config, known_mistakes)
    tables = feature_tables(config)
    mistakes = _default_electrode_mistakes(cap, config)
    lacks_default_electrodes = bool(mistakes)
    unfit = set(faulty)
    for table in tables:
        if not isinstance(table.kind, KindWithStage):
            continue
        own = list(_absent_electrodes(cap, table.kind))
        if faulty.isdisjoint(with_inputs(config, [table.name])):  # or its band may make no sense
            own += _too_high_bands(cap, config, table.kind)
        mistakes += [mistake.under(table.key) for mistake in own]
        if own or (lacks_default_electrodes and _takes_default_electrodes(table.kind)):
            unfit.add(table.name)

    branches = []
    for table in tables:
        is_fit = unfit.isdisjoint(with_inputs(config, [table.name]))
        if is_fit and isinstance(table.kind, KindWithStage):
            try:
                branches.append(_plan_branch(cap, config, table, table.kind))
            except ConfigError as error:
                mistakes.append(Mistake(table.key, str(error)))
    return branches, mistakes


def _owners(config: Config, mistakes: Iterable[Mistake]) -> set[str]:
    """Return the names of the tables in which these mistakes are."""
    tables = feature_tables(config)
    names = set()
    for mistake in mistakes:
        around = [table for table in tables if mistake.is_within(table.key)]
        if around:
            innermost = max(around, key=lambda table: len(table.key))
            names.add(innermost.name)
    return names


def _default_electrode_mistakes(cap: Cap, config: Config) -> list[Mistake]:
    texts = electrode_mistakes(cap, config.bands.channels or ())
    return [Mistake("bands.channels", f"{text} `channels=` sets this key too.") for text in texts]


def _takes_default_electrodes(kind: KindWithStage) -> bool:
    return not (kind.place.channels or kind.place.weights or kind.defaults_to_whole_cap)


def _absent_electrodes(cap: Cap, kind: KindWithStage) -> Iterator[Mistake]:
    for key, names in kind.place.channels_by_key.items():
        for text in electrode_mistakes(cap, names):
            yield Mistake(key, text)


def _too_high_bands(cap: Cap, config: Config, kind: KindWithStage) -> Iterator[Mistake]:
    sfreq = cap.eeg.sfreq
    for key, band_hz in kind.bands.items():
        _, high_hz = widest_hz(band_hz, context_of(config).peaks)
        if high_hz >= sfreq / 2:
            text = f"{high_hz:g} Hz is not below half the sampling rate of {sfreq:g} Hz. Lower it."
            yield Mistake(key, text)


def _plan_branch(cap: Cap, config: Config, table: FeatureTable, kind: KindWithStage) -> Branch:
    context = context_of(config)
    # A personal filter may come to any weights, so all that it is fitted over is read and judged.
    personal_filter = kind.place.personal_filter
    widest = kind if personal_filter is None else config.personal[personal_filter]
    derivation = derive(cap, widest.place, _fallback_electrodes(cap, config, widest))
    channels = list(derivation.channels)
    for name in reference_of(cap, kind.place):
        channels += weights_of(cap, name)
    usual = preprocessing_for(cap, tuple(dict.fromkeys(channels)))
    units = _units(cap, table, derivation)
    derive_own = partial(
        derive,
        cap,
        kind.place,
        _fallback_electrodes(cap, config, kind),
        as_sent=kind.takes_samples_as_sent,
    )

    def make_stage(signal: Signal) -> Stage:
        source = StageSource(
            name=table.name,
            signal=signal,
            derivation=derivation,
            derive=derive_own,
            context=context,
        )
        stage = kind.build(source)
        stage.output = replace(stage.output, unit=units)
        return stage

    def planting(name: str, values: FittedValues) -> Planting | None:
        # A planting changes the EEG as it was recorded, before any average reference.
        source = StageSource(
            name=table.name,
            signal=cap.eeg,
            derivation=derivation.behind(usual),
            derive=lambda weights: derive_own(weights).behind(usual),
            context=context,
        )
        return kind.planting(name, source, values)

    return Branch(
        name=table.branch,
        preprocessing=kind.preprocessing(usual, cap.eeg.sfreq, context),
        make_stage=make_stage,
        supports=kind.supports(support_of(cap, derivation), context),
        planting=planting,
        needs=derivation.channels if kind.definitions(table.name) else (),
        about={"channels": derivation.channels if widest.place.weights else derivation.outputs},
    )


def _fallback_electrodes(cap: Cap, config: Config, kind: KindWithStage) -> tuple[str, ...]:
    """Return the electrodes that a table takes if it names none."""
    if kind.defaults_to_whole_cap:
        return cap.eeg.channels
    return config.bands.channels or default_electrodes(cap).channels


def _units(cap: Cap, table: FeatureTable, derivation: Derivation) -> tuple[str, ...]:
    """Return the unit of each feature. From a sensor that gives no voltage, none is in volts."""
    units = [definition.unit for definition in table.kind.definitions(table.name).values()]
    if cap.unitless.isdisjoint(derivation.channels):
        return tuple(units)
    return tuple("" if "V" in unit else unit for unit in units)
