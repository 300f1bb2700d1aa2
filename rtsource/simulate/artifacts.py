"""Simulated artifacts to add to real EEG. Each size is at the electrode where it is largest."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.signal import butter, sosfilt

from rtsource.core.signal import Floats, Samples, Signal

Pace: TypeAlias = Literal["brief", "repeated", "held"]

_EVERY_S = {"brief": 4.0, "repeated": 1.2, "held": 1e6}
_MUSCLE_LASTS_S = {"brief": 0.7, "repeated": 0.5, "held": np.inf}
_MOST_JITTER_S = 0.3
_BLINK_LASTS_S = (0.2, 0.4)
_GLANCE_RISE_S = 0.05
_POP_DECAY_S = 0.2
_MUSCLE_HZ = (15.0, 150.0)
_EYES_AHEAD_M = 0.1
EYES_REACH_M = 0.065


class Artifact(NamedTuple):
    """One kind of artifact, made again and again.

    Attributes
    ----------
    size_uv
        Its height, or for muscle its root mean square.
    pace
        ``brief`` comes every 4 s, and ``repeated`` every 1.2 s. Muscle may also be ``held``.
    """

    kind: Literal["blink", "glance", "pop", "muscle"]
    size_uv: float
    pace: Pace

    def volts(
        self, n_samples: int, signal: Signal, pattern: Floats, rng: np.random.Generator
    ) -> Samples:
        """Return the samples to add. ``pattern`` has its size at each channel, from 0 to 1."""
        times_s = np.arange(n_samples) / signal.sfreq
        onsets_s = np.arange(0, times_s[-1] - 1, _EVERY_S[self.pace])
        jitters_s = rng.uniform(0, _MOST_JITTER_S, len(onsets_s))
        ages_s = times_s[:, np.newaxis] - onsets_s
        if self.pace != "held":
            ages_s -= jitters_s
        if self.kind == "muscle":
            is_in_burst = (ages_s > 0) & (ages_s < _MUSCLE_LASTS_S[self.pace])
            is_tense = is_in_burst.any(axis=1, keepdims=True)
            courses = is_tense * _muscle_noise(n_samples, signal, rng)
        else:
            courses = self._course(ages_s, rng)[:, np.newaxis]
        return np.asarray(1e-6 * self.size_uv * courses * pattern)

    def _course(self, ages_s: Floats, rng: np.random.Generator) -> Floats:
        """Return the sum of its waves, from the time since each one's onset."""
        n_onsets = ages_s.shape[1]
        if self.kind == "blink":
            waves = blink_wave(ages_s / rng.uniform(*_BLINK_LASTS_S, n_onsets))
        elif self.kind == "glance":  # up, and down again at the next onset
            waves = (ages_s / _GLANCE_RISE_S).clip(0, 1) * (-1.0) ** np.arange(n_onsets)
        else:
            waves = (ages_s > 0) * np.exp(-ages_s.clip(0) / _POP_DECAY_S)
        return np.asarray(waves.sum(axis=1))


def blink_wave(phase: Floats) -> Floats:
    """Return a blink of height 1, which lasts while ``phase`` goes from 0 to 1."""
    return np.sin(np.pi * phase.clip(0, 1)) ** 2


def from_the_eyes(
    channels: Sequence[str],
    places: Mapping[str, Floats],
    *,
    aside_m: float = 0.0,
    reach_m: float = EYES_REACH_M,
) -> Floats:
    """Return the eyes' size at each channel, where 1 is the largest. It is 0 if it has no place.

    The size falls off with distance in another way than the artifact gate assumes, so that the gate
    is not tested on its own model.
    """
    heights = np.zeros(len(channels))
    for column, name in enumerate(channels):
        if name in places:
            distance_m = np.linalg.norm(places[name] - (aside_m, _EYES_AHEAD_M, 0))
            heights[column] = np.exp(-distance_m / reach_m)
    if not heights.any():
        return heights
    return np.asarray(heights / heights.max())


def _muscle_noise(n_samples: int, signal: Signal, rng: np.random.Generator) -> Samples:
    low_hz, high_hz = _MUSCLE_HZ
    band_hz = (low_hz, min(high_hz, 0.47 * signal.sfreq))
    sos = butter(2, band_hz, "bandpass", fs=signal.sfreq, output="sos")
    noise: Samples = sosfilt(sos, rng.normal(size=(n_samples, len(signal.channels))), axis=0)
    return np.asarray(noise / noise.std())
