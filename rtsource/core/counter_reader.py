"""Following a sample counter, to find the samples that are lost and those that arrive twice."""

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from rtsource.core.sample_counter import (
    OLD_GANGLION,
    WRAPS_TO_LEARN,
    CountRange,
    SampleCounter,
    Tally,
    fingerprints_of,
)
from rtsource.core.signal import Floats

_PACKETS_REMEMBERED = 64
_LONGEST_BURST_S = 2.0
_NEVER_WRAPS = 2**62
_EXACT_IN_FLOAT32 = 2**24


def _usual_ranges() -> list[CountRange]:
    """Return the ranges that amplifiers count in, shortest first."""
    # A Ganglion numbers its packets from 0 or 100, and OpenBCI's old GUI its samples up to 200.
    ranges = [
        CountRange(100, 200),
        OLD_GANGLION,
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
        fingerprints = fingerprints_of(rows, self._signal_columns).tolist()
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
            count = OLD_GANGLION.first
            packet_size = 1
            self._range = OLD_GANGLION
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
            self._count = OLD_GANGLION.first
            self._lowest = OLD_GANGLION.first
            self._highest = OLD_GANGLION.first
            self._range = OLD_GANGLION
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
            if self._wraps_seen[previous, count] >= WRAPS_TO_LEARN:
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
            length: float = self._range[1] - self._range[0]
        elif self._wraps_seen:
            length = self._highest - self._lowest + self._counter.step
        else:
            length = max(self._highest - self._lowest, 100)
        return length / self._counter.step * self._counter.per_count
