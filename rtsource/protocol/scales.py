"""How a feature becomes a value from 0 to 1.

A scale must keep the feedback moving for this person, and still let a success be felt. Features
differ tenfold between people, so a fixed range leaves many of them stuck at one end. A rank in
their own past always moves, but reaches its end as soon as they do better than before. The personal
scale is the default because it has neither fault.

Every scale has the same three methods. ``place`` gives a feature's value, ``calibrate`` starts
again from a baseline, and ``learn`` takes in clean values during training.
"""

import math
from collections.abc import Sequence

from rtsource.protocol.distribution import (
    FOLLOWED_S,
    HISTORY_STEP_S,
    Distribution,
    SlowPast,
    recent_past,
)
from rtsource.protocol.settings import FeedbackSettings, Threshold

PUBLISHED_RANGE = (0.2, 2.0)
"""Of theta/alpha, in Meir-Hasson and others (2014)."""

USUAL_SHARE = Threshold(kind="share", percent=30)

_RECENT_S = 60.0
_SLOPE = 16 / 9  # so that the 90th percentile is placed at 0.82
# A few seconds say little of a spread, so at first this one, of a logarithm, stands in.
_USUAL_SPREAD = 0.6
_USUAL_SPREAD_S = 15.0


def resolve_scale(settings: FeedbackSettings, has_baseline: bool) -> FeedbackSettings:
    """Return the settings with the scale, its range and the threshold that apply by default."""
    is_ratio = is_theta_alpha(settings)
    scale: str | None = settings.scale
    if scale is None and settings.range:
        scale = "geometric" if is_ratio and settings.range[0] > 0 else "linear"
    elif scale is None:
        scale = "baseline" if has_baseline else "personal"
    span = settings.range
    threshold = settings.threshold
    if span is None and is_ratio and scale in ("linear", "geometric"):
        span = PUBLISHED_RANGE
    if threshold is None and scale == "personal":
        threshold = USUAL_SHARE
    return settings.model_copy(update={"scale": scale, "range": span, "threshold": threshold})


def is_theta_alpha(settings: FeedbackSettings) -> bool:
    """Return whether the feature is the one that has a published range."""
    return settings.feature in ("theta_alpha", "theta/alpha") and not settings.standardize


def as_probability(settings: FeedbackSettings, has_baseline: bool) -> FeedbackSettings:
    """Return the settings for a feature that lies from 0 to 1 by nature, with that written out."""
    scale = settings.scale or ("baseline" if has_baseline else "linear")
    if settings.range or settings.standardize or scale not in ("linear", "geometric"):
        return settings
    return settings.model_copy(update={"scale": scale, "range": (0.0, 1.0)})


class FixedScale:
    """A range, spread over the value evenly or by ratios."""

    def __init__(self, span: tuple[float, float], *, geometric: bool) -> None:
        self._low, self._high = span
        self._geometric = geometric
        self.middle = math.sqrt(math.prod(span)) if geometric else sum(span) / 2

    def place(self, feature: float) -> float:
        """Return the feature's place from 0 to 1."""
        low = self._low
        high = self._high
        feature = min(max(feature, low), high)
        if self._geometric:
            return math.log(feature / low) / math.log(high / low)
        return (feature - low) / (high - low)

    def calibrate(self, baseline: Sequence[float]) -> None:
        """Start again from a baseline's values."""

    def learn(self, feature: float) -> None:
        """Take in one more value from training."""


class RankScale:
    """The rank in the latest baseline, or if it ``follows``, in the last minute."""

    def __init__(self, *, follows: bool) -> None:
        self._follows = follows
        self._past = recent_past(_RECENT_S)

    @property
    def middle(self) -> float:
        return self._past.percentile(50)

    def place(self, feature: float) -> float:
        return self._past.rank(feature)

    def calibrate(self, baseline: Sequence[float]) -> None:
        self._past = recent_past(_RECENT_S, baseline) if self._follows else Distribution(baseline)

    def learn(self, feature: float) -> None:
        if self._follows:
            self._past.add(feature)


class PersonalScale:
    """This person's median at 0.5, and their 10th and 90th percentiles at 0.18 and 0.82.

    The curve through those is a hyperbola, so unlike a rank it has no end to stick at, and it
    goes on rising past anything that the person has done before. With ``d`` the distance from the
    median, over that of the 10th or the 90th percentile on the same side, the value is::

        0.5 ± 0.5 / (1 + 9 / (16 d))

    A feature that has only been positive is placed by its logarithm, so that a halving and a
    doubling move it equally far. The percentiles follow the person slowly (see ``SlowPast``).

    A ``crossover`` takes the median's place at 0.5. The curve is then stretched on each side of it.
    """

    def __init__(self, crossover: float | None) -> None:
        self._crossover = crossover
        self.calibrate(())

    @property
    def middle(self) -> float:
        return self._past.percentile(50) if self._crossover is None else self._crossover

    def place(self, feature: float) -> float:
        if not len(self._past):
            self.learn(feature)
        place = self._curve(feature)
        if self._crossover is None:
            return place
        anchor = min(max(self._curve(self._crossover), 1e-9), 1 - 1e-9)
        if feature > self._crossover:
            return 1 - (1 - place) / (1 - anchor) / 2
        return place / anchor / 2

    def calibrate(self, baseline: Sequence[float]) -> None:
        self._past = SlowPast(FOLLOWED_S, baseline, least=1)
        self._fit()

    def learn(self, feature: float) -> None:
        self._past.add(feature)
        self._fit()

    def _fit(self) -> None:
        past = self._past
        low = past.percentile(10)
        median = past.percentile(50)
        high = past.percentile(90)
        self._by_ratio = past.percentile(0) > 0
        if self._by_ratio:
            prior = max(1 - len(past) * HISTORY_STEP_S / _USUAL_SPREAD_S, 0)
            below = math.log(median / low)
            above = math.log(high / median)
            self._below = below + prior * (_USUAL_SPREAD - below)
            self._above = above + prior * (_USUAL_SPREAD - above)
            self._centre = math.log(median)
        else:
            self._below = median - low
            self._above = high - median
            self._centre = median

    def _curve(self, feature: float) -> float:
        if self._by_ratio:
            feature = math.log(feature) if feature > 0 else -math.inf
        elif not self._past.is_settled:
            return 0.5
        distance = feature - self._centre
        if not distance:
            return 0.5
        spread = self._above if distance > 0 else self._below
        if not spread:  # the past is flat on this side, so the other side stands in
            spread = self._above + self._below
        return 0.5 + math.copysign(0.5, distance) / (1 + spread / abs(_SLOPE * distance))


def make_scale(settings: FeedbackSettings) -> FixedScale | RankScale | PersonalScale:
    """Return the scale of settings that have been resolved."""
    if settings.range:
        return FixedScale(settings.range, geometric=settings.scale == "geometric")
    if settings.scale == "personal":
        return PersonalScale(settings.crossover)
    return RankScale(follows=settings.scale == "recent")
