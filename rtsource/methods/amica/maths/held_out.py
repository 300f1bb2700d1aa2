"""Whether named states can be told apart in EEG that their models have not seen.

An *episode* is an unbroken stay in one state. Moments of one episode are alike whatever the state,
because EEG drifts. So episodes are held out whole, and trade their labels whole in the shuffles.
With few episodes, no shuffle could tell a state from its time, and there is no p-value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Singles
from rtsource.methods.amica.maths.likelihood import combine, log_odds
from rtsource.methods.amica.maths.model import FEWEST_EPISODES, NO_OWNER, Mixture, Owners
from rtsource.methods.amica.maths.statistics import log_densities

N_FOLDS = 5
N_SHUFFLES = 499
WINDOW_S = 3.0

_SHORTEST_WINDOW_S = 0.5
_MOST_SHUFFLED_COMPONENTS = 32


@dataclass(frozen=True)
class HeldOut:
    """The scores of held-out windows.

    Attributes
    ----------
    auc
        How often a window of a state has higher log odds for it than another window has, averaged
        over the states. Chance is 0.5. No offset changes it, so it is what feedback rests on.
    balanced_accuracy
        How often the right state leads, averaged over the states. Chance is one over their number.
    p
        None if the states alternate too seldom.
    episodes
        How many each state has.
    """

    auc: float
    balanced_accuracy: float
    p: float | None
    episodes: tuple[int, ...]


@dataclass(frozen=True)
class Windows:
    """The rows of the windows that are scored, and each one's state and episode."""

    rows: list[slice]
    states: NDArray[np.intp]
    episodes: NDArray[np.intp]

    @classmethod
    def of(cls, owners: Owners, sfreq: float) -> "Windows":
        """Cut each episode into equal windows of about :data:`WINDOW_S`."""
        borders = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(owners)]
        rows = []
        for start, stop in pairwise(borders):
            if stop - start >= _SHORTEST_WINDOW_S * sfreq:
                count = max(1, round((stop - start) / sfreq / WINDOW_S))
                edges = np.linspace(start, stop, count + 1, dtype=int)
                rows += [slice(first, last) for first, last in pairwise(edges)]
        states = np.array([owners[window.start] for window in rows], np.intp)
        episodes = np.cumsum(np.diff(states, prepend=states[:1]) != 0)
        return cls(rows=rows, states=states, episodes=episodes)

    @property
    def episode_states(self) -> NDArray[np.intp]:
        """The state of each episode."""
        _, first_windows = np.unique(self.episodes, return_index=True)
        return self.states[first_windows]

    @property
    def is_testable(self) -> bool:
        """Whether each state comes back often enough, and is in the training of every fold."""
        if np.bincount(self.episode_states).min() < FEWEST_EPISODES:
            return False
        folds = self._folds_of_episodes()
        return all(np.ptp(folds[self.states == state]) > 0 for state in np.unique(self.states))

    def folds(self) -> NDArray[np.intp]:
        """Return each window's fold: neighbouring episodes, or else a fifth of each state."""
        if self.is_testable:
            return self._folds_of_episodes()
        folds = np.empty_like(self.states)
        for state in np.unique(self.states):
            own = np.flatnonzero(self.states == state)
            folds[own] = np.arange(len(own)) * N_FOLDS // len(own)
        return folds

    def _folds_of_episodes(self) -> NDArray[np.intp]:
        return self.episodes * N_FOLDS // (self.episodes[-1] + 1)


def score_held_out(
    whitened: Singles,
    owners: Owners,
    windows: Windows,
    fit: Callable[[Owners], Mixture],
    rng: np.random.Generator,
) -> HeldOut:
    """Fit the models without each fold in turn, and score them on it.

    ``fit`` returns the mixture of equal priors for some owners. Each state needs two windows.
    """
    n_states = int(owners.max()) + 1
    folds = windows.folds()
    probabilities = np.empty((len(folds), n_states))
    for fold in np.unique(folds):
        held = np.flatnonzero(folds == fold)
        training_owners = owners.copy()
        for index in held:
            training_owners[windows.rows[index]] = NO_OWNER
        mixture = fit(training_owners)
        for index in held:
            densities = np.concatenate(list(log_densities(mixture, whitened[windows.rows[index]])))
            probabilities[index] = combine(densities)[1].mean(axis=0)

    is_right = probabilities.argmax(axis=1) == windows.states
    recalls = np.bincount(windows.states, is_right) / np.bincount(windows.states)
    return HeldOut(
        auc=mean_auc(log_odds(probabilities), windows.states),
        balanced_accuracy=float(recalls.mean()),
        p=shuffle_test(whitened, windows, rng) if windows.is_testable else None,
        episodes=tuple(np.bincount(windows.episode_states).tolist()),
    )


def mean_auc(scores: Floats, states: NDArray[np.intp]) -> float:
    """Return the area under the ROC curve of each state's column against the rest, averaged."""
    from scipy.stats import rankdata  # half a second to import, and only named states need it

    is_own = states[:, np.newaxis] == np.arange(scores.shape[1])
    n_own = is_own.sum(axis=0)
    rank_sums = (rankdata(scores, axis=0) * is_own).sum(axis=0)
    areas = (rank_sums - n_own * (n_own + 1) / 2) / (n_own * (len(states) - n_own))
    return float(areas.mean())


def shuffle_test(whitened: Singles, windows: Windows, rng: np.random.Generator) -> float:
    """Return the chance of so high a held-out AUC, if the episodes' labels meant nothing.

    Thousands of ICA fits would take too long. So Gaussian models stand in for them, under the true
    labels as under the shuffled ones.
    """
    n = min(whitened.shape[1], _MOST_SHUFFLED_COMPONENTS)
    scatters = np.empty((len(windows.rows), n, n))
    for scatter, rows in zip(scatters, windows.rows, strict=True):
        samples = whitened[rows, :n]
        scatter[:] = samples.T @ samples / len(samples) + 1e-6 * np.eye(n)
    folds = windows.folds()
    episode_states = windows.episode_states
    true_auc = _gaussian_auc(scatters, windows.states, folds)
    n_as_high = 0
    for _ in range(N_SHUFFLES):
        states = rng.permutation(episode_states)[windows.episodes]
        n_as_high += _gaussian_auc(scatters, states, folds) >= true_auc
    return (1 + n_as_high) / (1 + N_SHUFFLES)


def _gaussian_auc(scatters: Floats, states: NDArray[np.intp], folds: NDArray[np.intp]) -> float:
    """Return the held-out AUC of one Gaussian for each state."""
    n_windows, n, _ = scatters.shape
    flat = scatters.reshape(n_windows, -1)
    # A loud window is scaled down. Each state gets a trace of the others, in case it has none.
    loudness = np.trace(scatters, axis1=1, axis2=2) / n
    members = (states == np.arange(states.max() + 1)[:, np.newaxis]) + 1e-3
    densities = np.empty((n_windows, len(members)))
    for fold in np.unique(folds):
        is_held = folds == fold
        weights = members * ~is_held
        weights /= weights.sum(axis=1, keepdims=True)
        covariances = (weights / np.maximum(loudness, 1) @ flat).reshape(-1, n, n)
        precisions = np.linalg.inv(covariances).reshape(len(members), -1)
        misfits = flat[is_held] @ precisions.T
        densities[is_held] = -(n * np.log(misfits) + np.linalg.slogdet(covariances)[1]) / 2
    return mean_auc(log_odds(combine(densities)[1]), states)
