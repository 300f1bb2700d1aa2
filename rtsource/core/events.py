"""Things that happen at one sample."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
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

    def time_s(self, sfreq: float) -> float:
        """Return the EEG before it. A marker in an outage adds how long that had lasted by then."""
        return self.sample / sfreq - min(self.data.get("ago_s", 0.0), 0.0)


@dataclass(frozen=True)
class Marker:
    """A label on a recording, from a trigger, an annotation or a marker stream.

    A session's marker keeps its ``stamp``, which tells apart those that fell in one gap.
    """

    onset_s: float
    label: str
    duration_s: float = 0.0
    stamp: float | None = field(default=None, compare=False, repr=False)


def markers_named(markers: Iterable[Marker], labels: Collection[str]) -> list[Marker]:
    """Return the markers of these labels. ``cue`` takes in ``cue/left``, under its own name."""
    longest_first = sorted(labels, key=len, reverse=True)
    return [
        replace(marker, label=fitting[0])
        for marker in markers
        if (fitting := [x for x in longest_first if f"{marker.label}/".startswith(f"{x}/")])
    ]
