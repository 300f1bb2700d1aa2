"""Analysis of covariance: the difference between arms, given what was known before treatment.

The outcome is fitted by least squares to one level for each arm, the score before treatment, and
the strata. A difference between two levels is a weighted sum of the outcomes, and its t statistic
gives both the p and the interval, so those always agree.

References
----------
Vickers and Altman (2001), BMJ 323:1123, on adjusting for the baseline.
White and Thompson (2005), Statistics in Medicine 24:993, on baselines that are missing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

BASELINE = "the score before treatment"

_NO_SPREAD = 1e-9


@dataclass(frozen=True)
class Sample:
    """One outcome of everybody who was randomised. A missing value is NaN.

    Attributes
    ----------
    arms
        Each person's arm.
    before
        Each person's score before treatment, if the outcome has such scores.
    strata
        By factor, each person's level.
    """

    arms: NDArray[np.str_]
    values: Floats
    before: Floats | None = None
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def observed(self, arm: str) -> Floats:
        """Return the values that an arm has."""
        return self.values[(self.arms == arm) & np.isfinite(self.values)]

    @property
    def n_lacking_before(self) -> int:
        """How many have a value, but no score from before."""
        if self.before is None:
            return 0
        return int(np.sum(np.isfinite(self.values) & np.isnan(self.before)))

    def missing(self, arm: str) -> NDArray[np.bool_]:
        """Return who is in an arm, and has no value."""
        return (self.arms == arm) & ~np.isfinite(self.values)


class Contrast(NamedTuple):
    """A difference, with its standard error and degrees of freedom. Those are NaN if untestable."""

    estimate: float
    standard_error: float = math.nan
    df: float = math.nan


class Ancova:
    """The fit of one outcome, over everybody who has a value.

    Attributes
    ----------
    covariates
        Those that were used. One is left out if it tells nothing, or if too few people remain.
    """

    def __init__(self, sample: Sample) -> None:
        self._rows = np.isfinite(sample.values)
        self._arms = sample.arms[self._rows]
        self._values = sample.values[self._rows]
        self._names = list(dict.fromkeys(self._arms.tolist()))
        self.covariates: list[str] = []
        design = _indicators(self._arms, self._names)
        for name, columns in _covariates(sample, self._rows).items():
            wider = _with_independent(design, columns)
            if design.shape[1] < wider.shape[1] < len(self._values):
                design = wider
                self.covariates.append(name)
        self._design = design
        # Each row holds the weights of the outcomes in one coefficient.
        self._weights = np.linalg.pinv(design)
        self.fitted = design @ (self._weights @ self._values)

    @property
    def residuals(self) -> Floats:
        """What the fit leaves of each value that is there."""
        return self._values - self.fitted

    def weights(self, first: str, second: str) -> Floats:
        """Return how much each value counts in the difference between two arms."""
        return self._weights[self._names.index(first)] - self._weights[self._names.index(second)]

    def contrast(self, first: str, second: str, *, pooled: bool) -> Contrast:
        """Return the first arm minus the second.

        If ``pooled``, all arms share one variance, as in the textbook's ANCOVA. Otherwise each has
        its own, with Satterthwaite's degrees of freedom. Without covariates, that is Welch's test.
        """
        if first not in self._names or second not in self._names:
            return Contrast(math.nan)
        weights = self.weights(first, second)
        estimate = float(weights @ self._values)
        residuals = self.residuals
        n_smaller = min(np.sum(self._arms == first), np.sum(self._arms == second))
        if n_smaller < 2 or np.abs(residuals).max() <= _NO_SPREAD * np.abs(self._values).max():
            return Contrast(estimate)
        # A person's share of the degrees of freedom is what their own value does not decide.
        freedom = 1 - np.einsum("ij,ji->i", self._design, self._weights)
        groups = [self._arms == name for name in self._names]
        groups = [group for group in groups if np.abs(weights[group]).max() > _NO_SPREAD]
        if pooled or any(freedom[group].sum() < 0.5 for group in groups):
            groups = [np.ones(len(weights), dtype=bool)]
        dfs = np.array([freedom[group].sum() for group in groups])
        variances = np.array([np.sum(residuals[group] ** 2) for group in groups]) / dfs
        parts = variances * [np.sum(weights[group] ** 2) for group in groups]
        if math.sqrt(parts.sum()) <= _NO_SPREAD * np.abs(self._values).max():
            return Contrast(estimate)
        return Contrast(
            estimate=estimate,
            standard_error=math.sqrt(parts.sum()),
            df=float(parts.sum() ** 2 / np.sum(parts**2 / dfs)),
        )

    @property
    def df(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self._values) - self._design.shape[1]


def _covariates(sample: Sample, rows: NDArray[np.bool_]) -> dict[str, Floats]:
    """Return the columns of each covariate for these people, the most telling first."""
    covariates = {}
    if sample.before is not None and np.isfinite(sample.before[rows]).any():
        before = sample.before[rows]
        is_missing = np.isnan(before)
        # Who lacks the earlier score stays in the analysis, with the mean and a mark for that.
        centred = np.where(is_missing, 0.0, before - np.nanmean(before))
        scale = np.abs(centred).max() or 1.0
        covariates[BASELINE] = np.column_stack([centred / scale, is_missing])
    for factor, levels in sample.strata.items():
        own = np.array(levels)[rows]
        covariates[factor] = _indicators(own, sorted(set(own.tolist())))
    return covariates


def _indicators(labels: NDArray[np.str_], names: Sequence[str]) -> Floats:
    return (labels[:, None] == np.array(names, dtype=str)).astype(float)


def _with_independent(design: Floats, columns: Floats) -> Floats:
    """Return the design with those of the columns that say something new."""
    for column in columns.T:
        wider = np.column_stack([design, column])
        if np.linalg.matrix_rank(wider) > design.shape[1]:
            design = wider
    return design
