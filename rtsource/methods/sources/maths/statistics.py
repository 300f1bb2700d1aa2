"""Two-sided t-maps, corrected over sources by permutation: of the largest |t|, or of clusters."""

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
        maxima = self.null_maxima if self.is_tested else [np.nan]
        return float(np.quantile(maxima, 1 - ALPHA, method="higher"))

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
    return _t_map(values, contrast, len(values) - 2, lambda many: rng.permuted(many, axis=1))


def one_sample_map(differences: Floats, rng: np.random.Generator) -> TMap:
    """Return the t of the mean of ``(n_people, n_sources)`` differences, by flipping signs."""
    contrast = np.full(len(differences), 1 / len(differences))
    return _t_map(
        differences,
        contrast,
        len(contrast) - 1,
        lambda many: many * rng.choice([-1, 1], many.shape),
    )


def _t_map(
    values: Floats, contrast: Floats, degrees: int, shuffle: Callable[[Floats], Floats]
) -> TMap:
    """The effect along ``contrast`` and the residual share each source's sum of squares."""
    total = (values**2).sum(axis=0)

    def t_of(contrasts: Floats) -> Floats:
        return _t_of(contrasts / np.linalg.norm(contrast) @ values, total, degrees)

    many = np.tile(contrast, (_PERMUTATIONS_AT_ONCE, 1))
    maxima = [np.abs(t_of(shuffle(many))).max(axis=1) for _ in range(N_PERMUTATIONS // len(many))]
    return TMap(t_of(contrast), contrast @ values, degrees, np.sort(np.concatenate(maxima)))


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

    It steps down, as Holm's test does: a cluster that passes is no part of the next one's null.
    """
    from scipy.sparse.csgraph import connected_components

    n_people = len(differences)
    total = (differences**2).sum(axis=0)
    least_t = stdtrit(n_people - 1, 1 - ALPHA / 2)
    starts, ends = sparse.triu(adjacency).nonzero()

    def clusters_under(signs: Floats, among: NDArray[np.bool_]) -> tuple[NDArray[np.intp], Floats]:
        t = _t_of(signs / np.sqrt(n_people) @ differences, total, n_people - 1)
        t *= (np.abs(t) > least_t) & among
        joined = t[starts] * t[ends] > 0
        links = sparse.csr_array(
            (np.ones(joined.sum()), (starts[joined], ends[joined])), adjacency.shape
        )
        labels = connected_components(links, directed=False)[1]
        return labels, np.bincount(labels, t).astype(float)

    # Few people have few patterns of signs, and a pattern's opposite gives the same masses.
    drawn = rng.choice([-1.0, 1.0], (N_PERMUTATIONS, n_people))
    patterns, counts = np.unique(drawn * drawn[:, :1], axis=0, return_counts=True)
    labels, masses = clusters_under(np.ones(n_people), np.ones(len(total), bool))
    order = np.argsort(-np.abs(masses))[: np.count_nonzero(masses)]
    remaining = np.ones(len(total), bool)
    found = list[Cluster]()
    while len(found) < len(order):
        null = np.array([np.abs(clusters_under(signs, remaining)[1]).max() for signs in patterns])
        for label in order[len(found) :]:
            n_heavier = counts @ (null >= abs(masses[label]) * (1 - _ROUNDING))
            p = max([(1 + n_heavier) / (1 + N_PERMUTATIONS), *(each.p for each in found[-1:])])
            found.append(Cluster(np.flatnonzero(labels == label), float(masses[label]), float(p)))
            if p < ALPHA:
                remaining[found[-1].sources] = False
                break
    return found


def _t_of(effect: Floats, total: Floats, degrees: int) -> Floats:
    residual = np.maximum(total - effect**2, _ROUNDING * total + np.finfo(float).tiny)
    return np.asarray(effect / np.sqrt(residual) * np.sqrt(degrees))
