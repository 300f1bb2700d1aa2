"""A moving mean over the samples and channels that can be trusted."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats, Samples

_OLDEST_WINDOWS = 3
_LEAST_FILLED = 3  # one part in this many
_NEVER = np.iinfo(np.int64).max

# The places of the three counters. A kernel can change an array, but not an attribute.
_NOW = 0  # samples seen, accepted or not
_TAIL = 1  # the number of the oldest accepted sample that is still in the window
_HEAD = 2  # the number that the next accepted sample gets


class CleanMean:
    """The mean of the newest ``length`` accepted samples, over the good channels.

    An ordinary moving mean would either take in an artifact or be empty after it. This window
    stands still instead: a refused sample adds nothing, and pushes nothing out. So the mean is
    ready again as soon as a blink is over. It must not stand in for data that are long gone,
    though. A sample leaves once it is three windows old, and the mean is NaN while the window is
    under a third full.

    The accepted samples are numbered, and lie in a ring with the times at which they arrived. Each
    channel has a running total, so a sample costs the same whatever the window's length. The
    output is multiplied by ``scale``.
    """

    def __init__(self, n_channels: int, length: int, *, scale: float = 1.0) -> None:
        self._scale = scale
        self._values = np.zeros((length, n_channels))
        self._arrived = np.zeros(length, np.int64)
        self._totals = np.zeros(n_channels)
        self._good_from = np.zeros(n_channels, np.int64)  # the number of its first good sample
        self._counters = np.zeros(3, np.int64)

    def process(self, block: Samples, n_refused: int) -> Samples:
        """Return a column of means. The first ``n_refused`` samples only let time pass."""
        means = np.empty((len(block), 1))
        _slide(
            block,
            n_refused,
            self._values,
            self._arrived,
            self._totals,
            self._good_from,
            self._counters,
            self._scale,
            means,
        )
        return means

    def retract(self, n_samples: int) -> None:
        """Take back whatever was accepted during the last ``n_samples``."""
        now, tail, head = self._counters
        slots = np.arange(tail, head) % len(self._values)
        kept = slots[self._arrived[slots] <= now - n_samples]
        self._counters[_HEAD] = tail + len(kept)
        self._totals[:] = self._values[kept].sum(axis=0)

    def leave_out(self, bad: Sequence[bool]) -> None:
        """Drop these channels at once. Others rejoin when the window holds none of their past."""
        if all(bad):
            self.reset()
        rejoining = np.minimum(self._good_from, self._counters[_HEAD])
        self._good_from[:] = np.where(bad, _NEVER, rejoining)

    def reset(self) -> None:
        """Empty the window."""
        self._counters[:] = 0
        self._totals[:] = 0
        self._good_from[self._good_from != _NEVER] = 0


@kernel
def _slide(
    block: Samples,
    n_refused: int,
    values: Floats,
    arrived: np.ndarray,
    totals: Floats,
    good_from: np.ndarray,
    counters: np.ndarray,
    scale: float,
    means: Samples,
) -> None:
    length, n_channels = values.shape
    now = counters[_NOW]
    tail = counters[_TAIL]
    head = counters[_HEAD]
    for row in range(len(block)):
        now += 1
        is_accepted = row >= n_refused

        # Drop the samples that have expired, and one that must make room.
        while tail < head:
            needs_room = is_accepted and head - tail == length
            has_expired = arrived[tail % length] <= now - _OLDEST_WINDOWS * length
            if not (needs_room or has_expired):
                break
            for channel in range(n_channels):
                totals[channel] -= values[tail % length, channel]
            tail += 1

        if is_accepted:
            arrived[head % length] = now
            for channel in range(n_channels):
                values[head % length, channel] = block[row, channel]
                totals[channel] += block[row, channel]
            head += 1
            if head % length == 0:
                _sum_afresh(values, totals, tail, head)

        if _LEAST_FILLED * (head - tail) >= length:
            means[row, 0] = _mean_of_good_channels(totals, good_from, tail, head) * scale
        else:
            means[row, 0] = np.nan
    counters[_NOW] = now
    counters[_TAIL] = tail
    counters[_HEAD] = head


@subroutine
def _sum_afresh(values: Floats, totals: Floats, tail: int, head: int) -> None:
    """Do this once in each round of the ring, so that rounding errors cannot pile up."""
    length, n_channels = values.shape
    for channel in range(n_channels):
        totals[channel] = 0.0
        for number in range(tail, head):
            totals[channel] += values[number % length, channel]


@subroutine
def _mean_of_good_channels(totals: Floats, good_from: np.ndarray, tail: int, head: int) -> float:
    total = 0.0
    n_good = 0
    for channel in range(len(totals)):
        if good_from[channel] <= tail:
            total += totals[channel]
            n_good += 1
    if n_good == 0:
        return np.nan
    return max(total, 0.0) / (n_good * (head - tail))
