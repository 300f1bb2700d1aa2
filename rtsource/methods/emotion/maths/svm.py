"""Soft-margin RBF support vector machines, many on one kernel.

A permutation test fits some hundred thousand of them to a few dozen trials each. Through
scikit-learn that takes minutes, nearly all of it spent checking arguments.
"""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats

_TOLERANCE = 1e-3
_AT_BOUND = 1e-12  # or rounding would leave a weight free, and the intercept to it alone
_MOST_STEPS = 1000  # for each window


def rbf_kernel(first: Floats, second: Floats) -> Floats:
    """Return ``exp(-‖a - b‖² / n_features)`` between the rows of standardised features."""
    squares = (first**2).sum(axis=1)[:, np.newaxis] + (second**2).sum(axis=1) - 2 * first @ second.T
    return np.exp(-squares.clip(0) / first.shape[1])


def fit_svms(kernel: Floats, signs: NDArray[np.int8], cost: float) -> tuple[Floats, Floats]:
    """Fit one machine to each row of ``signs``: +1, -1, or 0 for a window that it leaves out.

    Both classes weigh the same, however many windows each has. Returns the weights, shaped like
    ``signs``, and the intercepts: the decision is ``weights @ kernel + intercepts``.
    """
    positive = signs > 0
    negative = signs < 0
    cost_of_a_class = cost * (positive | negative).sum(axis=1, keepdims=True) / 2
    upper = positive * cost_of_a_class / positive.sum(axis=1, keepdims=True).clip(1)
    lower = -(negative * cost_of_a_class / negative.sum(axis=1, keepdims=True).clip(1))
    weights = np.zeros(signs.shape)
    intercepts = np.zeros(len(signs))
    _optimise(
        np.ascontiguousarray(kernel),
        errors=np.array(signs, float, order="C"),
        lower=np.ascontiguousarray(lower),
        upper=np.ascontiguousarray(upper),
        weights=weights,
        intercepts=intercepts,
    )
    return weights, intercepts


@njit(cache=True, fastmath={"contract", "nsz"}, error_model="numpy")
def _optimise(
    kernel: Floats,
    errors: Floats,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    intercepts: Floats,
) -> None:
    """Fit each row of ``weights`` within its bounds, by sequential minimal optimisation.

    A window's error is its sign less its decision. The weights must sum to zero, so each step moves
    weight between two windows: to the one with the highest error, from the one that then gains
    most. The fit is done when no window that can take weight has a higher error than one that can
    give some. The intercept lies between those two errors.
    """
    n = len(kernel)
    for machine in range(len(errors)):
        error = errors[machine]
        weight = weights[machine]
        low = lower[machine]
        high = upper[machine]
        top = 0.0
        bottom = 0.0
        for _ in range(_MOST_STEPS * n):
            i, top = _taker(error, weight, high)
            j, bottom = _giver(error, weight, low, kernel[i], top)
            if top - bottom < _TOLERANCE:
                break
            step = (top - error[j]) / max(2 - 2 * kernel[i, j], 1e-12)
            step = min(step, high[i] - weight[i], weight[j] - low[j])
            weight[i] += step
            weight[j] -= step
            for t in range(n):
                error[t] -= step * (kernel[i, t] - kernel[j, t])

        # A machine that has seen only one class answers that class.
        if top == -np.inf:
            intercepts[machine] = -1.0
        elif bottom == np.inf:
            intercepts[machine] = 1.0
        else:
            intercepts[machine] = (top + bottom) / 2


@njit(inline="always")
def _taker(error: Floats, weight: Floats, high: Floats) -> tuple[int, float]:
    """Return the window with the highest error whose weight can still rise, and that error."""
    taker = -1
    top = -np.inf
    for t in range(len(error)):
        if weight[t] < high[t] - _AT_BOUND and error[t] > top:
            top = error[t]
            taker = t
    return taker, top


@njit(inline="always")
def _giver(
    error: Floats, weight: Floats, low: Floats, likeness: Floats, top: float
) -> tuple[int, float]:
    """Return the best window to take weight from, and the lowest error of all that can give.

    ``likeness`` is the kernel's row of the taker, whose error is ``top``.
    """
    giver = -1
    bottom = np.inf
    best_gain = 0.0
    for t in range(len(error)):
        if weight[t] > low[t] + _AT_BOUND:
            bottom = min(bottom, error[t])
            gap = top - error[t]
            curvature = max(1 - likeness[t], 1e-12)
            if gap > 0 and gap * gap > best_gain * curvature:
                best_gain = gap * gap / curvature
                giver = t
    return giver, bottom
