"""From a region's raw BOLD series to what a finger-print should predict."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

HIGHPASS_PERIOD_S = 128.0

_SPIKE_SPREADS = 4.0
_MOST_SPIKES = 0.1


def nuisance_basis(
    volumes: NDArray[np.intp], tr_s: float, confounds: Floats | None = None
) -> Floats:
    """Return orthonormal columns that span the mean, drifts slower than 128 s, and confounds.

    There is a row for each of the numbered volumes, between which some may be censored.
    """
    n_spanned = volumes[-1] - volumes[0] + 1
    orders = np.arange(1 + int(2 * n_spanned * tr_s / HIGHPASS_PERIOD_S))
    columns = np.cos(np.pi * np.outer((volumes - volumes[0] + 0.5) / n_spanned, orders))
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


def find_spikes(series: Floats, tr_s: float) -> NDArray[np.bool_]:
    """Return which volumes jump from their neighbours further than blood can, as motion does."""
    from scipy.ndimage import median_filter  # a live session needs this module, but not that one

    slow_window = 2 * round(HIGHPASS_PERIOD_S / tr_s / 4) + 1
    slow = median_filter(series, slow_window, mode="reflect")
    high, low = np.quantile(series - slow, [0.84, 0.16])
    spread = (high - low) / 2
    spikes = np.abs(series - median_filter(series, 5, mode="reflect")) > _SPIKE_SPREADS * spread
    if not spread > 0 or spikes.mean() > _MOST_SPIKES:
        return np.zeros_like(spikes)
    return spikes


def partial_correlation(first: Floats, second: Floats, third: Floats) -> Floats:
    """Return the correlation of each column of ``first`` with ``second``, given ``third``."""
    axis = (third - third.mean())[:, np.newaxis]
    axis /= np.linalg.norm(axis) + 1e-30
    first = remove_nuisance(first - first.mean(axis=0), axis)
    second = remove_nuisance(second - second.mean(axis=0), axis)
    return second @ first / (np.linalg.norm(first, axis=0) * np.linalg.norm(second) + 1e-30)
