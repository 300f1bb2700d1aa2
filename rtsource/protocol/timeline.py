"""The order of a session's blocks, and the place in them, counted in samples."""

import math
import random
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import (
    BaselineExtended,
    BaselineRepeated,
    BaselineShort,
    BlockBegan,
    FitFailed,
    ProtocolFinished,
)
from rtsource.core.events import Event
from rtsource.protocol.settings import Block, BlockKind, Cue, Direction, FeedbackSettings, Threshold

MEASURING_KINDS = ("baseline", "calibration")
GAPS = "gaps"
SHORTEST_BASELINE_S = 5.0
_LONGEST_EXTENSION = 2  # times the planned duration


@dataclass(frozen=True)
class ScheduledBlock:
    """One run of one block, after repeats and cycles have been written out."""

    kind: BlockKind
    name: str
    duration_s: float
    instruction: str = ""
    min_clean: float = 0.0
    eyes: Literal["open", "closed"] | None = None
    feature: str | dict[str, float] | None = None
    direction: Direction | None = None
    threshold: Threshold | None = None
    against_s: float | None = None
    until: Literal["command"] | Cue | None = None

    @property
    def eyes_closed(self) -> bool:
        """Whether it asks for closed eyes."""
        return self.eyes == "closed"

    def feedback_under(self, usual: FeedbackSettings) -> FeedbackSettings:
        """Return the settings of its feedback. A change has its middle at none."""
        own = {"feature": self.feature, "direction": self.direction, "threshold": self.threshold}
        changes: dict[str, Any] = {key: value for key, value in own.items() if value}
        if self.against_s and not (usual.scale or usual.range):
            changes |= {"scale": "personal", "crossover": 0.0}
        return usual.model_copy(update=changes)


ENDLESS = ScheduledBlock("feedback", "feedback", math.inf)
"""What a protocol with no blocks runs."""


def expand(blocks: Sequence[Block], rng: random.Random | None = None) -> Iterator[ScheduledBlock]:
    """Yield the blocks in their order. A block that has no seed takes its place for one."""
    for place, block in enumerate(blocks):
        seed = place if block.seed is None else block.seed
        own = rng if rng and block.seed is None else random.Random(seed)
        parts = block.cycle * block.repeat
        # Only random() is promised to give the same numbers in every version of Python.
        yield from expand(
            sorted(parts, key=lambda _: own.random()) if block.shuffle else parts, own
        )
        if block.kind:
            for _ in range(block.repeat):
                yield _scheduled(block, round(block.jitter_s * own.random(), 3))


def with_seeds(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Return the blocks, with a fresh seed for each that needs one."""
    return tuple(
        block.model_copy(update={"seed": secrets.randbelow(2**31)})
        if block.is_random and block.seed is None
        else block
        for block in blocks
    )


def _scheduled(block: Block, jitter_s: float) -> ScheduledBlock:
    assert block.kind
    return ScheduledBlock(
        kind=block.kind,
        name=block.name or block.kind,
        duration_s=(block.duration_s or math.inf) + jitter_s,
        instruction=block.instruction,
        min_clean=block.min_clean if block.kind in MEASURING_KINDS else 0.0,
        eyes=block.eyes,
        feature=block.feature,
        direction=block.direction,
        threshold=block.threshold,
        against_s=block.against_s,
        until=block.until,
    )


def _planned_s(block: ScheduledBlock) -> float:
    return block.duration_s if block.duration_s < math.inf else 1.0  # no limit counts as a second


def starts_from_baseline(schedule: Iterable[ScheduledBlock]) -> bool:
    """Return whether a baseline comes before any feedback."""
    return next((p.kind for p in schedule if p.kind in ("baseline", "feedback")), "") == "baseline"


class Timeline:
    """Steps through the blocks, and logs each step to ``events``.

    A baseline or calibration that ends with too little clean data goes on until it has enough. If
    twice its duration does not suffice, it starts again.

    Attributes
    ----------
    schedule
        The blocks in the order in which they run; empty for a protocol that has none.
    index, block
        The current block. Past the last one, ``finished`` is true and ``block`` stays.
    n_begun, is_repeat
        How often a block or the end has begun, and whether this one did so for want of clean data.
    examine
        Called as a block is about to end. If it returns a reason, the block starts again.
    """

    extended: bool
    is_repeat: bool
    _elapsed: int
    _length: float

    def __init__(self, blocks: Sequence[Block], sfreq: float, events: list[Event]) -> None:
        self.schedule = tuple(expand(blocks))
        self.index = 0
        self.n_begun = 0
        self.finished = False
        self._missing_s = 0.0
        self.examine: Callable[[ScheduledBlock], str] = lambda block: ""
        self._sfreq = sfreq
        self._events = events
        self._begin()

    @property
    def elapsed_s(self) -> float:
        """The time spent in the current block."""
        return self._elapsed / self._sfreq

    @property
    def clean_s(self) -> float:
        """The part of that time with clean data."""
        return (self._elapsed - self._lost.total()) / self._sfreq

    @property
    def fewest_samples_left(self) -> float:
        """How many samples it takes, at least, until another block begins by itself."""
        if self.finished:
            return math.inf
        return max(self._length - self._elapsed, 0)

    @property
    def completed(self) -> float:
        """The share of the planned time that has run with data."""
        durations_s = [_planned_s(block) for block in self.schedule]
        done_s = sum(durations_s[: self.index]) - self._missing_s
        done_s += 0 if self.finished else min(self._received_s, _planned_s(self.block))
        return done_s / sum(durations_s) if durations_s else 0.0

    @property
    def _received_s(self) -> float:
        return (self._elapsed - self._lost[GAPS]) / self._sfreq

    def advance(self, n_samples: int, lost_to: str = "") -> bool:
        """Count samples, unusable ones with their cause. Return whether the block has ended."""
        self._elapsed += n_samples
        if lost_to:
            self._lost[lost_to] += n_samples
        if self._elapsed < self._length:
            return False
        if self._elapsed - self._lost.total() >= self.block.min_clean * self._length:
            # The overshoot counts toward the next block, so that the schedule does not drift.
            starts_afresh = self.extended or lost_to == GAPS
            self._step(0 if starts_afresh else self._elapsed - int(self._length))
            return True
        if self._elapsed >= _LONGEST_EXTENSION * self._length:
            self._log_shortage(BaselineRepeated, "It starts again: check the signal.")
            self._begin()
            self.is_repeat = True
            return True
        if not self.extended:
            self.extended = True
            self._log_shortage(BaselineExtended, "It goes on until there is enough.")
        return False

    def end_block(self) -> None:
        """End the current block now, unless later ones need it and it has measured too little."""
        block = self.block
        if self.finished or not self.schedule:
            raise ConfigError("There is no block to end. Stop the session instead.")
        needed_s = 0.0
        if block.kind in MEASURING_KINDS:
            needed_s = min(SHORTEST_BASELINE_S, block.duration_s)
        if self.clean_s < needed_s:
            raise ConfigError(
                f"Block {self.index + 1} ({block.name}) has {self.clean_s:.1f} s of clean data, "
                f"and the feedback rests on it. Wait until it has {needed_s:g} s."
            )
        self._step(0)

    def _step(self, overshoot: int) -> None:
        failure = self.examine(self.block)
        if failure:
            text = f"{failure} Block {self.index + 1} ({self.block.name}) starts again."
            self._events.append(FitFailed(text, index=self.index, alarm=True))
            self._begin()
            return
        if self._lost[GAPS]:
            expected_s = min(self.elapsed_s, self.block.duration_s)
            self._missing_s += _planned_s(self.block) * max(1 - self._received_s / expected_s, 0)
        self.index += 1
        if self.index == len(self.schedule):
            self.finished = True
            self.extended = False
            self.n_begun += 1
            self._events.append(ProtocolFinished("The last block has ended."))
        else:
            self._begin()
            self._elapsed = overshoot

    def _begin(self) -> None:
        block = self.schedule[self.index] if self.schedule else ENDLESS
        self.block = block
        self.extended = False
        self.is_repeat = False
        self.n_begun += 1
        self._elapsed = 0
        self._length = round(block.duration_s * self._sfreq, 0)
        self._lost: Counter[str] = Counter()
        if self.schedule:
            began = BlockBegan(
                f"Block {self.index + 1} of {len(self.schedule)}: {block.name}",
                index=self.index,
                block_kind=block.kind,
                name=block.name,
                duration_s=block.duration_s if block.duration_s < math.inf else None,
                instruction=block.instruction,
                direction=block.direction or None,
            )
            self._events.append(began)

    def _log_shortage(self, kind: type[BaselineShort], outcome: str) -> None:
        needed_s = self.block.min_clean * self.block.duration_s
        lost_s = {cause: count / self._sfreq for cause, count in self._lost.most_common()}
        causes = ", ".join(f"{seconds:.1f} s to {cause}" for cause, seconds in lost_s.items())
        text = (
            f"Block {self.index + 1} ({self.block.name}) has {self.clean_s:.1f} s of clean data "
            f"and needs {needed_s:.1f} s; it lost {causes}. {outcome}"
        )
        alarm = kind is BaselineRepeated
        self._events.append(
            kind(text, index=self.index, clean_s=self.clean_s, lost_s=lost_s, alarm=alarm)
        )
