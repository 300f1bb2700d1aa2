"""What is usual for this person: a quantile of recent clean epochs."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats


class UsualLevels:
    """A running quantile for each of an array of levels, each over its own last clean values.

    Attributes
    ----------
    levels
        The quantiles; ``first`` until there is a value.
    counts
        How many values each has had.
    """

    def __init__(self, first: Floats, n_kept: int, quantile: float) -> None:
        self._quantile = quantile
        self.levels = np.array(first, float)
        self.counts = np.zeros(first.shape, np.int64)
        self._by_age = np.zeros((first.size, n_kept))
        self._sorted = np.zeros((first.size, n_kept))

    def add(self, values: Floats, is_clean: NDArray[np.bool_]) -> None:
        """Take in the values that are clean."""
        _add(self._by_age, self._sorted, values, is_clean, self.levels, self.counts, self._quantile)


@kernel
def _add(
    by_age: Floats,
    ranked: Floats,
    values: Floats,
    is_clean: NDArray[np.bool_],
    levels: Floats,
    counts: np.ndarray,
    quantile: float,
) -> None:
    """Put each clean value in the place of its series' oldest, and read the quantile afresh."""
    n_kept = by_age.shape[1]
    for series in range(len(is_clean)):
        if not is_clean[series]:
            continue
        count = counts[series]
        oldest = count % n_kept
        n_filled = min(count + 1, n_kept)
        row = ranked[series, :n_filled]
        vacant = count if count < n_kept else _place_of(row, by_age[series, oldest])
        _slide_into_order(row, vacant, values[series])
        by_age[series, oldest] = values[series]
        levels[series] = row[int(quantile * (n_filled - 1))]
        counts[series] = count + 1


@subroutine
def _place_of(row: Floats, value: float) -> int:
    """Find a value in a sorted row, by bisection."""
    low = 0
    high = len(row) - 1
    while low < high:
        middle = (low + high) // 2
        if row[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@subroutine
def _slide_into_order(row: Floats, place: int, value: float) -> None:
    """Insert a value into a row that is sorted but for one vacant place."""
    while place > 0 and row[place - 1] > value:
        row[place] = row[place - 1]
        place -= 1
    while place < len(row) - 1 and row[place + 1] < value:
        row[place] = row[place + 1]
        place += 1
    row[place] = value
