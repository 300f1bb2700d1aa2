"""What a feature must pass to earn a reward, and for how long."""

import math
from collections import deque
from collections.abc import Iterable, Sequence

from rtsource.protocol.distribution import (
    HISTORY_STEP_S,
    LAG_S,
    Distribution,
    SlowPast,
    recent_past,
)
from rtsource.protocol.settings import Threshold

_MOST_OF_OPEN_TIME = 0.9  # so that a reward still follows the feature where inhibits leave little
# Rewards that are owed are spread over the first of these times, and a surplus over the second.
_CATCH_UP_S = 35.0
_PAY_BACK_S = 90.0
_MOST_RISE = 1.3  # times the share; and never more than _MOST_CHANGE of what it leaves
_MOST_CHANGE = 0.7
_LATELY_S = 20.0


class RunningThreshold:
    """A fixed, percentile or adaptive threshold, as it stands now.

    ``value`` is NaN until there is data to set it from.
    """

    def __init__(self, threshold: Threshold, *, downward: bool = False) -> None:
        self._threshold = threshold
        self._past = recent_past(threshold.window_s)
        percentile = threshold.percentile or 0.0
        self._percentile = 100 - percentile if downward else percentile
        self.value = math.nan if threshold.value is None else threshold.value

    def calibrate(self, baseline: Sequence[float]) -> None:
        """Start again from a baseline's values."""
        if self._threshold.kind == "percentile":
            self.value = Distribution(baseline).percentile(self._percentile)
        elif self._threshold.kind == "adaptive":
            self._past = recent_past(self._threshold.window_s, baseline)
            self.value = self._past.percentile(self._percentile)

    def learn(self, feature: float) -> None:
        """Take in one more value from training."""
        if self._threshold.kind == "adaptive":
            self._past.add(feature)
            self.value = self._past.percentile(self._percentile)


class RewardBalance:
    """Keeps the rewarded share of a whole session near the share that was meant.

    A percentile of the past misses that share when the feature drifts, and when slight artifacts
    withhold rewards. So the seconds of reward that are owed are counted, and the share to aim at is
    raised until they have been given. It is lowered likewise after too many, but only a minute
    later, so that a success is felt in full.
    """

    def __init__(self, share: float) -> None:
        self._share = share
        self._most_owed_s = min(_MOST_RISE * share, _MOST_CHANGE * (1 - share)) * _CATCH_UP_S
        self._most_surplus_s = _MOST_CHANGE * share * _PAY_BACK_S
        self._owed_s = 0.0
        self._now_s = 0.0
        self._earlier: deque[tuple[float, float]] = deque([(0.0, 0.0)])

    @property
    def aim(self) -> float:
        """The share to reward now."""
        if self._owed_s >= 0:
            return self._share + self._owed_s / _CATCH_UP_S
        return self._share * (1 - _MOST_CHANGE * self.excess)

    @property
    def excess(self) -> float:
        """How far the rewards have been ahead for a minute: 0 if not, and 1 at the most."""
        _, owed_a_minute_ago_s = self._earlier[0]
        lasting_surplus_s = max(min(-self._owed_s, -owed_a_minute_ago_s), 0.0)
        return lasting_surplus_s / self._most_surplus_s

    @property
    def shortfall(self) -> float:
        """How far the rewards are behind: 0 if none are owed, and 1 at the most that can be."""
        return max(self._owed_s, 0.0) / self._most_owed_s

    def count(self, is_rewarded: bool, step_s: float) -> None:
        """Take some time in which feedback was shown."""
        owed_s = self._owed_s + self._share * step_s
        if is_rewarded:
            owed_s -= step_s
        if owed_s > self._most_owed_s:
            owed_s = self._most_owed_s
        elif owed_s < -self._most_surplus_s:
            owed_s = -self._most_surplus_s
        self._owed_s = owed_s
        self._now_s += step_s
        newest_s, _ = self._earlier[-1]
        if self._now_s >= newest_s + 1:
            self._earlier.append((self._now_s, self._owed_s))
            if len(self._earlier) > LAG_S + 1:
                self._earlier.popleft()


class ShareThreshold:
    """The threshold at which a stated share of clean time is rewarded.

    A moment is rewarded if no inhibit stood, and the feature stayed past the threshold throughout
    the dwell time before it. So the threshold is a percentile of each moment's worst feature over
    that time, among the moments that were open to a reward at all. If half of them were open, 60%
    of those must pass for 30% of the time to be rewarded.

    That percentile runs a minute behind, so that a success is felt. After a lasting change it would
    stay wrong for minutes. So the further the rewards are off their share, the nearer the threshold
    moves to the same percentile of the last 20 s. Too few count at once, and too many only once
    they have lasted for a minute.

    Attributes
    ----------
    balance
        If it is told of the rewards, the share makes up for those that were missed.
    """

    def __init__(self, threshold: Threshold, dwell_s: float, *, downward: bool) -> None:
        self._window_s = threshold.window_s
        self.balance = RewardBalance((threshold.percent or 0.0) / 100)
        self._sign = -1.0 if downward else 1.0
        n_steps = round(dwell_s / HISTORY_STEP_S, 6)
        self._fraction = n_steps % 1
        self._dwelt: deque[float] = deque(maxlen=math.ceil(n_steps) + 1)
        self.calibrate(())

    def calibrate(self, baseline: Iterable[tuple[float, bool]]) -> None:
        """Start again from a baseline's values, each as :meth:`learn` takes it."""
        self._dwelt.clear()
        worst = [self._worst(*step) for step in baseline]
        self._worsts = SlowPast(self._window_s, worst)
        self._is_open = SlowPast(self._window_s, [*map(math.isfinite, worst)])
        self._lately = recent_past(_LATELY_S)
        self._dwelt.clear()
        self._refresh()

    def learn(self, feature: float, follows: bool) -> None:
        """Take the next value, NaN if it is inhibited, and whether no break lies before it."""
        worst = self._worst(feature, follows)
        self._worsts.add(worst)
        self._lately.add(worst)
        self._is_open.add(math.isfinite(worst))
        self._refresh()

    def _worst(self, feature: float, follows: bool) -> float:
        """Return the worst feature of the dwell time, signed so that higher is better; or NaN."""
        dwelt = self._dwelt
        if not (follows and math.isfinite(feature)):
            dwelt.clear()
        if math.isfinite(feature):
            dwelt.append(self._sign * feature)
        if len(dwelt) != dwelt.maxlen:
            return math.nan
        oldest, *later = dwelt
        if self._fraction:
            oldest = later[0] + self._fraction * (oldest - later[0])
        return min([oldest, *later])

    def _refresh(self) -> None:
        open_share = 1 - self._is_open.rank(0.5)
        aim = self.balance.aim
        most = max(_MOST_OF_OPEN_TIME, aim)
        share = aim / open_share if open_share * most > aim else most
        percent = 100 * (1 - share)
        limit = self._worsts.percentile(percent)
        limit_lately = self._lately.percentile(percent)
        if limit_lately < limit:
            limit += self.balance.shortfall * (limit_lately - limit)
        elif limit_lately > limit:
            limit += self.balance.excess * (limit_lately - limit)
        self.value = self._sign * limit


class Dwell:
    """Switches ``on`` once a condition has held for ``dwell_s``, and off as soon as it fails."""

    def __init__(self, dwell_s: float, refractory_s: float, sfreq: float) -> None:
        self.on = False
        self._dwell = round(dwell_s * sfreq)
        self._refractory = round(refractory_s * sfreq)
        self._held = 0
        self._since_start = self._refractory

    def update(self, holds: bool, n_samples: int) -> bool:
        """Count samples, and return whether it has just switched on."""
        self._since_start += n_samples
        if not holds:
            self.on = False
            self._held = 0
            return False
        self._held += n_samples
        if self.on or self._held < self._dwell or self._since_start < self._refractory:
            return False
        self.on = True
        self._since_start = 0
        return True
