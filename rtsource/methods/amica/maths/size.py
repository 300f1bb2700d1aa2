"""How many principal components to fit: as many as give states that come back in other data.

With too many, models fit what is peculiar to a stretch of time. Whole fits at each size would take
too long, so the clusters of segments that a fit starts from stand in for it.
"""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.start import cluster_segments

FEWEST_COMPONENTS = 16  # with fewer, real states are no longer told apart

_SIZES = (FEWEST_COMPONENTS, 24, 32, 48, 64, 96, 128, 192, 256, 384)
_TRIES = 3
_SEGMENTS_IN_A_BLOCK = 5
_FEWEST_SEGMENTS = 5  # for each model, in each half


def choose_size(scatters: Singles, is_early: NDArray[np.bool_], n_models: int) -> int:
    """Return the smallest size whose held-out gain is within a standard error of the highest.

    The gain is how much better several clusters explain a segment than one cluster does.

    Parameters
    ----------
    scatters
        The covariances of segments, over whitened principal components, the largest first.
    is_early
        Which lie in the first half of their recording. Each half is scored by the other's clusters.
    """
    most = scatters.shape[1]
    if min(is_early.sum(), (~is_early).sum()) < _FEWEST_SEGMENTS * n_models:
        return min(most, FEWEST_COMPONENTS)
    sizes = [*(size for size in _SIZES if size < most), most]
    gains = []
    best = 0
    for size in sizes:
        gains.append(_held_out_gains(scatters[:, :size, :size], is_early, n_models))
        best = int(np.mean(gains, axis=1).argmax())
        if len(gains) - best > 2:  # well past the peak
            break
    shortfalls = gains[best] - np.array(gains)
    errors = shortfalls.std(axis=1, ddof=1) / np.sqrt(shortfalls.shape[1])
    is_good_enough = shortfalls.mean(axis=1) <= errors
    return sizes[np.argmax(is_good_enough)]


def _held_out_gains(scatters: Singles, is_early: NDArray[np.bool_], n_models: int) -> Floats:
    """Return the mean gain in each block of segments. Neighbours are too alike to count singly."""
    gains = np.empty(len(scatters))
    for is_training in (is_early, ~is_early):
        train = scatters[is_training]
        test = scatters[~is_training]
        gains[~is_training] = _cost(train, test, n_models=1) - _cost(train, test, n_models)
    blocks = np.array_split(gains, max(2, len(gains) // _SEGMENTS_IN_A_BLOCK))
    return np.array([block.mean() for block in blocks])


def _cost(train: Singles, test: Singles, n_models: int) -> Floats:
    """Return each test segment's negative log-likelihood in its best cluster, at any loudness."""
    _, covariances = cluster_segments(train, n_models, _TRIES, np.random.default_rng(0))
    fits = np.linalg.inv(covariances).reshape(n_models, -1) @ test.reshape(len(test), -1).T
    costs = train.shape[1] * np.log(fits) + np.linalg.slogdet(covariances)[1][:, np.newaxis]
    return costs.min(axis=0) / 2
