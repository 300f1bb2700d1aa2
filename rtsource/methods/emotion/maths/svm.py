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
    high = signs > 0
    low = signs < 0
    half = cost * (high | low).sum(axis=1, keepdims=True) / 2
    upper, lower = (side * half / side.sum(axis=1, keepdims=True).clip(1) for side in (high, low))
    weights = np.zeros(signs.shape)
    intercepts = np.zeros(len(signs))
    errors = np.array(signs, float, order="C")
    bounds = np.ascontiguousarray(-lower), np.ascontiguousarray(upper)
    _optimise(np.ascontiguousarray(kernel), errors, *bounds, weights, intercepts)
    return weights, intercepts


@njit(cache=True, fastmath={"contract", "nsz"}, error_model="numpy")
def _optimise(
    kernel: Floats, errors: Floats, lower: Floats, upper: Floats, weights: Floats, out: Floats
) -> None:
    """Sequential minimal optimisation, with the second-order choice of pairs."""
    n = len(kernel)
    for machine in range(len(errors)):
        error = errors[machine]
        weight = weights[machine]
        low = lower[machine]
        high = upper[machine]
        top = bottom = 0.0
        for _ in range(_MOST_STEPS * n):
            top = -np.inf
            i = -1
            for t in range(n):
                if weight[t] < high[t] - _AT_BOUND and error[t] > top:
                    top = error[t]
                    i = t
            bottom = np.inf
            best = 0.0
            j = -1
            for t in range(n):
                if weight[t] > low[t] + _AT_BOUND:
                    bottom = min(bottom, error[t])
                    gap = top - error[t]
                    if gap > 0 and gap * gap > best * max(1 - kernel[i, t], 1e-12):
                        best = gap * gap / max(1 - kernel[i, t], 1e-12)
                        j = t
            if top - bottom < _TOLERANCE:
                break
            step = (top - error[j]) / max(2 - 2 * kernel[i, j], 1e-12)
            step = min(step, high[i] - weight[i], weight[j] - low[j])
            weight[i] += step
            weight[j] -= step
            for t in range(n):
                error[t] -= step * (kernel[i, t] - kernel[j, t])
        if top == -np.inf or bottom == np.inf:  # it has seen one class, and answers that
            out[machine] = -1.0 if top == -np.inf else 1.0
        else:
            out[machine] = (top + bottom) / 2
