"""What an engine tells those who are linked to it, and how that travels."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

import numpy as np
from pydantic import BaseModel, PlainValidator, TypeAdapter

from rtsource.core.event_catalogue import restore_event
from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.core.loop_delay import Sense
from rtsource.core.problems import Problem
from rtsource.engine.links.commands import Order
from rtsource.engine.links.display_reports import Delivery
from rtsource.engine.links.drawables import Score, Signals, Trend
from rtsource.engine.spec import SessionSpec
from rtsource.io.channels.mapping import ChannelMap
from rtsource.pipeline.layout import Layout
from rtsource.protocol.display_settings import DisplaySettings
from rtsource.protocol.feedback import Feedback, Status
from rtsource.protocol.settings import FeedbackSettings, OscSettings
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.quality.guard.status import ChannelQuality

Phase: TypeAlias = Literal["starting", "running", "stalled", "searching", "ended", "failed"]


@dataclass(frozen=True)
class PhaseChange:
    """The session's new phase, and why.

    ``stalled`` is a stream that is silent or late, or an engine that is frozen or restarting, and
    ``searching`` a stream that is lost. The last message is always ``ended`` or ``failed``.
    """

    phase: Phase
    text: str = ""


@dataclass(frozen=True)
class Description:
    """What stays the same throughout a session. It comes before each engine's first tick.

    Attributes
    ----------
    run
        Tells this session or preview from all others.
    spec
        Its options, as its study has ruled them.
    protocol, blocks, trained
        The config's name, its timeline, and the features that the feedback cannot do without.
    problems
        Of the stream, its channels, the config and the models. Only a preview runs with errors.
    cortex_maps
        The estimators that have one.
    folder
        Where the session is recorded; None for a preview.
    blinded
        If so, no message holds a true feature.
    trained_channels
        The electrodes that the trained features are made from; none if they take the whole cap.
    senses
        What of its stimuli the display is to play.
    """

    run: str
    spec: SessionSpec
    header: Header
    channel_map: ChannelMap
    positions: Mapping[str, tuple[float, ...]] | None
    protocol: str
    blocks: tuple[ScheduledBlock, ...]
    trained: tuple[str, ...]
    layout: Layout
    problems: tuple[Problem, ...]
    cortex_maps: tuple[str, ...]
    folder: Path | None
    blinded: bool
    osc: OscSettings | None = None
    runs_code: bool = False
    in_study: bool = False
    display: DisplaySettings = field(default_factory=DisplaySettings)
    feedback: FeedbackSettings = field(default_factory=FeedbackSettings)
    trained_channels: tuple[str, ...] = ()
    senses: tuple[Sense, ...] = ()


@dataclass(frozen=True)
class Tick:
    """The newest sample of the outlets, those sent while input is absent included.

    Attributes
    ----------
    time_s, stamp, sent_s
        The EEG processed, the outlets' timestamp, and ``time.monotonic()`` at their sending.
    features
        In the order of the layout; none in a blinded study, and None while input is absent.
    artifact
        Why the trained feature's input is not usable, or ``""``.
    """

    time_s: float
    stamp: float
    sent_s: float
    feedback: Feedback
    status: Status
    features: list[float] | None = None
    artifact: str = ""
    score: Score = field(default_factory=Score)


@dataclass(frozen=True)
class Stimulus:
    """A stimulus that is about to be due, as :meth:`Session.stimuli` gives it.

    Attributes
    ----------
    name
        That of its table in the protocol.
    stamp
        When it is due, on the local LSL clock.
    due_s
        The same moment on the clock of :func:`time.perf_counter`.
    aimed_s
        The moment of its phase, in seconds of the recording.
    play
        What the participant's display gives, if anything.
    """

    name: str
    stamp: float
    due_s: float
    aimed_s: float
    play: Sense | None = None

    @property
    def wait_s(self) -> float:
        """The time that is left until it is due. It is negative afterwards."""
        return self.due_s - time.perf_counter()


@dataclass(frozen=True)
class Health:
    """Counts since the start, and the engine's own latency over the last ten seconds.

    The latency runs from receiving a chunk to publishing its feedback.
    """

    n_samples: int
    n_gaps: int
    n_alarms: int
    latency_median_ms: float | None
    latency_p99_ms: float | None
    recording: bool
    delivery: Delivery | None = None


@dataclass(frozen=True)
class Checkup:
    """Each channel's quality and the engine's health, five times a second."""

    quality: Mapping[str, ChannelQuality]
    health: Health


@dataclass(frozen=True)
class NumberedEvent:
    """An entry of the log, counted from 1. Rewards and chimes are counted by the status instead.

    One that ``is_past`` was logged before the session was resumed, and is no news.
    """

    number: int
    event: Annotated[Event, PlainValidator(restore_event)]
    is_past: bool = False


@dataclass(frozen=True)
class Receipt:
    """The answer to a command. It comes once that is applied, and again once it ``is_saved``."""

    command_id: str
    refusal: str
    is_saved: bool


Message: TypeAlias = (
    PhaseChange
    | Description
    | Tick
    | Checkup
    | NumberedEvent
    | Signals
    | Trend
    | Receipt
    | Stimulus
)

_KINDS = {kind.__name__: kind for kind in get_args(Message)}


def encode(name: str, value: Any = None, **more: Any) -> bytes:
    """Return a message or a command as JSON, in which a number may be ``NaN`` or ``Infinity``."""
    return json.dumps({"name": name, "value": value, **more}, default=_fields).encode()


def encode_order(order: Order) -> bytes:
    """Return a command as :meth:`Order.parse` reads it."""
    return encode(order.command.name, order.command.value, sent_s=order.sent_s, id=order.id)


def decode(text: bytes) -> Message:
    """Return the message that an engine has sent."""
    fields = json.loads(text)
    message: Message = _adapter(fields["name"]).validate_python(fields["value"])
    return message


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_KINDS[name])


def _fields(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Event):
        return value.stored()
    if isinstance(value, Path):
        return str(value)
    return dict(value) if isinstance(value, BaseModel | Mapping) else vars(value)
