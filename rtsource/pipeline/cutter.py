"""From a source's chunks, of any size and unit, to blocks of one size in volts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Samples
from rtsource.io.channels.triggers import TriggerReader
from rtsource.pipeline.plan import Plan

_VALUES_A_BATCH = 2**16  # more would save little, and no longer fit in the processor's cache
_NARROWEST = 32  # channels; the filters and the gate of a smaller cap hold about as many columns


class Trigger(NamedTuple):
    """A code in a trigger channel, ``ago_s`` before its block's first sample, so never above 0."""

    label: str
    ago_s: float


class InputBlocks(NamedTuple):
    """Whole blocks of the channels that the pipeline takes, the EEG first.

    ``triggers`` came with them. Where triggers are read, there is only ever one block.
    """

    volts: Samples
    block_size: int
    triggers: Sequence[Trigger]


class Cutter:
    """Cuts input into blocks of a fixed size, so that the size of the chunks changes no output.

    Attributes
    ----------
    n_waiting
        The number of samples in the block that is under way.
    """

    def __init__(self, plan: Plan, block_size: int, *, reads_triggers: bool) -> None:
        channel_map = plan.channel_map
        self._sfreq = channel_map.sfreq
        self._block_size = block_size
        n_blocks = math.ceil(_VALUES_A_BATCH / (block_size * max(len(plan.columns), _NARROWEST)))
        if reads_triggers:
            n_blocks = 1
        self._capacity = n_blocks * block_size
        self._waiting = np.zeros((block_size, len(channel_map.names)))
        self._columns = np.array(plan.columns, np.intp)
        self._takes_all = plan.columns == list(range(len(channel_map.names)))
        self._to_volts = np.array(channel_map.to_volts)[self._columns]
        if np.all(self._to_volts == self._to_volts[0]):
            # NumPy multiplies by one number more quickly than by a row of them.
            self._to_volts = np.array(self._to_volts[0])
        self._triggers = TriggerReader(channel_map) if reads_triggers else None
        self.n_waiting = 0

    def cut(self, chunk: np.ndarray) -> Iterator[InputBlocks]:
        """Take rows of all columns in the source's units, and yield the blocks that are full."""
        size = self._block_size
        n_taken = 0
        while self.n_waiting + len(chunk) - n_taken >= size:
            n_waiting = self.n_waiting
            n_rows = min((n_waiting + len(chunk) - n_taken) // size * size, self._capacity)
            rows = chunk[n_taken : n_taken + n_rows - n_waiting]
            if n_waiting:
                rows = self._after_waiting(rows)
            else:
                rows = rows.astype(float, order="C")
            n_taken += n_rows - n_waiting
            self.n_waiting = 0
            yield self._convert(rows, size)
        n_left = len(chunk) - n_taken
        if n_left:
            self._waiting[self.n_waiting : self.n_waiting + n_left] = chunk[n_taken:]
            self.n_waiting += n_left

    def flush(self) -> list[InputBlocks]:
        """Return the block that is under way, if there is one, and begin another."""
        n_rows = self.n_waiting
        if not n_rows:
            return []
        self.n_waiting = 0
        return [self._convert(self._waiting[:n_rows].copy(), n_rows)]

    def _after_waiting(self, rows: np.ndarray) -> Samples:
        """Return the samples that are waiting, followed by these."""
        n_waiting = self.n_waiting
        joined = np.empty((n_waiting + len(rows), rows.shape[1]))
        joined[:n_waiting] = self._waiting[:n_waiting]
        joined[n_waiting:] = rows
        return joined

    def _convert(self, rows: Samples, block_size: int) -> InputBlocks:
        """Turn rows into volts, in place if all their columns are taken."""
        triggers: Sequence[Trigger] = ()
        if self._triggers:
            onsets = self._triggers.onsets(rows)
            triggers = [Trigger(code, -row / self._sfreq) for row, code in onsets]
        volts = rows if self._takes_all else rows.take(self._columns, axis=1)
        volts *= self._to_volts
        return InputBlocks(volts, block_size, triggers)
