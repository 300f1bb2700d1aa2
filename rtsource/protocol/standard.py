"""The rule that ``[feedback]`` describes: a scale, a threshold, inhibits and chimes."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtsource.core.events import Event
from rtsource.core.stage import GATE_LAG_S
from rtsource.protocol.criteria import HISTORY_STEP_S, Bar, Dwell, Scale
from rtsource.protocol.formula import Features, Formula
from rtsource.protocol.rule import Rule
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.timeline import ENDLESS, Period

_UNCONFIRMED_STEPS = math.ceil(GATE_LAG_S / HISTORY_STEP_S)


class StandardRule(Rule):
    """See :class:`FeedbackSettings`, whose scale must have been resolved.

    Attributes
    ----------
    inhibited
        The labels of the inhibits that withhold feedback now.
    """

    def __init__(self, settings: FeedbackSettings, sfreq: float) -> None:
        self._settings = settings
        self._downward = settings.direction == "down"
        self._formula = Formula(settings.feature)
        self._scale = Scale(settings)
        self._bar = settings.threshold and Bar(settings.threshold, downward=self._downward)
        self._operator_threshold: float | None = None
        self._reward = Dwell(settings.dwell_s, settings.refractory_s, sfreq)
        self._inhibits = [(Formula(i.feature), Bar(i.threshold)) for i in settings.inhibits]
        self._chimes = [(Formula(c.feature), Bar(c.threshold)) for c in settings.chimes]
        self._ringing = [Dwell(c.dwell_s, c.refractory_s, sfreq) for c in settings.chimes]
        others = (name for formula, _ in self._inhibits + self._chimes for name in formula.inputs)
        self.inputs = tuple(dict.fromkeys([*self._formula.inputs, *others]))
        self.inhibited: tuple[str, ...] = ()

        self._hold_length, self._hold_left = round(settings.update_s * sfreq), 0
        self._value = math.nan
        self._history_step, self._until_history = HISTORY_STEP_S * sfreq, 0.0
        self._unconfirmed: deque[Features] = deque()
        self._baseline: list[Features] = []
        self._period, self._index = ENDLESS, -1
        self._events: list[Event] = []
        self._refresh_threshold()

    def update(self, features: Features, n_samples: int) -> tuple[float, bool]:
        self._until_history -= n_samples
        if self._until_history <= 0:
            self._until_history += self._history_step
            self._remember(features)
        if self._hold_left <= 0:
            self._measure(features)
        self._hold_left -= n_samples
        if self._period.kind != "feedback":
            return math.nan, False

        if self._inhibits:
            self.inhibited = tuple(f.label for f, bar in self._inhibits if f(features) > bar.height)
        allowed = not self.inhibited and not math.isnan(self._value)
        passes = self.feature < self.threshold if self._downward else self.feature > self.threshold
        self._reward.update(allowed and passes, n_samples)
        for (formula, bar), ringing in zip(self._chimes, self._ringing, strict=True):
            if ringing.update(allowed and formula(features) > bar.height, n_samples):
                name = formula.label
                self._events.append(Event("chime", f"Chime: {name}", {"name": name}))
        return 0.0 if self.inhibited else self._value, self._reward.on

    def begin(self, period: Period, index: int) -> None:
        if self._period.kind == "baseline" and index != self._index:
            self._calibrate(self._baseline)
        self._baseline = []
        self._period, self._index = period, index
        self.interrupt()

    def interrupt(self) -> None:
        # The held value and the newest rows may hold an artifact's start, so none of them is kept.
        self.feature = math.nan
        self.inhibited = ()
        self._hold_left = 0
        self._unconfirmed.clear()
        for dwell in (self._reward, *self._ringing):
            dwell.update(False, 0)

    def set_threshold(self, threshold: float | None) -> None:
        self._operator_threshold = threshold
        self._refresh_threshold()

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _measure(self, features: Features) -> None:
        self._hold_left = max(self._hold_left + self._hold_length, 0)
        self.feature = feature = self._formula(features)
        place = self._scale.place(feature) if math.isfinite(feature) else math.nan
        self._value = 1 - place if self._downward else place

    def _remember(self, features: Features) -> None:
        self._unconfirmed.append({name: features[name] for name in self.inputs})
        if len(self._unconfirmed) <= _UNCONFIRMED_STEPS:
            return
        row = self._unconfirmed.popleft()
        if self._period.kind == "baseline":
            self._baseline.append(row)
        elif self._period.kind == "feedback":
            feature = self._formula(row)
            self._scale.learn(feature)
            if self._bar:
                self._bar.learn(feature)
            for formula, bar in self._inhibits + self._chimes:
                bar.learn(formula(row))
            self._refresh_threshold()

    def _calibrate(self, rows: Sequence[Features]) -> None:
        baseline = {name: np.array([row[name] for row in rows]) for name in self.inputs}
        if self._settings.standardize:
            self._formula.standardize(baseline)
        values = self._formula.series(baseline).tolist()
        self._scale.calibrate(values)
        if self._bar:
            self._bar.calibrate(values)
        for formula, bar in self._inhibits + self._chimes:
            bar.calibrate(formula.series(baseline).tolist())
        self._refresh_threshold()
        text = f"After the baseline, the threshold is {self.threshold:.4g}."
        self._events.append(Event("baseline_done", text, {"threshold": self.threshold}))

    def _refresh_threshold(self) -> None:
        if self._operator_threshold is not None:
            self.threshold = self._operator_threshold
        else:
            self.threshold = self._bar.height if self._bar else self._scale.middle
