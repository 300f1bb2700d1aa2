"""Ranking features by their weight in the principal components."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

EXPLAINED = 0.9
KEEP = 0.9

_CONSTANT = 1e-6


def relevance(standardised: Floats, explained: float = EXPLAINED) -> Floats:
    """Return each column's relevance, for ``(n_windows, n_features)`` standardised features.

    A feature is relevant if it weighs much in the components that hold most of the variance. With
    ``v_j`` the principal axes and ``λ_j`` their variances, that of feature ``i`` is
    ``Σ_j λ_j |v_ij|``, over the leading components that hold the share ``explained``.
    """
    squares, scores = np.linalg.eigh(standardised @ standardised.T)
    squares = squares[::-1].clip(0)
    scores = scores[:, ::-1]
    count = np.searchsorted(np.cumsum(squares), explained * squares.sum()) + 1
    # Xᵀu = s v, and λ = s² / n.
    return np.abs(standardised.T @ scores[:, :count]) @ np.sqrt(squares[:count]) / len(scores)


def most_relevant(ranking: Floats, keep: float) -> NDArray[np.intp]:
    """Return the best columns in order: a share of them if ``keep`` is up to 1, else that many."""
    count = math.ceil(keep * len(ranking)) if keep <= 1 else int(keep)
    return np.argsort(-ranking, kind="stable")[:count]


@dataclass(frozen=True, eq=False)
class KeptFeatures:
    """The features that are kept, most relevant first, and what standardises them."""

    columns: NDArray[np.intp]
    mean: Floats
    scale: Floats
    relevance: Floats

    @classmethod
    def fit(cls, features: Floats, keep: float) -> "KeptFeatures":
        """Rank the columns of ``(n_windows, n_features)``. Labels play no part."""
        mean = features.mean(axis=0)
        scale = features.std(axis=0)
        scale = np.where(scale > _CONSTANT, scale, 1.0)
        ranking = relevance((features - mean) / scale)
        kept = most_relevant(ranking, keep)
        return cls(columns=kept, mean=mean[kept], scale=scale[kept], relevance=ranking[kept])

    def __call__(self, features: Floats) -> Floats:
        return (features[:, self.columns] - self.mean) / self.scale
