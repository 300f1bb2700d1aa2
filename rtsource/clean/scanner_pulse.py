"""The pulse artifact: the head's nod in the scanner's field after each heartbeat."""

from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter

LONGEST_BEAT_S = 1.3
LEAST_BEATS = 3
"""An average of fewer beats adds more EEG than it is worth."""
OUTLIER_RATIO = 9.0
"""A beat that leaves this many times the usual energy holds another artifact."""

_QRS_HZ = (10.0, 30.0)  # above the T wave, which the field makes as tall as the R wave
_ENVELOPE_HZ = 7.0
_REFRACTORY_S, _RECENT_S = 0.3, 2.0
_QRS_SHARE = 0.4
_CAUTION = 0.1  # of a beat's energy: how much must have passed before its size is believed


class BeatDetector:
    """Finds heartbeats in an ECG of either polarity, about 70 ms after each R wave."""

    def __init__(self, sfreq: float) -> None:
        ecg = Signal(sfreq, ("ECG",))
        self._band = SosFilter(ecg, butter_sos(2, _QRS_HZ, "bandpass", sfreq))
        self._envelope = SosFilter(ecg, butter_sos(2, _ENVELOPE_HZ, "lowpass", sfreq))
        self._sfreq = sfreq
        self._tail = np.zeros(2)
        self._peaks: deque[tuple[int, float]] = deque()
        self._sample = 0
        self._open_from = LONGEST_BEAT_S * sfreq

    def find(self, ecg: Floats) -> list[int]:
        """Return the samples of this block at which a beat is recognised."""
        band = self._band.process(np.ascontiguousarray(ecg[:, None]))
        energy = np.append(self._tail, self._envelope.process(band * band))
        beats = []
        for index in np.flatnonzero((energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])):
            at, height = self._sample + index, energy[index + 1]
            self._peaks.append((at, height))
            while self._peaks[0][0] < at - _RECENT_S * self._sfreq:
                self._peaks.popleft()
            if at >= self._open_from and height > _QRS_SHARE * max(h for _, h in self._peaks):
                beats.append(int(index))
                self._open_from = at + _REFRACTORY_S * self._sfreq
        self._tail, self._sample = energy[-2:], self._sample + len(ecg)
        return beats


class PulseTemplate:
    """A running average of the EEG after each beat (Allen and others, 1998), fitted to this beat.

    Beats differ in size, so the template is scaled by its fit to what has passed of the beat, over
    all channels together. A fit for each channel would take much of the EEG with it.
    """

    def __init__(self, sfreq: float, n_channels: int, n_beats: int) -> None:
        self._n_beats = n_beats
        self._template = np.zeros((round(LONGEST_BEAT_S * sfreq), n_channels))
        self._residual = np.zeros_like(self._template)
        self._counts = np.zeros(len(self._template))
        self._energies: deque[float] = deque(maxlen=15)
        self._energy_so_far = np.ones(len(self._template))
        self._since = len(self._template)
        self._n_known = 0
        self._fit = 0.0
        self._in_beat = False

    def subtract(self, block: Samples, beats: list[int]) -> Samples:
        """Return the block less the artifact; ``beats`` are samples of the block."""
        cleaned = block.copy()
        for number, (start, stop) in enumerate(pairwise([0, *beats, len(block)])):
            if number:
                self._next_beat()
            self._subtract(cleaned[start : min(stop, start + len(self._template) - self._since)])
        return cleaned

    def _subtract(self, rows: Samples) -> None:
        start, self._since = self._since, self._since + len(rows)
        self._residual[start : self._since] = rows - self._template[start : self._since]
        if (stop := min(self._since, self._n_known)) > start:
            template, residual = self._template[start:stop], self._residual[start:stop]
            fit = self._fit + np.cumsum(np.vecdot(template, residual))
            excess = np.clip(fit / self._energy_so_far[start:stop], -0.5, 0.5)
            rows[: stop - start] = residual - excess[:, None] * template
            self._fit = fit[-1]

    def _next_beat(self) -> None:
        residual = self._residual[: self._since]
        if self._in_beat:
            self._energies.append(float(np.vdot(residual, residual)) / len(residual))
            if self._energies[-1] <= OUTLIER_RATIO * median(self._energies):
                counts = self._counts[: self._since]
                np.minimum(counts + 1, self._n_beats, out=counts)
                self._template[: self._since] += residual / counts[:, None]
                self._n_known = int((self._counts >= LEAST_BEATS).sum())
                energy = np.cumsum(np.vecdot(self._template, self._template))
                self._energy_so_far = energy + _CAUTION * energy[self._n_known - 1] + 1e-300
        self._since, self._fit, self._in_beat = 0, 0.0, True
