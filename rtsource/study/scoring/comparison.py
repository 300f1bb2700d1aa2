"""Comparing arms, with one value for each participant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rtsource.core.signal import Floats
from rtsource.results.segments import mean
from rtsource.study.ledger.design import Direction
from rtsource.study.scoring.ancova import BASELINE, Ancova, Contrast, Sample
from rtsource.study.scoring.outcomes import Measure

ALPHA = 0.05


@dataclass(frozen=True)
class ArmComparison:
    """The first arm minus the second; or what a lone arm shows.

    Attributes
    ----------
    n, missing, means
        For each of the arms: how many have a value, how many have none, and the plain mean.
    difference
        Adjusted for the ``covariates``.
    low, high
        Its interval. With several pairs it is widened, so that all hold together in 95% of studies.
    g
        Hedges's: the difference over the two arms' pooled standard deviation.
    p, p_corrected
        Two-sided; and times the number of pairs. That is under 0.05 just if the interval lacks 0.
    p_over_outcomes
        For an outcome that is not primary, Holm's correction over all such comparisons.
    better
        The arm that did better, if the test shows a difference and the outcome has a direction.
    extremes
        The least and the greatest difference that missing scores could give, if they were as low
        or as high as any that was seen.
    tipping_point
        How far below or above their expected scores those who are missing from one arm would have
        to be, for the interval to reach 0.
    """

    outcome: str
    arms: tuple[str, ...]
    n: tuple[int, ...]
    missing: tuple[int, ...]
    means: tuple[float, ...]
    difference: float
    low: float = math.nan
    high: float = math.nan
    g: float = math.nan
    p: float = math.nan
    p_corrected: float = math.nan
    p_over_outcomes: float = math.nan
    better: str | None = None
    covariates: tuple[str, ...] = ()
    extremes: tuple[float, float] | None = None
    tipping_point: tuple[str, float] | None = None

    @property
    def differs(self) -> bool:
        """Whether the test shows a difference between two arms."""
        return len(self.arms) == 2 and self.p_corrected < ALPHA


def compare(
    measure: Measure, sample: Sample, arms: Sequence[str], *, pooled: bool
) -> list[ArmComparison]:
    """Compare each pair of arms on one measure, of which somebody must have a value.

    ``pooled`` says whether the arms are taken to share one variance.
    """
    if len(arms) == 1:
        return [_describe_lone_arm(measure, sample, arms[0])]
    fit = Ancova(sample)
    pairs = list(combinations(arms, 2))
    comparisons = []
    for first, second in pairs:
        contrast = fit.contrast(first, second, pooled=pooled)
        found = replace(untested(measure, sample, (first, second)), covariates=(*fit.covariates,))
        found = _tested(found, contrast, n_pairs=len(pairs))
        found = replace(
            found, g=hedges_g(found, sample), better=better_arm(found, measure.direction)
        )
        if measure.is_clinical and any(found.missing) and math.isfinite(found.p):
            found = _with_missing_scores_weighed(found, sample)
        comparisons.append(found)
    return comparisons


def untested(measure: Measure, sample: Sample, arms: tuple[str, ...]) -> ArmComparison:
    """Return the counts and the means of one or two arms, and their plain difference."""
    means = tuple(mean(sample.observed(arm)) for arm in arms)
    return ArmComparison(
        outcome=measure.name,
        arms=arms,
        n=tuple(len(sample.observed(arm)) for arm in arms),
        missing=tuple(int(sample.missing(arm).sum()) for arm in arms),
        means=means,
        difference=means[0] - sum(means[1:]),
    )


def hedges_g(found: ArmComparison, sample: Sample) -> float:
    """Return a tested difference in pooled standard deviations, less a small sample's bias."""
    groups = [sample.observed(arm) for arm in found.arms]
    if not math.isfinite(found.p) or not any(np.ptp(group) for group in groups):
        return math.nan
    df = sum(found.n) - len(groups)
    pooled_sd = math.sqrt(sum(len(group) * group.var() for group in groups) / df)
    return found.difference / pooled_sd * (1 - 3 / (4 * df - 1))


def better_arm(found: ArmComparison, direction: Direction | None) -> str | None:
    """Return the arm that did better, if the test and the outcome's direction can tell."""
    if direction is None or not found.differs:
        return None
    first, second = found.arms
    first_is_higher = found.difference > 0
    return first if first_is_higher == (direction == "higher") else second


def holm(p_values: Sequence[float]) -> list[float]:
    """Return Holm's correction of p-values. One that is NaN is no test, and stays."""
    tested = sorted(filter(math.isfinite, p_values))
    corrected = np.maximum.accumulate(np.multiply(tested, np.arange(len(tested), 0, -1)))
    return [
        min(float(corrected[tested.index(p)]), 1.0) if math.isfinite(p) else p for p in p_values
    ]


def _tested(found: ArmComparison, contrast: Contrast, *, n_pairs: int) -> ArmComparison:
    """Bonferroni's correction is the same for a p and for an interval, as Holm's is not."""
    from scipy import stats

    if not math.isfinite(contrast.standard_error):
        return replace(found, difference=contrast.estimate)
    p = 2 * float(stats.t.sf(abs(contrast.estimate) / contrast.standard_error, contrast.df))
    half_width = contrast.standard_error * float(stats.t.isf(ALPHA / n_pairs / 2, contrast.df))
    return replace(
        found,
        difference=contrast.estimate,
        low=contrast.estimate - half_width,
        high=contrast.estimate + half_width,
        p=p,
        p_corrected=min(p * n_pairs, 1.0),
    )


def _describe_lone_arm(measure: Measure, sample: Sample, arm: str) -> ArmComparison:
    """Test the change from before treatment where that is known, and else the mean against 0."""
    covariates: tuple[str, ...] = ()
    if sample.before is not None and np.isfinite(sample.values - sample.before).any():
        found = untested(measure, sample, (arm,))
        sample = replace(sample, values=sample.values - sample.before)
        found = replace(untested(measure, sample, (arm,)), means=found.means)
        covariates = (BASELINE,)
    else:
        found = untested(measure, sample, (arm,))
    found = _tested(found, _mean_of(sample.observed(arm)), n_pairs=1)
    return replace(found, g=hedges_g(found, sample), covariates=covariates)


def _mean_of(values: Floats) -> Contrast:
    if len(values) < 2 or not np.ptp(values):
        return Contrast(mean(values))
    standard_error = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Contrast(estimate=mean(values), standard_error=standard_error, df=len(values) - 1)


def _with_missing_scores_weighed(found: ArmComparison, sample: Sample) -> ArmComparison:
    """Say how much the missing scores of these two arms could change their difference.

    The analysis takes those who are missing to be like those who are not, given the covariates.
    Were they all there, the difference would be a weighted sum of the scores. So moving those of
    one arm moves the difference by the sum of their weights times as much.
    """
    first, second = found.arms
    seen = sample.values[np.isfinite(sample.values)]
    is_filled = sample.missing(first) | sample.missing(second)
    if sample.before is not None and np.isfinite(sample.before).any():
        # The mark for a missing score before would soak up whatever is filled in for that person.
        lacks_both = is_filled & np.isnan(sample.before)
        sample = replace(sample, before=np.where(lacks_both, mean(sample.before), sample.before))
    extremes = [found.difference]
    for of_first, of_second in ((seen.min(), seen.max()), (seen.max(), seen.min())):
        values = sample.values.copy()
        values[sample.missing(first)] = of_first
        values[sample.missing(second)] = of_second
        whole = Ancova(replace(sample, values=values))
        extremes.append(whole.contrast(first, second, pooled=True).estimate)
    found = replace(found, extremes=(min(extremes), max(extremes)))
    if not found.differs:
        return found

    weights = np.zeros(len(sample.values))
    weights[is_filled | np.isfinite(sample.values)] = whole.weights(first, second)
    leverage = {arm: float(weights[sample.missing(arm)].sum()) for arm in found.arms}
    arm = max(leverage, key=lambda name: abs(leverage[name]))
    if abs(leverage[arm]) < 1e-9:
        return found
    nearer_limit = min(found.low, found.high, key=abs)
    return replace(found, tipping_point=(arm, -nearer_limit / leverage[arm]))
