"""Telling counters, clocks, triggers and motion sensors from EEG by their values alone."""

import numpy as np

from rtsource.core.sample_counter import fit_counter
from rtsource.core.signal import Floats

_FEWEST_SAMPLES = 16
_FEWEST_COUNTS = 10
_RAILS = (2**31 - 256, 2**31)
_UNIX_SECONDS = (1e9, 4e9)
_HIGHEST_CODE = 2**16 - 1
_MOST_G = 16.0


def is_counter(values: Floats) -> bool:
    """Return whether whole numbers count samples or packets in ones or twos, some being lost."""
    steps = _steps(values)
    if steps is None or np.count_nonzero(steps) < _FEWEST_COUNTS:
        return False
    counter = fit_counter(values)
    if counter is None or counter.step > 2:
        return False
    # A coarse signal that drifts has small steps too, but not mostly the same one.
    return bool(np.mean(steps[steps != 0] == counter.step) >= 0.45)


def is_clock(values: Floats) -> bool:
    """Return whether values keep rising, or stand at a Unix time, as they do in float32."""
    steps = _steps(values)
    if steps is None or (steps < 0).any():
        return False
    start = np.nanmin(values)
    dated = any(_UNIX_SECONDS[0] < start / per_s < _UNIX_SECONDS[1] for per_s in (1, 1e3, 1e6))
    railed = _RAILS[0] <= start <= _RAILS[1]
    return bool((dated and not railed) or np.count_nonzero(steps) >= _FEWEST_SAMPLES)


def is_trigger(values: Floats) -> bool:
    """Return whether values rest at zero, with whole-numbered pulses.

    An input that sits at its amplifier's limit, and is then switched off, is not such a line.
    """
    steps = _steps(values)
    if steps is None or not _whole(values):
        return False
    holds_codes = np.nanmin(values) == 0 and np.nanmax(values) <= _HIGHEST_CODE
    return bool(holds_codes and (steps > 0).any() and np.mean(steps != 0) <= 0.1)


def is_motion(values: Floats, rms: float, others_rms: float) -> bool:
    """Return whether values are a few g, and far stiller than EEG in µV beside them."""
    if _steps(values) is None or np.nanmax(values) == np.nanmin(values):
        return False
    return bool(np.nanmax(np.abs(values)) <= _MOST_G and not rms > 0.1 and others_rms > 2)


def _steps(values: Floats) -> Floats | None:
    finite = values[np.isfinite(values)]
    return np.diff(finite) if len(finite) >= _FEWEST_SAMPLES else None


def _whole(values: Floats) -> bool:
    return not (values % 1 > 0).any()
