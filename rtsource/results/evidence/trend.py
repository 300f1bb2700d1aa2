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
    more than one visit's own error shows. That daily difference is taken to be about as large as
    the usual error, so a poorly measured visit counts for less, but none outweighs the others. A
    few points can fall close to a line by luck, so their scatter is never taken to be much less
    than that error.
    """
    if len(values) < FEWEST_VISITS:
        return None
    usual_error = float(np.median(standard_errors))
    if not usual_error > 0:
        return None
    weights = 2 * usual_error**2 / (usual_error**2 + standard_errors**2)
    slope, intercept = np.polyfit(visits, values, 1, w=np.sqrt(weights))
    residuals = values - (intercept + slope * visits)
    degrees_of_freedom = len(values) - 2
    scatter = math.sqrt(weights @ residuals**2 / degrees_of_freedom)
    scatter = max(scatter, _LEAST_SCATTER * usual_error)
    from_middle = visits - np.average(visits, weights=weights)
    standard_error = scatter / math.sqrt(weights @ from_middle**2)
    return from_t_distribution(float(slope), standard_error, degrees_of_freedom)
