"""What a baseline is good for: whitening EEG and its lead field, and finding what has grown."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head

_RIDGE = 1e-6  # the average reference leaves a direction with no power


def whitening(noise: Samples, shrinkage: float) -> Floats:
    """Return the symmetric matrix that makes such noise whiter, and keeps its power.

    ``shrinkage`` times the mean variance is added to every channel's first, since an exact
    whitening would magnify whatever is wrong in the head.
    """
    centring = np.eye(noise.shape[1]) - 1 / noise.shape[1]
    covariance = centring @ noise.T @ noise @ centring
    if not covariance.trace() > 0:
        return centring
    sizes, directions = np.linalg.eigh(covariance / covariance.diagonal().mean())
    gains = 1 / (sizes + shrinkage)
    amplitudes = np.sqrt(gains / (gains * sizes).mean())
    return np.asarray(centring @ (directions * amplitudes) @ directions.T)


def excess_over(eeg: Samples, baseline: Samples) -> Samples:
    """Return the part of some EEG that has more power than a baseline.

    The channels are mixed into components that are uncorrelated in both recordings. Each component
    is scaled down to the power that it has beyond the baseline's, which may be none.
    """
    eeg = eeg - eeg.mean(axis=1, keepdims=True)
    baseline = baseline - baseline.mean(axis=1, keepdims=True)
    own = eeg.T @ eeg / len(eeg)
    usual = baseline.T @ baseline / len(baseline)
    if not own.trace() > 0:
        return eeg
    both = own + usual
    both += _RIDGE * both.diagonal().mean() * np.eye(len(both))
    differences, filters = eigh(own - usual, both)
    powers = np.einsum("ck,cd,dk->k", filters, own, filters)
    gains = np.sqrt(differences.clip(0) / np.maximum(powers, _RIDGE))
    patterns = both @ filters
    return np.asarray((eeg @ filters * gains) @ patterns.T)


def seen_through(head: Head, matrix: Floats) -> Head:
    """Return the head of ``eeg @ matrix``."""
    return replace(head, lead_field=np.tensordot(matrix.T, head.lead_field, 1))
