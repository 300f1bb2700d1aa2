"""What timestamps say about lost samples, clocks and the true rate."""

import math
from collections.abc import Sequence
from itertools import pairwise, repeat
from typing import Literal, NamedTuple

import numpy as np

from rtsource.core.signal import Floats

LATE_S = 0.1
"""Stamps taken at the time of sending jitter by up to this, so a smaller gap cannot be told."""
JUMP_BACK_S = 0.4
_CONFIRM_S = 0.15
_REGULAR_JITTER_S = 2e-5
_REGULAR_AFTER_S = 3.0
_SMOOTHING_S = 10.0
_STAMPS_AT_ONCE = 2**16


class Break(NamedTuple):
    """Before ``sample``, samples were lost for ``duration_s``, or the clock jumped by that."""

    sample: int
    kind: Literal["gap", "clock_jump"]
    duration_s: float


class BreakFinder:
    """Finds gaps and backward jumps in timestamps as they arrive, however they are chunked.

    Each step from one stamp to the next is compared with the sampling period. What it has over
    that period is its excess.

    - A stream's sample counter that skips is a gap at once.
    - So is an excess of whole samples, where the stamps have been perfectly regular for 3 s.
    - An excess under ``-JUMP_BACK_S`` is a jump of the clock.
    - An excess over ``LATE_S`` is only suspect, because the sender may just be late. A late sender
      catches up with short steps. If it has not done so within 0.15 s, the step was a gap. Until
      that is known, the samples after the step are not ``settled``.

    Parameters
    ----------
    counter_step
        What the stream's counter rises by with each sample, if it has one.
    """

    def __init__(self, sfreq: float, counter_step: float | None = None) -> None:
        self._period = 1 / sfreq
        self._counter_step = counter_step
        self._n_seen = 0
        self._n_regular = 0
        self._last_stamp = math.nan
        self._last_count = math.nan
        self._suspect: int | None = None  # the sample after the step that may be a gap
        self._suspect_stamp = 0.0
        self._lateness = 0.0  # the summed excess from that step on

    @property
    def settled(self) -> int:
        """The number of samples before the first step that is still in doubt."""
        return self._n_seen if self._suspect is None else self._suspect

    def update(self, stamps: Floats, counts: Floats | None = None) -> list[Break]:
        """Take the next stamps and counter values, and return the breaks that are now certain."""
        breaks: list[Break] = []
        counted = repeat(math.nan) if counts is None else counts.tolist()
        for stamp, count in zip(stamps.tolist(), counted, strict=False):
            if not math.isfinite(stamp):
                stamp = self._last_stamp + self._period
            excess = stamp - self._last_stamp - self._period
            n_skipped = 0.0
            if self._counter_step:
                n_skipped = (count - self._last_count) / self._counter_step - 1
            if n_skipped > 0.5 and self._is_beyond_rounding(n_skipped, count, counts):
                breaks += self.finish()
                duration_s = excess if excess > LATE_S else n_skipped * self._period
                breaks.append(Break(self._n_seen, "gap", duration_s))
            elif abs(excess) < _REGULAR_JITTER_S and self._suspect is None:
                self._n_regular += 1
            elif not math.isnan(excess):
                breaks += self._judge_step(stamp, excess)
            self._last_stamp = stamp
            self._last_count = count
            self._n_seen += 1
        return breaks

    def finish(self) -> list[Break]:
        """Settle a step that is still in doubt as a gap, since nothing will make up for it."""
        suspect = self._suspect
        self._suspect = None
        if suspect is None:
            return []
        return [Break(suspect, "gap", self._lateness)]

    def _is_beyond_rounding(self, n_skipped: float, count: float, counts: Floats | None) -> bool:
        """Past 2^24, a float32 lacks some whole numbers, so a counter can seem to skip."""
        is_coarse = counts is not None and counts.dtype == np.float32 and count > 2**24
        if not is_coarse or not self._counter_step:
            return True
        rounding = float(np.spacing(np.float32(count))) - 1
        return n_skipped > 0.5 + rounding / self._counter_step

    def _judge_step(self, stamp: float, excess: float) -> list[Break]:
        """Judge a step that is irregular, or that follows a suspect one."""
        breaks = []
        is_too_late_to_catch_up = stamp - self._suspect_stamp >= _CONFIRM_S
        if is_too_late_to_catch_up or excess < -JUMP_BACK_S:
            breaks += self.finish()
        regular = self._n_regular * self._period >= _REGULAR_AFTER_S
        if self._suspect is not None:
            self._lateness += excess
            if self._lateness < LATE_S:
                self._suspect = None
        elif excess < -JUMP_BACK_S:
            breaks.append(Break(self._n_seen, "clock_jump", excess))
        elif regular and excess > self._period / 2 and self._is_whole_samples(excess):
            breaks.append(Break(self._n_seen, "gap", excess))
        elif excess > LATE_S:
            self._suspect = self._n_seen
            self._suspect_stamp = stamp
            self._lateness = excess
        elif abs(excess) >= _REGULAR_JITTER_S:
            self._n_regular = 0
        return breaks

    def _is_whole_samples(self, excess: float) -> bool:
        return abs(math.remainder(excess, self._period)) < _REGULAR_JITTER_S + 0.005 * excess


def find_breaks(stamps: Floats, sfreq: float) -> list[Break]:
    """Return all the breaks in a recording's stamps."""
    finder = BreakFinder(sfreq)
    breaks = []
    for piece in np.array_split(stamps, len(stamps) // _STAMPS_AT_ONCE + 1):
        breaks += finder.update(piece)
    return breaks + finder.finish()


def counter_step(counts: Floats) -> float | None:
    """Return what a sample counter rises by, or None if these values do not rise steadily."""
    steps = np.diff(counts)
    if len(steps) < 10 or not np.isfinite(steps).all():
        return None
    step = float(np.median(steps))
    return step if step > 0 and np.mean(steps == step) > 0.9 else None


def dejitter(stamps: Floats, breaks: Sequence[int] = ()) -> Floats:
    """Return even stamps that follow the true rate, fitted afresh after each break.

    A stamp can be late but not early, so the fit follows the lower edge of the jitter.
    """
    even = np.array(stamps, float)
    for start, stop in pairwise([0, *breaks, len(even)]):
        _follow_lower_edge(even[start:stop])
    return even


def _follow_lower_edge(run: Floats) -> None:
    """Replace an unbroken run of stamps, in place, by a line plus a slowly changing offset.

    The offset is the 5th percentile of the stamps' distance from the line, in windows of 10 s.
    """
    period = _period(run)
    if math.isnan(period):
        return
    n_windows = int(np.clip(abs(period) * len(run) / _SMOOTHING_S, 1, len(run) // 3))
    windows = list(pairwise(np.linspace(0, len(run), n_windows + 1, dtype=int).tolist()))
    centres = []
    offsets = []
    for first, last in windows:
        index = first + np.flatnonzero(np.isfinite(run[first:last]))
        if len(index):
            centres.append(index.mean())
            offsets.append(np.quantile(run[index] - period * index, 0.05))
    for first, last in windows:
        index = np.arange(first, last)
        run[first:last] = period * index + np.interp(index, centres, offsets)


def measured_sfreq(stamps: Floats, breaks: Sequence[int] = ()) -> float:
    """Return the rate that the stamps show over their longest unbroken run; NaN if none."""
    start, stop = max(pairwise([0, *breaks, len(stamps)]), key=lambda run: run[1] - run[0])
    period = _period(stamps[start:stop])
    return 1 / period if period > 0 else math.nan


def _period(stamps: Floats) -> float:
    """Return the slope of the line through the stamps. A long run is thinned out first."""
    step = len(stamps) // _STAMPS_AT_ONCE + 1
    index = step * np.flatnonzero(np.isfinite(stamps[::step]))
    if len(index) < 3:
        return math.nan
    return float(np.polyfit(index, stamps[index] - stamps[index[0]], 1)[0])
