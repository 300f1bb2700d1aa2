"""A moving mean over the samples and channels that can be trusted."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples

_OLDEST_WINDOWS = 3
_LEAST_FILLED = 3  # one part in this many
_NEVER = np.iinfo(np.int64).max
_NOW, _TAIL, _HEAD = range(3)


class CleanMean:
    """The mean of the newest ``length`` accepted samples, over the good channels.

    A sample leaves the window once it is three windows old, and the mean is NaN while the window
    is under a third full. So it bridges a blink, and never stands in for data that are long gone.
    """

    def __init__(self, n_channels: int, length: int) -> None:
        self._values = np.zeros((length, n_channels))
        self._arrived = np.zeros(length, np.int64)
        self._totals = np.zeros(n_channels)
        self._good_from = np.zeros(n_channels, np.int64)
        self._counts = np.zeros(3, np.int64)

    def process(self, block: Samples, n_refused: int) -> Floats:
        """Return the mean after each sample. The first ``n_refused`` only let time pass."""
        state = self._values, self._arrived, self._totals, self._good_from, self._counts
        means: Floats = _slide(block, n_refused, *state)
        return means

    def retract(self, n_samples: int) -> None:
        """Take back whatever was accepted during the last ``n_samples``."""
        now, tail, head = self._counts
        slots = np.arange(tail, head) % len(self._values)
        kept = slots[self._arrived[slots] <= now - n_samples]
        self._counts[_HEAD] = tail + len(kept)
        self._totals[:] = self._values[kept].sum(axis=0)

    def leave_out(self, bad: Sequence[bool]) -> None:
        """Drop these channels at once. Others rejoin when the window holds none of their past."""
        if all(bad):
            self.reset()
        rejoining = np.minimum(self._good_from, self._counts[_HEAD])
        self._good_from[:] = np.where(bad, _NEVER, rejoining)

    def reset(self) -> None:
        """Empty the window."""
        self._counts[:] = 0
        self._totals[:] = 0
        self._good_from[self._good_from != _NEVER] = 0


@njit(cache=True)
def _slide(
    block: Samples,
    n_refused: int,
    values: Floats,
    arrived: np.ndarray,
    totals: Floats,
    good_from: np.ndarray,
    counts: np.ndarray,
) -> Floats:
    length, n_channels = values.shape
    now = counts[_NOW]
    tail = counts[_TAIL]
    head = counts[_HEAD]
    means = np.empty(len(block))
    for row in range(len(block)):
        now += 1
        accepted = row >= n_refused
        while tail < head and (
            head + accepted - tail > length
            or arrived[tail % length] <= now - _OLDEST_WINDOWS * length
        ):
            for channel in range(n_channels):
                totals[channel] -= values[tail % length, channel]
            tail += 1
        if accepted:
            arrived[head % length] = now
            for channel in range(n_channels):
                values[head % length, channel] = block[row, channel]
                totals[channel] += block[row, channel]
            head += 1
            if head % length == 0:  # sum afresh, so that rounding errors cannot pile up
                for channel in range(n_channels):
                    totals[channel] = 0.0
                    for index in range(tail, head):
                        totals[channel] += values[index % length, channel]
        total = 0.0
        n_good = 0
        for channel in range(n_channels):
            if good_from[channel] <= tail:
                total += totals[channel]
                n_good += 1
        enough = n_good > 0 and _LEAST_FILLED * (head - tail) >= length
        means[row] = max(total, 0.0) / (n_good * (head - tail)) if enough else np.nan
    counts[_NOW] = now
    counts[_TAIL] = tail
    counts[_HEAD] = head
    return means
