"""Stages that act across channels, one sample at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.signal import Samples, Signal


class Pick:
    """The named channels, in the order given."""

    batch_limit = math.inf

    def __init__(self, signal: Signal, channels: Sequence[str]) -> None:
        self._columns = np.array(signal.columns(channels), np.intp)
        unit = signal.unit
        if not isinstance(unit, str):
            unit = tuple(unit[column] for column in self._columns)
        self.output = replace(signal, channels=tuple(channels), unit=unit)

    def process(self, block: Samples) -> Samples:
        return block.take(self._columns, axis=1)

    def reset(self) -> None:
        """There is no past to forget."""


class AverageReference:
    """Each channel minus the mean of all."""

    batch_limit = math.inf

    def __init__(self, signal: Signal) -> None:
        if len(signal.channels) < 2:
            raise ConfigError(
                f"The average reference of the one channel {signal.channels[0]} is zero. "
                'Use reference = "recorded".'
            )
        self.output = replace(signal, reference="average")
        self._weights = np.full((len(signal.channels), 1), 1 / len(signal.channels))

    def process(self, block: Samples) -> Samples:
        return block - np.vecmat(block, self._weights)  # row by row, so it is exact in a batch

    def reset(self) -> None:
        """There is no past to forget."""
