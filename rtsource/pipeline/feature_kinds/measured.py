"""The branch of each extra band, measured feature and personal value."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.core.settings import settings_error
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage, Stage
from rtsource.core.support import BROADBAND_HZ
from rtsource.features.band_power import BandPower
from rtsource.features.derivation import AwaitingValues, Derivation, OnDerivation
from rtsource.features.edges import extreme_values, resolve_hz
from rtsource.features.measures import Amplitude, SpectralMeasure
from rtsource.features.personal import Fitter
from rtsource.features.settings import ExtraBand, FeatureSettings, PersonalSettings, PersonalValue
from rtsource.features.user_code import UserCode, UserFeature
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_kinds.bands import rate_mistakes, usual_electrodes
from rtsource.pipeline.feature_kinds.electrodes import (
    derive,
    electrode_mistakes,
    preprocessing_for,
    support_of,
    weights_of,
)
from rtsource.pipeline.feature_mistakes import Table, inputs_of

_FASTEST_CFIR_SFREQ = 1024.0  # a cFIR's cost grows with the square of the rate
_RESAMPLED_SFREQ = 500.0
_SLOW_HZ = (0.3, 3.0)  # where the gate looks for what reaches a slow potential

_Values = Mapping[str, PersonalValue]


def table_mistakes(cap: Cap, key: str, table: Table) -> list[str]:
    """Return a line for each electrode that the cap lacks."""
    parts = {"channels": table.channels, "weights": table.weights, "reference": table.reference}
    named = {part: names for part, names in parts.items() if names and not isinstance(names, str)}
    mistakes = [
        m for part, names in named.items() for m in electrode_mistakes(cap, f"{key}.{part}", names)
    ]
    if mistakes and table.band_hz and not inputs_of(table):  # or planning would have found it
        mistakes += rate_mistakes(cap, f"{key}.band_hz", resolve_hz(table.band_hz, {}))
    return mistakes


def plan_table(cap: Cap, config: Config, key: str, name: str, table: Table) -> Branch:
    """Return the branch of a table that has no other mistake, and is no formula."""
    widest_hz = config.widest_hz(table.band_hz) if table.band_hz else None
    if widest_hz and (mistakes := rate_mistakes(cap, f"{key}.band_hz", widest_hz)):
        raise settings_error(f"The config for {cap.name}", mistakes)
    # A personal filter may come to any weights, so all that it is fitted over is judged.
    place = config.personal[table.weights] if isinstance(table.weights, str) else table
    reach = derive(cap, place, _usual(cap, config, place))
    channels = tuple(
        dict.fromkeys(
            c for n in (*reach.channels, *_reference(cap, table)) for c in weights_of(cap, n)
        )
    )
    preprocessing = preprocessing_for(cap, channels)
    if (
        isinstance(table, ExtraBand)
        and table.filter == "cfir"
        and cap.eeg.sfreq > _FASTEST_CFIR_SFREQ
    ):
        sfreq = max(_RESAMPLED_SFREQ, 4 * config.widest_hz(table.band_hz)[1])
        preprocessing = preprocessing.model_copy(update={"sfreq": min(sfreq, cap.eeg.sfreq)})
    low_hz, high_hz = widest_hz or (_SLOW_HZ if _is_amplitude(table) else BROADBAND_HZ)
    if _is_amplitude(table) and not (widest_hz and widest_hz[0]) and preprocessing.highpass_hz:
        raise ConfigError(
            f"{key}: blink removal and ASR high-pass the EEG, which takes slow potentials out. "
            "Turn them off in [clean], or give band_hz a lower edge."
        )
    judged_hz = max(low_hz, _SLOW_HZ[0]), max(high_hz, _SLOW_HZ[1])
    return Branch(
        name=f"{_KINDS[type(table)]}_{name}",
        preprocessing=preprocessing,
        make_stage=partial(
            _make_stage, cap=cap, config=config, name=name, table=table, reach=reach
        ),
        supports=(support_of(cap, reach, judged_hz),),
        needs=() if isinstance(table, PersonalSettings) else reach.channels,
        about={"channels": reach.channels if place.weights else reach.outputs},
    )


_KINDS: dict[type, str] = {
    ExtraBand: "band",
    FeatureSettings: "feature",
    PersonalSettings: "personal",
}


def _is_amplitude(table: Table) -> bool:
    return isinstance(table, FeatureSettings) and table.measure == "amplitude"


def _reference(cap: Cap, table: Table) -> tuple[str, ...]:
    return cap.eeg.channels if table.reference == "average" else table.reference or ()


def _usual(cap: Cap, config: Config, table: Table) -> tuple[str, ...]:
    is_filter = isinstance(table, PersonalSettings) and table.fit != "peak"
    return cap.eeg.channels if is_filter else usual_electrodes(cap, config.bands)[0]


def _make_stage(
    signal: Signal, cap: Cap, config: Config, name: str, table: Table, reach: Derivation
) -> Stage:
    def resolve(values: _Values) -> tuple[Derivation, tuple[float, float]]:
        weights = values[table.weights] if isinstance(table.weights, str) else None
        assert not isinstance(weights, float)
        derivation = derive(cap, table, _usual(cap, config, table), weights)
        return derivation, resolve_hz(table.band_hz or (0.0, 0.0), values)

    if isinstance(table, PersonalSettings):
        return Fitter(signal, name, table, resolve)
    if isinstance(table, FeatureSettings) and table.python:
        return _user_feature(signal, cap, config, name, table)

    def build(values: _Values) -> ObservingStage:
        derivation, band_hz = resolve(values)
        is_unitless = not cap.unitless.isdisjoint(derivation.channels)
        make = partial(_measure, name=name, table=table, band_hz=band_hz, is_unitless=is_unitless)
        if derivation.is_plain and derivation.channels == signal.channels:
            return make(signal)
        return OnDerivation(signal, derivation, make)

    if not (needs := inputs_of(table)):
        return build({})
    example: dict[str, PersonalValue] = {need: {reach.channels[0]: 1.0} for need in needs}
    example |= extreme_values(table.band_hz, config.personal)[0]
    return AwaitingValues(build(example), len(signal.channels), needs, build)


def _measure(
    signal: Signal,
    name: str,
    table: ExtraBand | FeatureSettings,
    band_hz: tuple[float, float],
    is_unitless: bool,
) -> ObservingStage:
    stage: ObservingStage
    if isinstance(table, ExtraBand):
        stage = BandPower(
            signal, name, table.model_copy(update={"band_hz": band_hz}), signal.channels
        )
    elif table.measure == "amplitude":
        stage = Amplitude(signal, name, band_hz if table.band_hz else None, table.length_s)
    else:
        return SpectralMeasure(signal, name, str(table.measure), band_hz, table.length_s)
    stage.output = replace(stage.output, unit="") if is_unitless else stage.output
    return stage


def _user_feature(
    signal: Signal, cap: Cap, config: Config, name: str, table: FeatureSettings
) -> UserFeature:
    file, _, function = str(table.python).rpartition(":")
    code = partial(UserCode, file, config.code[file], function, table.options)
    band_hz = resolve_hz(table.band_hz, {}) if table.band_hz else None
    derivation = derive(cap, table, (), as_sent=True)
    return UserFeature(signal, name, derivation, band_hz, table.length_s, code)
