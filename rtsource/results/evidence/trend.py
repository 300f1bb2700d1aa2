"""The change of a quantity over a person's visits."""

import math

import numpy as np

from rtsource.core.signal import Floats
from rtsource.results.evidence.estimate import Estimate, from_t_distribution

FEWEST_VISITS = 3

_LEAST_SCATTER = 0.4  # of the usual error of one visit's own measurement


def fit_trend(visits: Floats, values: Floats, standard_errors: Floats) -> Estimate | None:
    """Estimate the change from one visit to the next, or return None if the visits are too few.

    Each visit is one point of a straight line's fit, because people differ from day to day by
    more than one visit's own error shows. A few points can fall close to a line by luck, so their
    scatter is never taken to be much less than that error.
    """
    if len(values) < FEWEST_VISITS:
        return None
    slope, intercept = np.polyfit(visits, values, 1)
    residuals = values - (intercept + slope * visits)
    degrees_of_freedom = len(values) - 2
    scatter = math.sqrt(residuals @ residuals / degrees_of_freedom)
    scatter = max(scatter, _LEAST_SCATTER * float(np.median(standard_errors)))
    if not scatter > 0:
        return None
    standard_error = scatter / math.sqrt(len(visits) * visits.var())
    return from_t_distribution(float(slope), standard_error, degrees_of_freedom)
