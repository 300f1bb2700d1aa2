"""The buffer that turns chunks of any size into blocks of one size."""

from collections.abc import Iterator

import numpy as np

from rtsource.core.signal import Samples


class RingBuffer:
    """Collects samples in a few float64 blocks, which it uses in turn.

    A block that it hands out is not a copy: it is overwritten ``n_blocks`` blocks later.
    """

    def __init__(self, n_channels: int, block_size: int, n_blocks: int = 4) -> None:
        self._blocks = list(np.empty((n_blocks, block_size, n_channels)))
        self._size = block_size
        self._current = 0
        self.n_waiting = 0

    def blocks(self, chunk: np.ndarray) -> Iterator[Samples]:
        """Take in a chunk of any numeric type, and yield each block that it completes."""
        taken = 0
        while taken < len(chunk):
            n_rows = min(self._size - self.n_waiting, len(chunk) - taken)
            block = self._blocks[self._current]
            block[self.n_waiting : self.n_waiting + n_rows] = chunk[taken : taken + n_rows]
            taken += n_rows
            self.n_waiting += n_rows
            if self.n_waiting == self._size:
                yield self.flush()

    def flush(self) -> Samples:
        """Return the rows that are waiting, however few, and begin a new block."""
        rows = self._blocks[self._current][: self.n_waiting]
        self._current = (self._current + 1) % len(self._blocks)
        self.n_waiting = 0
        return rows
