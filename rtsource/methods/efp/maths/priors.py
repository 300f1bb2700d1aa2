"""What a finger-print is expected to look like, as bases in which to run ridge regression."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.stockwell import FRAME_HZ

PENALTIES = (0.125, 0.5, 2.0, 8.0, 32.0, 256.0)
"""From a signal of eight times the noise's variance down to next to none."""

_NEGLIGIBLE_VARIANCE = 0.01


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior on the weights: their correlation falls off over delays and over bands.

    Ridge regression on ``design @ basis`` is the posterior mean under it. Smooth priors have few
    components, which also makes them some twenty times cheaper than plain ridge.
    """

    name: str
    over_s: float
    over_bands: float
    penalties: tuple[float, ...] = PENALTIES

    def basis(self, known: NDArray[np.bool_]) -> Matrix | None:
        """Return a square root of the covariance of the ``known`` weights; None if it is white."""
        if not self.over_s:
            return None
        bands = _root(len(known), self.over_bands)
        delays = _root(known.shape[1], self.over_s * FRAME_HZ)
        return np.kron(bands, delays)[known.ravel()].astype(np.float32)


PRIORS = (
    Prior("smooth over delays", over_s=1.5, over_bands=0.0),
    Prior("smooth over delays and bands", over_s=1.5, over_bands=1.0),
    Prior("none", over_s=0.0, over_bands=0.0, penalties=(0.25, 1.0, 8.0)),
)
"""The first screens the electrodes. The haemodynamic response changes little within 1.5 s."""


def _root(size: int, length: float) -> Floats:
    if not length:
        return np.eye(size)
    steps = np.subtract.outer(np.arange(size), np.arange(size))
    variances, axes = np.linalg.eigh(np.exp(-0.5 * (steps / length) ** 2))
    kept = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
    return axes[:, kept] * np.sqrt(variances[kept])
