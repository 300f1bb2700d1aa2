"""From chunks as they arrive to samples on the local clock, with their gaps."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.core.counter_reader import CounterReader
from rtsource.core.event_catalogue import (
    ClockJumped,
    CopiesLeftOut,
    ForeignClock,
    Gap,
    LastingLag,
    WrongRate,
)
from rtsource.core.events import Event
from rtsource.core.sample_counter import SampleCounter, Tally
from rtsource.core.signal import Floats
from rtsource.core.timing import RATE_TOLERANCE, Break, BreakFinder, may_be_loss
from rtsource.lsl.clock import STALE_S, SenderClock

_RATE_WINDOW_S = 20.0
_REPEATS_TOLD_EVERY_S = 60.0


class Pull(NamedTuple):
    """A chunk, when it arrived, and the correction of its sender's LSL clock."""

    rows: np.ndarray
    stamps: Floats
    arrival: float
    correction: float = 0.0


class Chunk(NamedTuple):
    """Samples with no gap among them, with their stamps as sent and on the local clock."""

    rows: np.ndarray
    stamps: Floats
    local: Floats

    def cut(self, start: int | None, stop: int | None) -> "Chunk":
        """Return a part."""
        return Chunk(self.rows[start:stop], self.stamps[start:stop], self.local[start:stop])


class StreamTiming(NamedTuple):
    """How a stream behaves.

    Attributes
    ----------
    burst_s
        The longest usual wait between its chunks.
    counter
        How its sample counter counts, if it has one.
    restamp
        Whether its stamps are of no use, so that arrival times stand in.
    eeg_columns
        The columns by which a sample that arrives twice is known.
    """

    burst_s: float = 0.0
    counter: SampleCounter | None = None
    restamp: bool = False
    eeg_columns: tuple[int, ...] = ()


class Intake:
    """Orders input into chunks and events. It reads no clock.

    It leaves out only the samples that a counter shows to be copies of earlier ones.
    Samples after a step in the stamps wait until it is known whether that was a gap. The
    ``opening`` events come before the first sample.

    Attributes
    ----------
    offset
        What was added to the newest stamp to put it on the local clock.
    newest
        The local stamp of the newest sample that was handed over.
    """

    def __init__(self, sfreq: float, timing: StreamTiming, opening: Sequence[Event] = ()) -> None:
        self._opening = opening
        self._sfreq = sfreq
        self.timing = timing
        self.newest = math.nan
        self._warned_of_rate = False
        self._told_of_repeats_at = -math.inf
        self._arrival = math.nan
        self._held: Chunk | None = None
        self._after_loss = False
        self.offset = 0.0
        self._connect()

    @property
    def allowed_lag_s(self) -> float:
        """How long after its local stamp a sample may still be fed back."""
        return self._clock.usual_lag_s + STALE_S + self.timing.burst_s

    def take(self, pull: Pull) -> Iterator[Chunk | Event]:
        """Yield what this pull makes ready, in the order in which it must be applied."""
        if self._opening:
            opening = self._opening
            self._opening = ()
            yield from opening
        self._arrival = pull.arrival
        tally = self._count(pull)
        if tally.n_repeated:
            yield from self._tell_of_repeats()
            pull = pull._replace(rows=pull.rows[tally.is_new], stamps=pull.stamps[tally.is_new])
        if not len(pull.stamps):
            return
        stamps = self._usable_stamps(pull)
        breaks = self._finder.update(stamps, tally)
        if breaks and any(found.kind == "clock_jump" for found in breaks):
            self._clock.forget()
        was_foreign = self._clock.foreign
        old_offset = self.offset
        if self._clock.update(stamps.item(-1) + pull.correction, pull.arrival):
            yield LastingLag(_LAG_TEXT, alarm=True)
        self.offset = pull.correction + self._clock.offset
        if self._clock.foreign and not was_foreign:
            yield ForeignClock(_FOREIGN_TEXT.format(-self.offset), offset=self.offset)
        local = stamps
        if self.offset or breaks:
            local = stamps + self.offset
        if breaks and self._n_taken:
            before = max(0, breaks[-1].sample - self._n_taken)
            local[:before] = np.minimum(stamps[:before] + old_offset, pull.arrival)
        self._n_taken += len(stamps)
        chunk = Chunk(pull.rows, pull.stamps, local)
        if self._held:
            chunk = Chunk(*map(np.concatenate, zip(self._held, chunk, strict=True)))
        if breaks or self._held or self._after_loss or self._finder.settled < self._n_taken:
            yield from self._release(chunk, breaks)
        else:
            self.newest = local.item(-1)
            yield chunk
        self._is_counted = bool(tally.n_unseen[-1])
        yield from self._watch_rate(stamps.item(-1), bool(breaks) or self._held is not None)

    def settle(self) -> Iterator[Chunk | Event]:
        """Yield the samples that were waiting, since no more are coming."""
        if self._held:
            yield from self._release(self._held, self._finder.finish())

    def reconnect(self) -> None:
        """Expect a new sender, whose first sample follows a gap. Call :meth:`settle` first."""
        self._connect()
        self._after_loss = True

    def _connect(self) -> None:
        timing = self.timing
        self._counter_reader: CounterReader | None = None
        if timing.counter is not None:
            self._counter_reader = CounterReader(timing.counter, timing.eeg_columns, self._sfreq)
        self._is_counted = False
        self._finder: BreakFinder = BreakFinder(self._sfreq)
        self._clock: SenderClock = SenderClock()
        self._n_taken: int = 0
        self._rate_since: tuple[int, float] | None = None
        self.offset = 0.0

    def _count(self, pull: Pull) -> Tally:
        if self._counter_reader is None:
            return Tally.without_counter(len(pull.stamps))
        return self._counter_reader.read(pull.rows, self._usable_stamps(pull))

    def _tell_of_repeats(self) -> Iterator[Event]:
        if self._arrival > self._told_of_repeats_at + _REPEATS_TOLD_EVERY_S:
            self._told_of_repeats_at = self._arrival
            yield CopiesLeftOut(_REPEATS_TEXT, alarm=True)

    def _usable_stamps(self, pull: Pull) -> Floats:
        if not self.timing.restamp and math.isfinite(sum(pull.stamps.tolist())):
            return pull.stamps
        by_arrival = pull.arrival - self.offset - np.arange(len(pull.stamps))[::-1] / self._sfreq
        if self.timing.restamp:
            return by_arrival
        return np.where(np.isfinite(pull.stamps), pull.stamps, by_arrival)

    def _release(self, rest: Chunk, breaks: list[Break]) -> Iterator[Chunk | Event]:
        if self._after_loss:
            self._after_loss = False
            yield self._gap(rest.local.item(0) - self.newest - 1 / self._sfreq, rest)
        for found in breaks:
            split = found.sample - (self._n_taken - len(rest.local))
            yield from self._hand_over(rest.cut(None, split))
            rest = rest.cut(split, None)
            if found.kind == "gap":
                yield self._gap(found.duration_s, rest)
            else:
                text = f"The stream's clock jumped by {found.duration_s:.3f} s."
                yield ClockJumped(text, duration_s=found.duration_s)
        self._held = None
        n_held = self._n_taken - self._finder.settled
        if n_held:
            self._held = rest.cut(-n_held, None)
            rest = rest.cut(None, -n_held)
        yield from self._hand_over(rest)

    def _hand_over(self, chunk: Chunk) -> Iterator[Chunk]:
        if len(chunk.local):
            self.newest = chunk.local.item(-1)
            yield chunk

    def _gap(self, duration_s: float, following: Chunk) -> Event:
        # The protocol's time moves on by what passed here, whatever the sender's clock claims.
        # A headset may stamp a packet as if it began where the last one ended, so where the
        # counter found the gap, its end is known only from the arrival.
        ended = following.local.item(0)
        if self.timing.counter is not None:
            ended = max(ended, self._arrival)
        passed_s = min(duration_s, ended - self.newest)
        n_missing = round(passed_s * self._sfreq) if passed_s > 0 else 0
        if not duration_s > 0:  # or it is unknown
            duration_s = 0.0
        text = f"{duration_s:.3f} s of samples are missing."
        return Gap(text, duration_s=duration_s, n_missing=n_missing, alarm=True)

    def _watch_rate(self, stamp: float, broken: bool) -> Iterator[Event]:
        if broken:
            self._rate_since = None
            return
        if self._rate_since is None:
            self._rate_since = self._n_taken, stamp
            return
        n_before, since = self._rate_since
        if not stamp - since > _RATE_WINDOW_S:
            return
        rate = (self._n_taken - n_before) / (stamp - since)
        self._rate_since = self._n_taken, stamp
        if abs(rate / self._sfreq - 1) > RATE_TOLERANCE and not self._warned_of_rate:
            self._warned_of_rate = True
            if not self._is_counted and may_be_loss(rate, self._sfreq):
                text = _LOSS_TEXT.format(rate, self._sfreq)
            else:
                text = _RATE_TEXT.format(rate, self._sfreq)
            yield WrongRate(text, sfreq=rate, alarm=True)


_LAG_TEXT = (
    "The samples keep arriving later than their timestamps say. That is now taken "
    "as an offset of the sender's clock. If the sender or the network is "
    "overloaded instead, the feedback is late, so restart the amplifier's program."
)
_FOREIGN_TEXT = (
    "The stream's timestamps are {:+.1f} s from the LSL clock, and are shifted to match it."
)
_RATE_TEXT = (
    "The stream sends {0:.1f} samples a second, not {1:g}, so every frequency is off by that "
    "ratio. If the amplifier is set to that rate, give `sfreq={0:.0f}`."
)
_LOSS_TEXT = (
    "Only {0:.1f} of the stream's {1:g} samples a second arrive, and it has no counter to show "
    "where they are lost. Check the wireless link, the battery and the sender's load."
)
_REPEATS_TEXT = (
    "Samples are arriving more than once, and the copies are left out. If this goes on, restart "
    "the amplifier and its program."
)
