"""Where a fit starts: the samples worth fitting, their whitening, and a first mixture."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.model import MICROVOLTS, NO_OWNER, Mixture, Owners, Whitening

ROWS_AT_ONCE = 16384
_SPIKE_SPREADS = 100
_MOST_SPIKES = 0.05
_MOST_SEGMENTS = 1024
_RESTARTS = 8
_ROUNDS = 15
_CLIFF = 30
_ROUNDING_V = 0.15e-6


def find_spikes(volts: Singles) -> NDArray[np.bool_]:
    """Return which samples lie 100 standard deviations out.

    A few such samples would decide the whitening and the rank, and each would draw a model to
    itself. If over 5% of the samples are so far out, they are a state, and none is a spike.
    """
    some_rows = volts[:: len(volts) // ROWS_AT_ONCE + 1]
    low, middle, high = np.quantile(some_rows, [0.16, 0.5, 0.84], axis=0)
    spreads = (high - low) / 2
    limits = _SPIKE_SPREADS * np.maximum(spreads, np.median(spreads))
    parts = np.array_split(volts, len(volts) // ROWS_AT_ONCE + 1)
    wild = np.concatenate([(np.abs(part - middle) > limits).any(axis=1) for part in parts])
    if wild.mean() > _MOST_SPIKES:
        return np.zeros_like(wild)
    return wild


def remove_rows(volts: Singles, unwanted: NDArray[np.bool_]) -> Singles:
    """Return the other rows, moved up in place, since they may not fit in memory twice."""
    n_kept = 0
    for start in range(0, len(volts), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        kept = volts[rows][~unwanted[rows]]
        volts[n_kept : n_kept + len(kept)] = kept
        n_kept += len(kept)
    return volts[:n_kept]


def principal_axes(volts: Singles) -> tuple[Floats, Floats, Floats]:
    """Return the mean, and the variances (descending) and axes (N, rank) that the samples fill.

    All are for microvolts. An axis is empty if it is lost in the largest one's rounding, has a
    millionth of the median variance, or holds only the rounding of a file.
    """
    pieces = np.array_split(volts, len(volts) // ROWS_AT_ONCE + 1)
    mean = np.sum([piece.sum(axis=0, dtype=float) for piece in pieces], axis=0) / len(volts)
    covariance = np.zeros((len(mean), len(mean)))
    for piece in pieces:
        centred = piece - mean
        covariance += centred.T @ centred
    if not np.isfinite(covariance).all():
        raise DataError("The samples are not all finite numbers. Crop or repair the recording.")
    variances, axes = np.linalg.eigh(covariance / len(volts))
    filled = variances > 1e-13 * (variances[-1] + np.square(mean).max())
    if not filled.any():
        raise DataError("Every channel is flat, so there is nothing to fit. Check the recording.")
    filled &= variances > 1e-6 * np.median(variances[filled])
    filled[: _rounding_cliff(variances, filled)] = False
    return mean * MICROVOLTS, variances[filled][::-1] * MICROVOLTS**2, axes[:, filled][:, ::-1]


def _rounding_cliff(variances: Floats, filled: NDArray[np.bool_]) -> int:
    """Return how many of the ascending variances hold only a file's rounding.

    Interpolated channels leave axes empty, but saving the file puts a little noise on them. Such
    axes are tiny, lie far below the next one up, and are at most half of all.
    """
    kept = np.flatnonzero(filled)
    below = variances[kept[:-1]]
    above = variances[kept[1:]]
    cliffs = kept[1:][(above / below > _CLIFF) & (below < _ROUNDING_V**2)]
    return int(cliffs[cliffs <= len(variances) // 2].max(initial=0))


def make_whitening(mean: Floats, variances: Floats, axes: Floats) -> Whitening:
    """Whiten along these axes, turned so that each output is as like one channel as it can be."""
    left, _, right = np.linalg.svd(axes[: len(variances)])
    return Whitening(mean, left @ right @ (axes / np.sqrt(variances)).T)


def first_mixture(
    whitened: Singles, n_models: int, n_terms: int, segment: int, rng: np.random.Generator
) -> Mixture:
    """Return a mixture with one model for each cluster of segments of ``segment`` samples.

    Brain states last for seconds, which the likelihood does not know. So the models start from
    stretches of time with like covariance, where the reference starts them all alike.
    """
    n = whitened.shape[1]
    segment = min(segment, len(whitened) // n_models)
    starts = segment_starts(len(whitened), segment)
    scatters = np.empty((len(starts), n, n), np.float32)
    for index, start in enumerate(starts):
        rows = np.asarray(whitened[start : start + segment])
        scatters[index] = rows.T @ rows / segment + 1e-6 * np.eye(n)
    priors, covariances = _cluster_segments(scatters, n_models, rng)
    return _whitening_each(priors, covariances, n_terms, rng)


def first_mixture_of_owners(
    whitened: Singles, owners: Owners, n_terms: int, rng: np.random.Generator
) -> Mixture:
    """Return a mixture in which each model starts from the covariance of its own samples."""
    n = whitened.shape[1]
    counts = np.bincount(owners[owners != NO_OWNER])
    covariances = np.tile(1e-6 * np.eye(n), (len(counts), 1, 1))
    for start in range(0, len(whitened), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        for model, count in enumerate(counts):
            own = whitened[rows][owners[rows] == model].astype(float)
            covariances[model] += own.T @ own / count
    return _whitening_each(counts / counts.sum(), covariances, n_terms, rng)


def _whitening_each(
    priors: Floats, covariances: Floats, n_terms: int, rng: np.random.Generator
) -> Mixture:
    """Return models whose sources are nearly white under these covariances, (M, n, n)."""
    n_models, n, _ = covariances.shape
    variances, axes = np.linalg.eigh(covariances)
    unmixing = axes / np.sqrt(variances)[:, None, :] @ axes.mT
    shape = n_models, n, n_terms
    spacing = np.arange(n_terms) - (n_terms - 1) / 2
    return Mixture(
        priors=priors,
        centres=np.zeros((n_models, n)),
        unmixing=(np.eye(n) + rng.uniform(-0.005, 0.005, (n_models, n, n))) @ unmixing,
        weights=np.full(shape, 1 / n_terms),
        locations=spacing / n_terms * 2 + rng.uniform(-0.05, 0.05, shape),
        sharpness=rng.uniform(0.95, 1.05, shape),
        shapes=np.full(shape, 1.5),
    )


def segment_starts(n_samples: int, segment: int) -> NDArray[np.intp]:
    """Return the first rows of a limited number of segments, spread evenly."""
    count = min(n_samples // segment, _MOST_SEGMENTS)
    return np.linspace(0, n_samples - segment, count, dtype=np.intp)


def _cluster_segments(
    scatters: Singles, n_models: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each cluster's share and covariance, from the best of several tries."""
    n_tries = 1 if n_models == 1 else _RESTARTS
    tries = (_cluster(scatters, n_models, rng) for _ in range(n_tries))
    _, shares, covariances = max(tries, key=lambda result: result[0])
    return shares, covariances


def _cluster(
    scatters: Singles, n_models: int, rng: np.random.Generator
) -> tuple[float, Floats, Floats]:
    """Cluster covariances (n_segments, n, n), as k-means does points.

    It alternates between pooling each cluster's members and giving each segment to the cluster
    under which it is likeliest. A segment's loudness is fitted too and divided out, so that loud
    artifacts do not get a cluster to themselves.

    Returns the score, each cluster's share and its covariance.
    """
    n_segments, n, _ = scatters.shape
    flat = scatters.reshape(n_segments, -1)
    loudness = np.trace(scatters, axis1=1, axis2=2) / n
    # It starts from equal stretches of time or, every other time, from random labels.
    labels = np.roll(np.arange(n_segments) * n_models // n_segments, rng.integers(n_segments))
    if rng.random() < 0.5:
        labels = rng.permutation(labels)
    for turn in range(_ROUNDS):
        if turn < _ROUNDS - 3:
            _refill(labels, n_models, flat, loudness, rng)
        members = labels == np.arange(n_models)[:, None]
        covariances = _pooled(scatters, members, loudness)
        fits = np.linalg.inv(covariances).reshape(n_models, -1).astype(np.float32) @ flat.T / n
        costs = n * np.log(fits) + np.linalg.slogdet(covariances)[1][:, None]
        labels = costs.argmin(axis=0)
        loudness = fits[labels, np.arange(n_segments)]
    shares = members.sum(axis=1) + 1.0
    return -float(costs.min(axis=0).sum()), shares / shares.sum(), covariances


def _pooled(scatters: Singles, members: NDArray[np.bool_], loudness: Singles) -> Floats:
    """Return each cluster's mean covariance, with each member brought to the same loudness."""
    n_segments, n, _ = scatters.shape
    # Two segments' worth of the average keeps a small cluster from fitting only itself.
    weights = (members + 2 / n_segments) / loudness
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    covariances = (weights @ scatters.reshape(n_segments, -1)).reshape(-1, n, n).astype(float)
    traces = np.trace(covariances, axis1=1, axis2=2)[:, None, None]
    return covariances + 1e-5 * traces / n * np.eye(n)


def _refill(
    labels: np.ndarray, n_models: int, flat: Singles, loudness: Singles, rng: np.random.Generator
) -> None:
    """If a cluster is all but empty, give it half of the largest, cut across its longest axis."""
    sizes = np.bincount(labels, minlength=n_models)
    if sizes.min() >= 0.1 * sizes.mean():
        return
    members = np.flatnonzero(labels == sizes.argmax())
    points = flat[members] / loudness[members, None]
    points -= points.mean(axis=0)
    # A few rounds of power iteration give each member's place along the longest axis.
    along = rng.normal(size=len(members)).astype(np.float32)
    for _ in range(4):
        along = points @ (along @ points)
        along /= np.abs(along).max() + 1e-30
    labels[members[along > np.median(along)]] = sizes.argmin()
