"""Things that happen at one sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Event:
    """One entry of a session's log.

    Attributes
    ----------
    kind
        A word in snake case, such as ``gap``, ``block``, ``reward`` or ``channel_bad``.
    text
        What happened, for a person to read.
    data
        The same for a program to read; it must convert to JSON.
    alarm
        Whether the operator should act.
    sample
        The number of input samples processed when it took effect. The runner fills this in.
    """

    kind: str
    text: str
    data: Mapping[str, Any] = field(default_factory=dict)
    alarm: bool = False
    sample: int = 0


@dataclass(frozen=True)
class Marker:
    """A label on a recording, from a trigger, an annotation or a marker stream."""

    onset_s: float
    label: str
    duration_s: float = 0.0
