"""The pulse artifact: the head's nod in the scanner's field after each heartbeat."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.quality.scanner.beat_fit import Variations, evidence, most_likely, thinned, whitener

LONGEST_BEAT_S = 1.3
LEAST_BEATS = 3
"""An average of fewer beats adds more EEG than it is worth."""
OUTLIER_RATIO = 9.0
"""A beat that leaves this many times the usual energy holds another artifact."""

_QRS_HZ = (10.0, 30.0)  # above the T wave, which the field makes as tall as the R wave
_ENVELOPE_HZ = 7.0
_REFRACTORY_S = 0.3
_RECENT_S = 2.0
_QRS_SHARE = 0.4
_PER_MINUTE = (35, 180)
_LEAST_EVEN_SHARE = 0.7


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
            at = self._sample + int(index)
            height = energy[index + 1]
            self._peaks.append((at, height))
            while self._peaks[0][0] < at - _RECENT_S * self._sfreq:
                self._peaks.popleft()
            if at >= self._open_from and height > _QRS_SHARE * max(h for _, h in self._peaks):
                beats.append(int(index))
                self._open_from = at + _REFRACTORY_S * self._sfreq
        self._tail = energy[-2:]
        self._sample += len(ecg)
        return beats


def is_heartbeat(beats: Sequence[int], duration_s: float) -> bool:
    """Return whether the beats found in a stretch of ECG are as many and as even as a heart's."""
    if not _PER_MINUTE[0] <= 60 * len(beats) / duration_s <= _PER_MINUTE[1]:
        return False
    steps = np.diff(beats)
    return bool((np.abs(np.diff(steps)) < 0.25 * steps[1:]).mean() > _LEAST_EVEN_SHARE)


class PulseTemplate:
    """A running average of the EEG after each beat (Allen and others, 1998), fitted to this beat.

    How it differs from the average is estimated from what has passed of the beat, over all
    channels together: a fit for each channel would take much of the EEG with it.
    """

    def __init__(self, sfreq: float, n_channels: int, n_beats: int) -> None:
        self._sfreq = sfreq
        self._n_beats = n_beats
        self._template = np.zeros((round(LONGEST_BEAT_S * sfreq), n_channels))
        self._residual = np.zeros_like(self._template)
        self._counts = np.zeros(len(self._template))
        self._energies: deque[float] = deque(maxlen=61)
        self._covariance, self._whitening = np.zeros((2, n_channels, n_channels))
        self._variations = Variations(self._template, sfreq)
        self._equations = np.zeros(())
        self._since = len(self._template)
        self._n_known = 0
        self._in_beat = False

    @property
    def n_learned(self) -> int:
        """How many beats have gone into the average, up to twice as many as it holds."""
        return int(self._counts[0])

    def abandon_beat(self) -> None:
        """Subtract nothing more, and learn nothing, until the next beat."""
        self._since = len(self._template)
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
        start = self._since
        self._since = self._since + len(rows)
        self._residual[start : self._since] = rows - self._template[start : self._since]
        stop = min(self._since, self._n_known)
        if stop > start:
            residual = self._residual[start:stop]
            shapes = self._variations.at(np.arange(start, stop))
            so_far = self._equations + evidence(shapes, residual, self._whitening).cumsum(axis=0)
            rows[: stop - start] = residual - most_likely(so_far, shapes)
            self._equations = so_far[-1]

    def _next_beat(self) -> None:
        residual = self._residual[: self._since]
        if self._in_beat:
            self._energies.append(float(np.vdot(residual, residual)) / len(residual))
            if self._energies[-1] <= OUTLIER_RATIO * median(self._energies):
                self._learn(residual)
        self._since = 0
        self._equations = np.zeros(())
        self._in_beat = True

    def _learn(self, residual: Samples) -> None:
        counts = self._counts[: len(residual)]
        rows = thinned(int((counts > 0).sum()), self._sfreq)
        if len(rows):
            eeg = residual[rows]
            # Left in, the variations would pass for EEG, and be whitened away with it.
            known = rows[rows < self._n_known]
            if len(known):
                eeg[: len(known)] -= most_likely(self._equations, self._variations.at(known))
            self._covariance += 0.15 * (eeg.T @ eeg / len(eeg) - self._covariance)
            self._whitening = whitener(self._covariance, self._sfreq)
        np.minimum(counts + 1, 2 * self._n_beats - 1, out=counts)
        self._template[: len(residual)] += residual * (2 / (counts[:, None] + 1))
        self._n_known = int((self._counts >= LEAST_BEATS).sum())
        self._variations = Variations(self._template[: self._n_known], self._sfreq)
