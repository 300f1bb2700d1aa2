"""Noticing feedback that a participant cannot learn from, and saying what may cure it."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import (
    AlwaysRewarded,
    EyesClosed,
    EyesOpened,
    FeedbackStuck,
    FeedbackWithheld,
    NeverRewarded,
    TensionBegan,
    TensionOver,
    Trouble,
    TroubleOver,
)
from rtsource.core.events import Event
from rtsource.protocol.settings import FeedbackSettings

TROUBLES_OF_INPUT = (FeedbackWithheld.kind, EyesClosed.kind)
TROUBLES = (*TROUBLES_OF_INPUT, FeedbackStuck.kind, NeverRewarded.kind, AlwaysRewarded.kind)
"""The kinds of its alarms. Those of the input say nothing of the feedback, and so of an arm."""

WAITING = "waiting for the feature"
WINDOW_S = 28

_END = 0.1  # the values this near to 0 or 1 are an end of the scale
# Each trouble begins above the first share of the window, and is over below the second.
_SHARES: dict[type[Trouble], tuple[float, float]] = {
    FeedbackWithheld: (0.5, 0.3),
    FeedbackStuck: (0.9, 0.6),
    NeverRewarded: (0.999, 0.95),
    AlwaysRewarded: (0.95, 0.8),
}
_TENSION_S = 3
_FIRST_VALUE_S = 15  # an EFP takes nearly this long

_RELAX = "Ask the participant to loosen their jaw, forehead and neck."
_STILL = "Ask the participant to rest their gaze on one spot, and to sit still."
_BLINK_LESS = "Ask the participant to rest their eyes, or train farther from the forehead."
_CURES = {
    "blink": _BLINK_LESS,
    "corrected blink": _BLINK_LESS,
    "eye movement": _STILL,
    "blink or movement": _STILL,
    "faint blinks or movements": _STILL,
    "muscle": _RELAX,
    "muscle tension": _RELAX,
    "open eyes": "Ask the participant to close their eyes.",
    "closed eyes": "Ask the participant to keep their eyes open.",
    "late samples": "Check the network, and the load on this computer.",
    "gaps": "Check the amplifier's connection.",
    "settling": "Check the amplifier's connection.",
    "marked as bad": "The recording marks these stretches as bad.",
    WAITING: "Check the electrodes, and that the feature's window can fill between artifacts.",
}
_EYES_CLOSED = (
    "The participant's eyes seem closed: alpha is high, and there are no blinks. Nothing is earned "
    "meanwhile. Ask them to open their eyes, and to blink."
)
_ELSE = "Check the electrodes and their leads."


@dataclass
class _Second:
    """Seconds of a second, by what became of them. The rest are of feedback that was shown."""

    total: float = 0.0
    lost: dict[str, float] = field(default_factory=dict)
    shown: float = 0.0
    low: float = 0.0
    high: float = 0.0
    rewarded: float = 0.0
    inhibited: float = 0.0


class Watch:
    """Judges the last 28 s, once a second. It raises an alarm as each trouble begins.

    Attributes
    ----------
    troubles
        What is wrong now, with its cure, by kind.
    """

    def __init__(self, settings: FeedbackSettings, log: Callable[[Event], None]) -> None:
        self.troubles: dict[str, str] = {}
        self._settings = settings
        self._log = log
        self._seconds: deque[_Second] = deque(maxlen=WINDOW_S)
        self._now = _Second()
        self._age_s = 0.0
        self._tense = False

    def add(
        self,
        step_s: float,
        lost_to: str = "",
        value: float | None = None,
        reward: bool = False,
        inhibited: bool = False,
    ) -> None:
        """Count some time: why its input could earn nothing, or else any feedback shown in it."""
        now = self._now
        now.total += step_s
        if lost_to:
            if lost_to != WAITING or self._age_s > _FIRST_VALUE_S:
                now.lost[lost_to] = now.lost.get(lost_to, 0.0) + step_s
        elif value is not None:
            now.shown += step_s
            if value < _END:
                now.low += step_s
            elif value > 1 - _END:
                now.high += step_s
            if reward:
                now.rewarded += step_s
            if inhibited:
                now.inhibited += step_s
        if now.total >= 1 - step_s / 2:
            self._age_s += now.total
            self._seconds.append(now)
            self._now = _Second()
            self._review()

    def follow_eyes(self, are_closed: bool) -> None:
        """Take whether the eyes are closed against the instruction, and tell of a change."""
        if are_closed == (EyesClosed.kind in self.troubles):
            return
        if are_closed:
            self.troubles[EyesClosed.kind] = _EYES_CLOSED
            self._log(EyesClosed(_EYES_CLOSED, alarm=True))
        else:
            del self.troubles[EyesClosed.kind]
            self._log(EyesOpened("The eyes no longer count as closed."))

    def _review(self) -> None:
        seconds = self._seconds
        lost: defaultdict[str, float] = defaultdict(float)
        total_s = 0.0
        shown_s = 0.0
        low_s = 0.0
        high_s = 0.0
        rewarded_s = 0.0
        inhibited_s = 0.0
        for second in seconds:
            total_s += second.total
            shown_s += second.shown
            low_s += second.low
            high_s += second.high
            rewarded_s += second.rewarded
            inhibited_s += second.inhibited
            for reason, lost_s in second.lost.items():
                lost[reason] += lost_s
        self._follow_tension()
        span_s = max(total_s, WINDOW_S)
        self._follow(FeedbackWithheld, sum(lost.values()) / span_s, _withheld(lost, span_s))
        # A baseline within the window would make a few seconds of feedback speak for all of it.
        if shown_s < WINDOW_S / 2 or shown_s + sum(lost.values()) < WINDOW_S - 1.5:
            return
        low = low_s / shown_s
        high = high_s / shown_s
        rewarded = rewarded_s / shown_s
        inhibited = inhibited_s / shown_s
        end = "top" if high > low else "bottom"
        stuck = f"Feedback has been stuck at the {end} of its scale for {WINDOW_S} s."
        self._follow(FeedbackStuck, max(low, high), f"{stuck} {self._scale_cure(inhibited)}")
        for kind, share, what in (
            (NeverRewarded, 1 - rewarded, "never"),
            (AlwaysRewarded, rewarded, "always"),
        ):
            text = f"The participant was {what} rewarded in the last {WINDOW_S} s."
            self._follow(kind, share, f"{text} {self._threshold_cure(inhibited)}")

    def _follow_tension(self) -> None:
        """Log lasting tension, so that a report can leave it out of the participant's success."""
        newest = list(self._seconds)[-_TENSION_S:]
        tense_s = [s.lost.get("muscle tension", 0.0) + s.lost.get("muscle", 0.0) for s in newest]
        if not self._tense and sum(tense_s) > 0.8 * _TENSION_S:
            self._tense = True
            text = "Muscle is raised, so nothing is earned until it is relaxed."
            self._log(TensionBegan(text, ago_s=_TENSION_S + 1))
        elif self._tense and not tense_s[-1]:
            self._tense = False
            self._log(TensionOver("Muscle is back at its usual level."))

    def _follow(self, trouble: type[Trouble], share: float, text: str) -> None:
        kind = trouble.kind
        begins, ends = _SHARES[trouble]
        if share > begins and kind not in self.troubles:
            self.troubles[kind] = text
            self._log(trouble(text, alarm=True))
        elif share < ends and kind in self.troubles:
            del self.troubles[kind]
            over = f"The trouble is over: {kind.replace('_', ' ')}."
            self._log(TroubleOver(over, trouble=kind))

    def _scale_cure(self, inhibited: float) -> str:
        if inhibited > 0.5:
            return _INHIBITED
        if self._settings.plugin:
            return "Check the plug-in's options."
        if self._settings.range:
            return 'The range does not fit this person. Use scale = "personal" in its place.'
        return _CHANGED

    def _threshold_cure(self, inhibited: float) -> str:
        threshold = self._settings.threshold
        if inhibited > 0.5 or self._settings.plugin:
            return self._scale_cure(inhibited)
        if threshold and threshold.kind == "share":
            return "The threshold follows slowly. If this lasts, set it by hand, or check the cap."
        return 'Set the threshold by hand, or use threshold = { kind = "share", percent = 30 }.'


_INHIBITED = "An inhibit holds it back: check that feature's electrodes and its threshold."
_CHANGED = "The feature is far from where it began. Check the cap, or record a new baseline."


def _withheld(lost: Mapping[str, float], span_s: float) -> str:
    reason = max(lost, key=lambda reason: lost[reason], default="")
    return (
        f"Feedback or its reward was withheld for {sum(lost.values()):.0f} of the last "
        f"{span_s:.0f} s, mostly for this reason: {reason}. {_CURES.get(reason, _ELSE)}"
    )


def summarise_troubles(events: Iterable[Event], sfreq: float) -> list[str]:
    """Return a line for each kind of trouble among the events: when it began, and its cure."""
    by_kind: dict[str, list[Event]] = {}
    for event in events:
        if isinstance(event, Trouble):
            by_kind.setdefault(event.kind, []).append(event)
    return [
        f"At {list_some([f'{each.sample / sfreq:.0f}' for each in alarms])} s: {alarms[0].text}"
        for alarms in by_kind.values()
    ]
