"""The one contract for every stage, and the abilities that a stage may add to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal


@runtime_checkable
class Stage(Protocol):
    """One causal step of a pipeline.

    A stage is built from its input :class:`Signal`, frozen settings and perhaps a frozen model.
    It leaves its input alone and reads no clock, file or global random state: time is the sample
    index. Blocks of any size, empty ones too, give the same output up to rounding; the runner's
    fixed blocks make that exact.
    """

    output: Signal

    def process(self, block: Samples) -> Samples:
        """Return the rows, none or more, that this block completes at ``output.sfreq``.

        A feature that does not exist yet is NaN. Of a feature stage, the runner publishes the
        newest row, and repeats it until there is a newer one.
        """

    def reset(self) -> None:
        """Forget past samples, so that no window spans a gap. Calibration is kept."""


@dataclass(frozen=True)
class Conditions:
    """What the runner knows about the samples that follow.

    Attributes
    ----------
    clean
        False while an artifact reaches any of this stage's supports. The gate is causal, so it may
        have begun up to :data:`GATE_LAG_S` earlier.
    calibrating
        True during a protocol's calibration block.
    bad_channels
        Channels whose samples are interpolated, not measured.
    spoilt
        The indexes of the supports that the artifact reaches. If this is empty and ``clean`` is
        False, it reaches all of them.
    """

    clean: bool = True
    calibrating: bool = False
    bad_channels: frozenset[str] = frozenset()
    spoilt: frozenset[int] = frozenset()

    def for_supports(self, *numbers: int) -> "Conditions":
        """Return the conditions of the part of a stage that listens to these supports alone."""
        reaches_only_others = bool(self.spoilt) and self.spoilt.isdisjoint(numbers)
        return Conditions(
            clean=self.clean or reaches_only_others,
            calibrating=self.calibrating,
            bad_channels=self.bad_channels,
        )


GATE_LAG_S = 0.15
"""The longest time from an artifact's start until the artifact gate closes."""


@runtime_checkable
class Observing(Protocol):
    """A stage that calibrates, or keeps artifacts or bad channels out of its estimate."""

    def observe(self, conditions: Conditions) -> None:
        """Called before a block whenever the conditions change; they start at their defaults."""


class ObservingStage(Stage, Observing, Protocol):
    """A stage that observes."""


class Batching(Protocol):
    """A stage that can take a batch of many blocks in one call, which makes a replay quicker.

    Its rows must then be the same, bit for bit, as if it had taken the blocks one by one. A matrix
    product over all the rows does not promise that. It gives one row for each input row, unless it
    is :class:`ChangingRate` too. A stage without ``batch_limit`` is given one block at a time.
    """

    @property
    def batch_limit(self) -> float:
        """How many more input rows it takes, at least, until it has an event or a job.

        The block that reaches this count ends the call. It is inf for most stages, and 0 for one
        that needs single blocks just now. What it logs when it observes need not be foreseen.
        """


@runtime_checkable
class ChangingRate(Protocol):
    """A batching stage whose output has another rate than its input."""

    def count_rows(self, n_inputs: int) -> int:
        """Return how many rows so many more input rows would complete."""


def batch_limit_of(stage: object) -> float:
    """Return a stage's :attr:`Batching.batch_limit`, or 0 if it takes no batches."""
    limit: float = getattr(stage, "batch_limit", 0)
    return limit


@runtime_checkable
class Listening(Protocol):
    """A stage that needs markers, such as a scanner's volume triggers."""

    def mark(self, label: str, ago_s: float) -> None:
        """Called before a block, for a marker ``ago_s`` before its first sample (< 0: within)."""


@runtime_checkable
class Reporting(Protocol):
    """A stage that has things to log."""

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""


@runtime_checkable
class Deferring(Protocol):
    """A stage with work that outlasts a block.

    Live, the work runs in the background; in a replay it runs in line. Either way its result
    applies ``job_delay_s`` of samples after the job was taken, so both give the same output.
    A stage has one job at a time, and a reset abandons it. If its jobs recur, they get a process;
    if they are rare, a thread, which spares that memory.
    """

    job_delay_s: float
    jobs_recur: bool

    @property
    def work(self) -> Callable[[Any], Any]:
        """A pure, picklable function from job to result. It is sent to the worker once."""

    def take_job(self) -> Any | None:
        """Return a small picklable job if one is due. Called after each block with none running."""

    def finish_job(self, result: Any | None) -> None:
        """Apply the result before the next block. It is None if the deadline was missed."""


@runtime_checkable
class Imaging(Protocol):
    """A stage that has a map for the dashboard's cortex."""

    @property
    def mapper(self) -> Callable[[Any], Floats]:
        """From a snapshot to power at each of the template's sources. Another thread calls it."""

    def snapshot(self) -> Any:
        """Return, quickly, a copy of all that the present map is made from."""
