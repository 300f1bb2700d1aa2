"""Sample counters, and the lost and repeated samples that they show.

Many amplifiers send a column that numbers their samples. Some number packets of several samples,
some count in twos, and most start again when they reach a limit. :class:`SampleCounter` describes
all of these, and :class:`CounterReader` follows one through a live stream or through a file.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

ROWS_TO_FIT = 50_000

_FEWEST_PACKETS = 5
_LONGEST_PACKET = 64
_PACKETS_REMEMBERED = 64
_WRAPS_TO_LEARN = 3
_LONGEST_BURST_S = 2.0
_NEVER_WRAPS = 2**62
_EXACT_IN_FLOAT32 = 2**24


class CountRange(NamedTuple):
    """A counter goes from ``first`` up to ``stop``, which it leaves out, and then starts again."""

    first: int
    stop: int

    @property
    def length(self) -> int:
        """What the counter rises by in one round."""
        return self.stop - self.first


# Before version 3, a Ganglion's firmware sends a packet 0, of one sample, between its packets 200
# and 101, which have two. That 0 is read as 100.
_OLD_GANGLION = CountRange(100, 201)


def _usual_ranges() -> list[CountRange]:
    """Return the ranges that amplifiers count in, shortest first."""
    # A Ganglion numbers its packets from 0 or 100, and OpenBCI's old GUI its samples up to 200.
    ranges = [
        CountRange(100, 200),
        _OLD_GANGLION,
        CountRange(0, 101),
        CountRange(0, 200),
        CountRange(1, 201),
        CountRange(0, 201),
    ]
    lengths = [2**bits for bits in range(3, 63)] + [10**digits for digits in range(1, 10)]
    for length in lengths:
        ranges.append(CountRange(0, length))
        ranges.append(CountRange(1, length + 1))
    for bits in (7, 15, 23, 31):
        ranges.append(CountRange(-(2**bits), 2**bits))
    return sorted(ranges, key=lambda each: each.length)


_USUAL_RANGES = _usual_ranges()


class SampleCounter(NamedTuple):
    """How one column counts.

    Attributes
    ----------
    column
        Where it is among the source's columns.
    step
        What it rises by from one packet to the next.
    per_count
        The samples in a packet, which all have the same count.
    count_range
        Where it wraps. None if that is not known, so that it has to be learned.
    is_the_amplifiers
        Whether the amplifier is known to have made it. A plain 1, 2, 3 may only be the number of
        the row, which goes on over a loss.
    """

    column: int
    step: int = 1
    per_count: int = 1
    count_range: CountRange | None = None
    is_the_amplifiers: bool = True


class Tally(NamedTuple):
    """What a counter shows about some rows.

    Attributes
    ----------
    is_new
        For each row, False if it only repeats an earlier one. The other arrays leave those out.
    n_lost
        The samples that are missing just before each new row.
    n_unseen
        The fewest further samples that could be missing there without the counter showing it. That
        is one round of the counter between packets, infinite within a packet, and 0 where the
        counter proves nothing.
    """

    is_new: NDArray[np.bool_]
    n_lost: Floats
    n_unseen: Floats

    @classmethod
    def without_counter(cls, n_rows: int) -> "Tally":
        """Return the tally of rows about which nothing is known."""
        zeros = np.zeros(n_rows)
        return cls(is_new=np.ones(n_rows, bool), n_lost=zeros, n_unseen=zeros)

    @classmethod
    def joined(cls, tallies: Sequence["Tally"]) -> "Tally":
        """Return the tally of chunks that follow one another."""
        return cls(
            is_new=np.concatenate([tally.is_new for tally in tallies]),
            n_lost=np.concatenate([tally.n_lost for tally in tallies]),
            n_unseen=np.concatenate([tally.n_unseen for tally in tallies]),
        )

    @property
    def n_repeated(self) -> int:
        """The number of rows that are left out."""
        return len(self.is_new) - len(self.n_lost)

    @property
    def n_acquired(self) -> float:
        """The number of samples that the amplifier took, whether they arrived or not."""
        return len(self.n_lost) + float(self.n_lost.sum())


def find_counter(
    rows: np.ndarray, columns: Sequence[int], signal_columns: Sequence[int]
) -> SampleCounter | None:
    """Return the best counter among these columns, or None if none of them counts steadily."""
    if not columns:
        return None
    rows = rows[:ROWS_TO_FIT]
    fingerprints = _fingerprints(rows, signal_columns)
    fitted = [fit_counter(rows[:, column], fingerprints, column) for column in columns]
    counters = [counter for counter in fitted if counter is not None]
    return max(counters, key=lambda counter: counter.is_the_amplifiers, default=None)


def fit_counter(
    counts: np.ndarray, fingerprints: np.ndarray | None = None, column: int = 0
) -> SampleCounter | None:
    """Describe how these values count, even if many samples are lost; None if they do not count.

    ``fingerprints`` are equal for rows with the same signal. They tell a sample that was sent
    twice from a packet of two samples.
    """
    is_known = np.isfinite(counts)
    counts = counts[is_known].astype(float)
    if (counts % 1).any():
        return None
    starts = np.flatnonzero(np.diff(counts)) + 1
    if len(starts) < _FEWEST_PACKETS:
        return None
    changes = counts[starts] - counts[starts - 1]
    step = _fit_step(changes)
    per_count = _fit_packet_size(starts, None if fingerprints is None else fingerprints[is_known])
    if step is None or per_count is None:
        return None
    if per_count == 2 and ((counts == 0) | ((counts > 100) & (counts <= 200))).all():
        counts = np.where(counts == 0, _OLD_GANGLION.first, counts)
    only_numbers_rows = per_count == 1 and bool((changes == 1).all())
    return SampleCounter(
        column=column,
        step=step,
        per_count=per_count,
        count_range=_fit_range(counts, step),
        is_the_amplifiers=not only_numbers_rows,
    )


def _fit_step(changes: Floats) -> int | None:
    """Return the smallest rise that is common, if nearly all the others are multiples of it."""
    rises = changes[changes > 0]
    if len(rises) < 0.8 * len(changes):
        return None
    sizes, how_often = np.unique(rises, return_counts=True)
    common = sizes[how_often >= 0.15 * len(rises)]
    if not len(common) or np.mean(rises % common[0] == 0) < 0.9:
        return None
    return int(common[0])


def _fit_packet_size(starts: np.ndarray, fingerprints: np.ndarray | None) -> int | None:
    """Return the number of different samples that most counts have, given where each begins."""
    lengths = np.diff(starts)
    if fingerprints is not None and _varies(fingerprints, starts):
        samples = fingerprints.tolist()
        n_different = [len(set(samples[start:stop])) for start, stop in pairwise(starts.tolist())]
        # A coarse signal has equal samples by chance, but not the same number in every packet.
        size = _nearly_always(n_different)
        if size is not None and np.mean(lengths % size == 0) >= 0.8:
            return size
    return _nearly_always(lengths.tolist())


def _varies(fingerprints: np.ndarray, starts: np.ndarray) -> bool:
    """Return whether the signal changes from one packet to the next, as it does unless flat."""
    return bool(np.mean(fingerprints[starts] != fingerprints[starts - 1]) > 0.9)


def _nearly_always(sizes: list[int]) -> int | None:
    size, how_often = Counter(sizes).most_common(1)[0]
    if how_often < 0.75 * len(sizes) or size > _LONGEST_PACKET:
        return None
    return size


def _fit_range(counts: Floats, step: int) -> CountRange | None:
    """Return the range, if the counter has gone straight from its top to its bottom often."""
    lowest = int(counts.min())
    highest = int(counts.max())
    n_wraps = np.count_nonzero((counts[:-1] == highest) & (counts[1:] == lowest))
    if n_wraps < _WRAPS_TO_LEARN:
        return None
    return CountRange(lowest, highest + step)


def _fingerprints(rows: np.ndarray, signal_columns: Sequence[int]) -> NDArray[np.uint64]:
    """Return one number for each row, which is the same for rows with the same signal."""
    bits = np.ascontiguousarray(rows[:, signal_columns], np.float64).view(np.uint64)
    # Whole numbers differ only in a float's high bits, so those are folded into the low ones.
    bits = bits ^ (bits >> np.uint64(32))
    weights = np.cumprod(np.full(bits.shape[1], 0x9E3779B97F4A7C15, np.uint64))
    return (bits * weights).sum(axis=1, dtype=np.uint64)


class CounterReader:
    """Follows a counter through rows as they arrive, however they are cut into chunks.

    A count that is further on than the next one shows a loss. A row is a repeat if both its count
    and its signal have just been seen. The count alone is not enough: a counter may stick or
    start again while the signal goes on.

    Parameters
    ----------
    signal_columns
        The columns by which a repeat is known. A timestamp is no help, since a copy gets its own.
    """

    def __init__(self, counter: SampleCounter, signal_columns: Sequence[int], sfreq: float) -> None:
        self._counter = counter
        self._signal_columns = list(signal_columns)
        self._sfreq = sfreq
        self._is_the_amplifiers = counter.is_the_amplifiers
        self._range = counter.count_range
        self._lowest = math.inf
        self._highest = -math.inf
        self._wraps_seen = Counter[tuple[float, float]]()
        self._has_lost = False
        self._count = math.nan
        self._packet: list[int] = []
        self._n_kept = 0
        self._arrives_doubled = False
        self._earlier: deque[tuple[float, list[int]]] = deque(maxlen=_PACKETS_REMEMBERED)
        self._last_stamp = math.nan

    def read(self, rows: np.ndarray, stamps: Floats | None = None) -> Tally:
        """Take the next rows. Their stamps, in seconds, only help to tell where it wraps."""
        if stamps is None:
            stamps = np.full(len(rows), np.nan)
        counts = rows[:, self._counter.column].astype(float).tolist()
        fingerprints = _fingerprints(rows, self._signal_columns).tolist()
        is_new = np.ones(len(rows), bool)
        verdicts = []
        for row, stamp in enumerate(stamps.tolist()):
            verdict = self._judge(counts[row], fingerprints[row], stamp - self._last_stamp)
            if verdict is None:
                is_new[row] = False
            else:
                verdicts.append(verdict)
                self._last_stamp = stamp
        n_lost, n_unseen = np.array(verdicts, float).reshape(-1, 2).T
        return Tally(is_new, n_lost, n_unseen)

    def _judge(self, count: float, fingerprint: int, waited_s: float) -> tuple[float, float] | None:
        """Return a row's ``n_lost`` and ``n_unseen``, or None if it is a repeat."""
        packet_size = self._counter.per_count
        if packet_size == 2 and self._is_old_ganglions_zero(count):
            count = _OLD_GANGLION.first
            packet_size = 1
            self._range = _OLD_GANGLION
        if count == self._count:
            return self._add_to_packet(fingerprint, packet_size)
        is_next = count == self._count + self._counter.step
        if not is_next and self._repeats_earlier_packet(count, fingerprint):
            return None
        previous = self._count
        self._begin_packet(count, fingerprint)
        if is_next:
            return 0, self._samples_in_a_round()
        if not math.isfinite(count - previous):
            return 0, 0
        if count > previous:
            n_lost = self._lost_in(count - previous - self._rounding(count))
        else:
            n_lost = self._lost_across_wrap(previous, count, waited_s)
        self._has_lost |= n_lost > 0
        self._is_the_amplifiers |= n_lost > 0 or count < previous
        return n_lost, self._samples_in_a_round()

    def _is_old_ganglions_zero(self, count: float) -> bool:
        began_with_zero = self._lowest == self._highest == 0
        if began_with_zero and 100 < count <= 200:  # only the second packet shows what that was
            self._count = _OLD_GANGLION.first
            self._lowest = _OLD_GANGLION.first
            self._highest = _OLD_GANGLION.first
            self._range = _OLD_GANGLION
        return count == 0 and self._lowest >= 100 and 100 <= self._highest <= 200

    def _begin_packet(self, count: float, fingerprint: int) -> None:
        packet = self._packet
        is_overfull = len(packet) > self._counter.per_count
        self._arrives_doubled = is_overfull and packet[0] == packet[1] and len(set(packet)) > 1
        self._earlier.append((self._count, packet))
        self._count = count
        self._packet = [fingerprint]
        self._n_kept = 1
        if self._highest < count < math.inf:
            self._highest = count
        if -math.inf < count < self._lowest:
            self._lowest = count

    def _add_to_packet(self, fingerprint: int, per_count: int) -> tuple[float, float] | None:
        if self._n_kept > 2 * per_count:  # the counter is stuck, and proves nothing
            return 0, 0
        is_full = self._n_kept >= per_count
        is_double = self._arrives_doubled and fingerprint == self._packet[-1]
        is_repeat = is_double or (is_full and fingerprint in self._packet)
        if not is_repeat or len(self._packet) < 2 * per_count:
            self._packet.append(fingerprint)
        if is_repeat:
            return None
        self._n_kept += 1
        if is_full and not self._arrives_doubled:
            return 0, 0
        return 0, math.inf

    def _repeats_earlier_packet(self, count: float, fingerprint: int) -> bool:
        if fingerprint in self._packet:  # a flat signal is the same in every round
            return False
        return any(count == old and fingerprint in packet for old, packet in self._earlier)

    def _rounding(self, count: float) -> float:
        """Return how far a count may seem to skip: past 2^24, a float32 lacks whole numbers."""
        # A file may hold in float64 what was sent in float32, so the value has to tell.
        if _EXACT_IN_FLOAT32 < count < _NEVER_WRAPS and float(np.float32(count)) == count:
            return float(np.spacing(np.float32(count))) - 1
        return 0.0

    def _lost_in(self, rise: float) -> int:
        """Return the samples that are missing between two counts that are this far apart."""
        n_packets = max(math.ceil(rise / self._counter.step) - 1, 0)
        return n_packets * self._counter.per_count

    def _lost_across_wrap(self, previous: float, count: float, waited_s: float) -> int:
        """Return the samples that are missing where the count has gone down."""
        known = self._known_range()
        count_range = known or self._likely_range()
        skipped = count + count_range.length - previous
        n_lost = self._lost_in(skipped)
        n_waited = waited_s * self._sfreq - 1
        # A headset may spread a packet's stamps over all the time since the last packet.
        most_lost = n_waited * self._counter.per_count
        is_top_to_bottom = previous == self._highest and count == self._lowest
        if known is None and is_top_to_bottom:
            self._wraps_seen[previous, count] += 1
            if self._wraps_seen[previous, count] >= _WRAPS_TO_LEARN:
                self._range = CountRange(int(count), int(previous) + self._counter.step)
                return 0
            # Either the last counts of the round were lost, or it wraps at an unusual number.
            took_that_long = most_lost > n_lost / 2
            is_like_other_losses = self._has_lost and skipped <= count_range.length / 8
            if count == count_range.first and not (took_that_long or is_like_other_losses):
                return 0
        has_restarted = n_lost > most_lost + _LONGEST_BURST_S * self._sfreq
        if has_restarted:
            return max(round(n_waited), 1)
        return n_lost

    def _known_range(self) -> CountRange | None:
        """Return the range that was stated or learned, unless a count has been outside it."""
        known = self._range
        if known is not None and known[0] <= self._lowest and self._highest < known[1]:
            return CountRange(*known)
        return None

    def _likely_range(self) -> CountRange:
        """Return the shortest of the usual ranges that holds every count so far."""
        for each in _USUAL_RANGES:
            if each.first <= self._lowest and self._highest < each.stop:
                return each
        return CountRange(0, _NEVER_WRAPS)

    def _samples_in_a_round(self) -> float:
        if not self._is_the_amplifiers:
            return 0
        if self._range is not None:
            length = self._range[1] - self._range[0]
        elif self._wraps_seen:
            length = self._highest - self._lowest + self._counter.step
        else:
            length = max(self._highest - self._lowest, 100)
        return length / self._counter.step * self._counter.per_count
