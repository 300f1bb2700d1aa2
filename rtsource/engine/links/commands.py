"""Every command that a linked process can send to an engine, and how it travels.

To add one, write its class here, and give it a case in ``engine/dispatch.py``. The engine reads
this before it has loaded anything else, so it imports nothing heavy.
"""

import json
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

from rtsource.core.errors import ConfigError, suggest
from rtsource.core.event_catalogue import restore_event
from rtsource.core.events import Event

COMMANDS: dict[str, type["Command"]] = {}
"""The class of each command, by its name."""


@dataclass(frozen=True)
class Command:
    """Something that the engine is asked to do. It has one field at most, which is its value."""

    name: ClassVar[str]

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            cls.name = name
            COMMANDS[name] = cls

    @property
    def value(self) -> Any:
        """Its field, or None if it has none."""
        own = fields(self)
        return getattr(self, own[0].name) if own else None

    @classmethod
    def with_value(cls, value: Any) -> "Command":
        """Undo :attr:`value`, also after that has travelled as JSON."""
        return cls(value) if fields(cls) else cls()  # type: ignore[call-arg]


def command_named(name: str, value: Any = None) -> Command:
    """Return the command of this name."""
    if name not in COMMANDS:
        known = [each for each, kind in COMMANDS.items() if not issubclass(kind, LinkCommand)]
        cure = suggest(name, known) or f" The commands are {', '.join(known)}."
        raise ConfigError(f"There is no command {name!r}.{cure}")
    return COMMANDS[name].with_value(value)


class Order(NamedTuple):
    """A command on its way.

    Attributes
    ----------
    sent_s
        ``time.monotonic()`` when it was first sent.
    id
        ``SENDER/NUMBER``, by which an engine knows a command that it has applied already. Each
        sender counts its own from 1. A :class:`LinkCommand` has none.
    """

    command: Command
    sent_s: float
    id: str = ""

    @classmethod
    def parse(cls, text: bytes) -> "Order":
        """Read what a link has brought."""
        sent = json.loads(text)
        return cls(command_named(sent["name"], sent["value"]), sent["sent_s"], sent.get("id", ""))


class ProtocolCommand(Command):
    """A command to the protocol. It is logged as ``command``, so that a replay applies it too."""


@dataclass(frozen=True)
class Pause(ProtocolCommand, name="pause"):
    """Hold the timeline and the feedback."""


@dataclass(frozen=True)
class Resume(ProtocolCommand, name="resume"):
    """Go on after a pause."""


@dataclass(frozen=True)
class NextBlock(ProtocolCommand, name="next_block"):
    """End the running block."""


@dataclass(frozen=True)
class SetThreshold(ProtocolCommand, name="threshold"):
    """Set the feature's value that earns a reward. None restores the protocol's own."""

    threshold: float | None

    @classmethod
    def with_value(cls, value: Any) -> "SetThreshold":
        if value is None:
            return cls(None)
        if not isinstance(value, numbers.Real):
            raise ConfigError(f"A threshold is a number or None, not {value!r}.")
        return cls(float(value))


@dataclass(frozen=True)
class Mark(Command, name="marker"):
    """Set a marker, timed at the command's sending."""

    label: str


@dataclass(frozen=True)
class UseMarkers(Command, name="use_markers"):
    """Let the markers of another machine's stream count."""

    stream: str


@dataclass(frozen=True)
class Note(Command, name="note"):
    """Log something that happened outside the engine."""

    event: Event

    @classmethod
    def with_value(cls, value: Any) -> "Note":
        event = restore_event(value) if isinstance(value, Mapping) else value
        if not isinstance(event, Event):
            raise ConfigError(f"A note is an event, not {value!r}. To set a marker, use `mark`.")
        return cls(event)


class LinkCommand(Command):
    """A command that the engine's end of the link obeys at once, even while the loop is busy.

    Obeying it twice does no harm, so it needs no acknowledgement.
    """


@dataclass(frozen=True)
class Start(LinkCommand, name="start"):
    """Run a session. The keys are ``run``, ``spec`` and ``is_restart``."""

    request: Mapping[str, Any]


@dataclass(frozen=True)
class Stop(LinkCommand, name="stop"):
    """End the session, for this reason."""

    reason: str


@dataclass(frozen=True)
class Watch(LinkCommand, name="watch"):
    """Send this link every one of the ``ticks``, or the dashboard's ``signals``, or neither.

    The topic ``feedback`` says that the linked program itself takes the feedback.
    """

    topics: Sequence[str]


@dataclass(frozen=True)
class TellAudience(LinkCommand, name="audience"):
    """Say who follows the session through this link's service, as an ``Audience`` has it."""

    audience: Mapping[str, Any]
