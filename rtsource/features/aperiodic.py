"""The aperiodic background of a spectrum: the part that falls as 1/f to some power.

In log power against log frequency it is a straight line, and rhythms are bumps above that line
(Donoghue and others, 2020).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_MOST_ROUNDS = 20
_LEAST_BUMP = 0.02  # in log10, so 5% of the power
_LEAST_SHARE_KEPT = 0.25


class Background(NamedTuple):
    """A power density of ``10 ** offset / hz ** exponent``."""

    offset: float
    exponent: float

    def density(self, hz: Floats) -> Floats:
        """Return the background at these frequencies."""
        return np.asarray(10**self.offset / hz**self.exponent)


def background_through(hz: Floats, density: Floats) -> Background:
    """Return the line of least squares through all of a positive density."""
    slope, offset = np.polyfit(np.log10(hz), np.log10(density), 1)
    return Background(offset=float(offset), exponent=-float(slope))


def background_under_peaks(hz: Floats, density: Floats) -> Background:
    """Return the line through a smooth spectrum, less its rhythms, wherever those are.

    A rhythm only ever adds power. So what lies below the line shows how far the background itself
    strays, and a frequency that lies further above the line than that belongs to a rhythm. Those
    are left out and the line is fitted again, until nothing changes.
    """
    is_kept: NDArray[np.bool_] = np.ones(len(hz), bool)
    for _ in range(_MOST_ROUNDS):
        background = background_through(hz[is_kept], density[is_kept])
        heights = np.log10(density / background.density(hz))
        stray = np.sqrt(np.mean(np.minimum(heights[is_kept], 0) ** 2))
        is_background = heights <= max(stray, _LEAST_BUMP)
        if (is_background == is_kept).all() or is_background.mean() < _LEAST_SHARE_KEPT:
            break
        is_kept = is_background
    return background
