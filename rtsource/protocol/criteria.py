"""The parts of the standard rule: scales, thresholds and dwell times."""

import math
import re
from collections.abc import Sequence

from rtsource.protocol.distribution import Distribution
from rtsource.protocol.settings import FeedbackSettings, Threshold

HISTORY_STEP_S = 0.1
"""Scales and thresholds learn from one value in this much clean data."""

PUBLISHED_RANGE = (0.2, 2.0)
"""Of theta/alpha, in Meir-Hasson and others (2014)."""

_RECENT_S = 60.0
_LEAST_HISTORY_S = 2.0


def resolve_scale(settings: FeedbackSettings, has_baseline: bool) -> FeedbackSettings:
    """Return the settings with the scale, and its range, that apply where they name none."""
    usual = _usual_scale(settings)
    scale: str | None = settings.scale
    if scale is None and settings.range:
        scale = usual[0] if usual and settings.range[0] > 0 else "linear"
    elif scale is None:
        scale = "baseline" if has_baseline else usual[0] if usual else "recent"
    span = settings.range
    if span is None and usual and scale in ("linear", "geometric"):
        span = usual[1]
    return settings.model_copy(update={"scale": scale, "range": span})


def _usual_scale(settings: FeedbackSettings) -> tuple[str, tuple[float, float]] | None:
    if not isinstance(settings.feature, str) or settings.standardize:
        return None
    if settings.feature in ("theta_alpha", "theta/alpha"):
        return "geometric", PUBLISHED_RANGE
    is_probability = re.fullmatch(r"amica_\d+|emotion_\w+", settings.feature)
    return ("linear", (0.0, 1.0)) if is_probability else None


def _sliding(window_s: float, values: Sequence[float] = ()) -> Distribution:
    least = round(_LEAST_HISTORY_S / HISTORY_STEP_S)
    return Distribution(values, capacity=round(window_s / HISTORY_STEP_S), least=least)


class Scale:
    """Places a feature between 0 and 1. The settings come from :func:`resolve_scale`."""

    def __init__(self, settings: FeedbackSettings) -> None:
        self._kind = settings.scale
        self._range = settings.range
        self._past = _sliding(_RECENT_S)

    @property
    def middle(self) -> float:
        """The feature that is placed at 0.5."""
        if self._range is None:
            return self._past.percentile(50)
        low, high = self._range
        return math.sqrt(low * high) if self._kind == "geometric" else (low + high) / 2

    def place(self, feature: float) -> float:
        """Return the place, or NaN while there is nothing to rank against."""
        if self._range is None:
            return self._past.rank(feature)
        low, high = self._range
        feature = min(max(feature, low), high)
        if self._kind == "geometric":
            return math.log(feature / low) / math.log(high / low)
        return (feature - low) / (high - low)

    def calibrate(self, baseline: Sequence[float]) -> None:
        """Start again from a baseline's values."""
        recent = self._kind == "recent"
        self._past = _sliding(_RECENT_S, baseline) if recent else Distribution(baseline)

    def learn(self, feature: float) -> None:
        """Take in one more value from training."""
        if self._kind == "recent":
            self._past.add(feature)


class Bar:
    """A threshold as it stands now: ``height`` is NaN until there is data to set it from."""

    def __init__(self, threshold: Threshold, *, downward: bool = False) -> None:
        self._threshold = threshold
        self._past = _sliding(threshold.window_s)
        percentile = threshold.percentile or 0.0
        self._percentile = 100 - percentile if downward else percentile
        self.height = math.nan if threshold.value is None else threshold.value

    def calibrate(self, baseline: Sequence[float]) -> None:
        """Start again from a baseline's values."""
        if self._threshold.kind == "percentile":
            self.height = Distribution(baseline).percentile(self._percentile)
        elif self._threshold.kind == "adaptive":
            self._past = _sliding(self._threshold.window_s, baseline)
            self.height = self._past.percentile(self._percentile)

    def learn(self, feature: float) -> None:
        """Take in one more value from training."""
        if self._threshold.kind == "adaptive":
            self._past.add(feature)
            self.height = self._past.percentile(self._percentile)


class Dwell:
    """Switches ``on`` once a condition has held for ``dwell_s``, and off as soon as it fails."""

    def __init__(self, dwell_s: float, refractory_s: float, sfreq: float) -> None:
        self.on = False
        self._dwell, self._refractory = round(dwell_s * sfreq), round(refractory_s * sfreq)
        self._held = 0
        self._since_start = self._refractory

    def update(self, holds: bool, n_samples: int) -> bool:
        """Count samples, and return whether it has just switched on."""
        self._since_start += n_samples
        if not holds:
            self.on, self._held = False, 0
            return False
        self._held += n_samples
        if self.on or self._held < self._dwell or self._since_start < self._refractory:
            return False
        self.on, self._since_start = True, 0
        return True
