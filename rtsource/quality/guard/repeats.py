"""Noticing an amplifier that has stuck, and sends the same samples over and over."""

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal

_LONGEST_LOOP_S = 1.0
_LIVE_S = 2.0
# With fewer, coarse samples can agree by chance.
_FEWEST_ROWS = 24
_FEWEST_VALUES = 4


class RepeatWatch:
    """Finds a loop of up to a second in a signal that had none before.

    A signal that is periodic from its start is a test tone, and passes. One that stands still is
    for the channel guard to call flat.

    Attributes
    ----------
    stuck
        Whether the newest rows are an exact copy of a copy.
    """

    def __init__(self, signal: Signal, n_tick: int) -> None:
        self._n_tick = n_tick
        self._n_compared = max(n_tick, _FEWEST_ROWS)
        self._n_live = signal.n_samples(_LIVE_S)
        self._sums = np.empty(signal.n_samples(_LONGEST_LOOP_S) + self._n_compared)
        # Unequal weights, since a plain sum is zero under the average reference.
        self._weights = np.sqrt(np.arange(2.0, len(signal.channels) + 2))
        self._was_live = False
        self._n_fresh = 0
        self._n_copied = 0
        self.reset()

    def take_tick(self, rows: Samples) -> None:
        """Judge the finite rows of one tick."""
        sums = self._sums
        n = self._n_compared
        start = _append_and_find_copy(rows, self._weights, sums, n)
        if start < 0:
            self.stuck = False
            self._n_copied = 0
            self._n_fresh += self._n_tick
            return
        if not self._n_copied:
            self._was_live = self._n_fresh >= self._n_live
            self._n_fresh = 0
        self._n_copied += self._n_tick if self._n_copied else n
        # Files that were joined from overlapping pieces repeat a stretch once, which is no loop.
        loops = self._n_copied > len(sums) - n - start
        self.stuck = bool(self._was_live and loops and len(np.unique(sums[-n:])) >= _FEWEST_VALUES)

    def reset(self) -> None:
        """Forget past samples."""
        self._sums[:] = np.nan
        self.stuck = False
        self._n_fresh = 0
        self._n_copied = 0


@kernel
def _append_and_find_copy(rows: Samples, weights: Floats, sums: Floats, n: int) -> int:
    """Push each row's weighted sum onto ``sums``. Return where the last ``n`` stood before, or -1.

    Equal rows must give equal sums, which a matrix product does not promise.
    """
    n_kept = len(sums) - len(rows)
    for place in range(n_kept):
        sums[place] = sums[place + len(rows)]
    for row in range(len(rows)):
        total = 0.0
        for channel in range(len(weights)):
            total += rows[row, channel] * weights[channel]
        sums[n_kept + row] = total

    for start in range(len(sums) - n - 1, -1, -1):
        n_equal = 0
        while n_equal < n and sums[start + n_equal] == sums[len(sums) - n + n_equal]:
            n_equal += 1
        if n_equal == n:
            return start
    return -1
