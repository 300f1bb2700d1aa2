"""Where a new person is expected to lie, given a sample of people, and how unusual they are.

A lab's norms have few people, so their mean and their standard deviation are both uncertain. The
plain z-score ignores that: with eight people, 11% of new people's would pass 1.96. So a new person
is scored by the predictive t (Crawford and Howell, 1998),

    t = (x - mean) / (s * sqrt(1 + 1 / n)),  with n - 1 degrees of freedom,

and the t is turned into the z that has the same tail probability. With ages, the mean is a straight
line in the logarithm of age, and the uncertainty of its slope counts too.
"""

from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats

FEWEST_WITH_A_VALUE = 5
"""A measure that fewer people have, because its channel was bad in the others, gets no z."""

FALSE_ALARMS = 0.05
"""At most this share of people like those of the norms has an unusual z among one set."""

NOTABLE_Z = 1.96

_SMALLEST_TAIL = 1e-300


class Prediction(NamedTuple):
    """The distribution of a new person's value, for each measure. It is NaN where it is unknown.

    Attributes
    ----------
    variance
        That between people, with the uncertainty of ``mean`` added.
    """

    mean: Floats
    variance: Floats
    degrees_of_freedom: Floats

    def z(self, values: Floats) -> Floats:
        """Return the z-score of each of one person's values."""
        from scipy.special import ndtri, stdtr  # which a session's holder does without

        t = (values - self.mean) / np.sqrt(self.variance)
        tail = np.maximum(stdtr(self.degrees_of_freedom, -np.abs(t)), _SMALLEST_TAIL)
        return np.asarray(-np.sign(t) * ndtri(tail))


def predict(values: Floats, ages: Floats | None = None, age: float | None = None) -> Prediction:
    """Return what to expect of a new person.

    Parameters
    ----------
    values
        ``(n_people, ...)``, with NaN where a person has no value.
    ages, age
        The people's ages, and the new person's. Age is allowed for only if both are given.
    """
    is_known = np.isfinite(values)
    counts = is_known.sum(axis=0).astype(float)
    counts = np.where(counts >= FEWEST_WITH_A_VALUE, counts, np.nan)

    def mean_and_deviations(of: Floats) -> tuple[Floats, Floats]:
        mean = np.where(is_known, of, 0.0).sum(axis=0) / counts
        return mean, np.where(is_known, of - mean, 0.0)

    mean, deviations = mean_and_deviations(values)
    leverage = 1 / counts
    degrees_of_freedom = counts - 1
    if ages is not None and age is not None:
        log_ages = np.log(ages).reshape(-1, *[1] * (values.ndim - 1))
        mean_log_age, age_deviations = mean_and_deviations(log_ages)
        age_squares = (age_deviations**2).sum(axis=0)
        ages_differ = age_squares > 1e-12
        age_squares = np.where(ages_differ, age_squares, np.inf)
        slope = (age_deviations * deviations).sum(axis=0) / age_squares
        distance = np.log(age) - mean_log_age
        mean = mean + slope * distance
        deviations = deviations - slope * age_deviations
        leverage = leverage + distance**2 / age_squares
        degrees_of_freedom = degrees_of_freedom - ages_differ

    variance = (deviations**2).sum(axis=0) / degrees_of_freedom * (1 + leverage)
    return Prediction(mean, np.where(variance > 0, variance, np.nan), degrees_of_freedom)


def unusual_limit(n_measures: int) -> float:
    """Return the size that a z must pass to be unusual among so many, by Bonferroni's rule."""
    from scipy.special import ndtri

    return -float(ndtri(FALSE_ALARMS / 2 / max(n_measures, 1)))


def left_out_z(values: Floats, ages: Floats | None = None) -> Floats:
    """Return each person's z-scores against all the others, shaped as ``values``."""
    scores = np.empty_like(values)
    for person in range(len(values)):
        others = np.delete(values, person, axis=0)
        if ages is None:
            prediction = predict(others)
        else:
            prediction = predict(others, np.delete(ages, person), ages[person])
        scores[person] = prediction.z(values[person])
    return scores
