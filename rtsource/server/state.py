"""The live state, as the operator may see it and as the participant may."""

import re
import time
from typing import Any, Literal

from rtsource.core.plain import plain
from rtsource.core.problems import Problem
from rtsource.core.settings import Reply
from rtsource.engine.links.display_reports import Fault
from rtsource.engine.links.drawables import Score
from rtsource.engine.links.messages import Description, Health, Phase
from rtsource.protocol.display_forms import Display
from rtsource.protocol.feedback import Status
from rtsource.protocol.settings import BlockKind
from rtsource.server.library import id_in_study
from rtsource.session.check import present_problems
from rtsource.session.state import SessionState


class FeedbackState(Reply):
    """The channels of the feedback outlet. Whenever `valid` is false, all the others are 0."""

    value: float
    """From 0 to 1; higher is better, whichever way the feature is trained."""
    level: int
    reward: bool
    valid: bool


class SealedFeedback(Reply):
    """What the operator of a blinded session sees of the feedback: whether it is flowing."""

    value: None = None
    level: None = None
    reward: None = None
    valid: bool


class BlockState(Reply):
    """The block that is running."""

    index: int
    """Its place in the session's `blocks`, from 0."""
    kind: BlockKind
    name: str
    instruction: str
    duration_s: float | None
    """Null if it has no limit, or the protocol no blocks."""
    elapsed_s: float
    awaits_command: bool
    """Whether it is meant to be ended by `/session/next-block`."""
    extended: bool
    """Whether it is running over, for lack of clean data."""


class InhibitState(Reply):
    """One inhibit, which withholds the reward while its level is above its threshold."""

    name: str
    level: float | None
    threshold: float | None


class ProtocolState(Reply):
    """What is being trained."""

    block: BlockState
    paused: bool
    feature_name: str
    trained: list[str]
    """The features that `feature_name` is made of."""
    feature: float | None
    """Null while there is no clean value, and in a blinded study; so is `threshold`."""
    threshold: float | None
    direction: str
    """`up` or `down`."""
    levels: int
    inhibited: tuple[str, ...]
    """The inhibits that withhold the reward now."""
    inhibits: list[InhibitState]
    """All of them. Empty in a blinded study."""
    doubt: str
    """The slight artifact that withholds the reward now, while the value goes on; or empty."""
    troubles: dict[str, str]
    """Feedback that is stuck, withheld, or never or always rewarded: the cure, by its alarm."""
    rewards: int | None
    """Null in a blinded study."""


class EstimatorState(Reply):
    """One running estimator."""

    features: list[str]
    caveat: str
    """What must be shown wherever its features are, such as that its model is simulated."""


class State(Reply):
    """The newest session or preview, at this moment."""

    phase: Phase | Literal["idle"]
    """`stalled` is a silent stream or a failing engine, and `searching` a stream that is lost."""
    text: str = ""
    """The reason for the phase."""
    run: str | None = None
    """Changes with each session and each preview."""
    session: str | None = None
    """The id of the session's recording."""
    engine_pid: int | None = None
    """The id of the engine's process, while it runs."""
    stream: str | None = None
    preview: bool = False
    simulated: bool = False
    """Whether the EEG is simulated. A simulated model shows in its estimator's `caveat`."""
    blinded: bool = False
    stale: bool
    """True if there has been no new data for half a second; every feature is then null."""
    time_s: float = 0.0
    """Seconds of EEG processed."""
    sent_s: float
    """The server's clock, in seconds since 1970."""
    feedback: FeedbackState | SealedFeedback
    protocol: ProtocolState | None = None
    features: dict[str, float | None] = {}
    """By the names of the features outlet. Empty in a blinded study."""
    artifact: str = ""
    """Why the trained feature's input is not usable, if it is not."""
    channel_faults: dict[str, str] = {}
    """The status of each channel that is not good."""
    estimators: dict[str, EstimatorState] = {}
    left_out: dict[str, str] = {}
    """Why each estimator that is not running was left out."""
    health: Health | None = None
    displays: int = 0
    """The number of participants' displays that are connected."""
    display_is_silent: bool = False
    """Whether the session has sounds, and displays are connected but none can play them."""
    display_fault: Fault = ""
    """Why no display that is connected can give the feedback, if none can."""
    score: Score = Score()
    marker_streams: dict[str, bool] = {}
    """Whether each one's markers count. Another machine's do once they have been chosen."""
    problems: list[Problem] | None = None
    """Those of a preview's signal, beside the set-up's; null until it has run for 3 s."""
    n_events: int = 0
    """The number of the newest event."""


class DisplayState(Reply):
    """All that the participant's display is told."""

    phase: Literal["waiting", "running", "paused", "ended"]
    sent_s: float
    """The server's clock, in seconds since 1970."""
    run: str | None = None
    setup: str | None = None
    """Changes whenever `/display/setup` does."""
    stamp: float | None = None
    """The timestamp of this sample on the feedback outlet."""
    simulated: bool = False
    """Whether the EEG, or the model behind the feedback, is simulated."""
    feedback: FeedbackState
    form: Display | None = None
    media: str | None = None
    """The name of the video or music that `/display/media` gives."""
    blinded: bool = False
    block: BlockState | None = None
    rewards: int = 0
    chimes: dict[str, int] = {}
    """How often each chime has rung."""
    score: Score = Score()


def operator_state(known: SessionState, engine_pid: int | None, displays: int) -> State:
    """Return the state, with nothing in it that is stale or that a blinded study hides."""
    fresh = known.fresh_tick
    state = State(
        phase=known.phase.phase if known.phase else "idle",
        text=known.phase.text if known.phase else "",
        run=known.run,
        stream=known.spec.stream or known.spec.device if known.spec else None,
        engine_pid=engine_pid if known.is_active else None,
        preview=known.is_preview,
        stale=not fresh,
        sent_s=time.time(),
        feedback=FeedbackState(**known.feedback_of(fresh)._asdict()),
        features=plain(known.features_of(fresh)),
        health=known.health,
        displays=displays,
        marker_streams=dict(known.marker_streams),
        problems=present_problems(known) if known.is_preview else None,
        n_events=known.events[-1].number if known.events else 0,
    )
    description = known.description
    tick = known.tick
    if description:
        _describe(state, description)
    if state.blinded:  # set against what the participant does, the value would tell the arm
        state.feedback = SealedFeedback(valid=state.feedback.valid)
    if tick:
        state.time_s = tick.time_s
        state.score = tick.score
    if fresh:
        state.artifact = fresh.artifact
        statuses = ((name, quality.status) for name, quality in known.quality.items())
        state.channel_faults = {name: status for name, status in statuses if status != "good"}
    if tick and description and not known.is_preview:
        state.protocol = _protocol(description, tick.status, fresh=bool(fresh))
    return state


def display_state(known: SessionState) -> DisplayState:
    """Return the participant's part of the state."""
    description = known.description
    tick = known.tick
    feedback = FeedbackState(**known.feedback_of(known.fresh_tick)._asdict())
    fields: dict[str, Any] = {"sent_s": time.time(), "feedback": feedback}
    if not (description and tick):
        return DisplayState(phase="waiting", **fields)
    # A preview tells the form too, so that the display can try its sound and its media in time.
    fields |= {"setup": known.run, "form": tick.status.display, "media": tick.status.media}
    if known.is_preview:
        return DisplayState(phase="waiting", **fields)
    status: Status = tick.status
    return DisplayState(
        phase=_display_phase(status, is_active=known.is_active),
        run=known.run,
        stamp=tick.stamp,
        simulated=_is_simulated(description, status),
        blinded=description.blinded,
        block=_block(status),
        rewards=status.rewards,
        chimes=status.chimes,
        score=tick.score,
        **fields,
    )


def _display_phase(status: Status, *, is_active: bool) -> Literal["running", "paused", "ended"]:
    if status.finished or not is_active:
        return "ended"
    return "paused" if status.paused else "running"


def _describe(state: State, description: Description) -> None:
    layout = description.layout
    folder = description.folder
    if folder:
        in_study = description.blinded or description.spec.study
        state.session = id_in_study(folder) if in_study else folder.name
    state.stream = description.header.name
    state.simulated = description.header.simulated
    state.blinded = description.blinded
    state.left_out = layout.left_out
    shown = () if description.blinded else layout.features
    state.estimators = {
        estimator.name: EstimatorState(
            features=[feature.name for feature in shown if feature.branch == estimator.name],
            caveat=estimator.caveat,
        )
        for estimator in layout.estimators
    }


def _protocol(description: Description, status: Status, *, fresh: bool) -> ProtocolState:
    blinded = description.blinded
    inhibits = [
        InhibitState(name=name, level=plain(level) if fresh else None, threshold=plain(threshold))
        for name, level, threshold in status.inhibit_levels
    ]
    return ProtocolState(
        block=_block(status),
        paused=status.paused,
        feature_name=status.feature_name,
        trained=_trained_features(description, status),
        feature=plain(status.feature) if fresh and not blinded else None,
        threshold=None if blinded else plain(status.threshold),
        direction=status.direction,
        levels=status.levels,
        inhibited=status.inhibited if fresh else (),
        inhibits=[] if blinded else inhibits,
        doubt=status.slight_artifact if fresh else "",
        troubles=status.troubles,
        rewards=None if blinded else status.rewards,
    )


def _block(status: Status) -> BlockState:
    block = status.block
    return BlockState(
        index=status.index,
        kind=block.kind,
        name=block.name,
        instruction=block.instruction,
        duration_s=plain(block.duration_s),
        elapsed_s=status.elapsed_s,
        awaits_command=block.until == "command",
        extended=status.extended,
    )


def _trained_features(description: Description, status: Status) -> list[str]:
    """Return the features that the running block's formula names, or else those of its plug-in."""
    words = re.findall(r"\w+", status.feature_name)
    named = [name for name in description.layout.feature_names if name in words]
    return named or list(description.trained)


def _is_simulated(description: Description, status: Status) -> bool:
    trained = _trained_features(description, status)
    return description.header.simulated or any(
        "simulat" in feature.caveat.casefold() and feature.name in trained
        for feature in description.layout.features
    )
