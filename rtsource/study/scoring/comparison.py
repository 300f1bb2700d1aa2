"""Comparing arms, with one value for each participant."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from rtsource.core.signal import Floats
from rtsource.results.segments import mean

ALPHA = 0.05
_RESAMPLES = 19_999


@dataclass(frozen=True)
class ArmComparison:
    """The first arm minus the second; or a lone arm minus 0.

    ``low`` and ``high`` bound Welch's interval, which is widened so that those of all pairs hold
    together in 95% of studies. ``g`` is Hedges's, and ``p`` is from a two-sided permutation test of
    Welch's t. ``p_corrected`` is Holm's: over the pairs for the primary outcome, and for the other
    outcomes over all of theirs.
    """

    outcome: str
    arms: tuple[str, ...]
    n: tuple[int, ...]
    means: tuple[float, ...]
    difference: float
    low: float = math.nan
    high: float = math.nan
    g: float = math.nan
    p: float = math.nan
    p_corrected: float = math.nan


def compare_arms(
    values: Mapping[str, Mapping[str, Sequence[float]]], primary: str
) -> list[ArmComparison]:
    """Compare each pair of arms. ``values`` has each outcome's, by arm; the primary comes first."""
    main = list[ArmComparison]()
    others = list[ArmComparison]()
    for outcome, by_arm in values.items():
        pairs = list(combinations(by_arm, min(len(by_arm), 2)))
        found = [compare(outcome, {a: by_arm[a] for a in pair}, len(pairs)) for pair in pairs]
        (main if outcome == primary else others).extend(found)
    return _holm(main) + _holm(others)


def compare(outcome: str, by_arm: Mapping[str, Sequence[float]], n_pairs: int = 1) -> ArmComparison:
    """Compare two groups. With under two people in either, or no spread, there is no test."""
    from scipy import stats

    groups = [np.array(values, float) for values in by_arm.values()]
    n = tuple(map(len, groups))
    means = tuple(map(mean, groups))
    found = ArmComparison(outcome, tuple(by_arm), n, means, means[0] - sum(means[1:]))
    if min(n) < 2 or not any(np.ptp(group) for group in groups):
        return found
    if len(groups) == 1:
        test = stats.ttest_1samp(groups[0], 0)
        p = test.pvalue
    else:
        # SciPy warns of lost precision if one arm's values are all equal, as a share of 100% is.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            test = stats.ttest_ind(*groups, equal_var=False)
            p = _permutation_p(*groups)
    low, high = test.confidence_interval(1 - ALPHA / n_pairs)
    df = sum(n) - len(n)
    pooled = math.sqrt(sum(len(group) * group.var() for group in groups) / df)
    g = found.difference / pooled * (1 - 3 / (4 * df - 1))
    return replace(found, low=float(low), high=float(high), g=g, p=float(p))


def _permutation_p(first: Floats, second: Floats) -> float:
    values = np.r_[first, second]
    n = len(first)
    m = len(second)
    values = values - values.mean()
    chosen = _choices(n, m)
    sums = chosen @ values
    squares = chosen @ values**2
    rest = (values @ values - squares - sums**2 / m) / (m * (m - 1))
    variances = (squares - sums**2 / n) / (n * (n - 1)) + rest
    t = np.abs(sums) / np.sqrt(np.maximum(variances, 1e-12 * values.var()))
    return float(np.mean(t >= t[0] * (1 - 1e-9)))


@lru_cache(maxsize=4)
def _choices(n: int, m: int) -> Floats:
    """Return ways to choose ``n`` of ``n + m``, the true one first; all, if they are few."""
    if math.comb(n + m, n) <= _RESAMPLES:
        return np.eye(n + m)[np.array(list(combinations(range(n + m), n)))].sum(axis=1)
    chosen = np.tile(np.arange(n + m) < n, (_RESAMPLES + 1, 1))
    np.random.default_rng(0).permuted(chosen[1:], axis=1, out=chosen[1:])
    return chosen.astype(float)


def _holm(comparisons: Sequence[ArmComparison]) -> list[ArmComparison]:
    tested = sorted(each.p for each in comparisons if math.isfinite(each.p))
    corrected = np.maximum.accumulate(np.multiply(tested, np.arange(len(tested), 0, -1)))
    return [
        replace(each, p_corrected=min(float(corrected[tested.index(each.p)]), 1.0))
        if math.isfinite(each.p)
        else each
        for each in comparisons
    ]
