"""From a source's chunks, of any size and unit, to blocks of one size in volts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.core.ring import RingBuffer
from rtsource.core.signal import Samples
from rtsource.io.channels.triggers import TriggerReader
from rtsource.pipeline.plan import Plan


class Trigger(NamedTuple):
    """A code in a trigger channel, ``ago_s`` before its block's first sample, so never above 0."""

    label: str
    ago_s: float


class InputBlock(NamedTuple):
    """The channels that the pipeline takes, the EEG first, and the triggers that came with them."""

    volts: Samples
    triggers: Sequence[Trigger]


class Cutter:
    """Cuts input into blocks of a fixed size, so that the size of the chunks changes no output."""

    def __init__(self, plan: Plan, block_size: int, *, reads_triggers: bool) -> None:
        channel_map = plan.channel_map
        self._sfreq = channel_map.sfreq
        self._ring = RingBuffer(len(channel_map.names), block_size)
        self._columns = np.array(plan.columns, np.intp)
        self._to_volts = np.array(channel_map.to_volts)[self._columns]
        self._triggers = TriggerReader(channel_map) if reads_triggers else None

    @property
    def n_waiting(self) -> int:
        """The number of samples in the block that is under way."""
        return self._ring.n_waiting

    def cut(self, chunk: np.ndarray) -> Iterator[InputBlock]:
        """Take rows of all columns in the source's units, and yield each block that is full."""
        return map(self._convert, self._ring.blocks(chunk))

    def flush(self) -> list[InputBlock]:
        """Return the block that is under way, if there is one, and begin another."""
        if not self._ring.n_waiting:
            return []
        return [self._convert(self._ring.flush())]

    def _convert(self, rows: Samples) -> InputBlock:
        volts = rows.take(self._columns, axis=1)
        volts *= self._to_volts
        if not self._triggers:
            return InputBlock(volts, ())
        onsets = self._triggers.onsets(rows)
        return InputBlock(volts, [Trigger(code, -row / self._sfreq) for row, code in onsets])
