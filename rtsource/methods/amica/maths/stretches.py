"""Finding states without labels: which model each half second of EEG is given to.

The published algorithm gives each sample to the model that explains it best. In real EEG the slow
drift of a cap offers more likelihood than any state does, so its models divide the recording by
time. Here stretches are clustered by their log power instead, in three steps.

1. A difference that is far larger than the drift around it is a *level*: a state that lasts for
   minutes, as closed eyes do. It lies between recordings, or is a step within one.
2. From what is left, a moving mean is subtracted, which takes out the drift.
3. Of what remains, the directions are kept whose changes last for a second or more. This is slow
   feature analysis (Wiskott and Sejnowski, 2002). k-means then clusters the stretches along those
   directions, and keeps the levels apart before anything else.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2, vq
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.model import Owners, Whitening

STRETCH_S = 0.5

# These four are counted in stretches.
_DRIFT_WINDOW = 50
_STEP_WINDOW = 31  # a median over this many forgets whatever lasts for under half of them
_SMOOTHING = 1.5  # the standard deviation of a Gaussian
_LAGS = (1, 2, 3)

# How many times the drift's variance a difference must have, to be a level. A step is searched
# for, and so is sometimes found in drift alone. The border between two recordings is given.
_LEAST_BETWEEN_RECORDINGS = 2.0
_LEAST_STEP = 4.5
_LEAST_ABRUPTNESS = 0.5

_SHORT_RECORDING_S = 90.0
_LEAST_FILLED = 0.5
_MOST_PARTS = 6
_RIDGE = 10.0  # in mean variances; with less, the slowest direction is one of noise
_MOST_DEVIATIONS = 2.5
_LEVEL_WEIGHT = 100.0
_TRIES = 10
_LOUDEST_OF_ONE_COMPONENT = 4.0
_TINY = 1e-9


@dataclass(frozen=True)
class Stretches:
    """Some recordings, cut into stretches of equal time.

    Attributes
    ----------
    power
        The log power at each electrode, (n_stretches, N).
    focal_power
        The same after whitening, which takes from each electrode what it shares with the others.
    n_samples
        How many samples each holds. Those in artifacts are missing.
    recordings
        The index of each one's recording.
    """

    power: Floats
    focal_power: Floats
    n_samples: NDArray[np.intp]
    recordings: NDArray[np.intp]

    @property
    def weights(self) -> Floats:
        """The share of each that is there."""
        return self.n_samples / self.n_samples.max()

    def centred(self) -> "Stretches":
        """Return them less each recording's mean, so that only changes within one are left."""
        power = self.power - _group_means(self.power, self.recordings, self.weights)
        focal = self.focal_power - _group_means(self.focal_power, self.recordings, self.weights)
        return replace(self, power=power, focal_power=focal)

    def smooth(self, values: Floats, weights: Floats, smoother: Callable[..., Floats]) -> Floats:
        """Return weighted means over neighbouring stretches, within each recording."""
        smoothed = np.empty_like(values)
        for recording in np.unique(self.recordings):
            rows = self.recordings == recording
            own_weights = weights[rows, np.newaxis]
            sums = smoother(values[rows] * own_weights, axis=0, mode="constant")
            smoothed[rows] = sums / (smoother(own_weights, axis=0, mode="constant") + _TINY)
        return smoothed

    def drift(self, values: Floats, weights: Floats) -> Floats:
        """Return the moving mean of values, (n_stretches, N)."""
        return self.smooth(values, weights, partial(uniform_filter1d, size=_DRIFT_WINDOW))


def cut_stretches(
    whitened: Singles, whitening: Whitening, kept: Sequence[NDArray[np.bool_]], sfreq: float
) -> Stretches:
    """Measure the stretches. ``kept`` says which samples of each recording are in ``whitened``."""
    length = max(1, round(STRETCH_S * sfreq))
    counts = [np.add.reduceat(own, np.arange(0, len(own), length), dtype=np.intp) for own in kept]
    n_samples = np.concatenate(counts)
    left, lengths, right = np.linalg.svd(whitening.matrix, full_matrices=False)
    return Stretches(
        power=_log_power(whitened, left / lengths @ right, n_samples),
        focal_power=_log_power(whitened, left @ right, n_samples),
        n_samples=n_samples,
        recordings=np.repeat(np.arange(len(counts)), [len(own) for own in counts]),
    )


def _log_power(whitened: Singles, to_electrodes: Floats, n_samples: NDArray[np.intp]) -> Floats:
    edges = np.append(0, np.cumsum(n_samples))
    power = np.zeros((len(n_samples), to_electrodes.shape[1]))
    for index in np.flatnonzero(n_samples):
        rows = whitened[edges[index] : edges[index + 1]] @ to_electrodes
        power[index] = np.square(rows).mean(axis=0)
    # The floor keeps a flat electrode, whose power is only rounding, from counting.
    return np.log(power + 1e-4 * power.mean())


def even_out(whitened: Singles, sfreq: float, out: Singles) -> Singles:
    """Return the samples in ``out``, with loud moments scaled down, and their mean power kept.

    Muscle and drift change the loudness of all the EEG, so models that differ in it fail on later
    data. The fewer components there are, the less else could tell states apart. So the limit is 0.7
    times the mean power for 32 components, and twice the mean power for 4.
    """
    n = whitened.shape[1]
    power = np.einsum("ij,ij->i", whitened, whitened) / n
    loudness = uniform_filter1d(power, max(1, round(STRETCH_S * sfreq)))
    scales = np.maximum(loudness, _LOUDEST_OF_ONE_COMPONENT / np.sqrt(n))
    scales *= np.mean(power / scales) / np.mean(power)
    np.divide(whitened, np.sqrt(scales)[:, np.newaxis], out=out)
    return out


def assign_stretches(
    stretches: Stretches, n_models: int, fewest_samples: int, rng: np.random.Generator
) -> Owners:
    """Return each sample's model. One that would get under ``fewest_samples`` is left out."""
    weights = stretches.weights
    levels = find_levels(stretches, n_models, rng)
    level_means = _group_means(stretches.focal_power, levels, weights)
    changes = stretches.focal_power - level_means
    changes -= stretches.drift(changes, weights)
    courses = _lasting_courses(stretches, changes, n_courses=n_models - 1)
    points = np.hstack([courses, _LEVEL_WEIGHT * level_means])

    centres = _k_means(points[weights >= _LEAST_FILLED], n_models, rng)
    while True:
        labels, _ = vq(points, centres)
        sizes = np.bincount(labels, stretches.n_samples, minlength=len(centres))
        if sizes.min() >= fewest_samples or len(centres) == 1:
            return np.repeat(labels.astype(np.int8), stretches.n_samples)
        centres = np.delete(centres, sizes.argmin(), axis=0)


def find_levels(stretches: Stretches, n_wanted: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return each stretch's level. Steps are searched for until there are ``n_wanted`` levels."""
    levels = np.zeros_like(stretches.recordings)
    if _recordings_are_levels(stretches):
        levels = stretches.recordings.copy()
    level = 0
    while level <= levels.max() < n_wanted - 1:
        is_member = levels == level
        most_parts = min(n_wanted - levels.max(), _MOST_PARTS)
        for n_parts in range(2, most_parts + 1):
            parts = _split_at_steps(stretches, is_member, n_parts, rng)
            if parts is not None:
                is_new = is_member & (parts > 0)
                levels[is_new] = levels.max() + parts[is_new]
                break
        else:
            level += 1
    return levels


def _recordings_are_levels(stretches: Stretches) -> bool:
    """Return whether the recordings differ by more than they drift.

    Focal power finds the faintest difference, such as that of closed eyes with little alpha. But it
    also tells most runs of one task apart, by their muscle and their electrodes' contact. So it
    decides only if a recording is short, and then can hold little but its one state.
    """
    shortest_s = np.bincount(stretches.recordings).min() * STRETCH_S
    power = stretches.focal_power if shortest_s < _SHORT_RECORDING_S else stretches.power
    size = _against_drift(stretches, power, stretches.recordings, stretches.weights)
    return size >= _LEAST_BETWEEN_RECORDINGS


def _split_at_steps(
    stretches: Stretches, is_member: NDArray[np.bool_], n_parts: int, rng: np.random.Generator
) -> NDArray[np.intp] | None:
    """Return each stretch's part, if large and abrupt steps divide the members into so many."""
    rows = np.flatnonzero(is_member & (stretches.weights >= _LEAST_FILLED))
    if len(rows) < n_parts * _STEP_WINDOW:
        return None
    power = stretches.power[rows] - stretches.power[rows].mean(axis=0)
    slow = uniform_filter1d(power, _STEP_WINDOW, axis=0)
    _, axes = np.linalg.eigh(slow.T @ slow)
    places = power @ axes[:, ::-1][:, : n_parts - 1]
    lasting = median_filter(places, _STEP_WINDOW, axes=0)  # unlike a mean, it keeps a step sharp
    found, _ = vq(lasting, _k_means(lasting, n_parts, rng))
    if np.bincount(found, minlength=n_parts).min() < _STEP_WINDOW // 2:
        return None

    # A stretch that is mostly missing goes with the next one that is not.
    following = np.searchsorted(rows, np.arange(len(is_member))).clip(max=len(rows) - 1)
    parts = found[following].astype(np.intp)
    size = _against_drift(stretches, stretches.power, parts, stretches.weights * is_member)
    # Each further part can take up more of the drift by chance.
    if size < _LEAST_STEP * (n_parts - 1) or _abruptness(places, found) < _LEAST_ABRUPTNESS:
        return None
    return parts


def _abruptness(places: Floats, parts: NDArray[np.intp]) -> float:
    """Return the most of a step that is made within seconds of a border. A ramp makes little."""
    reach = _STEP_WINDOW // 2
    means = _group_means(places, parts, np.ones(len(parts)))
    shares = []
    for border in np.flatnonzero(np.diff(parts)) + 1:
        step = means[border] - means[border - 1]
        before = places[max(border - reach, 0) : border].mean(axis=0)
        after = places[border : border + reach].mean(axis=0)
        shares.append((after - before) @ step / (step @ step + _TINY))
    return float(np.max(shares))


def _against_drift(
    stretches: Stretches, power: Floats, groups: NDArray[np.intp], weights: Floats
) -> float:
    """Return the variance between the groups' means, over that of the drift within the groups."""
    means = _group_means(power, groups, weights)
    between = means - np.average(power, axis=0, weights=weights)
    drift = stretches.drift(power - means, weights)
    between_variance = np.square(between).sum(axis=1) @ weights
    drift_variance = np.square(drift).sum(axis=1) @ weights
    return float(between_variance / (drift_variance + _TINY))


def _group_means(values: Floats, groups: NDArray[np.intp], weights: Floats) -> Floats:
    """Return, for each row, the weighted mean of its group."""
    members = (groups == np.arange(groups.max() + 1)[:, np.newaxis]) * weights
    means = members @ values / (members.sum(axis=1, keepdims=True) + _TINY)
    return means[groups]


def _lasting_courses(stretches: Stretches, changes: Floats, n_courses: int) -> Floats:
    """Return the changes, smoothed, along the directions in which they last longest."""
    weights = stretches.weights
    weighted = changes * np.sqrt(weights)[:, np.newaxis]
    covariance = weighted.T @ weighted
    lagged = np.sum([weighted[lag:].T @ weighted[:-lag] for lag in _LAGS], axis=0)
    ridge = (_RIDGE * covariance.diagonal().mean() + _TINY) * np.eye(len(covariance))
    _, directions = eigh(lagged + lagged.T, covariance + ridge)
    slowest = directions[:, ::-1][:, :n_courses]
    slowest = slowest / np.linalg.norm(slowest, axis=0)
    smoother = partial(gaussian_filter1d, sigma=_SMOOTHING)
    courses = stretches.smooth(changes @ slowest, weights, smoother)
    # Without a limit, a few loud stretches would get a cluster to themselves.
    limits = _MOST_DEVIATIONS * np.sqrt(np.average(courses**2, axis=0, weights=weights))
    return courses.clip(-limits, limits)


def _k_means(points: Floats, n_clusters: int, rng: np.random.Generator) -> Floats:
    """Return the centres of the tightest of several clusterings."""
    n_clusters = min(n_clusters, len(np.unique(points, axis=0)))
    with warnings.catch_warnings():
        # SciPy warns of an empty cluster, which the caller leaves out.
        warnings.simplefilter("ignore", UserWarning)
        tries = [kmeans2(points, n_clusters, minit="++", seed=rng)[0] for _ in range(_TRIES)]
    return min(tries, key=lambda centres: np.square(vq(points, centres)[1]).sum())
