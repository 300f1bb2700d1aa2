"""The stage of every feature that is taken from a spectrum, such as a peak or a coherence."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.features.segments import CleanSegments, Spectra
from rtsource.features.settings import BandHz

SEGMENT_S = 1.0
_HOP_S = 0.25
_MOST_STEPS = 400
_OLDEST_WINDOWS = 3


class SpectralMeasure:
    """A measure of the newest window's worth of clean one-second segments, four times a second.

    A segment that an artifact has touched is passed over, and an older one takes its place. As for
    band powers, a segment expires when it is three windows old. Coherence is biased upward by few
    segments, so there is no value until the window is full.

    A bad channel is left out of the spectra. With ``keeps_channels`` it stays in its place, as NaN.
    """

    def __init__(
        self,
        signal: Signal,
        name: str,
        *,
        measure: Callable[[Floats, Spectra], float],
        band_hz: BandHz,
        step_hz: float,
        window_s: float,
        needs_every_channel: bool,
        keeps_channels: bool = False,
    ) -> None:
        low_hz, high_hz = band_hz
        n_steps = round((high_hz - low_hz) / step_hz)
        n_steps = min(max(n_steps, 1), _MOST_STEPS)
        self._hz = np.linspace(low_hz, high_hz, n_steps + 1)
        self._measure = measure
        self._needs_every_channel = needs_every_channel
        self._keeps_channels = keeps_channels
        self._segments = CleanSegments(signal, self._hz, length_s=SEGMENT_S, hop_s=_HOP_S)
        self._n_in_window = 1 + round((window_s - SEGMENT_S) / _HOP_S)
        n_remembered = round(_OLDEST_WINDOWS * window_s / _HOP_S)
        self._past: deque[Spectra | None] = deque(maxlen=n_remembered)
        delay_s = signal.delay_s + GATE_LAG_S + (window_s + _HOP_S) / 2
        self.output = Signal(signal.sfreq, (name,), unit="", delay_s=delay_s)
        self._channels = signal.channels
        self._good = [True] * len(signal.channels)
        self._value = math.nan

    def process(self, block: Samples) -> Samples:
        rows = np.full((len(block), 1), self._value)
        for row, spectra in self._segments.take(block):
            self._past.append(spectra)
            self._value = self._measure_window()
            rows[row:] = self._value
        return rows

    def observe(self, conditions: Conditions) -> None:
        good = [name not in conditions.bad_channels for name in self._channels]
        if good != self._good:
            self._good = good
            self.reset()
        has_its_channels = all(good) if self._needs_every_channel else any(good)
        self._segments.clean = conditions.clean and has_its_channels

    def reset(self) -> None:
        self._segments.reset()
        self._past.clear()
        self._value = math.nan

    def _measure_window(self) -> float:
        clean = [spectra for spectra in self._past if spectra is not None]
        if len(clean) < self._n_in_window:
            return math.nan
        window = np.array(clean[-self._n_in_window :])
        if self._keeps_channels:
            return self._measure(self._hz, np.where(self._good, window, np.nan))
        return self._measure(self._hz, window[..., self._good])
