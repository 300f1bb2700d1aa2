"""Regression on a quantity that wanders by itself, as EEG power does.

Neighbouring moments of EEG are alike, so a test that takes them as independent finds a difference
between any two blocks. Here the noise has two parts: one that is new in each bin, and one that
wanders, so that its correlation falls by a factor of e every ``memory_s`` seconds. Neither the
size of the wandering nor its memory is known beforehand. So the regression is fitted by
generalised least squares for a grid of both, and the fits are averaged by their restricted
likelihood (Patterson and Thompson, 1971).
"""

import numpy as np

from rtsource.core.signal import Floats
from rtsource.results.evidence.estimate import Estimate, average_over_models

FEWEST_DEGREES_OF_FREEDOM = 3

_SHORTEST_MEMORY_S = 4.0
_N_MEMORIES = 7
# The variance of the wandering, over that of the noise which is new in each bin.
_WANDERING_SIZES = np.geomspace(0.05, 50.0, 9)


def fit_through_drift(
    times_s: Floats, values: Floats, weights: Floats, predictors: Floats
) -> Estimate | None:
    """Estimate the first predictor's coefficient, or return None if the data cannot give it.

    Parameters
    ----------
    times_s, values
        The middle of each bin, in rising order, and what was measured in it.
    weights
        How much data each bin has, with 1 for a usual one.
    predictors
        ``(n_bins, n_predictors)``. Give a constant among them.
    """
    n_bins, n_predictors = predictors.shape
    degrees_of_freedom = n_bins - n_predictors
    if degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM or np.ptp(values) == 0:
        return None
    if np.linalg.matrix_rank(predictors) < n_predictors:
        return None

    longest_memory_s = max(np.ptp(times_s), 2 * _SHORTEST_MEMORY_S)
    memories_s, sizes = np.meshgrid(
        np.geomspace(_SHORTEST_MEMORY_S, longest_memory_s, _N_MEMORIES), _WANDERING_SIZES
    )
    # With the wanted predictor last, the corner of the QR factor holds all that is needed.
    columns = np.column_stack([predictors[:, ::-1], values])
    whitened, log_determinants = _whiten(
        columns, times_s, weights, memories_s=memories_s.ravel(), sizes=sizes.ravel()
    )
    factors = np.asarray(np.linalg.qr(whitened, mode="r"))
    diagonals = np.abs(np.diagonal(factors, axis1=1, axis2=2))
    residual_norms = diagonals[:, -1]
    if not residual_norms.all():
        return None

    log_likelihoods = (
        -log_determinants / 2
        - np.log(diagonals[:, :-1]).sum(axis=1)
        - degrees_of_freedom * np.log(residual_norms)
    )
    return average_over_models(
        values=factors[:, -2, -1] / factors[:, -2, -2],
        standard_errors=residual_norms / np.sqrt(degrees_of_freedom) / diagonals[:, -2],
        log_likelihoods=log_likelihoods,
        degrees_of_freedom=degrees_of_freedom,
    )


def _whiten(
    columns: Floats, times_s: Floats, weights: Floats, *, memories_s: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """Make the noise independent, under each model of it.

    A Kalman filter predicts each bin from those before it. What it fails to predict is independent
    from bin to bin, and the time that this takes grows only in proportion to the bins.

    Returns the columns as ``(n_models, n_bins, n_columns)``, and the log determinant of each
    model's covariance.
    """
    n_bins, n_columns = columns.shape
    surprises = np.empty((len(sizes), n_bins, n_columns))
    surprise_variances = np.empty((len(sizes), n_bins))
    predicted = np.zeros((len(sizes), n_columns))
    predicted_variance = sizes.copy()
    decays = np.exp(-np.diff(times_s, prepend=times_s[0])[:, None] / memories_s)

    for index, decay in enumerate(decays):
        predicted *= decay[:, None]
        predicted_variance = decay**2 * predicted_variance + (1 - decay**2) * sizes

        surprise = columns[index] - predicted
        surprise_variance = predicted_variance + 1 / weights[index]
        surprises[:, index] = surprise
        surprise_variances[:, index] = surprise_variance

        gain = predicted_variance / surprise_variance
        predicted += gain[:, None] * surprise
        predicted_variance *= 1 - gain

    whitened = surprises / np.sqrt(surprise_variances)[:, :, None]
    return whitened, np.log(surprise_variances).sum(axis=1)
