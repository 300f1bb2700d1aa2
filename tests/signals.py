"""Test signals that several packages share."""

import numpy as np

from rtsource.core.header import Header
from rtsource.io.recording import Contents, Recording

LABELS = ("Fp1", "Fp2", "C3", "C4", "Pz", "O1", "Oz", "O2")


def base(duration_s, sfreq=250.0, n_channels=8, seed=0):
    """Microvolts: 10 rms of noise, and a sine of 20 at 10 Hz with its own phase in each channel."""
    generator = np.random.default_rng(seed)
    phases = generator.uniform(0, 2 * np.pi, n_channels)
    times = np.arange(round(duration_s * sfreq))[:, None] / sfreq
    noise = generator.normal(scale=10, size=(len(times), n_channels))
    return noise + 20 * np.sin(2 * np.pi * 10 * times + phases)


def header(labels=LABELS, sfreq=250.0, unit="microvolts", name="test"):
    width = len(labels)
    return Header(
        name=name, sfreq=sfreq, labels=labels, types=("EEG",) * width, units=(unit,) * width
    )


def recording(microvolts, labels=LABELS, sfreq=250.0):
    return Recording.from_contents(Contents.of(header(labels, sfreq), microvolts))
