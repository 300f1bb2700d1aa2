"""EEG whose rhythms wax and wane, and BOLD that is known to follow some of them."""

import numpy as np
from scipy.signal import fftconvolve, hilbert

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.datasets.planted import ALPHA, BETA, THETA, TR_S, band_pass, planted_bold, slow_noise
from rtsource.io.recording import Recording
from rtsource.methods.efp.file import to_model_file
from rtsource.methods.efp.maths.model import N_DELAYS, FingerPrint
from rtsource.methods.efp.maths.priors import canonical_response
from rtsource.methods.efp.maths.validation import Validation
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.methods.efp.training.train import train_efp

CHANNELS = ("Fp1", "C3", "P3", "Oz")
LAW = (("P3", THETA, 4.0, 1.0), ("P3", ALPHA, 7.0, -1.0))
"""Each part of the BOLD signal: electrode, band, lag and weight."""


def rhythms(seed, duration_s, sfreq=128.0, channels=CHANNELS):
    rng, n = np.random.default_rng(seed), round(duration_s * sfreq)
    eeg = 3e-6 * slow_noise(rng, n, sfreq / 50, len(channels))
    for band in (THETA, ALPHA, BETA):
        wave = band_pass(rng.normal(size=eeg.shape), band, sfreq)
        eeg += (
            3e-6 * wave / wave.std() * np.exp(0.35 * slow_noise(rng, n, 2 * sfreq, len(channels)))
        )
    return Signal(sfreq, channels), eeg


def canonical_bold(series, sfreq, law, n_volumes):
    """Return a law behind the canonical response. It is given each band's Hilbert amplitude."""
    activity = law(lambda band_hz: np.abs(hilbert(band_pass(series, band_hz, sfreq))))
    bold = fftconvolve(activity - activity.mean(), canonical_response(1 / sfreq))
    return bold[np.rint(np.arange(n_volumes) * TR_S * sfreq).astype(int)]


def make_scan(seed=0, duration_s=300, law=LAW, noise=0.5, sfreq=128.0, **scan):
    signal, eeg = rhythms(seed, duration_s, sfreq)
    times_s = np.arange(0, duration_s, TR_S)
    bold = 1000 + planted_bold(signal, eeg, law, times_s)
    bold += noise * slow_noise(np.random.default_rng([seed, 1]), len(bold), 1.0)
    return Scan(Recording.from_volts(signal, eeg, name=f"run {seed}"), bold, **scan)


def train(scans, adapt=None, validation=None, **settings):
    quick = Validation(**{"shifts": 39, "repeats": 1} | (validation or {}))
    return train_efp(scans, EfpTraining(tr_s=TR_S, validation=quick, **settings), adapt=adapt)


def peak(model, hz, electrode=0):
    """Return the delay and the value of the largest weight in the band that holds a frequency."""
    band = next(n for n, (low, high) in enumerate(model.bands) if low <= hz <= high)
    weights = model.weights[electrode, band]
    return model.delays_s[np.abs(weights).argmax()], weights[np.abs(weights).argmax()]


def simple_print(electrode="P3"):
    """Theta at 4 s and beta at 8 s raise it, and alpha at 6 s lowers it."""
    delays_s = np.arange(N_DELAYS) / 4
    bumps = np.exp(-0.5 * (delays_s - np.array([[4.0], [6.0], [8.0], [6.0]])) ** 2)
    weights = (bumps * np.array([[0.1], [-0.1], [0.1], [0.03]]))[None]
    bands = ((4, 7), (8, 13), (18, 26), (27, 40))
    return FingerPrint((electrode,), bands, weights, np.ones((1, 4)), np.full((1, 4), 0.25), 0.25)


def with_print(model, finger_print):
    """Return a model file with another print behind the same preprocessing."""
    fields = model.manifest.model_dump(include={"sfreq", "preprocessing", "provenance"})
    return to_model_file(finger_print, **fields)


def simple_model(channels=CHANNELS, provenance="recorded", p=0.01):
    return to_model_file(
        simple_print(),
        sfreq=250.0,
        preprocessing=Preprocessing(channels=channels, reference="average"),
        provenance=provenance,
        scores={} if p is None else {"p": p},
    )
