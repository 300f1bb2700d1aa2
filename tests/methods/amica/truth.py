"""Made-up EEG from a known mixture, and a textbook likelihood."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import gennorm

from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from tests.methods.amica.synthetic import draw, random_model

CHANNELS = ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "O2")
SIGNAL = Signal(100.0, CHANNELS)
STATE_NAMES = ("rest", "task", "sleep")


def volts_of(model, states, seed=0):
    whitened = draw(model.mixture, np.asarray(states), np.random.default_rng(seed))
    return whitened @ np.linalg.inv(model.whitening.matrix).T * 1e-6


def known_recording(n_models=2, duration_s=80, seed=0):
    """Return a recording whose state changes every 10 s, the true model and the true states."""
    model = random_model(len(CHANNELS), n_models)
    states = np.arange(duration_s * 100) // 1000 % n_models
    markers = [Marker(t / 100, STATE_NAMES[states[t]], 10.0) for t in range(0, len(states), 1000)]
    recording = Recording.from_volts(SIGNAL, volts_of(model, states, seed), markers=markers)
    return recording, model, states


def textbook_log_densities(mixture, whitened):
    """Log of prior times density, (n_samples, M), from scipy's generalised Gaussian."""
    sources = np.einsum("hik,thk->thi", mixture.unmixing, whitened[:, None] - mixture.centres)
    terms = gennorm.logpdf(
        sources[..., None], mixture.shapes, mixture.locations, 1 / mixture.sharpness
    )
    constants = np.log(mixture.priors * np.abs(np.linalg.det(mixture.unmixing)))
    return logsumexp(terms, b=mixture.weights, axis=3).sum(axis=2) + constants


def amari_distance(product):
    """0 for a scaled permutation, and about 0.4 for a random matrix."""
    size, n = np.abs(product), len(product)
    excess = sum((size.sum(axis) / size.max(axis) - 1).sum() for axis in (0, 1))
    return excess / (2 * n * (n - 1))
