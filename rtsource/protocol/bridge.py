"""Holding the feedback's value through a brief artifact."""

import math
from collections import deque

from rtsource.core.stage import GATE_LAG_S

_LINGER_S = 0.1
_AFTER_BLINK_S = 0.6


class Bridge:
    """Gives a value to show in place of none, for ``longest_s`` at most.

    A value that fell to 0 at every blink or twitch would mostly show the participant their own
    artifacts. So it stands still instead. The gate notices an artifact a little late, by when the
    value may have begun to rise with it. The value that is held is the lowest since then.

    Attributes
    ----------
    is_holding
        Whether the latest value was a held one.
    """

    def __init__(self, longest_s: float, sfreq: float) -> None:
        self.is_holding = False
        self._longest = math.floor(longest_s * sfreq)
        self._lag = round(GATE_LAG_S * sfreq)
        self._now = 0
        self._recent: deque[tuple[int, float]] = deque()
        self._n_held = 0
        self._linger = round(_LINGER_S * sfreq)
        self._limited_until = 0
        self._ceiling = math.inf
        self._after_blink = round(_AFTER_BLINK_S * sfreq)
        self._unrewarded_until = 0

    @property
    def is_just_after_blink(self) -> bool:
        """Whether the feature's window may still hold what the correction of a blink left."""
        return self._now < self._unrewarded_until

    def follow(self, value: float, n_samples: int, *, may_rise: bool = True) -> float:
        """Take a value that the feature itself gave, and return the one to show.

        Unless it ``may_rise``, that is no higher than a hold would be. The limit lasts a little
        longer, since a feature's filter passes on what is left of a blink with some delay.
        """
        if not may_rise:
            if self._now >= self._limited_until:
                self._ceiling = min((each for _, each in self._recent), default=value)
            self._limited_until = self._now + self._linger
            self._unrewarded_until = self._now + self._after_blink
        if self._now < self._limited_until:
            value = min(value, self._ceiling)
        self.is_holding = False
        self._n_held = 0
        self._now += n_samples
        self._recent.append((self._now, value))
        while self._recent[0][0] < self._now - self._lag:
            self._recent.popleft()
        return value

    def hold(self, n_samples: int) -> float:
        """Return the value to show, or NaN if none came just before or the time is up."""
        self._now += n_samples
        self._n_held += n_samples
        if not self._recent or self._n_held > self._longest:
            self.clear()
            return math.nan
        self.is_holding = True
        return min(value for _, value in self._recent)

    def clear(self) -> None:
        """Hold nothing until the feature has given a value again."""
        self.is_holding = False
        self._recent.clear()
        self._limited_until = 0
        self._unrewarded_until = 0
