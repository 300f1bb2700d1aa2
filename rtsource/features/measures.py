"""Signed amplitude, peak frequency and coherence, from clean data alone."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter
from rtsource.dsp.window import MovingMean
from rtsource.features.segments import CleanSegments, Spectra

_MICROVOLTS = 1e6
_BEFORE_ARTIFACT_S = 2 * GATE_LAG_S
_SEGMENT_S = 1.0
_HOP_S = 0.25
_PEAK_STEP_HZ = 0.05
_MOST_FREQUENCIES = 400
_OLDEST_WINDOWS = 3

_Measure: TypeAlias = Callable[[Floats, Spectra], float]


def band_filter(signal: Signal, band_hz: tuple[float, float]) -> SosFilter:
    """Return a second-order Butterworth band-pass, or from 0 Hz a low-pass."""
    low_hz, high_hz = band_hz
    if low_hz:
        sos = butter_sos(2, band_hz, "bandpass", signal.sfreq)
    else:
        sos = butter_sos(2, high_hz, "lowpass", signal.sfreq)
    return SosFilter(signal, sos, delay_s=group_delay_s(sos, (low_hz + high_hz) / 2, signal.sfreq))


class Amplitude:
    """The signed mean in µV over a window and the good channels, down to DC.

    A glance or an electrode's pop leaves a step that lasts long after the gate has opened again. So
    unless a high-pass removes it, the feature goes on from the level that it had before.
    """

    def __init__(
        self, signal: Signal, name: str, band_hz: tuple[float, float] | None, window_s: float
    ) -> None:
        single = replace(signal, channels=(name,), unit="µV")
        self._filter = band_filter(single, band_hz) if band_hz else None
        self._mean = MovingMean(self._filter.output if self._filter else single, window_s)
        self.output = self._mean.output
        self._channels = signal.channels
        self._bridges = not (band_hz and band_hz[0])
        self._recent: deque[float] = deque(maxlen=signal.n_samples(_BEFORE_ARTIFACT_S))
        self._weights = np.full((len(signal.channels), 1), _MICROVOLTS / len(signal.channels))
        self._clean = True
        self._offset = 0.0
        self._level_before = math.nan

    def process(self, block: Samples) -> Samples:
        if not (self._clean and len(block)):
            return np.full((len(block), 1), np.nan)
        mixed = block.dot(self._weights)
        means = self._mean.process(self._filter.process(mixed) if self._filter else mixed)
        if not math.isnan(self._level_before) and not math.isnan(means.item(-1)):
            self._offset = self._level_before - means[np.isfinite(means)].item(0)
            self._level_before = math.nan
        means += self._offset
        self._recent.extend(means[:, 0].tolist())
        return means

    def observe(self, conditions: Conditions) -> None:
        good = np.array([[name not in conditions.bad_channels] for name in self._channels])
        weights = _MICROVOLTS * good / max(good.sum(), 1)
        clean = conditions.clean and good.any()
        if self._clean and not (clean and np.array_equal(weights, self._weights)):
            level = next(filter(math.isfinite, self._recent), self._level_before)
            self.reset()
            self._level_before = level if self._bridges else math.nan
        self._weights = weights
        self._clean = bool(clean)

    def reset(self) -> None:
        self._mean.reset()
        if self._filter:
            self._filter.reset()
        self._recent.clear()
        self._level_before = math.nan


class SpectralMeasure:
    """A measure of the newest window's worth of clean one-second segments, four times a second.

    As for band powers, a segment expires when it is three windows old. Coherence is biased upward
    by few segments, so there is no value until the window is full.
    """

    def __init__(
        self, signal: Signal, name: str, measure: str, band_hz: tuple[float, float], window_s: float
    ) -> None:
        self._is_peak = measure == "peak"
        low_hz, high_hz = band_hz
        step_hz = _PEAK_STEP_HZ if self._is_peak else 1 / _SEGMENT_S
        n_steps = min(max(round((high_hz - low_hz) / step_hz), 1), _MOST_FREQUENCIES)
        self._hz = np.linspace(low_hz, high_hz, n_steps + 1)
        self._measure = _MEASURES[measure]
        self._segments = CleanSegments(signal, self._hz, _SEGMENT_S, _HOP_S)
        self._n_kept = 1 + round((window_s - _SEGMENT_S) / _HOP_S)
        self._slots: deque[Spectra | None] = deque(
            maxlen=round(_OLDEST_WINDOWS * window_s / _HOP_S)
        )
        delay_s = signal.delay_s + GATE_LAG_S + (window_s + _HOP_S) / 2
        self.output = Signal(signal.sfreq, (name,), "Hz" * self._is_peak, delay_s=delay_s)
        self._channels = signal.channels
        self._good = [True] * len(signal.channels)
        self._value = math.nan

    def process(self, block: Samples) -> Samples:
        rows = np.full((len(block), 1), self._value)
        for row, spectra in self._segments.take(block):
            self._slots.append(spectra)
            kept = [each for each in self._slots if each is not None][-self._n_kept :]
            is_full = len(kept) == self._n_kept
            rows[row:] = self._value = (
                self._measure(self._hz, np.array(kept)[..., self._good]) if is_full else math.nan
            )
        return rows

    def observe(self, conditions: Conditions) -> None:
        good = [name not in conditions.bad_channels for name in self._channels]
        if good != self._good:
            self._good = good
            self.reset()
        self._segments.clean = conditions.clean and (any if self._is_peak else all)(good)

    def reset(self) -> None:
        self._segments.reset()
        self._slots.clear()
        self._value = math.nan


def _peak_hz(hz: Floats, spectra: Spectra) -> float:
    """The highest summit within the band. A slope that rises to the band's edge is none."""
    power = (spectra.real**2 + spectra.imag**2).sum(axis=(0, 2))
    summits = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    return float(hz[summits[power[summits].argmax()]]) if len(summits) else math.nan


def _coherency(spectra: Spectra) -> Spectra:
    powers = (spectra.real**2 + spectra.imag**2).sum(axis=0).prod(axis=1)
    cross = (spectra[..., 0] * spectra[..., 1].conj()).sum(axis=0)
    return np.asarray(cross * np.where(powers > 0, powers, np.nan) ** -0.5)


_MEASURES: dict[str, _Measure] = {
    "peak": _peak_hz,
    "coherence": lambda _, spectra: float(np.mean(np.abs(_coherency(spectra)) ** 2)),
    "imaginary_coherence": lambda _, spectra: float(np.mean(np.abs(_coherency(spectra).imag))),
}
