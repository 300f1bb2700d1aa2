"""The controller of a blinded session, in either arm."""

import dataclasses
import hashlib
import math
from collections.abc import Collection, Sequence

from rtsource.core.errors import ConfigError
from rtsource.core.events import Event
from rtsource.core.settings import settings_error
from rtsource.protocol.feedback import Controller, Feedback, Status
from rtsource.protocol.formula import Features, Formula
from rtsource.protocol.mistakes import unknown_features
from rtsource.protocol.rule import load_rule
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.watch import TROUBLES, WITHHELD
from rtsource.session.results.trace import ProtocolSettings
from rtsource.study.donors import PilotFeatures

_ANY_SFREQ = 250.0
_TELLING = frozenset(TROUBLES) - {WITHHELD}  # how the feedback goes could hint at the arm


def yoked_features(protocol: ProtocolSettings) -> tuple[str, ...]:
    """Return the features that come from the donor. Inhibits stay the participant's own."""
    if protocol.feedback.plugin is None:
        return protocol.trained
    return tuple(load_rule(protocol.feedback, _ANY_SFREQ).inputs)


class BlindedController(Controller):
    """A controller that shows no feature or threshold, and lets nobody change the protocol."""

    def command(self, name: str, value: float | None = None) -> None:
        if name == "threshold":
            raise ConfigError("A study's protocol is frozen, so its threshold cannot be changed.")
        if name == "next_block" and self.timeline.period.until != "command":
            raise ConfigError("A study's protocol is frozen, so this block cannot be cut short.")
        super().command(name, value)

    def take_events(self) -> list[Event]:
        return [
            Event(event.kind, "The baseline is done.") if event.kind == "baseline_done" else event
            for event in super().take_events()
            if event.data.get("kind", event.kind) not in _TELLING
        ]

    def status(self) -> Status:
        status = super().status()
        troubles = {kind: text for kind, text in status.troubles.items() if kind not in _TELLING}
        return dataclasses.replace(status, feature=math.nan, threshold=math.nan, troubles=troubles)


class YokedController(BlindedController):
    """In the sham arm, runs the protocol on a donor's features.

    Swapping the input, and not the output, makes the value, the level, the rewards and the chimes
    all sham, while the participant's own artifacts, inhibits and pauses act as they always do. The
    tape moves only when the participant's own features do, so it also shares their rate, and their
    standstill after a blink. Both arms play the tape.
    """

    def __init__(
        self,
        protocol: ProtocolSettings,
        sfreq: float,
        feature_names: Collection[str],
        *,
        sham: bool,
        tapes: PilotFeatures,
        seed: str,
    ) -> None:
        super().__init__(protocol.feedback, protocol.blocks, sfreq, feature_names)
        self._sham = sham
        self._tapes = tapes
        self._names = yoked_features(protocol)
        # A different start in each session keeps those that share a tape from looking alike.
        start = int.from_bytes(hashlib.sha256(seed.encode()).digest()[:8])
        self._places = {kind: start % len(tape) for kind, tape in tapes.items()}
        self._own: Sequence[float] = [math.nan] * len(self._names)
        self._donated = dict.fromkeys(self._names, math.nan)

    def update(self, features: Features, n_samples: int, valid: bool, reason: str = "") -> Feedback:
        self._play([features[name] for name in self._names])
        shown = features, {**features, **self._donated}
        return super().update(shown[self._sham], n_samples, valid, reason)

    def _play(self, own: Sequence[float]) -> None:
        moved = [now != before for now, before in zip(own, self._own, strict=True)]  # NaN moves
        self._own = own
        if not any(moved):
            return
        kind = self.timeline.period.kind
        # Between blocks, what is played is not shown, so it uses up none of the tape.
        tape = kind if kind in self._tapes else "feedback"
        self._places[tape] = (self._places[tape] + (tape == kind)) % len(self._tapes[tape])
        row = self._tapes[tape][self._places[tape]].tolist()
        for name, has_moved, mine, theirs in zip(self._names, moved, own, row, strict=True):
            if has_moved:
                self._donated[name] = theirs if math.isfinite(mine) else math.nan


class ControlController(BlindedController):
    """In the sham arm, trains another feature of the participant's own.

    Both arms compute both features, and give no feedback unless both exist.
    """

    def __init__(
        self,
        protocol: ProtocolSettings,
        sfreq: float,
        feature_names: Collection[str],
        *,
        sham: bool,
        control: str,
    ) -> None:
        real = Controller(protocol.feedback, protocol.blocks, sfreq, feature_names)
        control_inputs = Formula(control).inputs
        if mistakes := unknown_features("The control", control_inputs, feature_names):
            raise settings_error("The study", mistakes)
        trained = protocol.feedback, protocol.feedback.model_copy(update={"feature": control})
        super().__init__(trained[sham], protocol.blocks, sfreq, feature_names)
        self.inputs = tuple(dict.fromkeys([*real.inputs, *control_inputs]))
        self.trained = self.also_trained = tuple(dict.fromkeys([*real.trained, *control_inputs]))
        self._feature_name = real.status().feature_name


def control_mistakes(feedback: FeedbackSettings, control: str, has_baseline: bool) -> list[str]:
    """Return whatever would make a control feature's feedback look unlike the real one."""
    mistakes = []
    if set(Formula(control).inputs) == set(Formula(feedback.feature).inputs):
        mistakes.append(f"`control=`: {control} is the trained feature itself. Choose another.")
    if resolve_scale(feedback, has_baseline).range or feedback.crossover is not None:
        mistakes.append(
            "feedback.scale: a fixed range or a crossover suits one feature alone. Use "
            '"personal", "baseline" or "recent".'
        )
    if feedback.threshold and feedback.threshold.kind == "fixed":
        mistakes.append(
            "feedback.threshold: a fixed one suits one feature alone. Use a share, a percentile or "
            "an adaptive one."
        )
    if feedback.chimes or feedback.plugin:
        mistakes.append("feedback: chimes and plug-ins would stay real. Use a yoked sham.")
    return mistakes
