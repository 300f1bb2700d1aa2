"""The rule that ``[feedback]`` describes: a scale, a threshold, inhibits and chimes."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtsource.core.event_catalogue import BaselineDone, ChimeRang, TrialVoid
from rtsource.core.events import Event
from rtsource.core.signal import Floats
from rtsource.core.stage import GATE_LAG_S
from rtsource.protocol.distribution import HISTORY_STEP_S
from rtsource.protocol.formula import Features, Formula
from rtsource.protocol.inhibits import Inhibits, RunningInhibit
from rtsource.protocol.resting_level import RestingLevel
from rtsource.protocol.rule import Rule
from rtsource.protocol.scales import make_scale
from rtsource.protocol.settings import SCORED_KINDS, Chime, FeedbackSettings
from rtsource.protocol.thresholds import Dwell, RunningThreshold, ShareThreshold
from rtsource.protocol.timeline import ENDLESS, ScheduledBlock

_UNCONFIRMED_STEPS = math.ceil(GATE_LAG_S / HISTORY_STEP_S)
_LONGEST_TRIAL_S = 30.0


class _Step(NamedTuple):
    """The features at one moment of history, and whether no break lies before it."""

    features: Features
    follows: bool


class _RunningChime:
    """One chime, with its threshold as it stands now."""

    def __init__(self, settings: Chime, sfreq: float) -> None:
        self.formula = Formula(settings.feature)
        self.threshold = RunningThreshold(settings.threshold)
        self.dwell = Dwell(settings.dwell_s, settings.refractory_s, sfreq)


class StandardRule(Rule):
    """See :class:`FeedbackSettings`, whose scale must have been resolved.

    An inhibit whose feature has no trustworthy value withholds the reward, and leaves the value as
    it was: inhibited or not. Such a chime is silent.

    With ``trial``, the feature counts from its mean at the end of the block before. With
    ``recentre``, it counts from its level at rest. While the rule ``stands_by`` during another
    condition's block, it is told of a rest, but the participant is not resting.
    """

    def __init__(
        self, settings: FeedbackSettings, sfreq: float, trial: ScheduledBlock | None = None
    ) -> None:
        self._trial = trial
        self._zero = 0.0
        self._resting = RestingLevel() if settings.recentre and not trial else None
        self.stands_by = False
        n_before = round((trial.against_s or 0) / HISTORY_STEP_S) if trial else 0
        self._before: deque[float] = deque(maxlen=n_before)
        self._settings = settings
        self._sfreq = sfreq
        self._downward = settings.direction == "down"
        self._formula = Formula(settings.feature)
        self._key = f"{self._formula.label} {settings.direction}"
        if trial:
            self._key += " from before"
        self._scale = make_scale(settings)
        self._own_threshold: RunningThreshold | ShareThreshold | None = None
        threshold = settings.threshold
        if threshold and threshold.kind == "share":
            self._own_threshold = ShareThreshold(
                threshold, settings.dwell_s, downward=self._downward
            )
        elif threshold:
            self._own_threshold = RunningThreshold(threshold, downward=self._downward)
        self._operator_threshold: float | None = None
        self._reward = Dwell(settings.dwell_s, settings.refractory_s, sfreq)
        self._inhibits = Inhibits(settings.inhibits, sfreq)
        self._chimes = [_RunningChime(chime, sfreq) for chime in settings.chimes]
        self._side_features: list[RunningInhibit | _RunningChime] = [
            *self._inhibits.each,
            *self._chimes,
        ]
        others = (name for each in self._side_features for name in each.formula.inputs)
        self.inputs = tuple(dict.fromkeys([*self._formula.inputs, *others]))
        self.optional = self.inputs[len(self._formula.inputs) :]

        self._hold_length = round(settings.update_s * sfreq)
        self._hold_left = 0
        self._value = math.nan
        self._holds_an_artifact = False
        self._history_step = HISTORY_STEP_S * sfreq
        self._until_history = 0.0
        self._unconfirmed: deque[_Step] = deque()
        self._baseline: list[_Step] = []
        self._block = ENDLESS
        self._index = -1
        self._events: list[Event] = []
        self._refresh_threshold()

    def update(self, features: Features, n_samples: int) -> tuple[float, bool]:
        self._until_history -= n_samples
        if self._until_history <= 0:
            self._until_history += self._history_step
            self._remember(features)
        if self.has_slight_artifact:
            self._unconfirmed.clear()
        if self._hold_left <= 0:
            self._measure(features)
        self._hold_left -= n_samples
        self._inhibits.measure(features)
        if self._block.kind != "feedback":
            return math.nan, False

        value = self._inhibits.restrain(self._value, n_samples)
        self.inhibited = self._inhibits.labels
        is_spoilt = self._holds_an_artifact or math.isnan(self._value)
        allowed = self.may_reward and self._inhibits.allow_reward and not is_spoilt
        passes = self.feature < self.threshold if self._downward else self.feature > self.threshold
        would_begin_near_blink = self.is_near_blink and not self._reward.on
        self._reward.update(allowed and passes and not would_begin_near_blink, n_samples)
        self._count_reward(n_samples)
        may_chime = allowed and not self.is_near_blink
        for chime in self._chimes:
            is_above = may_chime and chime.formula(features) > chime.threshold.value
            if chime.dwell.update(is_above, n_samples):
                name = chime.formula.label
                self._events.append(ChimeRang(f"Chime: {name}", name=name))
        return value, self._reward.on

    def begin(self, block: ScheduledBlock, index: int) -> None:
        if self._block.kind == "baseline" and index != self._index:
            self._calibrate(self._baseline)
        self._baseline = []
        self._block = block
        self._index = index
        if self._trial:
            self._take_zero()
        self.interrupt()

    def interrupt(self) -> None:
        # The held value and the newest rows may hold an artifact's start, so none of them is kept.
        self.feature = math.nan
        self.inhibited = ()
        self._hold_left = 0
        self._unconfirmed.clear()
        self._inhibits.interrupt()
        self._reward.update(False, 0)
        for chime in self._chimes:
            chime.dwell.update(False, 0)

    def set_threshold(self, threshold: float | None) -> None:
        self._operator_threshold = threshold
        self._refresh_threshold()

    def inhibit_levels(self) -> list[tuple[str, float, float]]:
        return [
            (each.formula.label, each.level, each.threshold.value) for each in self._inhibits.each
        ]

    def thresholds(self) -> dict[str, float]:
        return {self._key: self.threshold}

    def start_from(self, thresholds: Mapping[str, float]) -> None:
        self.set_threshold(thresholds.get(self._key))

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def _count_reward(self, n_samples: int) -> None:
        """Tell a share of what was earned under it, so that it can catch up."""
        threshold = self._own_threshold
        is_in_force = self._operator_threshold is None and math.isfinite(self.threshold)
        if isinstance(threshold, ShareThreshold) and self._settings.catch_up and is_in_force:
            threshold.balance.count(self._reward.on, n_samples / self._sfreq)

    def _measure(self, features: Features) -> None:
        self._holds_an_artifact = self.has_slight_artifact and self._hold_length > 0
        self._hold_left = max(self._hold_left + self._hold_length, 0)
        feature = self._formula(features) - self._zero
        self.feature = feature
        place = self._scale.place(feature) if math.isfinite(feature) else math.nan
        self._value = 1 - place if self._downward else place

    def _remember(self, features: Features) -> None:
        row = {name: features[name] for name in self.inputs}
        self._unconfirmed.append(_Step(row, follows=bool(self._unconfirmed)))
        if len(self._unconfirmed) <= _UNCONFIRMED_STEPS or self.has_slight_artifact:
            return
        step = self._unconfirmed.popleft()
        if self._trial:
            self._before.append(self._formula(step.features))
        if self._block.kind == "baseline":
            self._baseline.append(step)
        elif self._resting and self._block.kind in ("calibration", "rest") and not self.stands_by:
            self._resting.add(self._formula(step.features))
            self._zero = self._resting.value
        elif self._block.kind == "feedback":
            feature = self._formula(step.features) - self._zero
            self._scale.learn(feature)
            if isinstance(self._own_threshold, ShareThreshold):
                self._own_threshold.learn(self._unless_inhibited(feature, step), step.follows)
            elif self._own_threshold:
                self._own_threshold.learn(feature)
            for each in self._side_features:
                each.threshold.learn(each.formula(step.features))
            self._refresh_threshold()

    def _take_zero(self) -> None:
        before = [x for x in self._before if math.isfinite(x)]
        self._zero = math.nan
        if 2 * len(before) >= (self._before.maxlen or 0):
            self._zero = math.fsum(before) / len(before)
        elif self._block.kind in SCORED_KINDS:
            text = "This trial has no value, for want of clean data just before it."
            self._events.append(TrialVoid(text, index=self._index))
        self._before.clear()

    def _as_trials(self, values: Floats) -> Floats:
        """Return a baseline as it would have been scored, had it been cut into trials."""
        n_before = self._before.maxlen
        if not (self._trial and n_before):
            return values
        n_trial = round(min(self._trial.duration_s, _LONGEST_TRIAL_S) / HISTORY_STEP_S)
        changes = np.full(len(values), np.nan)
        for start in range(n_before, len(values), n_trial):
            trial = slice(start, start + n_trial)
            changes[trial] = values[trial] - values[start - n_before : start].mean()
        return changes

    def _unless_inhibited(self, feature: float, step: _Step) -> float:
        if any(inhibit.bars_reward(step.features) for inhibit in self._inhibits.each):
            return math.nan
        return feature

    def _calibrate(self, steps: Sequence[_Step]) -> None:
        baseline = {name: np.array([step.features[name] for step in steps]) for name in self.inputs}
        self._formula.take_baseline(baseline, standardize=self._settings.standardize)
        values = self._as_trials(self._formula.series(baseline)).tolist()
        if self._resting:
            self._resting = RestingLevel(values)
            self._zero = self._resting.value
            values = [value - self._zero for value in values]
        self._scale.calibrate(values)
        for each in self._side_features:
            each.formula.take_baseline(baseline)
            each.threshold.calibrate(each.formula.series(baseline).tolist())
        if isinstance(self._own_threshold, ShareThreshold):
            pairs = zip(values, steps, strict=True)
            self._own_threshold.calibrate(
                (self._unless_inhibited(x, s), s.follows) for x, s in pairs
            )
        elif self._own_threshold:
            self._own_threshold.calibrate(values)
        self._refresh_threshold()
        text = f"After the baseline, the threshold is {self.threshold:.4g}."
        self._events.append(BaselineDone(text, threshold=self.threshold))

    def _refresh_threshold(self) -> None:
        if self._operator_threshold is not None:
            self.threshold = self._operator_threshold
        else:
            self.threshold = (
                self._own_threshold.value if self._own_threshold else self._scale.middle
            )
