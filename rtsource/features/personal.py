"""The stage that gathers a block's clean EEG, and fits one personal value to it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import PersonalValueSet
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.features.derivation import Derivation
from rtsource.features.fits import FLANK_HZ, PersonalFit, fit_csp, fit_peak, fit_ssd
from rtsource.features.segments import CleanSegments, Spectra
from rtsource.features.settings import PersonalSettings, PersonalValue

# By kind of fit: the length of a segment, the hop between two, and the step in frequency.
_GRIDS = {"peak": (2.0, 0.5, 0.05), "ssd": (2.0, 1.0, 0.5), "csp": (1.0, 0.25, 1.0)}
_BACKGROUND = (0.4, 2.3)  # times a band's edges: 3 to 30 Hz around alpha
_LEAST_CLEAN_S = 5.0
_MOST_BYTES = 2**27  # of spectra; past that, the block's first are dropped
_MOST_FREQUENCIES = 1000

Values = Mapping[str, PersonalValue]


class Fitter:
    """It has no features. ``resolve`` gives its signals and band, from the values so far."""

    def __init__(
        self,
        signal: Signal,
        name: str,
        settings: PersonalSettings,
        resolve: Callable[[Values], tuple[Derivation, tuple[float, float]]],
    ) -> None:
        self.name = name
        self.settings = settings
        self._resolve = resolve
        self._signal = signal
        self.output = replace(signal, channels=())
        self._segments: CleanSegments | None = None
        self._conditions = Conditions()

    def begin(self, values: Values) -> None:
        """Start gathering afresh."""
        self._derivation, self._band_hz = self._resolve(values)
        self._matrix, self._hz = self._derivation.over(self._signal), self._frequencies()
        derived = replace(self._signal, channels=self._derivation.outputs)
        self._segments = CleanSegments(derived, self._hz, *_GRIDS[self.settings.fit][:2])
        self._found: list[tuple[int, Spectra]] = []
        self._cues: list[tuple[int, str]] = []
        self._n_samples = 0
        self._spoilt = frozenset[str]()
        self.observe(self._conditions)

    def process(self, block: Samples) -> Samples:
        if segments := self._segments:
            for row, spectra in segments.take(block.dot(self._matrix)):
                if spectra is not None:
                    self._found.append((self._n_samples + row + 1 - segments.lag, spectra))
                    del self._found[: -(_MOST_BYTES // spectra.nbytes)]
            self._n_samples += len(block)
        return block[:, :0]

    def mark(self, label: str, ago_s: float) -> None:
        if self._segments and label in (self.settings.cues or ()):
            cue = self._n_samples - round(ago_s * self._signal.sfreq), label
            # A trigger may come both as a marker and in its channel.
            if not any(label == old and abs(cue[0] - at) <= 1 for at, old in self._cues[-2:]):
                self._cues.append(cue)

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
        if isinstance(fit.value, float):
            value = fit.value
        else:
            weights = derivation.matrix[:, good] @ fit.value
            value = dict(zip(derivation.channels, weights.tolist(), strict=True))
            picture["channels"] = np.array(derivation.outputs)[good].tolist()
        self._segments = None
        self._found = []
        text = f"{self.name} is fitted: {fit.quality}."
        return PersonalValueSet(
            text, name=self.name, value=value, quality=fit.quality, picture=picture
        )

    def _fit(self, good: np.ndarray) -> PersonalFit:
        kind = self.settings.fit
        cues = self.settings.cues
        length_s, hop_s, _ = _GRIDS[kind]
        if (clean_s := len(self._found) * hop_s) < _LEAST_CLEAN_S:
            raise DataError(
                f"it has {clean_s:g} s of clean EEG, and needs {_LEAST_CLEAN_S:g}. Ask the "
                "participant to sit still, or use a longer block"
            )
        ends = np.array([end for end, _ in self._found]) / self._signal.sfreq
        spectra = np.array([each for _, each in self._found])[..., good]
        if cues is None:
            # Hann segments that overlap by half are nearly independent.
            fit = fit_peak if kind == "peak" else fit_ssd
            return fit(self._hz, spectra, self._band_hz, 1.9 * clean_s / length_s)
        trials: dict[str, list[Spectra]] = {cue: [] for cue in cues}
        for sample, label in self._cues:
            start_s, stop_s = np.add(self.settings.after_cue_s, sample / self._signal.sfreq)
            if (within := (ends - length_s >= start_s) & (ends <= stop_s)).any():
                trials[label].append(spectra[within])
        return fit_csp(list(trials.values()), cues)

    def _frequencies(self) -> Floats:
        kind = self.settings.fit
        low_hz, high_hz = self._band_hz
        if kind == "peak":
            low_hz = _BACKGROUND[0] * low_hz
            high_hz = _BACKGROUND[1] * high_hz
        elif kind == "ssd":
            low_hz = max(low_hz - FLANK_HZ[1], 0.5)
            high_hz = high_hz + FLANK_HZ[1]
        step_hz = max(_GRIDS[kind][2], (high_hz - low_hz) / _MOST_FREQUENCIES)
        steps = np.arange(np.ceil(low_hz / step_hz), high_hz / step_hz + 1e-6)
        return step_hz * steps[step_hz * steps < self._signal.sfreq / 2]
