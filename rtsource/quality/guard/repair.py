"""Stand-ins for bad channels, joined to the signal without a step."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial.legendre import legval

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal

_HEAD_CENTRE_M = np.array([0.0, 0.0, 0.04])
_STIFFNESS = 4
_N_TERMS = 30
_SMOOTHING = 1e-5
_FEWEST_NEIGHBOURS = 4
_LARGEST_GAIN = 2.0  # of noise; a spline past it is extrapolating

_AMPLIFIER_OFFSET = 0.5e-3  # volts; a larger difference in level is not EEG
_ACCELERATION = 200e-6  # volts per second squared, of which a 1 Hz high-pass leaves 5 µV


class Interpolator:
    """Weights that estimate bad channels from good ones.

    A channel with a position is a spherical spline (Perrin and others, 1989) through the others
    that have one. Any other is the mean of the good channels, so it adds nothing to an average
    reference. Either way its weights sum to 1, so the reference does not matter.
    """

    def __init__(self, channels: tuple[str, ...], positions: Mapping[str, Floats] | None) -> None:
        unknown = np.full(3, np.nan)
        points = np.array([(positions or {}).get(name, unknown) for name in channels], float)
        rays = points - _HEAD_CENTRE_M
        lengths = np.linalg.norm(rays, axis=1)
        self._placed = np.isfinite(lengths) & (lengths > 0)
        rays = rays[self._placed] / lengths[self._placed, None]
        degree = np.arange(1.0, _N_TERMS + 1)
        terms = (2 * degree + 1) / (4 * np.pi * (degree * (degree + 1)) ** _STIFFNESS)
        self._kernel = np.zeros((len(channels), len(channels)))
        self._kernel[np.ix_(self._placed, self._placed)] = legval(rays @ rays.T, [0, *terms])

    def weights(self, bad: np.ndarray, good: np.ndarray) -> Floats:
        """Return shape ``(n_bad, n_channels)`` for two masks; zeros if no channel is good."""
        weights = np.tile(good / max(good.sum(), 1), (bad.sum(), 1))
        known = good & self._placed
        wanted = bad & self._placed
        n_known = known.sum()
        if n_known >= _FEWEST_NEIGHBOURS and wanted.any():
            system = np.ones((n_known + 1, n_known + 1))
            system[:-1, :-1] = self._kernel[np.ix_(known, known)] + _SMOOTHING * np.eye(n_known)
            system[-1, -1] = 0
            targets = np.vstack([self._kernel[np.ix_(known, wanted)], np.ones(wanted.sum())])
            splines = np.zeros((wanted.sum(), len(good)))
            splines[:, known] = np.linalg.solve(system, targets)[:-1].T
            tame = np.linalg.norm(splines, axis=1) <= _LARGEST_GAIN
            weights[np.flatnonzero(self._placed[bad])[tame]] = splines[tame]
        return weights


class Repair:
    """Replace bad channels, and carry each channel's level across a change of source.

    At a change, the difference between the old source and the new becomes an offset, which then
    glides to exactly zero: within a second for tens of microvolts, and in 35 s for 60 mV. A
    stand-in keeps an offset too large to be EEG, since its channel will likely return near it.
    """

    def __init__(
        self, signal: Signal, positions: Mapping[str, Floats] | None, auxiliary: np.ndarray
    ) -> None:
        n_channels = len(signal.channels)
        self._interpolator = Interpolator(signal.channels, positions)
        self._eeg = ~auxiliary
        self._push = _ACCELERATION / signal.sfreq**2
        self._bad = np.zeros(n_channels, bool)
        self._weights = np.zeros((0, n_channels))
        self._offsets, self._speeds = np.zeros((2, n_channels))
        self._last = np.zeros(n_channels)
        self._busy = False

    def apply(self, block: Samples) -> None:
        """Mend finite rows in place."""
        if self._busy:
            self._busy = _mend(
                block, self._bad, self._weights, self._offsets, self._speeds, self._push, self._last
            )

    def switch(self, bad: np.ndarray, measured: Floats) -> None:
        """Change the bad channels, after a row that :meth:`apply` was given as ``measured``."""
        last = self._last if self._busy else measured
        returning = self._bad & ~bad
        self._offsets[returning] = (last - measured)[returning]
        self._speeds[bad | returning] = 0
        self._bad = bad.copy()
        self._weights = self._interpolator.weights(bad, self._eeg & ~bad)
        self._offsets[bad] = last[bad] - self._weights @ last
        self._busy = True

    def reset(self) -> None:
        self._offsets[:] = 0
        self._speeds[:] = 0


@kernel
def _mend(
    block: Samples,
    bad: np.ndarray,
    weights: Floats,
    offsets: Floats,
    speeds: Floats,
    push: float,
    last: Floats,
) -> bool:
    """Return whether there will be anything to mend in the next block."""
    for row in range(len(block)):
        for column in range(len(bad)):
            offset = offsets[column]
            if offset != 0 and not (bad[column] and abs(offset) > _AMPLIFIER_OFFSET):
                # As fast as the acceleration allows, and braking in time to stop at zero.
                speeds[column] = min(speeds[column] + push, np.sqrt(2 * push * abs(offset)))
                offsets[column] = np.sign(offset) * max(abs(offset) - speeds[column], 0.0)
            if offset != 0:
                block[row, column] += offsets[column]
        n_replaced = 0
        for column in range(len(bad)):
            if bad[column]:
                estimate = 0.0
                for source in range(len(bad)):
                    estimate += weights[n_replaced, source] * block[row, source]
                block[row, column] = estimate + offsets[column]
                n_replaced += 1
    busy = False
    for column in range(len(bad)):
        last[column] = block[-1, column]
        busy |= bad[column] or offsets[column] != 0
    return busy
