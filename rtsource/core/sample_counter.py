"""Sample counters, and the lost and repeated samples that they show.

Many amplifiers send a column that numbers their samples. Some number packets of several samples,
some count in twos, and most start again when they reach a limit. :class:`SampleCounter` describes
all of these. :mod:`rtsource.core.counter_reader` follows one through a stream or a file.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

ROWS_TO_FIT = 50_000
WRAPS_TO_LEARN = 3
"""A counter that has gone this often from one number to another is known to wrap there."""

_FEWEST_PACKETS = 5
_LONGEST_PACKET = 64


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
OLD_GANGLION = CountRange(100, 201)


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

    @staticmethod
    @lru_cache(maxsize=16)
    def without_counter(n_rows: int) -> "Tally":
        """Return the tally of rows about which nothing is known. Its arrays are read-only."""
        zeros = np.broadcast_to(0.0, n_rows)
        return Tally(is_new=np.broadcast_to(True, n_rows), n_lost=zeros, n_unseen=zeros)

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
    fingerprints = fingerprints_of(rows, signal_columns)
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
        counts = np.where(counts == 0, OLD_GANGLION.first, counts)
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
    if n_wraps < WRAPS_TO_LEARN:
        return None
    return CountRange(lowest, highest + step)


def fingerprints_of(rows: np.ndarray, signal_columns: Sequence[int]) -> NDArray[np.uint64]:
    """Return one number for each row, which is the same for rows with the same signal."""
    bits = np.ascontiguousarray(rows[:, signal_columns], np.float64).view(np.uint64)
    # Whole numbers differ only in a float's high bits, so those are folded into the low ones.
    bits = bits ^ (bits >> np.uint64(32))
    weights = np.cumprod(np.full(bits.shape[1], 0x9E3779B97F4A7C15, np.uint64))
    return (bits * weights).sum(axis=1, dtype=np.uint64)
