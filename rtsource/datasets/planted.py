"""A made-up BOLD signal that follows real EEG by a known law."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter, hilbert, lfilter, sosfiltfilt

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.io.tables import write_table
from rtsource.store.opening import read_recording

THETA = (4, 8)
ALPHA = (8, 13)
BETA = (18, 26)
TR_S = 2.0
LAW = (("P3", THETA, 4.0, 1.0), ("P3", ALPHA, 6.0, -1.0), ("P3", BETA, 8.5, 1.0))
"""Each part of the signal: electrode, band, lag in seconds and weight."""

NOISE = 1.02  # of the signal's standard deviation, which caps r at 0.70

_RESPONSE_WIDTH_S = 1.2


def slow_noise(rng: np.random.Generator, n_samples: int, memory: float, *shape: int) -> Floats:
    """Return noise of unit variance that forgets in ``memory`` samples."""
    decay = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=(n_samples, *shape)), 0)


def band_pass(samples: Samples, band_hz: tuple[int, int], sfreq: float) -> Samples:
    """Filter with no delay."""
    return sosfiltfilt(butter(3, band_hz, "bandpass", fs=sfreq, output="sos"), samples, axis=0)


def planted_bold(
    signal: Signal,
    eeg: Samples,
    law: Sequence[tuple[str, tuple[int, int], float, float]],
    times_s: Floats,
) -> Floats:
    """Amplitudes come from a Hilbert transform, which owes nothing to a print's features."""
    t = np.arange(len(eeg)) / signal.sfreq
    bold = np.zeros(len(times_s))
    for electrode, band_hz, lag_s, weight in law:
        wave = band_pass(eeg[:, signal.channels.index(electrode)], band_hz, signal.sfreq)
        response = np.exp(-0.5 * ((times_s[:, None] - lag_s - t) / _RESPONSE_WIDTH_S) ** 2)
        amplitude = np.abs(hilbert(wave))
        part = response @ (amplitude - amplitude.mean())
        bold += weight * part / part.std()
    return bold


def write_planted(data: Path) -> None:
    """Write ``bold/planted/planted.tsv`` and ``null.tsv``, for the first person's task runs."""
    folder = data / "bold" / "planted"
    rng = np.random.default_rng(0)
    runs = [f"S001R{run:02}" for run in range(3, 15)]
    for run in runs:
        eeg = read_recording(data / "eegmmidb" / f"{run}.edf")
        volts = eeg.volts()
        times_s = np.arange(0, eeg.duration_s - TR_S, TR_S)
        bold = planted_bold(eeg.signal, volts - volts.mean(axis=1, keepdims=True), LAW, times_s)
        for kind, part in (("planted", bold / bold.std()), ("null", 0)):
            series = 1000 + part + NOISE * slow_noise(rng, len(bold), 1.0)
            write_table(folder / f"{run}_{kind}.csv", ["simulated_bold"], series[:, np.newaxis])
    for kind in ("planted", "null"):
        rows = [(f"../../eegmmidb/{run}.edf", f"{run}_{kind}.csv") for run in runs]
        write_table(folder / f"{kind}.tsv", ["eeg", "bold"], rows)
