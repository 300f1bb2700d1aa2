"""From a region's raw BOLD series to what a finger-print should predict."""

import numpy as np

from rtsource.core.signal import Floats

HIGHPASS_PERIOD_S = 128.0


def nuisance_basis(n_volumes: int, tr_s: float, confounds: Floats | None = None) -> Floats:
    """Return orthonormal columns that span the mean, drifts slower than 128 s, and confounds."""
    orders = np.arange(1 + int(2 * n_volumes * tr_s / HIGHPASS_PERIOD_S))
    columns = np.cos(np.pi * np.outer((np.arange(n_volumes) + 0.5) / n_volumes, orders))
    if confounds is not None:
        centred = confounds - confounds.mean(axis=0)
        columns = np.column_stack([columns, centred / np.maximum(centred.std(axis=0), 1e-30)])
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, sizes > 1e-8 * sizes[0]]


def remove_nuisance(series: np.ndarray, basis: Floats) -> Floats:
    """Return what is left of a series, or of one a column, outside the basis.

    Drifts and confounds go in one step, since either step alone would put some of the other back.
    """
    return series - basis @ (basis.T @ series)
