"""The signed amplitude, from clean data alone."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.dsp.window import MovingMean
from rtsource.features.band_filter import band_filter
from rtsource.features.settings import BandHz

_MICROVOLTS = 1e6
_BEFORE_ARTIFACT_S = 2 * GATE_LAG_S


class Amplitude:
    """The signed mean in µV over a window and the good channels, down to DC.

    A glance or an electrode's pop leaves a step that lasts long after the gate has opened again,
    and so does a channel that drops out of the mean. Such a step must earn nothing. So the stage
    remembers its level from just before the artifact, and afterwards adds whatever offset makes it
    go on from there. A band with a lower edge needs no offset, since its high-pass removes steps.
    """

    def __init__(
        self, signal: Signal, name: str, *, band_hz: BandHz | None, window_s: float
    ) -> None:
        mixed = replace(signal, channels=(name,), unit="µV")
        self._filter = None
        if band_hz:
            self._filter = band_filter(mixed, band_hz)
            mixed = self._filter.output
        self._mean = MovingMean(mixed, window_s)
        self.output = self._mean.output
        self._channels = signal.channels
        self._passes_steps = band_hz is None or band_hz[0] == 0
        self._recent: deque[float] = deque(maxlen=signal.n_samples(_BEFORE_ARTIFACT_S))
        self._weights = np.full((len(signal.channels), 1), _MICROVOLTS / len(signal.channels))
        self._clean = True
        self._offset = 0.0
        self._level_before = math.nan

    def process(self, block: Samples) -> Samples:
        if not self._clean or len(block) == 0:
            return np.full((len(block), 1), np.nan)
        mixed = block.dot(self._weights)
        if self._filter:
            mixed = self._filter.process(mixed)
        means = self._mean.process(mixed)
        has_value = not math.isnan(means.item(-1))
        if has_value and not math.isnan(self._level_before):
            first_value = means[np.isfinite(means)].item(0)
            self._offset = self._level_before - first_value
            self._level_before = math.nan
        means += self._offset
        self._recent.extend(means[:, 0].tolist())
        return means

    def observe(self, conditions: Conditions) -> None:
        good = np.array([[name not in conditions.bad_channels] for name in self._channels])
        weights = _MICROVOLTS * good / max(good.sum(), 1)
        clean = bool(conditions.clean and good.any())
        has_other_channels = not np.array_equal(weights, self._weights)
        if self._clean and (not clean or has_other_channels):
            self._interrupt()
        self._weights = weights
        self._clean = clean

    def reset(self) -> None:
        self._mean.reset()
        if self._filter:
            self._filter.reset()
        self._recent.clear()
        self._level_before = math.nan

    def _interrupt(self) -> None:
        # The gate closes a little late, so the oldest recent value is the one to trust.
        level = next(filter(math.isfinite, self._recent), self._level_before)
        self.reset()
        if self._passes_steps:
            self._level_before = level
