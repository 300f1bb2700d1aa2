"""The channel weights of Giraldo and others (2012), from the covariance of the channels."""

import numpy as np
from scipy.linalg.lapack import dsyevr

from rtsource.core.signal import Floats
from rtsource.methods.sources.settings import Weighting

_PCA_VARIANCE = 0.9
_QALPHA_COMPONENTS = 3
_QALPHA_ROUNDS = 50


def channel_weights(covariance: Floats, weighting: Weighting) -> Floats:
    """Return one weight for each channel, with a mean square of 1."""
    if weighting not in ("pca", "qalpha") or not covariance.any():
        return np.ones(len(covariance))
    if weighting == "pca":
        relevance = pca_relevance(covariance)
    else:
        relevance = qalpha_relevance(covariance)
    return np.sqrt(relevance / relevance.mean())


def pca_relevance(covariance: Floats) -> Floats:
    """Return each channel's variance within the components that hold 90% of the whole."""
    variances, vectors = np.linalg.eigh(covariance)
    leading = np.cumsum(variances) > (1 - _PCA_VARIANCE) * variances.sum()
    return vectors[:, leading] ** 2 @ variances[leading]


def qalpha_relevance(covariance: Floats) -> Floats:
    """Return the α of Wolf and Shashua (2005), which favours channels that share a structure.

    With unit-length channel series m and A = Σ α m mᵀ, it maximises the sum of A's three largest
    squared eigenvalues over unit-length α. Everything reduces to the correlation matrix.
    """
    deviations = np.sqrt(np.diag(covariance))
    scale = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    correlation = covariance * np.outer(scale, scale)
    variances, vectors = np.linalg.eigh(correlation)
    series = vectors * np.sqrt(np.maximum(variances, 0))  # rows with the same inner products
    alpha = np.full(len(series), len(series) ** -0.5)
    for _ in range(_QALPHA_ROUNDS):
        projected = series @ _leading_vectors(series.T * alpha @ series, _QALPHA_COMPONENTS)
        previous = alpha
        alpha = np.abs(_leading_vectors(correlation * (projected @ projected.T), 1)[:, 0])
        if np.linalg.norm(alpha - previous) < 1e-3:
            break
    return alpha


def _leading_vectors(symmetric: Floats, count: int) -> Floats:
    """Return the eigenvectors of the ``count`` largest eigenvalues, as columns."""
    size = len(symmetric)
    return dsyevr(symmetric, range="I", il=max(size - count, 0) + 1, iu=size)[1]
