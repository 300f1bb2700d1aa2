"""Two-sided t-maps, corrected over sources by permutation: of the largest |t|, or of clusters.

With thousands of sources, some pass any ordinary test by chance. So the labels are shuffled many
times, and each shuffled map gives its most extreme value. A real value counts only if it stands out
among those extremes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import stdtr, stdtrit

from rtsource.core.signal import Floats

ALPHA = 0.05
N_PERMUTATIONS = 2000

_PERMUTATIONS_AT_ONCE = 200
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TMap:
    """A t value for each source.

    Attributes
    ----------
    difference
        The difference of the means that was tested.
    null_maxima
        The largest |t| of the whole map under each permutation, sorted. If the design allows no
        test there are none, and every p is NaN.
    """

    t: Floats
    difference: Floats
    degrees_of_freedom: int
    null_maxima: Floats

    @property
    def p_uncorrected(self) -> Floats:
        return self._if_tested(2 * stdtr(self.degrees_of_freedom, -np.abs(self.t)))

    @property
    def p_corrected(self) -> Floats:
        """The chance of so large a value anywhere on the map, if nothing differs."""
        n_null = len(self.null_maxima)
        n_smaller = np.searchsorted(self.null_maxima, np.abs(self.t) * (1 - _ROUNDING))
        return self._if_tested((1 + n_null - n_smaller) / (1 + n_null))

    @property
    def uncorrected_threshold(self) -> float:
        return float(stdtrit(self.degrees_of_freedom, 1 - ALPHA / 2))

    @property
    def corrected_threshold(self) -> float:
        if not self.is_tested:
            return np.nan
        return float(np.quantile(self.null_maxima, 1 - ALPHA, method="higher"))

    @property
    def is_tested(self) -> bool:
        return len(self.null_maxima) > 0

    def n_passing(self, p: Floats) -> int | None:
        """Return how many of these p-values are under :data:`ALPHA`; None if there is no test."""
        return int((p < ALPHA).sum()) if self.is_tested else None

    def _if_tested(self, p: Floats) -> Floats:
        return p if self.is_tested else np.full_like(p, np.nan)


def two_sample_map(first: Floats, second: Floats, rng: np.random.Generator) -> TMap:
    """Return Student's t of ``first`` minus ``second``, each ``(n_trials, n_sources)``."""
    values = np.vstack([first, second])
    values = np.where(np.ptp(values, axis=0) > 0, values - values.mean(axis=0), 0.0)
    contrast = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])

    def shuffle_trials(contrasts: Floats) -> Floats:
        return rng.permuted(contrasts, axis=1)

    return _t_map(values, contrast, degrees=len(values) - 2, shuffle=shuffle_trials)


def one_sample_map(differences: Floats, rng: np.random.Generator) -> TMap:
    """Return the t of the mean of ``(n_people, n_sources)`` differences, by flipping signs."""
    contrast = np.full(len(differences), 1 / len(differences))

    def flip_signs(contrasts: Floats) -> Floats:
        return contrasts * rng.choice([-1, 1], contrasts.shape)

    return _t_map(differences, contrast, degrees=len(contrast) - 1, shuffle=flip_signs)


def _t_map(
    values: Floats, contrast: Floats, degrees: int, shuffle: Callable[[Floats], Floats]
) -> TMap:
    """Return the t of ``contrast @ values``, with its null from the shuffled contrasts.

    A source's sum of squares is the squared effect plus the residual, whatever the shuffle. So one
    matrix product gives the t of many shuffles.
    """
    total = (values**2).sum(axis=0)

    def t_of(contrasts: Floats) -> Floats:
        return _t_of(contrasts / np.linalg.norm(contrast) @ values, total, degrees)

    copies = np.tile(contrast, (_PERMUTATIONS_AT_ONCE, 1))
    maxima = []
    for _ in range(N_PERMUTATIONS // _PERMUTATIONS_AT_ONCE):
        maxima.append(np.abs(t_of(shuffle(copies))).max(axis=1))
    return TMap(
        t=t_of(contrast),
        difference=contrast @ values,
        degrees_of_freedom=degrees,
        null_maxima=np.sort(np.concatenate(maxima)),
    )


@dataclass(frozen=True, eq=False)
class Cluster:
    """Neighbouring sources that pass the uncorrected threshold with one sign.

    ``mass`` is their summed t, and ``p`` the chance of so heavy a cluster anywhere on the map.
    """

    sources: NDArray[np.intp]
    mass: float
    p: float


def find_clusters(
    differences: Floats, adjacency: sparse.csr_array, rng: np.random.Generator
) -> list[Cluster]:
    """Test ``(n_people, n_sources)`` differences by cluster mass (Maris and Oostenveld, 2007).

    If nothing differs, each person's sign is arbitrary. So signs are flipped at random, and a real
    cluster is compared with the heaviest cluster of each flipped map. The heaviest comes first.

    The test steps down, as Holm's does: a cluster that passes is left out of the next one's null,
    so that one strong effect does not hide a weaker one.
    """
    n_people, n_sources = differences.shape
    clustering = _Clustering(differences, adjacency)
    remaining = np.ones(n_sources, bool)
    labels, masses = clustering.under(np.ones(n_people), remaining)
    heaviest_first = np.argsort(-np.abs(masses))[: np.count_nonzero(masses)]

    # Few people have few patterns of signs, and a pattern's opposite gives the same masses.
    drawn = rng.choice([-1.0, 1.0], (N_PERMUTATIONS, n_people))
    patterns, counts = np.unique(drawn * drawn[:, :1], axis=0, return_counts=True)

    found = []
    null = None
    p = 0.0
    for label in heaviest_first:
        if null is None:
            null = np.array([clustering.heaviest(signs, remaining) for signs in patterns])
        n_as_heavy = counts @ (null >= abs(masses[label]) * (1 - _ROUNDING))
        # A lighter cluster never gets a smaller p than a heavier one.
        p = max(p, float((1 + n_as_heavy) / (1 + N_PERMUTATIONS)))
        sources = np.flatnonzero(labels == label)
        found.append(Cluster(sources=sources, mass=float(masses[label]), p=p))
        if p < ALPHA:
            remaining[sources] = False
            null = None
    return found


class _Clustering:
    """The clusters of a group's differences, under any pattern of signs."""

    def __init__(self, differences: Floats, adjacency: sparse.csr_array) -> None:
        self._differences = differences
        self._total = (differences**2).sum(axis=0)
        self._least_t = stdtrit(len(differences) - 1, 1 - ALPHA / 2)
        self._starts, self._ends = sparse.triu(adjacency).nonzero()

    def under(self, signs: Floats, among: NDArray[np.bool_]) -> tuple[NDArray[np.intp], Floats]:
        """Return each source's label, and each label's mass. That is 0 outside the clusters."""
        from scipy.sparse.csgraph import connected_components

        n_people, n_sources = self._differences.shape
        t = _t_of(signs / np.sqrt(n_people) @ self._differences, self._total, n_people - 1)
        passes = (np.abs(t) > self._least_t) & among
        t[~passes] = 0.0
        joined = t[self._starts] * t[self._ends] > 0
        edges = self._starts[joined], self._ends[joined]
        links = sparse.csr_array((np.ones(joined.sum()), edges), shape=(n_sources, n_sources))
        _, labels = connected_components(links, directed=False)
        return labels, np.bincount(labels, weights=t).astype(float)

    def heaviest(self, signs: Floats, among: NDArray[np.bool_]) -> float:
        """Return the largest absolute mass."""
        _, masses = self.under(signs, among)
        return np.abs(masses).max()


def _t_of(effect: Floats, total: Floats, degrees: int) -> Floats:
    """Return Student's t of an effect along a unit contrast, given the total sum of squares."""
    residual = np.maximum(total - effect**2, _ROUNDING * total + np.finfo(float).tiny)
    return np.asarray(effect / np.sqrt(residual) * np.sqrt(degrees))
