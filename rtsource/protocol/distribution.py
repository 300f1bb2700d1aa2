"""The ranks and percentiles of a feature's past values."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Iterable


class Distribution:
    """The newest ``capacity`` finite values. With fewer than ``least``, all answers are NaN."""

    def __init__(
        self, values: Iterable[float] = (), *, capacity: float = math.inf, least: int = 1
    ) -> None:
        self._capacity, self._least = capacity, least
        self._by_age: deque[float] = deque()
        self._sorted: list[float] = []
        for value in values:
            self.add(value)

    def add(self, value: float) -> None:
        """Take in a value, and drop the oldest if there is no room."""
        if not math.isfinite(value):
            return
        self._by_age.append(value)
        insort(self._sorted, value)
        if len(self._by_age) > self._capacity:
            del self._sorted[bisect_left(self._sorted, self._by_age.popleft())]

    def rank(self, value: float) -> float:
        """Return the share of values below this one; equal ones count half."""
        values = self._sorted
        if len(values) < self._least:
            return math.nan
        return (bisect_left(values, value) + bisect_right(values, value)) / (2 * len(values))

    def percentile(self, percent: float) -> float:
        """Return a percentile, interpolated linearly."""
        values = self._sorted
        if len(values) < self._least:
            return math.nan
        place = percent / 100 * (len(values) - 1)
        below, above = values[math.floor(place)], values[math.ceil(place)]
        return below + (above - below) * (place % 1)
