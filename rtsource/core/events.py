"""Things that happen at one sample. Their kinds are in :mod:`rtsource.core.event_catalogue`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, Field, dataclass, field, fields, replace
from typing import Any, ClassVar, Self


@dataclass(frozen=True)
class Event:
    """One entry of a session's log. Each kind is a subclass, with typed fields of its own.

    Attributes
    ----------
    kind
        A word in snake case, such as ``gap``, ``block``, ``reward`` or ``channel_bad``.
    text
        What happened, for a person to read.
    alarm
        Whether the operator should act.
    sample
        The number of input samples processed when it took effect. The runner fills this in.
    command_id
        The id of the command that caused it, if one did.
    is_input
        Whether events of this kind decide outputs, so that a replay must apply them again.
    is_sealed
        Whether they follow the feedback, so that a blinded study stores them encrypted.
    is_only_recorded
        Whether they are kept off the events outlet and out of the dashboard's log.
    """

    kind: ClassVar[str]
    is_input: ClassVar[bool] = False
    is_sealed: ClassVar[bool] = False
    is_only_recorded: ClassVar[bool] = False

    text: str
    _: KW_ONLY
    alarm: bool = False
    sample: int = 0
    command_id: str = ""

    @property
    def data(self) -> Mapping[str, Any]:
        """The kind's own fields, as they are stored. An optional one is left out while None."""
        data = {}
        for key, own in stored_fields(type(self)).items():
            value = getattr(self, own.name)
            if value is not None or own.default is not None:
                data[key] = value
        return data

    @classmethod
    def from_data(cls, data: Mapping[str, Any], **common: Any) -> Self:
        """Undo :attr:`data`, given the fields that every event has.

        Raises a ``TypeError`` if a required field is missing.
        """
        known = stored_fields(cls)
        own = {known[key].name: value for key, value in data.items() if key in known}
        return cls(**common, **own)

    def stored(self) -> dict[str, Any]:
        """Return the event as a log holds it."""
        stored = {
            "kind": self.kind,
            "text": self.text,
            "data": self.data,
            "alarm": self.alarm,
            "sample": self.sample,
        }
        if self.command_id:
            stored["command_id"] = self.command_id
        return stored

    def time_s(self, sfreq: float) -> float:
        """Return the length of the EEG before it."""
        return self.sample / sfreq


def stored_fields(kind: type[Event]) -> dict[str, Field[Any]]:
    """Return the fields that a kind adds to those of every event, by their keys in a log."""
    common = {each.name for each in fields(Event)}
    return {
        each.metadata.get("stored_as", each.name): each
        for each in fields(kind)
        if each.name not in common
    }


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
    named = []
    for marker in markers:
        for label in longest_first:
            if marker.label == label or marker.label.startswith(f"{label}/"):
                named.append(replace(marker, label=label))
                break
    return named


def at_sample(events: Iterable[Event], sample: int) -> list[Event]:
    """Return the events as having taken effect at this sample."""
    return [replace(event, sample=sample) for event in events]
