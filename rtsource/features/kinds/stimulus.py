"""A stimulus that is locked to a rhythm's phase: a table ``[stimuli.NAME]``."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from rtsource.core.loop_delay import LoopDelay, Sense
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage
from rtsource.core.support import Support
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.kind import Context, Definition
from rtsource.features.kinds.measured import MeasuredKind
from rtsource.features.settings import BandHz, Edges

SHORTEST_INTERVAL_S = 0.1
SHORTEST_FLASH_INTERVAL_S = 0.34
"""More than three flashes in a second can set off a seizure in a photosensitive person."""

_USUAL_AHEAD_S = 0.03
_UNMEASURED_DISPLAY_AHEAD_S = 0.08  # a browser's sound alone may take 50 ms
_PATIENCE_OF_REFRACTORY = 2 / 3
_NARROWEST_BAND_HZ = 0.25
_PHASE = "_phase"

PhaseControl: TypeAlias = Literal["opposite", "random"]


def describe_control(control: PhaseControl | None) -> str:
    """Return the words that complete "stimuli at ..."."""
    if control is None:
        return "the protocol's phase"
    return "the opposite phase" if control == "opposite" else "random phases"


def _stimulus_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,27}", name, re.ASCII):
        raise ValueError(f"a name is a letter, then up to 27 letters, digits or '_', not {name!r}.")
    return name


StimulusName: TypeAlias = Annotated[str, AfterValidator(_stimulus_name)]


class ForecastNames(NamedTuple):
    """The four features that a stimulus is aimed by."""

    phase: str
    rate: str
    percentile: str
    certainty: str

    @classmethod
    def of(cls, stimulus: str) -> "ForecastNames":
        """Return those of the stimulus of this name."""
        return cls(
            phase=stimulus + _PHASE,
            rate=f"{stimulus}{_PHASE}_rate",
            percentile=f"{stimulus}_percentile",
            certainty=f"{stimulus}_certainty",
        )


class StimulusKind(MeasuredKind):
    """A stimulus that is aimed at one phase of a rhythm. Several channels are averaged.

    Attributes
    ----------
    band_hz
        The rhythm's band. Its edges may be formulas over personal values.
    phase_deg
        The phase to aim at: 0 is the positive peak, 90 the falling flank and 180 the trough.
    ahead_s
        Each stimulus is announced at least this long before it is due, counted from the newest
        sample. The longer this is, the less exact the phase. With ``play``, it grows to what the
        display was measured to need. [default: 0.03; with ``play``, that need, or 0.08 if it is
        unknown]
    percentile
        Stimuli come only while the rhythm is at least as strong as this percentile of the person's
        last clean minute.
    refractory_s
        The least time between two stimuli. Flashes need 0.34 s or more.
    patience_s
        A cycle that is strong enough is passed over if its forecast is uncertain, until such
        cycles add up to this time. That makes stimuli more exact, and about a sixth fewer. With 0,
        the first cycle is taken. [default: two thirds of ``refractory_s``]
    blocks
        The blocks in which it is given, each by its kind or its name.
    play
        What the participant's display gives. Without it, stimuli are only announced.
    delay_s
        How long your device takes to give a stimulus. Each is announced as due that much before
        its phase. [default: the measured one for ``play``, and otherwise 0]
    control
        Aim at the opposite phase, or at a new random one each time. All else stays the same.
    """

    band_hz: Edges
    phase_deg: float = Field(0.0, ge=-360, le=360)
    ahead_s: Annotated[float, Field(ge=0, le=1)] | None = None
    percentile: float = Field(50.0, ge=0, lt=100)
    refractory_s: float = Field(0.5, ge=SHORTEST_INTERVAL_S, le=3600)
    patience_s: Annotated[float, Field(ge=0, le=3600)] | None = None
    blocks: tuple[str, ...] = Field(("feedback",), min_length=1, max_length=100)
    play: Sense | None = None
    delay_s: Annotated[float, Field(ge=0, le=1)] | None = None
    control: PhaseControl | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_table(cls, table: Any) -> Any:
        if not isinstance(table, Mapping | StimulusKind):
            raise ValueError("each stimulus needs a name. Begin its table as in [stimuli.peak].")
        return table

    @model_validator(mode="after")
    def _check_stimulus(self) -> Self:
        if self.play == "flash" and self.refractory_s < SHORTEST_FLASH_INTERVAL_S:
            raise ValueError(
                "more than three flashes a second can set off a seizure. Raise refractory_s from "
                f"{self.refractory_s:g} to {SHORTEST_FLASH_INTERVAL_S} or more."
            )
        low, high = self.band_hz
        if isinstance(low, float) and isinstance(high, float) and high - low < _NARROWEST_BAND_HZ:
            raise ValueError(f"band_hz must be at least {_NARROWEST_BAND_HZ} Hz wide. Widen it.")
        return self

    def allowing_for(self, loop: LoopDelay | None) -> Self:
        """Return this table with its ``delay_s``, and with as much notice as the display needs."""
        measured = loop.of(self.play) if loop and self.play else None
        if measured is None:
            return self
        delay_s = measured.offset_s if self.delay_s is None else self.delay_s
        ahead_s = max(self.ahead_s or 0.0, measured.longest_s - measured.offset_s)
        return self.model_copy(update={"delay_s": delay_s, "ahead_s": ahead_s})

    @property
    def notice_s(self) -> float:
        """Its ``ahead_s``, or the default."""
        if self.ahead_s is not None:
            return self.ahead_s
        return _UNMEASURED_DISPLAY_AHEAD_S if self.play else _USUAL_AHEAD_S

    @property
    def forecast_s(self) -> float:
        """How far beyond the newest sample the phase must be known."""
        return self.notice_s + (self.delay_s or 0.0)

    @property
    def patience_in_force_s(self) -> float:
        """Its ``patience_s``, or the default."""
        if self.patience_s is not None:
            return self.patience_s
        return _PATIENCE_OF_REFRACTORY * self.refractory_s

    def words(self) -> str:
        band = band_in_words(self.band_hz)
        return f"the phase of {band}, as forecast for {1000 * self.forecast_s:.0f} ms later"

    def timing(self) -> str:
        return f"a forecast of {self.forecast_s:g} s"

    def definitions(self, name: str) -> dict[str, Definition]:
        names = _names_beside(name)
        phase = super().definitions(name)[name]
        band = band_in_words(self.band_hz)
        rate = f"the rate at which the phase of {band} is forecast to advance"
        percentile = f"the strength of {band}, as a percentile of the last clean minute"
        certainty = (
            f"the certainty of the phase of {band}, as a percentile of the last clean minute"
        )
        return {
            names.phase: phase._replace(unit="°"),
            names.rate: phase._replace(words=rate, unit="Hz"),
            names.percentile: phase._replace(words=percentile, unit="%"),
            names.certainty: phase._replace(words=certainty, unit="%"),
        }

    def preprocessing(self, usual: Preprocessing, sfreq: float, context: Context) -> Preprocessing:
        # Every filter shifts the phase, so it takes the EEG as it was recorded.
        return Preprocessing(channels=usual.channels, highpass_hz=None, reference=usual.reference)

    def supports(self, electrodes: Support, context: Context) -> tuple[Support, ...]:
        # A stimulus during a movement is unwanted, even if the band itself is spared.
        return (*super().supports(electrodes, context), electrodes)

    def make_stage(self, signal: Signal, name: str, band_hz: BandHz | None) -> ObservingStage:
        from rtsource.features.phase_forecast import PhaseForecast

        assert band_hz
        return PhaseForecast(signal, _names_beside(name), band_hz=band_hz, ahead_s=self.forecast_s)


def _names_beside(phase: str) -> ForecastNames:
    """Among the tables of features, a stimulus goes by the name of its phase."""
    return ForecastNames.of(phase.removesuffix(_PHASE))
