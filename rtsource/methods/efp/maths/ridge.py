"""Ridge regression of many targets at once, with its penalty chosen inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.methods.efp.maths.folds import Indices, OuterFold

Matrix: TypeAlias = NDArray[np.float32]
"""Single precision: it is twice as fast, and the penalty keeps every system well conditioned."""


@dataclass(frozen=True)
class Tuned:
    """The best penalty for each fold and target, with what it gives.

    Attributes
    ----------
    penalty, error
        The penalty, and its summed squared error on the inner tests; ``(n_folds, n_targets)``.
    predictions
        For each fold, those of its inner tests and then of its outer test; ``(rows, n_targets)``.
    """

    penalty: Matrix
    error: Matrix
    predictions: list[Matrix]


def ridge_path(design: Matrix, targets: Matrix, penalties: Sequence[float]) -> Matrix:
    """Return ``(XᵀX + λ I)⁻¹ XᵀY`` for each penalty, ``(n_features, n_penalties, n_targets)``.

    A penalty is in units of the rows' mean squared length. That makes it the ratio of noise to
    signal variance which the fit expects, whatever the design's size and scale.
    """
    gram = design.T @ design
    moments = design.T @ targets
    unit = max(gram.trace() / len(design), 1e-12)
    energies, axes = np.linalg.eigh(gram)
    shrunk = np.maximum(energies, 0)[:, None] + unit * np.array(penalties, np.float32)
    rotated = (axes.T @ moments)[:, None] / shrunk[..., None]
    return (axes @ rotated.reshape(len(gram), -1)).reshape(rotated.shape)


def tune(
    design: Matrix, targets: Matrix, folds: Sequence[OuterFold], penalties: Sequence[float]
) -> Tuned:
    """Choose each target's penalty on every fold's inner splits, and predict with it.

    A training set is factorised once, for all the folds, penalties and targets that use it.
    """
    n_targets = targets.shape[1]
    fitted: dict[bytes, Matrix] = {}

    def weights_of(train: Indices) -> Matrix:
        """Return ``(n_features, n_penalties * n_targets)``."""
        key = train.tobytes()
        if key not in fitted:
            path = ridge_path(design[train], targets[train], penalties)
            fitted[key] = path.reshape(design.shape[1], -1)
        return fitted[key]

    chosen = []
    errors = []
    predictions = []
    for fold in folds:
        error = np.zeros((len(penalties), n_targets), np.float32)
        for split in fold.inner:
            misses = (design[split.test] @ weights_of(split.train)).reshape(-1, *error.shape)
            misses -= targets[split.test, None]
            error += np.einsum("ipt,ipt->pt", misses, misses)
        best = error.argmin(axis=0)
        chosen.append(np.take(penalties, best))
        errors.append(error.min(axis=0))

        best_columns = best * n_targets + np.arange(n_targets)
        parts = []
        for split in (*fold.inner, fold.outer):
            if len(split.test):
                best_weights = weights_of(split.train).take(best_columns, axis=1)
                parts.append(design[split.test] @ best_weights)
        predictions.append(np.concatenate(parts))
    return Tuned(
        penalty=np.array(chosen, np.float32), error=np.array(errors), predictions=predictions
    )
