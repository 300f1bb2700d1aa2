"""Test signals with known artifacts."""

import numpy as np

from rtsource.core.signal import Signal

CAP = Signal(250.0, ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"))
BLINK_PATTERN = np.array([1.0, 0.9, 0.25, 0.25, 0.1, 0.1, 0.05, 0.05])


def unnamed(n_channels=8, sfreq=250.0):
    return Signal(sfreq, tuple(f"Ch{number}" for number in range(n_channels)))


def tone(signal, duration_s, hz, size, seed=0):
    """A sine with another phase in each channel."""
    times = np.arange(signal.n_samples(duration_s))[:, None] / signal.sfreq
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(signal.channels))
    return size * np.sin(2 * np.pi * hz * times + phases)


def noise(shape, size, seed=1):
    return np.random.default_rng(seed).normal(scale=size, size=shape)


def base(signal=CAP, duration_s=20.0, seed=0):
    """Independent noise of 10 µV rms, plus 20 µV of alpha."""
    alpha = tone(signal, duration_s, 10.0, 20e-6)
    return alpha + noise(alpha.shape, 10e-6, seed + 100)


def blinks(signal, duration_s, onsets_s, size=200e-6, pattern=BLINK_PATTERN):
    course, blink = np.zeros(signal.n_samples(duration_s)), np.hanning(signal.n_samples(0.3))
    for onset_s in onsets_s:
        course[signal.n_samples(onset_s) :][: len(blink)] += size * blink
    return np.outer(course, pattern)


def span(start_s, stop_s, signal=CAP):
    return slice(round(start_s * signal.sfreq), round(stop_s * signal.sfreq))


def rms(samples):
    return np.sqrt(np.mean(samples**2, axis=0))
