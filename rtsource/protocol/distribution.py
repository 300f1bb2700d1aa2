"""The ranks and percentiles of a feature's past values."""

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Iterable, Sequence

HISTORY_STEP_S = 0.1
"""Scales and thresholds learn from one value in this much clean data."""

FOLLOWED_S = 120.0
"""How much of the past a personal scale and a share of rewards rest on."""

LAG_S = 60.0
"""How long a success is felt in full, before they begin to follow it."""

_LAG = round(LAG_S / HISTORY_STEP_S)
_SETTLED = round(2.0 / HISTORY_STEP_S)


class Distribution:
    """The newest ``capacity`` finite values. With fewer than ``least``, all answers are NaN."""

    def __init__(
        self, values: Iterable[float] = (), *, capacity: int | None = None, least: int = 1
    ) -> None:
        self._least = least
        self._by_age = deque(filter(math.isfinite, values), maxlen=capacity)
        self._sorted = sorted(self._by_age)

    def __len__(self) -> int:
        return len(self._sorted)

    @property
    def is_settled(self) -> bool:
        """Whether it holds two seconds of values."""
        return len(self._sorted) >= _SETTLED

    def add(self, value: float) -> None:
        """Take in a value, and drop the oldest if there is no room."""
        if not math.isfinite(value):
            return
        if len(self._by_age) == self._by_age.maxlen:
            del self._sorted[bisect_left(self._sorted, self._by_age[0])]
        self._by_age.append(value)
        insort(self._sorted, value)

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
        index = int(place)
        below = values[index]
        if index == place:
            return float(below)
        return below + (values[index + 1] - below) * (place - index)


class SlowPast(Distribution):
    """A window that a baseline fills, however short that was, and that runs a minute behind.

    So a success is felt in full for a minute, and only then begins to be taken for granted.
    """

    def __init__(self, window_s: float, baseline: Sequence[float], least: int = _SETTLED) -> None:
        capacity = round(window_s / HISTORY_STEP_S)
        n_copies = math.ceil(capacity / max(len(baseline), 1))
        super().__init__([*baseline] * n_copies, capacity=capacity, least=least)
        self._n_at_once = 0 if baseline else _LAG  # with no baseline, the first minute stands in
        self._waiting: deque[float] = deque()

    def add(self, value: float) -> None:
        self._waiting.append(value)
        if self._n_at_once or len(self._waiting) > _LAG:
            self._n_at_once = max(self._n_at_once - 1, 0)
            super().add(self._waiting.popleft())


def recent_past(window_s: float, values: Sequence[float] = ()) -> Distribution:
    """Return a sliding window, which answers once it holds two seconds."""
    return Distribution(values, capacity=round(window_s / HISTORY_STEP_S), least=_SETTLED)
