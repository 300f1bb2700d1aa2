"""The sparse-coding paper's trials, its two scores and its own solver."""

import numpy as np
import ot
from scipy.spatial.distance import cdist

SFREQ = 250.0
N_SAMPLES = 250
WIDTH = 5.0  # the envelope's standard deviation is this many radians of the wave


def wavelets(n_sources, rng):
    """Return real Morlet wavelets of 9 ± 2 Hz, spread over the second, one to a column."""
    centres_s = (np.arange(n_sources) + 0.5) / n_sources + rng.normal(0, 0.05, n_sources)
    hz = np.clip(rng.normal(9, 2, n_sources), 3, None)
    phase = 2 * np.pi * hz * (np.arange(N_SAMPLES)[:, None] / SFREQ - centres_s)
    return np.cos(phase) * np.exp(-0.5 * (phase / WIDTH) ** 2)


def earth_movers_mm(true_mm, true_power, positions_mm, power):
    """Return the mean straight distance over which the estimated power must move to be true."""
    here, have = _bulk(positions_mm, power)
    there, want = _bulk(true_mm, true_power)
    return ot.emd2(have, want, cdist(here, there), numItermax=10**7)


def _bulk(positions_mm, power):
    """Keep the strongest points, which hold 99.5% of the power."""
    order = np.argsort(-power)
    kept = order[: np.searchsorted(np.cumsum(power[order]), 0.995 * power.sum()) + 1]
    return positions_mm[kept], power[kept] / power[kept].sum()


def best_correlation(true_courses, estimate):
    """Return each true source's highest correlation with any estimated source, averaged."""
    patterns = estimate.patterns[:, 0]
    courses = estimate.courses - estimate.courses.mean(axis=0)
    series = patterns[patterns.any(axis=1)] @ courses.T
    truth = true_courses - true_courses.mean(axis=0)
    lengths = np.outer(np.linalg.norm(series, axis=1), np.linalg.norm(truth, axis=0))
    return np.mean(np.max(np.abs(series @ truth) / np.maximum(lengths, 1e-300), axis=0))


def smoothed_fista(gain, data, penalty, smoothing):
    """Yield the iterates of the paper's solver: FISTA, with Nesterov's smoothing of the fusion."""
    lipschitz = 2 * np.linalg.norm(gain, 2) ** 2 + 4 * penalty.fusion**2 / smoothing
    rows = ahead = np.zeros((gain.shape[1], data.shape[1]))
    momentum = 1.0
    threshold = penalty.sparsity / lipschitz
    while True:
        gradient = gain.T @ (2 * (gain @ ahead - data))
        pull = penalty.fusion * np.clip(np.diff(ahead) * (penalty.fusion / smoothing), -1, 1)
        gradient[:, 1:] += pull
        gradient[:, :-1] -= pull
        moved = ahead - gradient / lipschitz
        before = rows
        rows = moved - np.clip(moved, -threshold, threshold)
        earlier = momentum
        momentum = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead = rows + (earlier - 1) / momentum * (rows - before)
        yield rows
