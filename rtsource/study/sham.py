"""The controller of a study's session, in any arm."""

import dataclasses
import hashlib
import math
from collections.abc import Collection, Sequence

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import BaselineDone, TroubleOver
from rtsource.core.events import Event
from rtsource.core.settings import settings_error
from rtsource.protocol.feedback import Controller, Feedback, Status
from rtsource.protocol.formula import Features, Formula, unknown_features
from rtsource.protocol.rule import load_rule
from rtsource.protocol.watch import TROUBLES, TROUBLES_OF_INPUT
from rtsource.study.donors import PilotFeatures
from rtsource.study.ledger.design import Arm

_ANY_SFREQ = 250.0
_TELLING = frozenset(TROUBLES) - set(TROUBLES_OF_INPUT)
"""How the feedback goes could hint at the arm."""


def yoked_features(protocol: Config) -> tuple[str, ...]:
    """Return the features that come from the donor. Inhibits stay the participant's own."""
    if protocol.feedback.plugin is None:
        return protocol.trained_features
    return tuple(load_rule(protocol.feedback, _ANY_SFREQ).inputs)


class StudyController(Controller):
    """The controller of one arm. Nobody can change its protocol, and blinded it shows no feature.

    A yoked arm runs the protocol on a donor's features. Swapping the input, and not the output,
    makes the value, the level, the rewards and the chimes all sham, while the participant's own
    artifacts, inhibits and pauses act as they always do. The tape moves only when the participant's
    own features do, so it also shares their rate, and their standstill after a blink.

    Every arm plays the tape and computes every control feature, and gives no feedback without them.

    Attributes
    ----------
    reward_edges
        If the protocol shapes, the samples at which each reward that was shown began and ended.
    """

    def __init__(
        self,
        protocol: Config,
        sfreq: float,
        feature_names: Collection[str],
        arm: Arm,
        *,
        controls: Sequence[str] = (),
        tapes: PilotFeatures | None = None,
        seed: str = "",
        blinded: bool = True,
    ) -> None:
        real = Controller(protocol.feedback, protocol.blocks, sfreq, feature_names)
        control_inputs = [name for control in controls for name in Formula(control).inputs]
        mistakes = unknown_features("The control", control_inputs, feature_names)
        if mistakes:
            raise settings_error("The study", mistakes)
        own = protocol.feedback
        if arm.feature:
            own = own.model_copy(update={"feature": arm.feature})
        if arm.kind == "yoked":  # the tape is re-centred already, and stands still in a rest
            own = own.model_copy(update={"recentre": False})
        super().__init__(own, protocol.blocks, sfreq, feature_names)
        if controls:
            self.inputs = tuple(dict.fromkeys([*real.inputs, *control_inputs]))
            self.trained = tuple(dict.fromkeys([*real.trained, *control_inputs]))
            self.also_trained = self.trained
        self._shown_name = real.status().feature_name if controls and blinded else ""
        self.phase_control = arm.phase_control
        self._is_yoked = arm.kind == "yoked"
        self._is_blinded = blinded
        self._tapes = tapes or {}
        self._names = yoked_features(protocol) if tapes else ()
        # A different start in each session keeps those that share a tape from looking alike.
        start = int.from_bytes(hashlib.sha256(seed.encode()).digest()[:8])
        self._places = {kind: start % len(tape) for kind, tape in self._tapes.items()}
        self._own: Sequence[float] = [math.nan] * len(self._names)
        self._donated = dict.fromkeys(self._names, math.nan)
        self._is_shaped = protocol.shaping is not None
        self._sample = 0
        self.reward_edges: list[int] = []

    def update(self, features: Features, n_samples: int, valid: bool, reason: str = "") -> Feedback:
        self._play([features[name] for name in self._names])
        donated = {**features, **self._donated}  # in every arm, so that all take the same time
        shown = donated if self._is_yoked else features
        feedback = super().update(shown, n_samples, valid, reason)
        self._sample += n_samples
        was_rewarded = len(self.reward_edges) % 2
        if self._is_shaped and feedback.reward != was_rewarded:
            self.reward_edges.append(self._sample)
        return feedback

    def command(self, name: str, value: float | None = None) -> None:
        if name == "threshold":
            raise ConfigError("A study's protocol is frozen, so its threshold cannot be changed.")
        if name == "next_block" and self.timeline.block.until != "command":
            raise ConfigError("A study's protocol is frozen, so this block cannot be cut short.")
        super().command(name, value)

    def take_events(self) -> list[Event]:
        if not self._is_blinded:
            return super().take_events()
        shown: list[Event] = []
        for event in super().take_events():
            about = event.trouble if isinstance(event, TroubleOver) else event.kind
            if isinstance(event, BaselineDone):
                shown.append(BaselineDone("The baseline is done."))
            elif about not in _TELLING:
                shown.append(event)
        return shown

    def status(self) -> Status:
        status = super().status()
        if not self._is_blinded:
            return status
        return dataclasses.replace(
            status,
            feature_name=self._shown_name or status.feature_name,
            feature=math.nan,
            threshold=math.nan,
            inhibit_levels=(),
            troubles={kind: text for kind, text in status.troubles.items() if kind not in _TELLING},
        )

    def _play(self, own: Sequence[float]) -> None:
        moved = [now != before for now, before in zip(own, self._own, strict=True)]  # NaN moves
        self._own = own
        if not any(moved):
            return
        kind = self.timeline.block.kind
        # Between blocks, what is played is not shown, so it uses up none of the tape.
        tape = "feedback"
        if kind in self._tapes:
            tape = kind
            self._places[tape] = (self._places[tape] + 1) % len(self._tapes[tape])
        row = self._tapes[tape][self._places[tape]].tolist()
        for name, has_moved, mine, theirs in zip(self._names, moved, own, row, strict=True):
            if has_moved:
                self._donated[name] = theirs if math.isfinite(mine) else math.nan
