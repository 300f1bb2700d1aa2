"""What timestamps say about lost samples, clocks and the true rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from rtsource.core.sample_counter import Tally
from rtsource.core.signal import Floats

LATE_S = 0.1
"""Stamps taken at the time of sending jitter by up to this, so a smaller gap cannot be told."""
JUMP_BACK_S = 0.4
RATE_TOLERANCE = 0.02
"""A measured rate that is further than this from the stated one contradicts it."""
_CONFIRM_S = 0.15
_LONGEST_COUNTED_STALL_S = 2.0
_SHORTEST_ROUND_S = 0.5
_NOT_SECONDS = 20.0
_CRYSTAL_ERROR = 0.003
_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048)
_REGULAR_JITTER_S = 2e-5
_REGULAR_AFTER_S = 3.0
_SMOOTHING_S = 10.0
_STAMPS_AT_ONCE = 2**12
_STAMPS_TO_FIT = 2**16


class Break(NamedTuple):
    """Before ``sample``, samples were lost for ``duration_s``, or the clock jumped by that."""

    sample: int
    kind: Literal["gap", "clock_jump"]
    duration_s: float


@dataclass
class _Suspect:
    """A long step that may still be made up for, and the counted gaps that came after it."""

    sample: int
    stamp: float
    lateness_s: float
    cleared_below_s: float
    later_gaps: list[Break] = field(default_factory=list)


class BreakFinder:
    """Finds gaps and backward jumps in stamps as they arrive, however they are chunked.

    Each step from one stamp to the next is compared with the sampling period. What it has over
    that period is its excess.

    - A loss that the stream's sample counter shows is a gap at once.
    - So is an excess of whole samples, where the stamps have been perfectly regular for 3 s.
    - An excess under ``-JUMP_BACK_S`` is a jump of the clock.
    - An excess over ``LATE_S`` is only suspect, because the sender may just be late. A late sender
      catches up with short steps. If it has not done so within 0.15 s, the step was a gap. Until
      that is known, the samples after the step are not ``settled``.

    An amplifier's own counter knows better than stamps. Where it shows no loss, an excess is
    suspect only if it is long enough to hide a whole round of the counter.
    """

    def __init__(self, sfreq: float) -> None:
        self._period = 1 / sfreq
        self._n_seen = 0
        self._n_regular = 0
        self._last_stamp = math.nan
        self._suspect: _Suspect | None = None

    @property
    def settled(self) -> int:
        """The number of samples before the first step that is still in doubt."""
        if self._suspect is None:
            return self._n_seen
        return self._suspect.sample

    def update(self, stamps: Floats, tally: Tally | None = None) -> list[Break]:
        """Take the next stamps, and return the breaks that they make certain.

        ``tally`` is the counter's word on these samples, whose repeats are already left out.
        """
        if tally is None:
            tally = Tally.without_counter(len(stamps))
        breaks: list[Break] = []
        samples = zip(stamps.tolist(), tally.n_lost.tolist(), tally.n_unseen.tolist(), strict=True)
        for stamp, n_lost, n_unseen in samples:
            if not math.isfinite(stamp):
                stamp = self._last_stamp + self._period
            excess = stamp - self._last_stamp - self._period
            if n_lost:
                breaks += self._note_counted_loss(n_lost * self._period, excess)
            elif abs(excess) < _REGULAR_JITTER_S and self._suspect is None:
                self._n_regular += 1
            elif not math.isnan(excess):
                breaks += self._judge_step(stamp, excess, n_unseen)
            self._last_stamp = stamp
            self._n_seen += 1
        return breaks

    def finish(self) -> list[Break]:
        """Settle a step that is still in doubt as a gap, since nothing will make up for it."""
        suspect = self._suspect
        if suspect is None:
            return []
        self._suspect = None
        return [Break(suspect.sample, "gap", suspect.lateness_s), *suspect.later_gaps]

    def _note_counted_loss(self, lost_s: float, excess: float) -> list[Break]:
        # The counter cannot tell how often it went round, and the stamps can.
        stamps_know_better = excess > lost_s + _SHORTEST_ROUND_S
        gap = Break(self._n_seen, "gap", excess if stamps_know_better else lost_s)
        if self._suspect is None:
            return [gap]
        self._suspect.later_gaps.append(gap)
        return self._add_lateness(self._suspect, excess - gap.duration_s)

    def _judge_step(self, stamp: float, excess: float, n_unseen: float) -> list[Break]:
        breaks = []
        jumps_back = excess < -JUMP_BACK_S
        if self._suspect is not None:
            is_overdue = stamp - self._suspect.stamp >= _CONFIRM_S
            if not is_overdue and not jumps_back:
                return self._add_lateness(self._suspect, excess)
            breaks = self.finish()
        longest_stall_s = self._longest_stall_s(n_unseen)
        if jumps_back:
            breaks.append(Break(self._n_seen, "clock_jump", excess))
        elif not n_unseen and self._is_loss_among_regular_stamps(excess):
            breaks.append(Break(self._n_seen, "gap", excess))
        elif excess > longest_stall_s:
            self._suspect = _Suspect(self._n_seen, stamp, excess, longest_stall_s)
        elif abs(excess) >= _REGULAR_JITTER_S:
            self._n_regular = 0
        return breaks

    def _add_lateness(self, suspect: _Suspect, excess: float) -> list[Break]:
        """Clear the suspect if it has been made up for, and return the gaps that waited on it."""
        suspect.lateness_s += excess
        if suspect.lateness_s >= suspect.cleared_below_s:
            return []
        self._suspect = None
        return suspect.later_gaps

    def _longest_stall_s(self, n_unseen: float) -> float:
        """Return the longest step that is only a delay, if a loss would be this many samples."""
        if math.isinf(n_unseen):
            return math.inf
        return min(max(0.75 * n_unseen * self._period, LATE_S), _LONGEST_COUNTED_STALL_S)

    def _is_loss_among_regular_stamps(self, excess: float) -> bool:
        if self._n_regular * self._period < _REGULAR_AFTER_S or excess <= self._period / 2:
            return False
        off_whole_samples = abs(math.remainder(excess, self._period))
        return off_whole_samples < _REGULAR_JITTER_S + 0.005 * excess


def find_breaks(stamps: Floats, sfreq: float, tally: Tally | None = None) -> list[Break]:
    """Return all the breaks in a recording's stamps."""
    if tally is None:
        tally = Tally.without_counter(len(stamps))
    finder = BreakFinder(sfreq)
    breaks = []
    for start in range(0, len(stamps), _STAMPS_AT_ONCE):
        piece = slice(start, start + _STAMPS_AT_ONCE)
        part = tally._replace(n_lost=tally.n_lost[piece], n_unseen=tally.n_unseen[piece])
        breaks += finder.update(stamps[piece], part)
    return breaks + finder.finish()


def counts_seconds(rate_by_stamps: float, sfreq: float) -> bool:
    """Return whether stamps that show this rate can be seconds, even if ``sfreq`` is misstated."""
    return sfreq / _NOT_SECONDS <= rate_by_stamps <= sfreq * _NOT_SECONDS


def usual_rate_near(measured: float, tolerance: float = _CRYSTAL_ERROR) -> float | None:
    """Return the rate that amplifiers offer which was measured as this, if there is one."""
    nearest = min(_USUAL_RATES, key=lambda rate: abs(rate - measured))
    if abs(nearest - measured) < tolerance * measured:
        return float(nearest)
    return None


def may_be_loss(measured: float, sfreq: float, tolerance: float = _CRYSTAL_ERROR) -> bool:
    """Return whether lost samples explain a measured rate better than a misstated one does.

    Then no other rate must be advised: following that advice would shift every frequency.
    """
    return measured < sfreq and usual_rate_near(measured, tolerance) is None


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


def measured_sfreq(stamps: Floats, numbers: Floats | None = None) -> float:
    """Return the rate that unbroken stamps show; NaN if none.

    ``numbers`` are those that the samples would have if none had been lost.
    """
    period = _period(stamps, numbers)
    return 1 / period if period > 0 else math.nan


def _period(stamps: Floats, numbers: Floats | None = None) -> float:
    """Return the slope of the line through the stamps. A long run is thinned out first."""
    step = len(stamps) // _STAMPS_TO_FIT + 1
    index = step * np.flatnonzero(np.isfinite(stamps[::step]))
    if len(index) < 3:
        return math.nan
    places = index if numbers is None else numbers[index]
    return float(np.polyfit(places, stamps[index] - stamps[index[0]], 1)[0])
