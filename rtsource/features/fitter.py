"""The stage that gathers a block's clean EEG, and fits one personal value to it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import PersonalValueSet
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.features.derivation import Derivation
from rtsource.features.fits import FLANK_HZ, PersonalFit, fit_csp, fit_peak, fit_spectrum, fit_ssd
from rtsource.features.segments import CleanSegments, Spectra
from rtsource.features.settings import LOWEST_HZ, BandHz, FittedValues, PersonalValue


class _Resolution(NamedTuple):
    """How one kind of fit cuts its segments, and how far apart its frequencies are."""

    length_s: float
    hop_s: float
    step_hz: float


_RESOLUTIONS = {
    "peak": _Resolution(length_s=2.0, hop_s=0.5, step_hz=0.05),
    "ssd": _Resolution(length_s=2.0, hop_s=1.0, step_hz=0.5),
    "csp": _Resolution(length_s=1.0, hop_s=0.25, step_hz=1.0),
    "cfir": _Resolution(length_s=2.0, hop_s=0.25, step_hz=0.25),
}
_BACKGROUND = (0.4, 2.3)  # times a band's edges: 3 to 30 Hz around alpha
_PAST_THE_MAINS_HZ = 65.0
_INDEPENDENT_PER_LENGTH = 1.9  # Hann segments that overlap by half are nearly independent
_LEAST_CLEAN_S = 5.0
_MOST_BYTES = 2**27  # of spectra; past that, the block's first are dropped
_MOST_FREQUENCIES = 1000


class Fitter:
    """Keeps the spectra of one block's clean segments, and fits a value when the block ends.

    It has no features. It is idle until :meth:`begin`, and again after :meth:`conclude`. Its own
    signals and band may rest on values that were fitted earlier, so it gets both as functions of
    those. A signal that was bad at any time in the block is left out of the fit.

    Attributes
    ----------
    name, block
        Those of its value, and of the block that it is fitted in.
    """

    def __init__(
        self,
        signal: Signal,
        name: str,
        *,
        fit: str,
        block: str | None,
        cues: tuple[str, str] | None,
        after_cue_s: tuple[float, float],
        derivation_for: Callable[[FittedValues], Derivation],
        band_for: Callable[[FittedValues], BandHz],
    ) -> None:
        self.name = name
        self.block = block
        self.output = replace(signal, channels=())
        self._signal = signal
        self._kind = fit
        self._resolution = _RESOLUTIONS[fit]
        self._cues = cues or ()
        self._after_cue_s = after_cue_s
        self._derivation_for = derivation_for
        self._band_for = band_for
        self._segments: CleanSegments | None = None
        self._conditions = Conditions()

    def begin(self, values: FittedValues) -> None:
        """Start gathering afresh."""
        self._derivation = self._derivation_for(values)
        self._matrix = self._derivation.over(self._signal)
        self._band_hz = self._band_for(values)
        self._hz = self._frequencies()
        self._segments = CleanSegments(
            replace(self._signal, channels=self._derivation.outputs),
            self._hz,
            length_s=self._resolution.length_s,
            hop_s=self._resolution.hop_s,
        )
        self._gathered: list[tuple[int, Spectra]] = []  # with the sample at which each ends
        self._heard: list[tuple[int, str]] = []  # each cue, with its sample
        self._n_samples = 0
        self._spoilt = frozenset[str]()
        self.observe(self._conditions)

    def process(self, block: Samples) -> Samples:
        if self._segments:
            for row, spectra in self._segments.take(block.dot(self._matrix)):
                if spectra is not None:
                    end = self._n_samples + row + 1 - self._segments.lag
                    self._gathered.append((end, spectra))
                    n_kept = _MOST_BYTES // spectra.nbytes
                    del self._gathered[:-n_kept]
            self._n_samples += len(block)
        return block[:, :0]

    def mark(self, label: str, ago_s: float) -> None:
        if not self._segments or label not in self._cues:
            return
        sample = self._n_samples - round(ago_s * self._signal.sfreq)
        # A trigger may come both as a marker and in its channel.
        for earlier_sample, earlier_label in self._heard[-2:]:
            if earlier_label == label and abs(sample - earlier_sample) <= 1:
                return
        self._heard.append((sample, label))

    def observe(self, conditions: Conditions) -> None:
        self._conditions = conditions
        if self._segments:
            self._segments.clean = conditions.clean
            self._spoilt |= self._derivation.spoilt_by(conditions.bad_channels)

    def reset(self) -> None:
        if self._segments:
            self._segments.reset()

    def conclude(self) -> PersonalValueSet:
        """Return the event that holds the value, or raise a ``DataError`` that says why not."""
        derivation = self._derivation
        good = np.array([name not in self._spoilt for name in derivation.outputs])
        if not good.any():
            raise DataError("all its electrodes were bad. Mend them")
        fit = self._fit(good)
        picture = {key: np.round(values, 3).tolist() for key, values in fit.picture.items()}
        value: PersonalValue
        if isinstance(fit.value, float | dict):
            value = fit.value
        else:
            weights = derivation.matrix[:, good] @ fit.value
            value = dict(zip(derivation.channels, weights.tolist(), strict=True))
            picture["channels"] = np.array(derivation.outputs)[good].tolist()
        self._segments = None
        self._gathered = []
        text = f"{self.name} is fitted: {fit.quality}."
        return PersonalValueSet(
            text, name=self.name, value=value, quality=fit.quality, picture=picture
        )

    def _fit(self, good: np.ndarray) -> PersonalFit:
        clean_s = len(self._gathered) * self._resolution.hop_s
        if clean_s < _LEAST_CLEAN_S:
            raise DataError(
                f"it has {clean_s:g} s of clean EEG, and needs {_LEAST_CLEAN_S:g}. Ask the "
                "participant to sit still, or use a longer block"
            )
        spectra = np.array([each for _, each in self._gathered])[..., good]
        if self._kind == "csp":
            return fit_csp(self._trials(spectra), self._cues)
        if self._kind == "cfir":
            return fit_spectrum(self._hz, spectra, self._band_hz)
        n_independent = _INDEPENDENT_PER_LENGTH * clean_s / self._resolution.length_s
        if self._kind == "ssd":
            return fit_ssd(self._hz, spectra, self._band_hz, n_independent)
        return fit_peak(self._hz, spectra, self._band_hz, n_independent)

    def _trials(self, spectra: Spectra) -> list[list[Spectra]]:
        """Return, for each cue, the segments that lie wholly within each of its trials."""
        sfreq = self._signal.sfreq
        ends_s = np.array([end for end, _ in self._gathered]) / sfreq
        starts_s = ends_s - self._resolution.length_s
        trials: dict[str, list[Spectra]] = {cue: [] for cue in self._cues}
        for sample, label in self._heard:
            start_s, stop_s = np.add(self._after_cue_s, sample / sfreq)
            within = (starts_s >= start_s) & (ends_s <= stop_s)
            if within.any():
                trials[label].append(spectra[within])
        return list(trials.values())

    def _frequencies(self) -> Floats:
        """Return those of the band, and of what the fit compares the band with."""
        low_hz, high_hz = self._band_hz
        if self._kind == "peak":
            low_hz = _BACKGROUND[0] * low_hz
            high_hz = _BACKGROUND[1] * high_hz
        elif self._kind == "cfir":
            low_hz = self._resolution.step_hz
            high_hz = max(_BACKGROUND[1] * high_hz, _PAST_THE_MAINS_HZ)
        elif self._kind == "ssd":
            low_hz = max(low_hz - FLANK_HZ[1], LOWEST_HZ)
            high_hz = high_hz + FLANK_HZ[1]
        step_hz = max(self._resolution.step_hz, (high_hz - low_hz) / _MOST_FREQUENCIES)
        hz = step_hz * np.arange(np.ceil(low_hz / step_hz), high_hz / step_hz + 1e-6)
        return hz[hz < self._signal.sfreq / 2]
