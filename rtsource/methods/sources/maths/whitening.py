"""Whitening EEG and its lead field alike, which any inverse method can then take."""

from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head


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


def seen_through(head: Head, matrix: Floats) -> Head:
    """Return the head of ``eeg @ matrix``."""
    return replace(head, lead_field=np.tensordot(matrix.T, head.lead_field, 1))
