"""Two-sided t-maps, corrected over sources by the largest |t| under permutation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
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
        The largest |t| of the whole map under each permutation, sorted.
    """

    t: Floats
    difference: Floats
    degrees_of_freedom: int
    null_maxima: Floats

    @property
    def p_uncorrected(self) -> Floats:
        return 2 * stdtr(self.degrees_of_freedom, -np.abs(self.t))

    @property
    def p_corrected(self) -> Floats:
        """The chance of so large a value anywhere on the map, if nothing differs."""
        n_null = len(self.null_maxima)
        n_smaller = np.searchsorted(self.null_maxima, np.abs(self.t) * (1 - _ROUNDING))
        return (1 + n_null - n_smaller) / (1 + n_null)

    @property
    def uncorrected_threshold(self) -> float:
        return float(stdtrit(self.degrees_of_freedom, 1 - ALPHA / 2))

    @property
    def corrected_threshold(self) -> float:
        return float(np.quantile(self.null_maxima, 1 - ALPHA, method="higher"))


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
        effect = contrasts / np.linalg.norm(contrast) @ values
        residual = np.maximum(total - effect**2, _ROUNDING * total + np.finfo(float).tiny)
        return effect / np.sqrt(residual) * np.sqrt(degrees)

    many = np.tile(contrast, (_PERMUTATIONS_AT_ONCE, 1))
    maxima = [np.abs(t_of(shuffle(many))).max(axis=1) for _ in range(N_PERMUTATIONS // len(many))]
    return TMap(t_of(contrast), contrast @ values, degrees, np.sort(np.concatenate(maxima)))
