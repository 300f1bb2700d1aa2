"""A print's electrodes under the reference that it was trained with, on a smaller cap.

The plain average of a few electrodes is far from that of a whole cap. But EEG is smooth over the
scalp, so a *weighted* sum of them comes close. The weights are those of least squares, under the
covariance of the training's channels. The same sum stands in for an electrode that is absent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_RIDGE = 0.003  # of the mean variance: the weights must hold on another day, and in another person


class Estimated(NamedTuple):
    """``eeg @ mixing`` stands for the electrodes, whatever the reference of ``eeg``.

    Attributes
    ----------
    mixing
        Shape ``(n_present, n_electrodes)``. Each estimate has the variance of its electrode.
    correlations
        Of each estimate with its electrode, in the training's EEG.
    """

    mixing: Floats
    correlations: Floats


def estimate_electrodes(
    covariance: Floats, is_present: NDArray[np.bool_], electrodes: Sequence[int]
) -> Estimated:
    """Estimate some channels, less the average of all, from those that are present."""
    n_channels = len(covariance)
    wanted = np.eye(n_channels)[:, electrodes] - 1 / n_channels
    offered = np.eye(n_channels)[:, is_present]
    offered -= offered.mean(axis=1, keepdims=True)

    own = offered.T @ covariance @ offered
    shared = offered.T @ covariance @ wanted
    ridge = _RIDGE * covariance.diagonal().mean() + np.finfo(float).tiny
    mixing = np.linalg.solve(own + ridge * np.eye(len(own)), shared)

    wanted_sd = np.sqrt(np.einsum("ce,cd,de->e", wanted, covariance, wanted).clip(1e-30))
    estimated_sd = np.sqrt(np.einsum("ce,cd,de->e", mixing, own, mixing).clip(1e-30))
    return Estimated(
        mixing=mixing * wanted_sd / estimated_sd,
        correlations=(mixing * shared).sum(axis=0) / (wanted_sd * estimated_sd),
    )
