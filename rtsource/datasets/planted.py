"""A simulated BOLD signal that follows real EEG by a known law.

A trainer of EEG finger-prints can be checked on it, because the electrode, the bands and the lags
that it should find are known.
"""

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
_FOLDER = "bold/planted"
_RUNS = tuple(f"S001R{run:02}" for run in range(3, 15))
_KINDS = ("planted", "null")


def slow_noise(rng: np.random.Generator, n_samples: int, memory: float, *shape: int) -> Floats:
    """Return AR(1) noise of unit variance, whose time constant is ``memory`` samples."""
    decay = np.exp(-1 / memory)
    white = rng.normal(size=(n_samples, *shape))
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], white, axis=0)


def band_pass(samples: Samples, band_hz: tuple[int, int], sfreq: float) -> Samples:
    """Filter with no delay."""
    return sosfiltfilt(butter(3, band_hz, "bandpass", fs=sfreq, output="sos"), samples, axis=0)


def planted_bold(
    signal: Signal,
    eeg: Samples,
    law: Sequence[tuple[str, tuple[int, int], float, float]],
    times_s: Floats,
) -> Floats:
    """Return the signal that ``law`` makes of the EEG at ``times_s``, without noise.

    Each part of the law is a band's amplitude, smoothed by a Gaussian and delayed by its lag.
    The amplitude comes from a Hilbert transform and not from a finger-print's own features, so
    that finding the law is a fair test of those features.
    """
    t = np.arange(len(eeg)) / signal.sfreq
    bold = np.zeros(len(times_s))
    for electrode, band_hz, lag_s, weight in law:
        wave = band_pass(eeg[:, signal.channels.index(electrode)], band_hz, signal.sfreq)
        response = np.exp(-0.5 * ((times_s[:, None] - lag_s - t) / _RESPONSE_WIDTH_S) ** 2)
        amplitude = np.abs(hilbert(wave))
        part = response @ (amplitude - amplitude.mean())
        bold += weight * part / part.std()
    return bold


def planted_files() -> list[str]:
    """Return the files that ``write_planted`` makes, as paths within the data folder."""
    series = [f"{_FOLDER}/{run}_{kind}.csv" for run in _RUNS for kind in _KINDS]
    tables = [f"{_FOLDER}/{kind}.tsv" for kind in _KINDS]
    return series + tables


def write_planted(data: Path) -> None:
    """Write a BOLD series for each of the first person's task runs, and the tables that list them.

    The series of ``planted.tsv`` are the signal plus noise. Those of ``null.tsv`` are noise alone.
    """
    folder = data / _FOLDER
    rng = np.random.default_rng(0)
    for run in _RUNS:
        eeg = read_recording(data / "eegmmidb" / f"{run}.edf")
        volts = eeg.volts()
        average_referenced = volts - volts.mean(axis=1, keepdims=True)
        times_s = np.arange(0, eeg.duration_s - TR_S, TR_S)
        bold = planted_bold(eeg.signal, average_referenced, LAW, times_s)
        signals = {"planted": bold / bold.std(), "null": np.zeros(len(bold))}
        for kind in _KINDS:
            series = 1000 + signals[kind] + NOISE * slow_noise(rng, len(bold), memory=1.0)
            write_table(folder / f"{run}_{kind}.csv", ["simulated_bold"], series[:, np.newaxis])
    for kind in _KINDS:
        rows = [(f"../../eegmmidb/{run}.edf", f"{run}_{kind}.csv") for run in _RUNS]
        write_table(folder / f"{kind}.tsv", ["eeg", "bold"], rows)
