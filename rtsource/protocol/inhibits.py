"""Inhibits: features that withhold the reward, and then the value, while they are too high."""

import math
from collections.abc import Sequence

from rtsource.protocol.formula import Features, Formula
from rtsource.protocol.settings import Inhibit
from rtsource.protocol.thresholds import RunningThreshold


class RunningInhibit:
    """One inhibit, with its threshold as it stands now.

    Attributes
    ----------
    stands
        Whether it is past its threshold. While its feature is NaN, this stays as it was.
    level
        Its feature's newest value.
    """

    def __init__(self, settings: Inhibit, sfreq: float) -> None:
        self.formula = Formula(settings.feature)
        self.threshold = RunningThreshold(settings.threshold)
        self.stands = False
        self.level = math.nan
        self._grace = settings.grace_s * sfreq
        self._n_stood = 0

    @property
    def share_left(self) -> float:
        """The share of the value that it leaves: all in its grace, and none after twice that."""
        if not self.stands:
            return 1.0
        if not self._grace:
            return 0.0
        return min(max(2 - self._n_stood / self._grace, 0.0), 1.0)

    @property
    def is_known(self) -> bool:
        """Whether its feature has a value."""
        return not math.isnan(self.level)

    def count(self, n_samples: int) -> None:
        """Count some time of feedback at the newest level."""
        if self.is_known:
            self.stands = self.level > self.threshold.value
        if self.stands:
            self._n_stood += n_samples
        elif self.is_known:
            self._n_stood = 0

    def bars_reward(self, features: Features) -> bool:
        """Return whether it would withhold the reward at these features."""
        level = self.formula(features)
        return math.isnan(level) or level > self.threshold.value


class Inhibits:
    """All of a protocol's inhibits, and what they do to the reward and to the value.

    Attributes
    ----------
    labels
        Of those that stand.
    allow_reward
        Whether every one is known not to stand.
    """

    def __init__(self, settings: Sequence[Inhibit], sfreq: float) -> None:
        self.each = [RunningInhibit(inhibit, sfreq) for inhibit in settings]
        self.labels: tuple[str, ...] = ()
        self.allow_reward = True
        self._ceiling = 1.0

    def measure(self, features: Features) -> None:
        """Take the newest features, in a block of any kind."""
        for inhibit in self.each:
            inhibit.level = inhibit.formula(features)

    def restrain(self, value: float, n_samples: int) -> float:
        """Return the value to show. While any inhibit stands, it cannot rise past where it was."""
        if not self.each:
            return value
        for inhibit in self.each:
            inhibit.count(n_samples)
        self.labels = tuple(inhibit.formula.label for inhibit in self.each if inhibit.stands)
        self.allow_reward = not self.labels and all(inhibit.is_known for inhibit in self.each)
        if not self.labels:
            if math.isfinite(value):
                self._ceiling = value
            return value
        share_left = min(inhibit.share_left for inhibit in self.each)
        if not share_left:
            return 0.0
        return share_left * min(value, self._ceiling)

    def interrupt(self) -> None:
        """Take none as standing. Their time is kept, so that a blink buys no new grace."""
        self.labels = ()
        for inhibit in self.each:
            inhibit.stands = False
            inhibit.level = math.nan
