"""The stage that keeps bad channels and bad numbers out of a pipeline."""

import heapq
import math
from collections.abc import Collection, Mapping

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import (
    ChannelsBad,
    ChannelsGood,
    LineNoise,
    MarkedBad,
    SamplesRepeated,
)
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.quality.guard.meter import GOOD, LINE_NOISE, MARKED, STATUSES, TICK_S, QualityMeter
from rtsource.quality.guard.repair import Repair
from rtsource.quality.guard.repeats import RepeatWatch
from rtsource.quality.guard.status import ChannelQuality, describe
from rtsource.quality.settings import GuardSettings

_RELAPSE_S = 30.0
_LONGEST_WAIT = 16  # times the recovery time
_HUM_WINDOWS = 3
_RINGING_S = 0.3  # a marked artifact stays in the filters for this long
MARKED_REASON = "marked as bad"
_REPEATED_TEXT = "The amplifier is sending the same samples again. Check its link, or restart it."


class ChannelGuard:
    """Pass good channels of raw volts unchanged, and replace bad ones until they recover.

    Channels are judged ten times a second. The output is always finite: a sample that is not
    repeats the one before it. ``positions`` maps any of the names to metres in the head frame.
    ``auxiliary`` channels (EOG, ECG) are only kept finite.

    Attributes
    ----------
    bad
        The channels that are being replaced.
    usable
        Whether the last block was fit for feedback.
    reason
        Why not; empty while it was.
    """

    def __init__(
        self,
        signal: Signal,
        settings: GuardSettings | None = None,
        positions: Mapping[str, Floats] | None = None,
        *,
        auxiliary: Collection[str] = (),
    ) -> None:
        settings = settings or GuardSettings()
        n_channels = len(signal.channels)
        self.output = signal
        self.bad: frozenset[str] = frozenset()
        self.usable = True
        self.reason = ""
        self._settings = settings
        self._eeg = np.ones(n_channels, bool)
        self._eeg[signal.columns(auxiliary)] = False
        self._meter = QualityMeter(signal, settings, ~self._eeg)
        self._repair = Repair(signal, positions, ~self._eeg)
        self._repeats = RepeatWatch(signal, self._meter.n_tick)
        self._events: list[Event] = []
        self._too_many_bad = False

        self._n_to_tick = self._meter.n_tick
        self._tick = 0
        self._measured = np.zeros(n_channels)
        self._bad = np.zeros(n_channels, bool)
        self._faults, self._status, self._last_fault = np.zeros((3, n_channels), np.int64)
        self._wait_s = np.full(n_channels, settings.recovery_s)
        self._returned = np.full(n_channels, -np.inf)
        self._n_windows = 0
        self._hum_count = np.zeros(n_channels, np.int64)
        self._humming = np.zeros(n_channels, bool)
        self._warned_of_hum = False
        self._marked = np.zeros(n_channels, bool)
        self._spans: list[tuple[int, int]] = []
        self._n_seen = 0

    def process(self, block: Samples) -> Samples:
        if not len(block):
            return np.empty(block.shape)
        return self.process_until_news(block, len(block))

    def process_until_news(self, samples: Samples, block_size: int) -> Samples:
        """Take whole blocks, and stop after the first that is unfit or has anything to log.

        Return the blocks that were taken. The attributes then tell of the last one. Those before
        it were fit, and had the bad channels that there were before the call.
        """
        passed = np.empty(samples.shape)
        n_rows = self._n_rows_without_known_news(len(samples), block_size)
        start = 0
        reason = ""
        while start < n_rows:
            stop = min(n_rows, start + self._n_to_tick)
            is_last_block = n_rows - start <= block_size
            n_taken, is_spoiled = self._meter.take(
                samples[start:stop],
                passed[start:stop],
                self._bad,
                stops_if_spoiled=not is_last_block,
            )
            stop = start + n_taken
            self._repair.apply(passed[start:stop])
            self._n_to_tick -= n_taken
            if not self._n_to_tick:
                self._end_tick()
            if is_spoiled:
                reason = "samples are missing or broken"
            if self._repeats.stuck:
                reason = "old samples are repeated"
            if self._too_many_bad:
                reason = f"{len(self.bad)} of {self._eeg.sum()} channels are bad"
            if reason or self._events:
                n_rows = math.ceil(stop / block_size) * block_size
            start = stop
        self._n_seen += n_rows
        if self._spans and self._is_marked(block_size):
            reason = MARKED_REASON
        self.usable = not reason
        self.reason = reason
        return passed[:n_rows]

    def quality(self) -> dict[str, ChannelQuality]:
        """Return the state of each EEG channel."""
        meter = self._meter
        codes = np.where(self._bad, self._status, self._humming * LINE_NOISE).tolist()
        figures = np.column_stack([meter.rms * 1e6, meter.line_rms * 1e6, meter.line_hz])
        rows = zip(self.output.channels, self._eeg, codes, figures.round(1).tolist(), strict=True)
        return {name: ChannelQuality(STATUSES[code], *row) for name, eeg, code, row in rows if eeg}

    def take_marks(self, marks: MarkedBad) -> None:
        """Take what people have marked as bad: ``channels``, or a stretch with a ``label``.

        The channels are replaced for good. The stretch began ``ago_s`` before the next block,
        which may be negative, and is unfit for ``duration_s``.
        """
        if marks.channels is not None:
            self._marked |= np.isin(self.output.channels, marks.channels) & self._eeg
            self._review_channels()
        elif marks.ago_s is not None and marks.duration_s is not None:
            sfreq = self.output.sfreq
            start = self._n_seen - round(marks.ago_s * sfreq)
            stop = start + round((marks.duration_s + _RINGING_S) * sfreq)
            heapq.heappush(self._spans, (start, stop))

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def reset(self) -> None:
        self._meter.reset()
        self._repair.reset()
        self._repeats.reset()
        self._n_to_tick = self._meter.n_tick

    def _n_rows_without_known_news(self, n_rows: int, block_size: int) -> int:
        """Return the rows up to the end of the first block that is already known to have news."""
        if self.reason or self._events or self._too_many_bad:
            return block_size
        if self._spans:
            n_unmarked = max(self._spans[0][0] - self._n_seen, 0)
            return min(n_rows, (n_unmarked // block_size + 1) * block_size)
        return n_rows

    def _is_marked(self, block_size: int) -> bool:
        """Return whether a marked stretch reaches into the newest block."""
        spans = self._spans
        while spans and spans[0][1] <= self._n_seen - block_size:
            heapq.heappop(spans)
        return bool(spans) and spans[0][0] < self._n_seen

    def _end_tick(self) -> None:
        self._n_to_tick = self._meter.n_tick
        self._tick += 1
        was_stuck = self._repeats.stuck
        self._repeats.take_tick(self._meter.tick_rows)
        if self._repeats.stuck and not was_stuck:
            self._events.append(SamplesRepeated(_REPEATED_TEXT, alarm=True))
        self._measured[:] = self._meter.tick_rows[-1]
        if self._meter.end_tick(self._bad, self._faults) or self.bad:
            self._review_channels()
        if self._meter.n_windows > self._n_windows:
            self._n_windows = self._meter.n_windows
            self._review_hum()

    def _review_channels(self) -> None:
        self._faults[self._marked] = MARKED
        faulty = self._faults != GOOD
        np.maximum(self._status, self._faults, out=self._status)
        self._last_fault[faulty] = self._tick
        bad = faulty | (self._bad & ((self._tick - self._last_fault) * TICK_S < self._wait_s))
        if np.array_equal(bad, self._bad):
            return
        failing = bad & ~self._bad
        returning = self._bad & ~bad
        # When a whole cap fails at once, the amplifier has dropped out and no electrode is loose.
        is_dropout = failing.sum() == self._eeg.sum() > 1
        relapsing = ((self._tick - self._returned) * TICK_S < _RELAPSE_S) & (not is_dropout)
        recovery_s = self._settings.recovery_s
        longer_s = np.minimum(2 * self._wait_s, _LONGEST_WAIT * recovery_s)
        self._wait_s[failing] = np.where(relapsing, longer_s, recovery_s)[failing]
        self._returned[returning] = self._tick
        self._status[returning] = GOOD

        self._bad = bad
        self.bad = frozenset(self._names(bad))
        self._repair.switch(bad, self._measured)
        n_eeg = self._eeg.sum()
        n_allowed = min(self._settings.max_bad_fraction * n_eeg, n_eeg - 1)
        self._too_many_bad = bool(len(self.bad) > n_allowed)
        self._log_changes(failing, returning)

    def _log_changes(self, failing: np.ndarray, returning: np.ndarray) -> None:
        for code in sorted(set(self._status[failing].tolist())):
            names = self._names(failing & (self._status == code))
            status = STATUSES[code]
            until = "" if code == MARKED else " until it recovers"
            text = f"{describe(names, status)} Its signal is replaced{until}."
            self._events.append(
                ChannelsBad(text, channels=names, status=status, alarm=code != MARKED)
            )
        names = self._names(returning)
        if names:
            text = f"{list_some(names)} recovered."
            self._events.append(ChannelsGood(text, channels=names))

    def _review_hum(self) -> None:
        limit = self._settings.line_noise_uv * 1e-6
        if self._meter.line_rms.max() <= 0.7 * limit:
            self._hum_count[:] = 0
            self._humming[:] = False
            return
        loud = self._meter.line_rms > np.where(self._humming, 0.7 * limit, limit)
        self._hum_count = (self._hum_count + 1) * (loud & self._eeg & ~self._bad)
        self._humming = self._hum_count >= _HUM_WINDOWS
        if not self._warned_of_hum and self._humming.any():
            self._warned_of_hum = True
            names = self._names(self._humming)
            hz = float(self._meter.line_hz[np.argmax(self._meter.line_rms * self._humming)])
            self._events.append(LineNoise(describe(names, "line_noise"), channels=names, hz=hz))

    def _names(self, mask: np.ndarray) -> list[str]:
        return [self.output.channels[column] for column in np.flatnonzero(mask)]
