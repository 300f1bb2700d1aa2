"""A delay that is added to the feedback, as a control condition."""

import math
from collections import deque


class DelayLine:
    """Gives back each value and reward ``n_samples`` after it came."""

    def __init__(self, n_samples: int) -> None:
        self._n_samples = n_samples
        self._now = 0
        self._waiting: deque[tuple[int, float, bool]] = deque()

    def step(self, value: float, reward: bool, n_samples: int) -> tuple[float, bool]:
        """Take the newest, NaN if there is none, and return the one that is due."""
        self._now += n_samples
        self._waiting.append((self._now + self._n_samples, value, reward))
        while len(self._waiting) > 1 and self._waiting[1][0] <= self._now:
            self._waiting.popleft()
        due, value, reward = self._waiting[0]
        return (value, reward) if due <= self._now else (math.nan, False)

    def clear(self) -> None:
        """Forget what is waiting."""
        self._waiting.clear()
