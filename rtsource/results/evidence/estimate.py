"""An estimate with its interval and its p."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from rtsource.core.signal import Floats

ALPHA = 0.05
"""Every test is two-sided at this level, and every interval leaves out this much."""


@dataclass(frozen=True)
class Estimate:
    """A value and how well it is known. The interval leaves out 0 exactly when p is under 0.05."""

    value: float
    standard_error: float
    interval: tuple[float, float]
    p: float

    @property
    def is_significant(self) -> bool:
        """Whether chance is an unlikely cause."""
        return self.p < ALPHA

    def times(self, factor: float) -> "Estimate":
        """Return the same finding in another unit, or with the other sign."""
        low, high = sorted(factor * edge for edge in self.interval)
        return Estimate(
            value=factor * self.value,
            standard_error=abs(factor) * self.standard_error,
            interval=(low, high),
            p=self.p,
        )


def from_t_distribution(value: float, standard_error: float, degrees_of_freedom: float) -> Estimate:
    """Return the usual interval and p of a value with a standard error."""
    margin = standard_error * float(stdtrit(degrees_of_freedom, 1 - ALPHA / 2))
    return Estimate(
        value=value,
        standard_error=standard_error,
        interval=(value - margin, value + margin),
        p=2 * float(stdtr(degrees_of_freedom, -abs(value) / standard_error)),
    )


def average_over_models(
    values: Floats, standard_errors: Floats, log_likelihoods: Floats, degrees_of_freedom: float
) -> Estimate:
    """Combine what several models of the noise say of one value.

    Each model gives a t distribution for the value. They are mixed in proportion to how well each
    model fits. Trusting the best model alone would give too small a p, because a few minutes of
    EEG leave real doubt about which model is right.
    """
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    weights /= weights.sum()

    def share_below(level: float) -> float:
        return float(weights @ stdtr(degrees_of_freedom, (level - values) / standard_errors))

    def quantile(share: float) -> float:
        # The mixture's quantile lies between the lowest and the highest of the models' own.
        own = values + standard_errors * stdtrit(degrees_of_freedom, share)
        margin = standard_errors.min()
        return float(
            brentq(
                lambda level: share_below(level) - share,
                own.min() - margin,
                own.max() + margin,
                xtol=1e-9 * margin,
            )
        )

    value = float(weights @ values)
    variance = weights @ (standard_errors**2 + (values - value) ** 2)
    share_above_zero = float(weights @ stdtr(degrees_of_freedom, values / standard_errors))
    return Estimate(
        value=value,
        standard_error=float(np.sqrt(variance)),
        interval=(quantile(ALPHA / 2), quantile(1 - ALPHA / 2)),
        p=2 * min(share_below(0.0), share_above_zero),
    )
