"""The power in one band: a table ``[bands.extra.NAME]``."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Annotated, ClassVar, Self, TypeAlias

from pydantic import Field, model_validator

from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage
from rtsource.features.cfir import Spectrum
from rtsource.features.derivation import Derivation
from rtsource.features.edges import band_in_words, widest_hz
from rtsource.features.fading_weights import TAIL
from rtsource.features.kinds.kind import Context, Definition
from rtsource.features.kinds.measured import MeasuredKind
from rtsource.features.planting import Planting, Rhythm
from rtsource.features.settings import (
    LOWEST_HZ,
    BandHz,
    Edges,
    FittedValues,
    Seconds,
    check_one_mean,
)

_CFIR_DELAY_S = 0.1
_SMOOTHING_S = 1.0
_WINDOWS_S = {"butterworth": 1.0, "cfir": 0.0}
_FILTER_NAMES = {"butterworth": "Butterworth", "cfir": "cFIR"}

# A cFIR's cost grows with the square of the rate, so faster input is resampled.
_FASTEST_CFIR_SFREQ = 1024.0
_RESAMPLED_SFREQ = 500.0
_SAMPLES_PER_CYCLE = 4

Smoothing: TypeAlias = Annotated[float, Field(ge=0.1, le=60)]


class BandKind(MeasuredKind):
    """The power in one more band, in µV², averaged over its signals.

    With neither ``channels`` nor ``weights``, it uses the electrodes of ``[bands]``.

    Attributes
    ----------
    band_hz
        The frequency band, as ``[low, high]``. An edge may be a formula in quotes over a personal
        peak, such as ``"iaf - 2"``.
    filter
        ``butterworth`` is the usual band-pass. ``cfir`` is a complex filter that gives the band's
        envelope with less delay, and lets in more of the neighbouring bands. The name of a
        personal value with ``fit = "cfir"`` gives a cFIR that is fitted to the participant.
        [default: ``butterworth``]
    delay_s
        The delay that a ``cfir`` filter is designed for. A longer one gives a more exact envelope.
        [default: 0.1]
    smoothing_s
        The power is a fading mean, in which newer samples weigh more. It is as steady as a plain
        mean over this many seconds, and shows a rise about twice as soon. [default: 1, unless
        any band of the config names a ``window_s`` or a ``filter``]
    window_s
        In place of ``smoothing_s``: each value is a plain mean over this many seconds of clean EEG.
        [default, where ``smoothing_s`` has none: 0 for ``cfir``, and 1 for ``butterworth``]
    """

    unit: ClassVar[str] = "µV²"
    is_power: ClassVar[bool] = True
    needs_electrodes: ClassVar[bool] = False

    band_hz: Edges
    filter: str | None = None
    delay_s: Annotated[float, Field(ge=0, le=0.5)] | None = None
    smoothing_s: Smoothing | None = None
    window_s: Seconds | None = None

    @model_validator(mode="after")
    def _check_filter(self) -> Self:
        check_one_mean(self.window_s, self.smoothing_s)
        if self.delay_s is not None and self._filter() != "cfir":
            raise ValueError('only filter = "cfir" takes delay_s. Set that, or remove delay_s.')
        low_hz = self.band_hz[0]
        if not isinstance(low_hz, str) and low_hz < LOWEST_HZ:
            raise ValueError(
                f"a band's power begins at {LOWEST_HZ} Hz or more. For slow potentials, use a "
                'feature with measure = "amplitude".'
            )
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        if self._personal_cfir is None:
            return super().inputs
        return (*super().inputs, self._personal_cfir)

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        yield from super().mistakes(context)
        wanted = self._personal_cfir
        if wanted is not None and wanted not in context.cfirs:
            yield Mistake(
                "filter",
                "should be 'butterworth', 'cfir' or a personal value with fit = \"cfir\", not "
                f"{wanted!r}.{suggest(wanted, [*_WINDOWS_S, *context.cfirs])}",
            )

    def words(self) -> str:
        words = f"the power in {band_in_words(self.band_hz)}, by {self.timing()}"
        if self._personal_cfir is not None:
            words += ", fitted to the person"
        return words

    def timing(self) -> str:
        name = _FILTER_NAMES[self._filter()]
        smoothing_s = self._smoothing_s()
        if smoothing_s is None:
            timing = f"a {name} filter with a window of {self._window_s():g} s"
        else:
            timing = f"a {name} filter with a fading mean of {smoothing_s:g} s"
        delay_s = self._cfir_delay_s()
        if delay_s is not None:
            timing += f" and a delay of {delay_s:g} s"
        return timing

    def definitions(self, name: str) -> dict[str, Definition]:
        definition = super().definitions(name)[name]
        return {name: definition._replace(tail_s=TAIL * (self._smoothing_s() or 0.0))}

    def preprocessing(self, usual: Preprocessing, sfreq: float, context: Context) -> Preprocessing:
        if self._filter() != "cfir" or sfreq <= _FASTEST_CFIR_SFREQ:
            return usual
        _, high_hz = widest_hz(self.band_hz, context.peaks)
        enough = max(_RESAMPLED_SFREQ, _SAMPLES_PER_CYCLE * high_hz)
        return usual.model_copy(update={"sfreq": min(enough, sfreq)})

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        assert band_hz
        return Rhythm(site, band_hz)

    def stage_maker(self, values: FittedValues) -> Callable[..., ObservingStage]:
        decibels = values.get(self._personal_cfir or "")
        if not isinstance(decibels, Mapping):
            return self.make_stage
        return partial(self.make_stage, spectrum=Spectrum.from_personal_value(decibels))

    def make_stage(
        self, signal: Signal, name: str, band_hz: BandHz | None, spectrum: Spectrum | None = None
    ) -> ObservingStage:
        from rtsource.features.band_power import BandPower

        assert band_hz
        return BandPower(
            signal,
            name,
            band_hz=band_hz,
            window_s=self._window_s(),
            smoothing_s=self._smoothing_s(),
            cfir_delay_s=self._cfir_delay_s(),
            spectrum=spectrum,
        )

    @property
    def _personal_cfir(self) -> str | None:
        """The name of the personal value that its filter is fitted to, if there is one."""
        if self.filter in _WINDOWS_S:
            return None
        return self.filter

    def _filter(self) -> str:
        if self._personal_cfir is not None:
            return "cfir"
        return self.filter or "butterworth"

    def _smoothing_s(self) -> float | None:
        """Return None if the mean is a moving one."""
        if self.smoothing_s is None and self.window_s is None and self.filter is None:
            return _SMOOTHING_S
        return self.smoothing_s

    def _window_s(self) -> float | None:
        """Return None if the mean is a fading one."""
        if self.window_s is None and self._smoothing_s() is None:
            return _WINDOWS_S[self._filter()]
        return self.window_s

    def _cfir_delay_s(self) -> float | None:
        if self._filter() == "cfir" and self.delay_s is None:
            return _CFIR_DELAY_S
        return self.delay_s
