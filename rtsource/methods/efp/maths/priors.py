"""What a finger-print is expected to look like, as a basis in which to run ridge regression.

Ridge regression on ``design @ basis`` is the posterior mean under a Gaussian prior whose covariance
is ``basis @ basis.T``. A few minutes of BOLD cannot place 480 free weights.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.bands import RHYTHM_TOPS_HZ, Band
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.stockwell import FRAME_HZ

PENALTIES = (0.125, 0.5, 2.0, 8.0, 32.0, 256.0)
"""From a signal of eight times the noise's variance down to next to none."""

_SMOOTH_S = 1.5  # the haemodynamic response changes little within this
_BETA_TOP_HZ = 28
_NEGLIGIBLE_VARIANCE = 0.01


def canonical_response(step_s: float = 1 / FRAME_HZ) -> Floats:
    """Return 32 s of the usual double-gamma haemodynamic response, which peaks at 5 s."""
    t = np.arange(0, 32, step_s)
    return np.exp(-t) * (t**5 / 120 - t**15 / 1_307_674_368_000 / 6)


def smooth_prior(bands: Sequence[Band], known: NDArray[np.bool_]) -> Matrix:
    """Return the flexible print's basis, with a row for each known band and delay.

    It expects weights that change smoothly over delays, and that are alike within a rhythm and
    between neighbouring bands. It also leans towards the canonical response.
    """

    def product(over_bands: Floats, over_delays: Floats) -> Floats:
        """Return every pattern over bands times every pattern over delays, at unit size."""
        basis = np.kron(over_bands.reshape(len(bands), -1), over_delays)[known.ravel()]
        return basis / (np.linalg.norm(basis) + 1e-30)

    # 0 is delta, 1 theta, 2 alpha, 3 beta, and 4 whatever is faster.
    rhythm = np.digitize(np.array(bands).mean(axis=1), [*RHYTHM_TOPS_HZ, _BETA_TOP_HZ], right=True)
    rhythms = (rhythm[:, np.newaxis] == [1, 2, 3]).astype(float)
    theta, alpha, _ = (rhythms / rhythms.sum(axis=0).clip(1)).T
    canonical = canonical_response()[: known.shape[1], np.newaxis]
    smooth = _smooth_basis(known.shape[1], _SMOOTH_S * FRAME_HZ)
    neighbours = _smooth_basis(len(bands), 1.0)
    parts = [
        product(rhythms, smooth),
        0.7 * product(neighbours, smooth),
        0.55 * product(rhythms, canonical),
        0.55 * product(theta - alpha, canonical),
    ]
    axes, sizes, _ = np.linalg.svd(np.hstack(parts), full_matrices=False)
    basis: Matrix = (axes * sizes)[:, sizes > 0.03 * sizes[0]].astype(np.float32)
    return basis


def _smooth_basis(size: int, length: float) -> Floats:
    """Return a root of the Gaussian covariance under which values within ``length`` are alike."""
    steps = np.subtract.outer(np.arange(size), np.arange(size))
    variances, axes = np.linalg.eigh(np.exp(-0.5 * (steps / length) ** 2))
    kept = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
    return axes[:, kept] * np.sqrt(variances[kept])
