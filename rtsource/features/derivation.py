"""Weighted sums of channels, and features that are built on them or on personal values."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from rtsource.core.events import Event
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions, ObservingStage, Reporting, batch_limit_of
from rtsource.features.settings import FittedValues, PersonalValue

_MOST_INTERPOLATED = 0.1  # of the squared weights: a Laplacian's neighbour, but not its centre


@dataclass(frozen=True, eq=False)
class Derivation:
    """Named outputs, each a column of ``matrix`` over ``channels``."""

    channels: tuple[str, ...]
    outputs: tuple[str, ...]
    matrix: Floats

    @classmethod
    def of(cls, outputs: Mapping[str, Mapping[str, float]]) -> "Derivation":
        """Build one from each output's weights."""
        channels = tuple(dict.fromkeys(name for weights in outputs.values() for name in weights))
        matrix = np.zeros((len(channels), len(outputs)))
        for column, weights in enumerate(outputs.values()):
            matrix[:, column] = [weights.get(name, 0.0) for name in channels]
        return cls(channels, tuple(outputs), matrix)

    @property
    def is_plain(self) -> bool:
        """Whether each output is just one channel."""
        if self.channels != self.outputs:
            return False
        return np.array_equal(self.matrix, np.eye(len(self.channels)))

    def over(self, signal: Signal) -> Floats:
        """Return the matrix for a signal that has these channels among others."""
        matrix = np.zeros((len(signal.channels), len(self.outputs)))
        matrix[signal.columns(self.channels)] = self.matrix
        return matrix

    def behind(self, preprocessing: Preprocessing) -> "Derivation":
        """Return what these outputs are of the recorded EEG, if it is first re-referenced."""
        if preprocessing.reference != "average":
            return self
        matrix = self.over(Signal(1.0, preprocessing.channels))
        return Derivation(preprocessing.channels, self.outputs, matrix - matrix.mean(axis=0))

    def output(self, number: int) -> "Derivation":
        """Return one of its outputs alone."""
        return Derivation(self.channels, (self.outputs[number],), self.matrix[:, [number]])

    def spoilt_by(self, bad: Collection[str]) -> frozenset[str]:
        """Return the outputs that rest too much on channels that are only interpolated."""
        squares = self.matrix**2
        is_bad = [name in bad for name in self.channels]
        is_spoilt = squares[is_bad].sum(axis=0) > _MOST_INTERPOLATED * squares.sum(axis=0)
        return frozenset(compress(self.outputs, is_spoilt))


def on_derivation(
    signal: Signal, derivation: Derivation, make: Callable[[Signal], ObservingStage]
) -> ObservingStage:
    """Return the stage that ``make`` builds, fed with a derivation's outputs."""
    if derivation.is_plain and derivation.channels == signal.channels:
        return make(signal)
    return OnDerivation(signal, derivation, make)


class OnDerivation:
    """A feature's stage, fed with a derivation's outputs, and told which of those are bad."""

    def __init__(
        self, signal: Signal, derivation: Derivation, make: Callable[[Signal], ObservingStage]
    ) -> None:
        self._derivation = derivation
        self._matrix = derivation.over(signal)
        self._columns = None
        if derivation.is_plain:
            self._columns = np.array(signal.columns(derivation.channels))
        self._stage = make(replace(signal, channels=derivation.outputs))
        self.output = self._stage.output
        if isinstance(self._stage, Reporting):
            self.take_events = self._stage.take_events

    @property
    def batch_limit(self) -> float:
        return batch_limit_of(self._stage)

    def process(self, block: Samples) -> Samples:
        if self._columns is not None:
            return self._stage.process(block.take(self._columns, axis=1))
        return self._stage.process(np.vecmat(block, self._matrix))  # row by row, so it is exact

    def observe(self, conditions: Conditions) -> None:
        bad = self._derivation.spoilt_by(conditions.bad_channels)
        self._stage.observe(replace(conditions, bad_channels=bad))

    def reset(self) -> None:
        self._stage.reset()


class AwaitingValues:
    """A feature that is NaN until its personal values are fitted, and is built anew when they are.

    ``example`` is such a stage for any values, which tells the feature's name, unit and delay.
    """

    def __init__(
        self,
        example: ObservingStage,
        n_channels: int,
        needs: Collection[str],
        build: Callable[[FittedValues], ObservingStage],
    ) -> None:
        self.output = example.output
        self._needs = needs
        self._build = build
        example.process(np.zeros((1, n_channels)))  # its kernels load now, and not in mid-session
        self._stage: ObservingStage | None = None
        self._values: list[PersonalValue | None] = []
        self._conditions = Conditions()
        if isinstance(example, Reporting):
            self.take_events = self._take_events

    def personalise(self, values: FittedValues) -> None:
        """Take all the values that there are so far."""
        own = [values.get(name) for name in self._needs]
        if None not in own and own != self._values:
            self._values = own
            self._stage = self._build(values)
            self._stage.observe(self._conditions)

    @property
    def batch_limit(self) -> float:
        return batch_limit_of(self._stage)

    def process(self, block: Samples) -> Samples:
        if self._stage:
            return self._stage.process(block)
        return np.full((len(block), len(self.output.channels)), np.nan)

    def observe(self, conditions: Conditions) -> None:
        self._conditions = conditions
        if self._stage:
            self._stage.observe(conditions)

    def reset(self) -> None:
        if self._stage:
            self._stage.reset()

    def _take_events(self) -> list[Event]:
        if isinstance(self._stage, Reporting):
            return self._stage.take_events()
        return []
