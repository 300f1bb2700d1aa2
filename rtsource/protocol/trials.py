"""Blocks that each have their own feature, direction or threshold."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from rtsource.core.events import Event
from rtsource.protocol.formula import Features
from rtsource.protocol.rule import Rule
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import SCORED_KINDS, FeedbackSettings
from rtsource.protocol.standard import StandardRule
from rtsource.protocol.timeline import ScheduledBlock, starts_from_baseline

MOST_CONDITIONS = 16


def condition_of(block: ScheduledBlock) -> str:
    """Return what two scored blocks share if they are trained alike; empty if as ``[feedback]``."""
    own = block.feature, block.direction, block.threshold, block.against_s
    return repr(own) if any(own) else ""


def conditions(schedule: Iterable[ScheduledBlock]) -> dict[str, ScheduledBlock]:
    """Return one scored block of each condition."""
    return {condition_of(block): block for block in schedule if block.kind in SCORED_KINDS}


class TrialRules(Rule):
    """A standard rule for each condition, with its own scale and threshold.

    All follow every block, so that each has the baseline and the moments before its trials. Only a
    block's own rule gives feedback, and learns from it.
    """

    def __init__(
        self, usual: FeedbackSettings, schedule: Sequence[ScheduledBlock], sfreq: float
    ) -> None:
        has_baseline = starts_from_baseline(schedule)
        self._rules = {
            key: StandardRule(
                resolve_scale(block.feedback_under(usual), has_baseline),
                sfreq,
                block if block.against_s else None,
            )
            for key, block in conditions(schedule).items()
        }
        rules = self._rules.values()
        self.inputs = tuple(dict.fromkeys(name for rule in rules for name in rule.inputs))
        self._own = next(iter(rules))

    def update(self, features: Features, n_samples: int) -> tuple[float, bool]:
        result = math.nan, False
        for rule in self._rules.values():
            rule.has_slight_artifact = self.has_slight_artifact
            rule.may_reward = self.may_reward
            rule.is_near_blink = self.is_near_blink
            if any(math.isnan(features[n]) for n in rule.inputs if n not in rule.optional):
                rule.interrupt()
            elif rule is self._own:
                result = rule.update(features, n_samples)
            else:
                rule.update(features, n_samples)
        self._show()
        return result

    def begin(self, block: ScheduledBlock, index: int) -> None:
        is_scored = block.kind in SCORED_KINDS
        self._own = self._rules[condition_of(block)] if is_scored else self._own
        for rule in self._rules.values():
            rests = is_scored and rule is not self._own
            rule.stands_by = rests
            rule.begin(replace(block, kind="rest") if rests else block, index)
        needing = [self._own] if is_scored else self._rules.values()
        needed = {name for rule in needing for name in rule.inputs if name not in rule.optional}
        self.optional = tuple(name for name in self.inputs if name not in needed)
        self._show()

    def interrupt(self) -> None:
        for rule in self._rules.values():
            rule.interrupt()
        self._show()

    def set_threshold(self, threshold: float | None) -> None:
        """Set that of the running or latest condition. None restores all."""
        for rule in self._rules.values() if threshold is None else [self._own]:
            rule.set_threshold(threshold)
        self._show()

    def inhibit_levels(self) -> list[tuple[str, float, float]]:
        return self._own.inhibit_levels()

    def thresholds(self) -> dict[str, float]:
        return {k: x for rule in self._rules.values() for k, x in rule.thresholds().items()}

    def start_from(self, thresholds: Mapping[str, float]) -> None:
        for rule in self._rules.values():
            rule.start_from(thresholds)
        self._show()

    def take_events(self) -> list[Event]:
        return [event for rule in self._rules.values() for event in rule.take_events()]

    def _show(self) -> None:
        own = self._own
        self.feature = own.feature
        self.threshold = own.threshold
        self.inhibited = own.inhibited
