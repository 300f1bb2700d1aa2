"""Kernel ridge classifiers. One inverse serves every permutation, and every inner fold."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_PENALTY = 0.1  # of the windows' mean squared distance from their centre
_INTERCEPT = 1000.0  # a constant in the kernel, so large that the intercept is free


class Ridge:
    """Kernel ridge regression on signs, with both classes weighing the same.

    With ``K`` the kernel and ``y`` the wanted outputs, the fit is ``duals = y (K + λ I)⁻¹``. The
    inverse does not depend on the labels, so any number of machines share it. It also gives what a
    fit without some windows would have said about them, with no need to fit again.

    ``kernel`` is ``(n_windows, n_windows)``, and ``signs`` is ``(..., n_machines, n_windows)``.
    The decision is ``weights @ kernel + intercepts``.
    """

    def __init__(self, kernel: Floats, signs: NDArray[np.int8]) -> None:
        spread = max(np.diag(kernel).mean() - kernel.mean(), 1e-12)
        self._inverse = np.linalg.inv(kernel / spread + _INTERCEPT + _PENALTY * np.eye(len(kernel)))
        positive = _equal_shares(signs > 0)
        negative = _equal_shares(signs < 0)
        self._wanted = (positive - negative) * len(kernel) / 2
        self._duals = self._wanted @ self._inverse
        # The threshold lies half way between the classes' decisions when each window is left out.
        left_out = self._wanted - self._duals / np.diag(self._inverse)
        middle = ((positive + negative) * left_out).sum(axis=-1) / 2
        self.weights = self._duals / spread
        self.intercepts = _INTERCEPT * self._duals.sum(axis=-1) - middle

    def merit(self, folds: Iterable[NDArray[np.bool_]]) -> Floats:
        """Return the correlation of held-out decisions with the signs, averaged over machines."""
        held_out = np.zeros(self._wanted.shape)
        for fold in folds:
            if fold.any() and not fold.all():
                errors = self._duals[..., fold] @ np.linalg.inv(self._inverse[np.ix_(fold, fold)])
                held_out[..., fold] = self._wanted[..., fold] - errors
        held_out -= held_out.mean(axis=-1, keepdims=True)
        lengths = np.linalg.norm(held_out, axis=-1) * np.linalg.norm(self._wanted, axis=-1)
        correlations = (held_out * self._wanted).sum(axis=-1) / (lengths + 1e-12)
        return correlations.mean(axis=-1)


def _equal_shares(members: NDArray[np.bool_]) -> Floats:
    """Share a weight of 1 among the members along the last axis."""
    return members / members.sum(axis=-1, keepdims=True).clip(1)
