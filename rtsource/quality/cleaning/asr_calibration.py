"""What artifact subspace reconstruction knows of clean EEG."""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from rtsource.core.signal import Floats

_OUTLIER_Z = 3.5
_OUTLYING_CHANNELS = 0.075
_QUANTILES = (0.12, 0.37)  # one deviation below the mean, and the mean, if 3 in 4 windows are clean
_LEAST_SPREAD = 0.05  # of the mean; a steady test signal has almost none
_RIDGE = 1e-4  # of the mean variance
_LOWEST_THRESHOLD = 0.05  # of the mean rms; directions that the data lack have no spread
_WORK_IN_STEP = 2e7  # multiplications, about a millisecond


class Window(NamedTuple):
    """The covariance of a window of weighted EEG, and the summed power before weighting."""

    covariance: np.ndarray
    power: float


class Calibration(NamedTuple):
    """The statistics of clean EEG.

    Attributes
    ----------
    variances
        Each channel's variance.
    precision
        The regularised inverse of the covariance.
    limit
        ``v @ limit @ v`` is the most variance that is not an artifact along a unit vector ``v``.
    power
        The usual power, summed over channels.
    """

    variances: Floats
    precision: Floats
    limit: Floats
    power: float


Calibrating: TypeAlias = Generator[None, None, Calibration]


def calibrate(windows: Sequence[Window], cutoff: float) -> Calibrating:
    """Fit to mostly clean windows, pausing after each small step so that no block waits long."""
    rms = np.sqrt([window.covariance.diagonal() for window in windows])
    windows = [windows[index] for index in np.flatnonzero(_typical(rms)).tolist()]
    n_channels = rms.shape[1]
    n_in_step = max(1, int(_WORK_IN_STEP / n_channels**3))
    steps = [windows[start : start + n_in_step] for start in range(0, len(windows), n_in_step)]

    covariance = np.zeros((n_channels, n_channels))
    for index, window in enumerate(windows):
        if index % (16 * n_in_step) == 0:
            yield
        covariance += window.covariance / len(windows)
    yield
    variances, axes = np.linalg.eigh(covariance)

    powers: list[Floats] = []
    for step in steps:
        yield
        powers += [np.einsum("ij,ij->j", axes, window.covariance @ axes) for window in step]
    yield
    centre, spread = _centre_and_spread(np.sqrt(np.maximum(powers, 0)))
    thresholds = np.maximum(centre + cutoff * spread, _LOWEST_THRESHOLD * np.sqrt(variances.mean()))
    return Calibration(
        variances=covariance.diagonal().copy(),
        precision=axes / (np.maximum(variances, 0) + _RIDGE * variances.mean()) @ axes.T,
        limit=axes * thresholds**2 @ axes.T,
        power=float(np.median([window.power for window in windows])),
    )


def _typical(rms: Floats) -> np.ndarray:
    """Return a mask of the windows, half at least, in which few channels are unusually large."""
    centre, spread = _centre_and_spread(rms)
    n_outliers = (rms > centre + _OUTLIER_Z * spread).sum(axis=1)
    return n_outliers <= max(_OUTLYING_CHANNELS * rms.shape[1], np.median(n_outliers))


def _centre_and_spread(rms: Floats) -> tuple[Floats, Floats]:
    """Estimate each column's clean mean and deviation from low values, which artifacts spare."""
    ranked = np.sort(rms, axis=0)
    low, centre = (ranked[round(quantile * (len(rms) - 1))] for quantile in _QUANTILES)
    # The spread of a few dozen windows is itself uncertain: lean on the other columns'.
    relative = (centre - low) / np.maximum(centre, np.finfo(float).tiny)
    relative = (relative + np.median(relative)) / 2
    return centre, centre * np.maximum(relative, _LEAST_SPREAD)
