"""Ridge regression of many targets at once, with its penalty chosen inside each nest."""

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
    """The best penalty for each nest and target, with what it gives.

    Attributes
    ----------
    penalty, error
        The penalty, and its summed squared error on the inner tests; ``(n_nests, n_targets)``.
    predictions
        For each nest, those of its inner tests and then of its outer test; ``(rows, n_targets)``.
    """

    penalty: Matrix
    error: Matrix
    predictions: list[Matrix]


def ridge_path(design: Matrix, targets: Matrix, penalties: Sequence[float]) -> Matrix:
    """Return weights of shape ``(n_features, n_penalties, n_targets)``.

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
    design: Matrix, targets: Matrix, nests: Sequence[OuterFold], penalties: Sequence[float]
) -> Tuned:
    """Choose each target's penalty on every nest's inner splits, and predict with it.

    A training set is factorised once, for all the nests, penalties and targets that use it.
    """
    paths: dict[bytes, Matrix] = {}

    def path(train: Indices) -> Matrix:
        if (key := train.tobytes()) not in paths:
            paths[key] = ridge_path(design[train], targets[train], penalties)
        return paths[key]

    n_targets = targets.shape[1]
    chosen = []
    errors = []
    predictions = []
    for nest in nests:
        error = np.zeros((len(penalties), n_targets), np.float32)
        for split in nest.inner:
            misses = design[split.test] @ path(split.train).reshape(design.shape[1], -1)
            misses = misses.reshape(-1, *error.shape)
            misses -= targets[split.test, None]
            error += np.einsum("ipt,ipt->pt", misses, misses)
        best = error.argmin(axis=0)
        places = best * n_targets + np.arange(n_targets)
        parts = [
            design[split.test] @ path(split.train).reshape(design.shape[1], -1).take(places, axis=1)
            for split in (*nest.inner, nest.outer)
            if len(split.test)
        ]
        chosen.append(np.take(penalties, best))
        errors.append(error.min(axis=0))
        predictions.append(np.concatenate(parts))
    return Tuned(np.array(chosen, np.float32), np.array(errors), predictions)
