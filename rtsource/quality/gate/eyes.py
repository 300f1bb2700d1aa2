"""The traces in which the eyes show, and how far over the head they reach."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from rtsource.core.signal import Floats

VERTICAL, HORIZONTAL = range(2)
N_EYE_TRACES = 2
FRONTAL = 0.35
"""A typical blink has this share of its full height at about Fz."""

_BETWEEN_EYES_M = (0.0, 0.105, 0.005)
# A blink's height by the distance from there, as the mean of four people's.
_DISTANCES_M = (0.05, 0.068, 0.088, 0.107, 0.135, 0.16, 0.2)
_HEIGHTS = (1.0, 0.82, 0.5, 0.41, 0.25, 0.19, 0.08)
_RING_EDGES = (0.14, 0.22, 0.35, 0.6, 0.88)
_LATERAL_M = 0.025
_RIDGE = 0.05  # of the mean variance, since the pattern is only a guess
_COVARIANCE_EPOCHS = 60
_FEWEST_EPOCHS = 4
_GUESS_WEIGHT = (30e-6) ** 2  # as much as one small blink
_PATTERN_MEMORY = 0.95


def typical_blink(channels: tuple[str, ...], positions: Mapping[str, Floats]) -> Floats:
    """Return a blink's height at each channel, from 1 at the eyes; NaN where it has no place."""
    distances = np.linalg.norm(_places(channels, positions) - _BETWEEN_EYES_M, axis=1)
    return np.asarray(np.interp(distances, _DISTANCES_M, _HEIGHTS))


class Eyes:
    """Finds the eyes in the slow waves of whatever electrodes have a place.

    The electrodes are averaged in rings around the eyes. The vertical trace is the mix of rings
    that passes a blink at its height in the foremost ring, with the least of this person's EEG (a
    beamformer). The horizontal trace is half the right of the forehead less the left.

    Attributes
    ----------
    derivations
        The weights of the channels in the two traces, which are 0, and in what they are mixed from.
    mixing
        From the latter to the former.
    hindmost
        The column of the ring that is farthest back.
    sees_blinks
        Whether any electrode is far enough forward to tell a blink from other slow waves.
    """

    def __init__(self, channels: tuple[str, ...], positions: Mapping[str, Floats]) -> None:
        self._heights = typical_blink(channels, positions)
        rings = _rings(self._heights)
        self._pattern = np.array([self._heights[ring].mean() for ring in rings])
        self._foremost = self._pattern[0] if rings else 1.0
        self._pattern /= self._foremost
        self.sees_blinks = bool(rings) and self._foremost >= FRONTAL

        across = _across_forehead(_places(channels, positions), self._heights)
        nothing = np.zeros((N_EYE_TRACES, len(channels)))
        columns = [across, *map(_mean_of, rings)]
        if not rings:  # all electrodes lie at the back, or nobody knows where: all show alpha
            columns.append(_mean_of(np.ones(len(channels), bool)))
        self.derivations = np.vstack([nothing, *columns]).T
        self.mixing = np.zeros((N_EYE_TRACES, len(columns)))
        self.mixing[HORIZONTAL, 0] = 1.0
        if rings:
            self.mixing[VERTICAL, 1] = 1.0
        self._rings = slice(N_EYE_TRACES + 1, N_EYE_TRACES + 1 + len(rings))
        self.hindmost = self.derivations.shape[1] - 1
        self._covariance = np.zeros((len(rings), len(rings)))
        self._identity = np.eye(len(rings))
        self._n_epochs = 0

    def guess_gains(self, derivations: Floats) -> Floats:
        """Return the eyes' size in each output over that in a trace, for a typical head."""
        heights = np.nan_to_num(self._heights / self._foremost, nan=1.0)
        return np.asarray(np.abs(heights @ derivations))

    def vertical(self, slow: Floats) -> Floats:
        """Return the vertical trace of slow waves, ``(n_samples, n_channels)``."""
        return slow @ (self.derivations[:, N_EYE_TRACES:] @ self.mixing[VERTICAL])

    def learn_quiet(self, slow: Floats) -> None:
        """Refit the vertical trace, with an epoch of slow waves in which the eyes were still."""
        if len(self._pattern) < 2:
            return
        rings = slow[:, self._rings]
        self._n_epochs += 1
        change = rings.T.dot(rings) / len(rings) - self._covariance
        self._covariance += change / min(self._n_epochs, _COVARIANCE_EPOCHS)
        if self._n_epochs >= _FEWEST_EPOCHS:
            ridge = _RIDGE * self._covariance.trace() / len(self._pattern) + 1e-18
            _, weights, _ = dposv(self._covariance + ridge * self._identity, self._pattern)
            self.mixing[VERTICAL, 1:] = weights / weights.dot(self._pattern)


class EyePattern:
    """The size of the eyes' traces in each output, learned from this person's own movements.

    Attributes
    ----------
    gains
        ``(N_EYE_TRACES, n_outputs)``.
    """

    def __init__(self, guess: Floats) -> None:
        self.gains = np.tile(guess, (N_EYE_TRACES, 1))
        self._weights = np.full(self.gains.shape, _GUESS_WEIGHT)

    def learn(self, slow: Floats, moved: NDArray[np.bool_], outputs: NDArray[np.bool_]) -> None:
        """Regress an epoch's slow waves in these outputs on each trace that moved in it."""
        for trace in np.flatnonzero(moved):
            course = slow[:, trace]
            weight = course @ course / len(course)
            weights = _PATTERN_MEMORY * self._weights[trace] + weight
            change = course @ slow / len(course) - weight * self.gains[trace]
            self._weights[trace, outputs] = weights[outputs]
            self.gains[trace, outputs] += (change / weights)[outputs]


def _places(channels: tuple[str, ...], positions: Mapping[str, Floats]) -> Floats:
    return np.array([positions.get(name, np.full(3, np.nan)) for name in channels])


def _rings(heights: Floats) -> list[NDArray[np.bool_]]:
    """Return the members of each ring from the front back, or none if all lie in the hindmost."""
    is_placed = np.isfinite(heights)
    numbers = np.where(is_placed, np.digitize(heights, _RING_EDGES), 0)
    if not numbers.any():
        return []
    return [(numbers == number) & is_placed for number in sorted(set(numbers), reverse=True)]


def _across_forehead(places: Floats, heights: Floats) -> Floats:
    """Return the weights of half the right of the forehead less the left; 0 if a side is bare."""
    is_frontal = heights >= FRONTAL
    left = is_frontal & (places[:, 0] < -_LATERAL_M)
    right = is_frontal & (places[:, 0] > _LATERAL_M)
    if not (left.any() and right.any()):
        return np.zeros(len(places))
    return (_mean_of(right) - _mean_of(left)) / 2


def _mean_of(members: NDArray[np.bool_]) -> Floats:
    return np.asarray(members / max(members.sum(), 1))
