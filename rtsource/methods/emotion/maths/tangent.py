"""Covariances as vectors, on which linear classifiers work well (Barachant and others, 2012).

Covariance matrices lie on a curved surface, where a straight line is a poor guide to distance. Near
their mean ``M``, the surface is flattened (its tangent space), and a covariance ``C`` becomes::

    the upper triangle of log(M^(-1/2) C M^(-1/2)), with the entries off its diagonal times √2
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples
from rtsource.methods.emotion.maths.features import SFREQ, Bands

MOST_SERIES = 64

_LOADING = 0.05  # of the mean variance: a short window cannot fill the weakest directions
_TAPERED = 0.1  # of the window, at each end


def middle_band(bands_hz: Bands) -> tuple[float, float]:
    """Return the span of the second and third bands, which eyes and muscle reach least."""
    middle = sorted(bands_hz)[1:3]
    return middle[0][0], max(high for _, high in middle)


def band_covariance(series: Samples, bands_hz: Bands) -> Floats:
    """Return a window's covariance in the middle band, in µV²."""
    n_samples = len(series)
    low, high = middle_band(bands_hz)
    ramp = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) / (_TAPERED * n_samples)
    taper = np.sin(np.pi / 2 * ramp.clip(0, 1))[:, np.newaxis] ** 2
    spectra = np.fft.rfft((series - series.mean(axis=0)) * taper * 1e6, axis=0, norm="forward")
    hz = np.fft.rfftfreq(n_samples, 1 / SFREQ)
    inside = spectra[(low <= hz) & (hz < high)]
    return 2 * (inside.conj().T @ inside).real


@dataclass(frozen=True, eq=False)
class TangentSpace:
    """The tangent space at the log-Euclidean mean of the training windows.

    Attributes
    ----------
    loading
        What is added to each covariance's diagonal first.
    whitener
        The inverse square root of the mean.
    """

    loading: float
    whitener: Floats

    @classmethod
    def fit(cls, covariances: Floats) -> "TangentSpace":
        """Return the space of ``(n_windows, n, n)`` covariances. Labels play no part."""
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        loading = _LOADING * float(np.median(variances.mean(axis=1))) + 1e-12
        logarithms = _of_eigenvalues(np.log, covariances + loading * np.eye(variances.shape[1]))
        whitener = _of_eigenvalues(lambda values: np.exp(-values / 2), logarithms.mean(axis=0))
        return cls(loading=loading, whitener=whitener)

    def __call__(self, covariances: Floats) -> Floats:
        """Return a vector for each covariance, whose length is its distance from the mean."""
        n = len(self.whitener)
        whitened = self.whitener @ (covariances + self.loading * np.eye(n)) @ self.whitener
        rows, columns = np.triu_indices(n)
        weights = np.where(rows == columns, 1, np.sqrt(2))
        return _of_eigenvalues(np.log, whitened)[..., rows, columns] * weights


def _of_eigenvalues(function: Callable[[Floats], NDArray], symmetric: Floats) -> Floats:
    """Apply a function to a symmetric matrix, by applying it to the eigenvalues."""
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * function(values)[..., np.newaxis, :] @ vectors.mT
