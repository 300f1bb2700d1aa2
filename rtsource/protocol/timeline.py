"""The order of a session's blocks, and the place in them, counted in samples."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rtsource.core.errors import ConfigError
from rtsource.core.events import Event
from rtsource.protocol.settings import Block, BlockKind

MEASURING_KINDS = ("baseline", "calibration")
GAPS = "gaps"
SHORTEST_BASELINE_S = 5.0
_LONGEST_EXTENSION = 2  # times the planned duration


@dataclass(frozen=True)
class Period:
    """One run of one block, after repeats and cycles have been written out."""

    kind: BlockKind
    name: str
    duration_s: float
    instruction: str = ""
    min_clean: float = 0.0
    eyes_closed: bool = False


ENDLESS = Period("feedback", "feedback", math.inf)
"""What a protocol with no blocks runs."""


def expand(blocks: Sequence[Block]) -> Iterator[Period]:
    """Yield the periods in their order."""
    for block in blocks:
        for _ in range(block.repeat):
            if block.kind is None or block.duration_s is None:
                yield from expand(block.cycle)
                continue
            min_clean = block.min_clean if block.kind in MEASURING_KINDS else 0.0
            name = block.name or block.kind
            closed = block.eyes == "closed"
            yield Period(block.kind, name, block.duration_s, block.instruction, min_clean, closed)


def starts_from_baseline(periods: Iterable[Period]) -> bool:
    """Return whether a baseline comes before any feedback."""
    return next((p.kind for p in periods if p.kind in ("baseline", "feedback")), "") == "baseline"


class Timeline:
    """Steps through the periods, and logs each step to ``events``.

    A baseline or calibration that ends with too little clean data goes on until it has enough. If
    twice its duration does not suffice, it starts again.

    Attributes
    ----------
    periods
        Empty for a protocol with no blocks.
    index, period
        The current period. Past the last one, ``finished`` is true and ``period`` stays.
    n_begun, is_repeat
        How often a period or the end has begun, and whether this one did so for want of clean data.
    """

    extended: bool
    is_repeat: bool
    _elapsed: int
    _length: float

    def __init__(self, blocks: Sequence[Block], sfreq: float, events: list[Event]) -> None:
        self.periods = tuple(expand(blocks))
        self.index = self.n_begun = 0
        self.finished = False
        self._sfreq = sfreq
        self._events = events
        self._begin()

    @property
    def elapsed_s(self) -> float:
        """The time spent in the current period."""
        return self._elapsed / self._sfreq

    @property
    def clean_s(self) -> float:
        """The part of that time with clean data."""
        return (self._elapsed - self._lost.total()) / self._sfreq

    @property
    def completed(self) -> float:
        """The share of the planned time that has run."""
        durations_s = [period.duration_s for period in self.periods]
        if self.finished or not durations_s:
            return float(self.finished)
        done_s = sum(durations_s[: self.index]) + min(self.elapsed_s, self.period.duration_s)
        return done_s / sum(durations_s)

    def advance(self, n_samples: int, lost_to: str = "") -> bool:
        """Count samples, unusable ones with their cause. Return whether the period has ended."""
        self._elapsed += n_samples
        if lost_to:
            self._lost[lost_to] += n_samples
        if self._elapsed < self._length:
            return False
        if self._elapsed - self._lost.total() >= self.period.min_clean * self._length:
            # The overshoot counts toward the next period, so that the schedule does not drift.
            starts_afresh = self.extended or lost_to == GAPS
            self._step(0 if starts_afresh else self._elapsed - int(self._length))
            return True
        if self._elapsed >= _LONGEST_EXTENSION * self._length:
            self._log_shortage("baseline_repeated", "It starts again: check the signal.")
            self._begin()
            self.is_repeat = True
            return True
        if not self.extended:
            self.extended = True
            self._log_shortage("baseline_extended", "It goes on until there is enough.")
        return False

    def end_period(self) -> None:
        """End the current period now, unless later ones need it and it has measured too little."""
        period = self.period
        if self.finished or not self.periods:
            raise ConfigError("There is no block to end. Stop the session instead.")
        needed_s = min(SHORTEST_BASELINE_S, period.duration_s) * (period.kind in MEASURING_KINDS)
        if self.clean_s < needed_s:
            raise ConfigError(
                f"Block {self.index + 1} ({period.name}) has {self.clean_s:.1f} s of clean data, "
                f"and the feedback rests on it. Wait until it has {needed_s:g} s."
            )
        self._step(0)

    def _step(self, overshoot: int) -> None:
        self.index += 1
        if self.index == len(self.periods):
            self.finished, self.extended = True, False
            self.n_begun += 1
            self._events.append(Event("protocol_finished", "The last block has ended."))
        else:
            self._begin()
            self._elapsed = overshoot

    def _begin(self) -> None:
        self.period = period = self.periods[self.index] if self.periods else ENDLESS
        self.extended = self.is_repeat = False
        self.n_begun += 1
        self._elapsed = 0
        self._length = round(period.duration_s * self._sfreq, 0)
        self._lost: Counter[str] = Counter()
        if self.periods:
            text = f"Block {self.index + 1} of {len(self.periods)}: {period.name}"
            data = {
                "index": self.index,
                "kind": period.kind,
                "name": period.name,
                "duration_s": period.duration_s,
                "instruction": period.instruction,
            }
            self._events.append(Event("block", text, data))

    def _log_shortage(self, kind: str, outcome: str) -> None:
        needed_s = self.period.min_clean * self.period.duration_s
        lost_s = {cause: count / self._sfreq for cause, count in self._lost.most_common()}
        causes = ", ".join(f"{seconds:.1f} s to {cause}" for cause, seconds in lost_s.items())
        text = (
            f"Block {self.index + 1} ({self.period.name}) has {self.clean_s:.1f} s of clean data "
            f"and needs {needed_s:.1f} s; it lost {causes}. {outcome}"
        )
        data = {"index": self.index, "clean_s": self.clean_s, "lost_s": lost_s}
        self._events.append(Event(kind, text, data, alarm=kind == "baseline_repeated"))
