"""Finding streams, without ever choosing between two."""

import time
from dataclasses import dataclass, field
from typing import Any

from rtsource.core.errors import StreamError, list_some, suggest
from rtsource.io.marker_streams import carries_markers
from rtsource.lsl.library import pylsl

_POLL_S = 0.05
_ANSWER_S = 0.1
_TWIN_WAIT_S = 0.6  # longer than liblsl's half second between rounds of queries
_FORMATS = ("undefined", "float32", "float64", "string", "int32", "int16", "int8", "int64")


@dataclass(frozen=True)
class StreamSummary:
    """A stream as it answers a query; its channel names need a connection."""

    name: str
    type: str
    n_channels: int
    sfreq: float
    sample_format: str
    host: str
    source_id: str
    uid: str

    @property
    def is_markers(self) -> bool:
        """Whether it carries markers rather than a signal."""
        return carries_markers(self.name, self.type, self.sample_format, self.sfreq)


@dataclass(frozen=True)
class Found:
    """A stream, and the handle by which liblsl connects to it."""

    summary: StreamSummary
    info: Any = field(compare=False, repr=False)


class Resolver:
    """Keeps asking which streams are in reach."""

    def __init__(self) -> None:
        self._resolver = pylsl().ContinuousResolver(forget_after=2.0)
        self._since = time.monotonic()

    def streams(self) -> list[Found]:
        """Return the streams that answered in the last two seconds."""
        return [_found(info) for info in self._resolver.results()]

    @property
    def is_settled(self) -> bool:
        """Whether every stream that was there at the start has had time to answer."""
        return time.monotonic() > self._since + 2 * _TWIN_WAIT_S

    def matching(self, wanted: str) -> list[Found]:
        """Return the signals that have answered so far with this name, source_id or uid."""
        return _matching(self.streams(), wanted)

    def find(self, wanted: str, wait_s: float) -> tuple[Found, float]:
        """Return the one signal with this name, source_id or uid, and when that is sure.

        A lone EEG stream is returned at once, so that its session can be prepared while a namesake
        still has time to answer. Call :meth:`confirm` before anything depends on it.
        """
        deadline = time.monotonic() + wait_s
        sure_at = self._since + 2 * _TWIN_WAIT_S
        while not self.matching(wanted) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            sure_at = time.monotonic() + _TWIN_WAIT_S
        matches = self.matching(wanted)
        if len(matches) != 1 or matches[0].summary.type.casefold() != "eeg":
            matches = self.confirm(wanted, sure_at)
        if not matches:
            raise _absent(wanted, self.streams(), wait_s)
        return matches[0], sure_at

    def confirm(self, wanted: str, sure_at: float) -> list[Found]:
        """Wait until a namesake would have answered. Refuse if one has, or return what matches."""
        time.sleep(max(0.0, sure_at - time.monotonic()))
        matches = self.matching(wanted)
        if len(matches) > 1:
            raise _ambiguous(wanted, matches)
        return matches


def ask_now(query: str) -> list[Found]:
    """Return the streams that fit the query and answer at once.

    A resolver's rounds are a second apart. More resolvers are no cure: each holds several of the 32
    ports that every outlet on the machine needs too.
    """
    return [_found(info) for info in pylsl().resolve_bypred(query, minimum=0, timeout=_ANSWER_S)]


def list_streams(wait_s: float = 1.5) -> list[StreamSummary]:
    """Return the streams that answer within ``wait_s``, by name."""
    streams = (_found(info).summary for info in pylsl().resolve_streams(wait_s))
    return sorted(streams, key=lambda stream: (stream.name, stream.uid))


def _found(info: Any) -> Found:
    def text(name: str) -> str:
        try:
            return getattr(info, name)()
        except UnicodeDecodeError as error:
            return error.object.decode("utf-8", "replace")

    summary = StreamSummary(
        name=text("name"),
        type=text("type"),
        n_channels=info.channel_count(),
        sfreq=info.nominal_srate(),
        sample_format=_FORMATS[info.channel_format()],
        host=text("hostname"),
        source_id=text("source_id"),
        uid=text("uid"),
    )
    return Found(summary, info)


def _matching(streams: list[Found], wanted: str) -> list[Found]:
    """Some headsets give their motion and pulse streams the EEG's name; only one is typed EEG."""
    matches = [
        found
        for found in streams
        if wanted in (found.summary.name, found.summary.source_id, found.summary.uid)
    ]
    eeg = [found for found in matches if found.summary.type.casefold() == "eeg"]
    others = [found.summary for found in matches if found not in eeg]
    others_are_no_eeg = all(other.is_markers or other.sfreq < 100 for other in others)
    return eeg if eeg and others_are_no_eeg else matches


def _absent(wanted: str, streams: list[Found], wait_s: float) -> StreamError:
    names = sorted({stream.summary.name for stream in streams})
    in_reach = f"In reach: {list_some(map(repr, names))}." if names else "No stream is in reach."
    return StreamError(
        f"No LSL stream named {wanted!r} was found within {wait_s:g} s.{suggest(wanted, names)} "
        f"{in_reach} Start the amplifier's LSL connector, and look for it with 'rtsource streams'."
    )


def _ambiguous(wanted: str, matches: list[Found]) -> StreamError:
    lines = [
        f"  - uid {stream.uid}, source_id {stream.source_id!r}, on {stream.host!r}: "
        f"type {stream.type!r}, {stream.n_channels} channels at {stream.sfreq:g} Hz"
        for stream in (match.summary for match in matches)
    ]
    return StreamError(
        f"{len(matches)} streams are named {wanted!r}, so the name is ambiguous. Stop all but one, "
        "or give `stream=` the uid or source_id of the one that you mean:\n" + "\n".join(lines)
    )
