"""The controller, which turns each block's features into feedback."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtsource.core.errors import ConfigError, suggest
from rtsource.core.event_catalogue import (
    BlockEndedEarly,
    ChimeRang,
    Paused,
    RewardEarned,
    ThresholdsCarried,
    ThresholdSet,
    Unpaused,
    events_of,
)
from rtsource.core.events import Event
from rtsource.core.settings import settings_error
from rtsource.features.kinds.stimulus import PhaseControl
from rtsource.protocol.bridge import Bridge
from rtsource.protocol.delay import DelayLine
from rtsource.protocol.display_forms import Display
from rtsource.protocol.formula import Features, Formula, unknown_features
from rtsource.protocol.rule import Rule, load_rule
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import SCORED_KINDS, Block, Cue, FeedbackSettings
from rtsource.protocol.standard import StandardRule
from rtsource.protocol.timeline import GAPS, ScheduledBlock, Timeline, starts_from_baseline
from rtsource.protocol.trials import TrialRules, conditions
from rtsource.protocol.watch import WAITING, Watch
from rtsource.quality.verdict import BRIEF_ARTIFACTS, CLOSED_EYES, CORRECTED_BLINK

COMMANDS = ("pause", "resume", "threshold", "next_block")


class Feedback(NamedTuple):
    """One sample of the feedback outlet.

    Attributes
    ----------
    value
        From 0 to 1; higher is better, whichever way the feature is trained.
    level
        The value's step, from 1; 0 when it is not valid.
    reward
        1 for as long as the reward is earned.
    valid
        1 in a feedback block that is not paused: on clean data, and while the value is held
        through a brief artifact.
    """

    value: float
    level: int
    reward: int
    valid: int


NO_FEEDBACK = Feedback(0.0, 0, 0, 0)
"""Its value is the lowest, so that an artifact gains nothing even if a client ignores ``valid``."""


@dataclass(frozen=True)
class Status:
    """What the dashboard and the participant's display show.

    Attributes
    ----------
    index
        The current block's place in the timeline.
    block, elapsed_s, clean_s, extended
        The current block; its time, all and clean; and whether it has run over for lack of that.
    feature_name, feature, threshold
        What is trained. The numbers are NaN where there are none, and in a blinded study.
    inhibited
        The inhibits that withhold feedback now.
    slight_artifact
        The slight artifact that withholds the reward now, if any.
    troubles
        What the operator should act on, with its cure, by the kind of its alarm.
    rewards, chimes
        How many there have been; a display sounds each rise of a count.
    inhibit_levels
        Each inhibit's label, level and threshold; none in a blinded study.
    """

    index: int
    block: ScheduledBlock
    elapsed_s: float
    clean_s: float
    extended: bool
    paused: bool
    finished: bool
    display: Display
    media: str | None
    direction: str
    levels: int
    feature_name: str
    feature: float
    threshold: float
    inhibited: tuple[str, ...]
    slight_artifact: str
    troubles: Mapping[str, str]
    feedback: Feedback
    rewards: int
    chimes: Mapping[str, int]
    inhibit_levels: Sequence[tuple[str, float, float]] = ()


class Controller:
    """Runs a protocol. It reads no clock: time is the count of samples at ``sfreq``.

    Attributes
    ----------
    inputs, trained
        The features that :meth:`update` reads, and those without which this block has no feedback.
    also_trained
        Further features that count as trained in every block.
    quantity
        What was trained in the latest update; NaN if nothing.
    lost_to
        Why the latest update did not count as clean time; empty if it did.
    n_ended_early
        How many blocks the operator has cut short.
    timeline
        The blocks, and the place in them.
    phase_control
        The control that a study's arm puts in the place of every stimulus's own phase.
    """

    def __init__(
        self,
        settings: FeedbackSettings,
        blocks: Sequence[Block],
        sfreq: float,
        feature_names: Collection[str],
    ) -> None:
        self._sfreq = sfreq
        self._events: list[Event] = []
        self.timeline = Timeline(blocks, sfreq, self._events)
        self._settings = resolve_scale(settings, starts_from_baseline(self.timeline.schedule))
        self._watch = Watch(self._settings, self._events.append)
        self._rule = self._make_rule(settings, feature_names)
        self._delay = DelayLine(round(settings.delay_s * sfreq)) if settings.delay_s else None
        self._bridge = Bridge(settings.bridge_s, sfreq)
        self._rule_is_rewarding = False
        self.inputs = self._rule.inputs
        self.also_trained = tuple[str, ...]()
        self.phase_control: PhaseControl | None = None
        self._feature_name = settings.plugin or Formula(settings.feature).label
        self._direction = settings.direction
        self._begin_block()
        self._paused = False
        self.quantity = math.nan
        self._feedback = NO_FEEDBACK
        self._slight_artifact = ""
        self._rewards = 0
        self.lost_to = ""
        self.n_ended_early = 0
        self._chimes = {chime.feature: 0 for chime in settings.chimes}

    @property
    def calibrating(self) -> bool:
        """Whether the estimators should calibrate on the samples that follow."""
        return self.timeline.block.kind == "calibration" and not self.finished

    @property
    def finished(self) -> bool:
        """Whether the last block has ended."""
        return self.timeline.finished

    def update(self, features: Features, n_samples: int, valid: bool, reason: str = "") -> Feedback:
        """Return the feedback after ``n_samples`` more.

        ``reason`` says why they are not valid; through a brief artifact the value is held. Beside
        ``valid`` it names a slight artifact: the value is shown, but nothing is earned, and no
        baseline, scale or threshold learns from it. Only a corrected blink lets a reward go on.
        """
        if self._paused or self.finished:
            self.quantity = math.nan
            self.lost_to = reason
            return NO_FEEDBACK
        is_usable = valid and self.has_trained(features)
        is_blink = reason == CORRECTED_BLINK.reason
        may_reward = is_blink or not reason
        self._slight_artifact = reason if is_usable else ""
        if is_usable:
            value, reward = self._run_rule(features, n_samples, may_reward, is_blink)
        else:
            value, reward = self._skip_rule()
        if self._delay:  # an artifact then withholds both the feedback of now and its own
            value, reward = self._delay.step(value, reward, n_samples)

        if self.timeline.block.kind != "feedback":
            feedback = NO_FEEDBACK
        elif is_usable and math.isfinite(value):
            value = self._bridge.follow(value, n_samples, may_rise=not is_blink)
            feedback = self._grade(value, reward and may_reward)
        else:
            feedback = self._hold(n_samples, valid, reason)
        self._feedback = feedback
        self._watch.follow_eyes(reason == CLOSED_EYES.reason)
        self.lost_to = self._cause_of_loss(valid, is_usable, reason)
        self._advance(n_samples, self.lost_to)
        return feedback

    def has_trained(self, features: Features) -> bool:
        """Return whether every trained feature has a value."""
        for name in self.trained:  # noqa: SIM110 - this runs twice for every block
            if not math.isfinite(features[name]):
                return False
        return True

    def skip(self, n_samples: int) -> None:
        """Count samples that never came. They end the current block at most, and never the next."""
        self._interrupt()
        if not (self._paused or self.finished):
            self._advance(n_samples, GAPS)

    def command(self, name: str, value: float | None = None) -> None:
        """Apply one of :data:`COMMANDS`. A ``threshold`` of None restores the protocol's own."""
        if name not in COMMANDS:
            cure = suggest(name, COMMANDS) or f" The commands are {', '.join(COMMANDS)}."
            raise ConfigError(f"There is no command {name!r}.{cure}")
        if name == "threshold":
            self._set_threshold(value)
        elif name == "next_block":
            self._end_block()
        elif self._paused != (name == "pause"):
            self._paused = not self._paused
            self._interrupt()
            self._events.append(Paused("Paused.") if self._paused else Unpaused("Resumed."))

    def hear(self, label: str, stream: str | None) -> None:
        """End the block if it waits for this marker. In a recording, markers have no stream."""
        cue = self.timeline.block.until
        is_awaited = isinstance(cue, Cue) and label == cue.marker and stream in (cue.stream, None)
        if is_awaited and not (self._paused or self.finished):
            self.timeline.end_block()
            self._begin_block()

    def thresholds(self) -> dict[str, float]:
        """Return each condition's threshold, for the person's next session."""
        return {name: x for name, x in self._rule.thresholds().items() if math.isfinite(x)}

    def start_from(self, thresholds: Mapping[str, float]) -> None:
        """Hold the thresholds of an earlier session, as if the operator had set them."""
        self._rule.start_from(thresholds)
        text = "The threshold is that of the person's earlier session, not the protocol's own."
        self._events.append(ThresholdsCarried(text))

    def note(self, event: Event) -> None:
        """Log something that was decided about the protocol before the session began."""
        self._events.append(event)

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""
        events = self._rule.take_events() + self._events
        if not events:
            return events
        self._events.clear()
        for chime in events_of(ChimeRang, events):
            self._chimes[chime.name] = self._chimes.get(chime.name, 0) + 1
        return events

    def status(self) -> Status:
        """Return the state after the latest update."""
        timeline = self.timeline
        rule = self._rule
        return Status(
            index=timeline.index,
            block=timeline.block,
            elapsed_s=timeline.elapsed_s,
            clean_s=timeline.clean_s,
            extended=timeline.extended,
            paused=self._paused,
            finished=timeline.finished,
            display=self._settings.display,
            media=self._settings.media,
            direction=self._direction,
            levels=self._settings.levels,
            feature_name=self._feature_name,
            feature=rule.feature,
            threshold=rule.threshold,
            inhibited=rule.inhibited,
            slight_artifact="" if self._feedback.reward else self._slight_artifact,
            troubles=dict(self._watch.troubles),
            feedback=self._feedback,
            rewards=self._rewards,
            chimes=dict(self._chimes),
            inhibit_levels=rule.inhibit_levels(),
        )

    def _make_rule(self, given: FeedbackSettings, feature_names: Collection[str]) -> Rule:
        sfreq = self._sfreq
        if any(conditions(self.timeline.schedule)):
            return TrialRules(given, self.timeline.schedule, sfreq)
        if self._settings.plugin is None:
            return StandardRule(self._settings, sfreq)
        rule = load_rule(self._settings, sfreq)
        if mistakes := unknown_features("feedback.plugin", rule.inputs, feature_names):
            raise settings_error("The protocol", mistakes)
        return rule

    def _run_rule(
        self, features: Features, n_samples: int, may_reward: bool, is_blink: bool
    ) -> tuple[float, bool]:
        rule = self._rule
        rule.has_slight_artifact = bool(self._slight_artifact)
        rule.may_reward = may_reward
        rule.is_near_blink = is_blink or self._bridge.is_just_after_blink
        value, reward = rule.update(features, n_samples)
        self.quantity = rule.feature
        # A plug-in need not heed those limits, so they are applied here too.
        would_begin_near_blink = rule.is_near_blink and not self._rule_is_rewarding
        self._rule_is_rewarding = reward and may_reward and not would_begin_near_blink
        return value, self._rule_is_rewarding

    def _skip_rule(self) -> tuple[float, bool]:
        self._rule.interrupt()
        self._rule_is_rewarding = False
        self.quantity = math.nan
        return math.nan, False

    def _hold(self, n_samples: int, valid: bool, reason: str) -> Feedback:
        """Return the feedback for a moment that has no value of its own."""
        if valid:
            # A window may still be refilling after the artifact, or the delay may have reached it.
            may_hold = self._bridge.is_holding or self._delay is not None
        else:
            may_hold = reason in BRIEF_ARTIFACTS
        if not may_hold:
            self._bridge.clear()
            return NO_FEEDBACK
        value = self._bridge.hold(n_samples)
        return self._grade(value, reward=False) if math.isfinite(value) else NO_FEEDBACK

    def _cause_of_loss(self, valid: bool, is_usable: bool, reason: str) -> str:
        """Return why this moment does not count as clean time; empty if it does."""
        if is_usable:
            return reason
        if not valid:
            return reason or "artifacts or bad signal"
        if self.calibrating:  # an estimator may have no output until its calibration is over
            return ""
        return reason or WAITING

    def _grade(self, value: float, reward: bool) -> Feedback:
        levels = self._settings.levels
        if not 0.0 <= value <= 1.0:
            value = min(max(value, 0.0), 1.0)
        level = min(int(value * levels) + 1, levels)
        if self._settings.stepped:
            value = (level - 1) / (levels - 1)
        if reward and not self._feedback.reward:
            self._rewards += 1
            self._events.append(RewardEarned("Reward", count=self._rewards))
        return Feedback(value, level, int(reward), 1)

    def _advance(self, n_samples: int, lost_to: str) -> None:
        timeline = self.timeline
        shown = self._feedback
        if timeline.block.kind != "rest":
            value = shown.value if shown.valid else None
            inhibited = bool(self._rule.inhibited)
            self._watch.add(n_samples / self._sfreq, lost_to, value, shown.reward > 0, inhibited)
        if timeline.advance(n_samples, lost_to):
            self._begin_block()

    def _begin_block(self) -> None:
        self._interrupt()
        if self.finished:
            return
        rule = self._rule
        block = self.timeline.block
        rule.begin(block, self.timeline.index)
        needed = (name for name in rule.inputs if name not in rule.optional)
        self.trained = tuple(dict.fromkeys([*needed, *self.also_trained]))
        if isinstance(rule, TrialRules) and block.kind in SCORED_KINDS:
            own = block.feedback_under(self._settings)
            self._feature_name = Formula(own.feature).label
            self._direction = own.direction

    def _interrupt(self) -> None:
        self._rule.interrupt()
        self._rule_is_rewarding = False
        self._feedback = NO_FEEDBACK
        self._slight_artifact = ""
        self._bridge.clear()
        if self._delay:
            self._delay.clear()

    def _end_block(self) -> None:
        timeline = self.timeline
        index = timeline.index
        block = timeline.block
        elapsed_s = timeline.elapsed_s
        n_events = len(self._events)
        timeline.end_block()
        if block.until != "command" and timeline.index > index:
            self.n_ended_early += 1
            text = f"The operator ended block {index + 1} ({block.name}) after {elapsed_s:.0f} s."
            self._events.insert(n_events, BlockEndedEarly(text, index=index, elapsed_s=elapsed_s))
        self._begin_block()

    def _set_threshold(self, threshold: float | None) -> None:
        if threshold is not None and not math.isfinite(threshold):
            raise ConfigError(f"A threshold must be a finite number, not {threshold}.")
        self._rule.set_threshold(threshold)
        wording = "the protocol's own" if threshold is None else f"{threshold:g}"
        text = f"The operator set the threshold to {wording}."
        self._events.append(ThresholdSet(text, threshold=threshold))
