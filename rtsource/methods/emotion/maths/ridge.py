"""Kernel ridge classifiers. One inverse serves every permutation, and every inner fold."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_PENALTY = 0.1  # of the windows' mean squared distance from their centre
_INTERCEPT = 1000.0  # a constant in the kernel, so large that the intercept is free


class Ridge:
    """Fitted to ``(..., n_machines, n_windows)`` signs, with both classes weighing the same.

    The decision is ``weights @ kernel + intercepts``.
    """

    def __init__(self, kernel: Floats, signs: NDArray[np.int8]) -> None:
        spread = max(np.diag(kernel).mean() - kernel.mean(), 1e-12)
        inverse = np.linalg.inv(kernel / spread + _INTERCEPT + _PENALTY * np.eye(len(kernel)))
        sides = [side / side.sum(-1, keepdims=True).clip(1) for side in (signs > 0, signs < 0)]
        self._wanted = (sides[0] - sides[1]) * len(kernel) / 2
        self._inverse, self._duals = inverse, self._wanted @ inverse
        # The threshold lies half way between the classes' decisions when each is left out.
        left_out = self._wanted - self._duals / np.diag(inverse)
        middle = ((sides[0] + sides[1]) * left_out).sum(axis=-1) / 2
        self.weights = self._duals / spread
        self.intercepts = _INTERCEPT * self._duals.sum(axis=-1) - middle

    def merit(self, folds: Iterable[NDArray[np.bool_]]) -> Floats:
        """Return how well held-out decisions correlate with the signs, over the machines."""
        found = np.zeros(self._wanted.shape)
        for fold in (fold for fold in folds if fold.any() and not fold.all()):
            errors = self._duals[..., fold] @ np.linalg.inv(self._inverse[np.ix_(fold, fold)])
            found[..., fold] = self._wanted[..., fold] - errors
        found -= found.mean(axis=-1, keepdims=True)
        lengths = np.linalg.norm(found, axis=-1) * np.linalg.norm(self._wanted, axis=-1)
        return ((found * self._wanted).sum(axis=-1) / (lengths + 1e-12)).mean(axis=-1)
