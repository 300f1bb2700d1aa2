"""How the short windows of a live feature vary, within and between the people of the norms.

A window of two seconds varies much more than a whole recording does. Scored against the spread of
whole recordings, ordinary people would be far out most of the time. So norms keep a sample of each
person's one-second segments, and put windows of any length together from them.

The kept segments overlap by half, and the live ones by three quarters. With a Hann taper, the mean
of either over a window of a given length has the same variance, to within 2%.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.features.kinds.z_score import NORMS_HZ
from rtsource.features.segments import band_weights
from rtsource.features.settings import BandHz
from rtsource.features.spectral_measure import SEGMENT_S
from rtsource.methods.norms.maths.bands import HZ, decibels
from rtsource.methods.norms.maths.prediction import predict

HOP_S = 0.5
WHOLE_HZ = np.arange(NORMS_HZ[0], NORMS_HZ[1] + 1)
"""The frequencies of the kept segments."""

N_KEPT = 160
_N_STRETCHES = 4
# A density is kept in one byte, in half decibels. The code 0 stands for a segment with an artifact.
_STEP_DB = 0.5
_LOWEST_DB = -60.0
_DENSITY_OF_CODE = 10 ** ((_LOWEST_DB + _STEP_DB * np.arange(256)) / 10)
_DENSITY_OF_CODE[0] = np.nan


class WindowNorm(NamedTuple):
    """The mean and the standard deviation of a new person's windows, in dB above 1 µV²."""

    mean_db: float
    sd_db: float


def keep_segments(densities: NDArray[np.float32]) -> NDArray[np.uint8]:
    """Return ``(N_KEPT, n_whole_hz, n_channels)`` codes, from stretches all over a recording.

    ``densities`` is ``(n_segments, n_hz, n_channels)`` in µV²/Hz, and NaN at an artifact.
    """
    has_a_clean_channel = np.isfinite(densities[:, 0]).any(axis=1)
    parts = np.array_split(np.flatnonzero(has_a_clean_channel), _N_STRETCHES)
    rows = np.concatenate([part[: N_KEPT // _N_STRETCHES] for part in parts])
    chosen = densities[rows][:, np.isin(HZ, WHOLE_HZ)].astype(float)
    steps = (decibels(np.maximum(chosen, _DENSITY_OF_CODE[1])) - _LOWEST_DB) / _STEP_DB
    codes = np.zeros((N_KEPT, *chosen.shape[1:]), np.uint8)
    codes[: len(rows)] = np.nan_to_num(steps.round().clip(1, 255), nan=0)
    return codes


def window_norm(
    codes: NDArray[np.uint8],
    columns: Sequence[int],
    *,
    band_hz: BandHz,
    window_s: float,
    ages: Floats | None = None,
    age: float | None = None,
) -> WindowNorm:
    """Return the norm of the mean power of some channels; NaN if too few people have enough EEG.

    ``codes`` has the kept segments of each person. The variance is that between the people's means,
    as a new person's is predicted, plus that of the windows within a person.
    """
    weights = band_weights(WHOLE_HZ, band_hz)
    is_used = weights > 0
    densities = _DENSITY_OF_CODE[codes[..., columns][:, :, is_used]]
    powers = densities.mean(axis=-1) @ weights[is_used]
    n_in_window = 1 + round((window_s - SEGMENT_S) / HOP_S)

    means_db = np.full(len(codes), np.nan)
    variances = []
    for person, own in enumerate(powers):
        clean = own[np.isfinite(own)]  # as live, an older segment takes an artifact's place
        if len(clean) < 2 * n_in_window:
            continue
        windows_db = decibels(sliding_window_view(clean, n_in_window).mean(axis=1))
        means_db[person] = windows_db.mean()
        variances.append(windows_db.var())
    between = predict(means_db, ages, age)
    if not np.isfinite(between.variance):
        return WindowNorm(np.nan, np.nan)
    return WindowNorm(float(between.mean), float(np.sqrt(between.variance + np.mean(variances))))
