"""The tests of studies that were created in formats 1 and 2.

A study's test is part of what it fixed in advance, so each keeps its own. Both are permutation
tests of the values after treatment, with Welch's interval beside them. Format 1 permutes the
difference of the means, and format 2 Welch's t.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from rtsource.core.signal import Floats
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.comparison import ALPHA, ArmComparison, hedges_g, untested
from rtsource.study.scoring.outcomes import Measure

_RESAMPLES = 19_999


def compare_as_created(
    measure: Measure, sample: Sample, arms: Sequence[str], *, format_version: int
) -> list[ArmComparison]:
    """Compare each pair of arms, or a lone arm with 0. No p is corrected yet."""
    from scipy import stats

    pairs = list(combinations(arms, min(len(arms), 2)))
    comparisons = []
    for pair in pairs:
        found = untested(measure, sample, pair)
        groups = [sample.observed(arm) for arm in pair]
        if min(found.n) < 2 or not any(np.ptp(group) for group in groups):
            comparisons.append(found)
            continue
        if len(groups) == 1:
            test = stats.ttest_1samp(groups[0], 0)
            p = float(test.pvalue)
        else:
            # SciPy warns of lost precision if one arm's values are all equal, as shares can be.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                test = stats.ttest_ind(groups[0], groups[1], equal_var=False)
                permutation_p = _p_of_means if format_version == 1 else _p_of_welch_t
                p = permutation_p(groups[0], groups[1])
        low, high = test.confidence_interval(1 - ALPHA / len(pairs))
        found = replace(found, low=float(low), high=float(high), p=p)
        comparisons.append(replace(found, g=hedges_g(found, sample)))
    return comparisons


def _p_of_means(first: Floats, second: Floats) -> float:
    from scipy import stats

    test = stats.permutation_test(
        (first, second),
        lambda x, y, axis: x.mean(axis) - y.mean(axis),
        n_resamples=_RESAMPLES,
        batch=1000,
        random_state=0,
    )
    return float(test.pvalue)


def _p_of_welch_t(first: Floats, second: Floats) -> float:
    values = np.concatenate([first, second])
    values = values - values.mean()
    n = len(first)
    m = len(second)
    # The values sum to 0, so the first group's sum and squares give those of the second.
    chosen = _choices(n, m)
    sums = chosen @ values
    squares = chosen @ values**2
    variance_of_first = (squares - sums**2 / n) / (n * (n - 1))
    variance_of_second = (values @ values - squares - sums**2 / m) / (m * (m - 1))
    variances = np.maximum(variance_of_first + variance_of_second, 1e-12 * values.var())
    t = np.abs(sums) / np.sqrt(variances)
    return float(np.mean(t >= t[0] * (1 - 1e-9)))


@lru_cache(maxsize=4)
def _choices(n: int, m: int) -> Floats:
    """Return ways to choose ``n`` of ``n + m``, the true one first; all, if they are few."""
    if math.comb(n + m, n) <= _RESAMPLES:
        places = np.array(list(combinations(range(n + m), n)))
        return np.eye(n + m)[places].sum(axis=1)
    chosen = np.tile(np.arange(n + m) < n, (_RESAMPLES + 1, 1))
    np.random.default_rng(0).permuted(chosen[1:], axis=1, out=chosen[1:])
    return chosen.astype(float)
