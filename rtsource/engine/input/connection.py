"""The EEG stream, followed through the loss and the return of its sender."""

import math
import queue
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, Protocol

from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.event_catalogue import (
    NamesakeIgnored,
    StreamBack,
    StreamChanged,
    StreamLost,
    StreamRefused,
)
from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.engine.input.intake import Pull
from rtsource.lsl.discovery import Found, Resolver
from rtsource.lsl.inlet import Inlet, StreamLostError
from rtsource.lsl.library import local_clock

_SILENT_S = 1.0
_OVERLAP_S = 3.0  # a sender may open its new outlet just before it closes the old
_SEARCH_EVERY_S = 0.1
_WATCH_EVERY_S = 0.5
_MUST_MATCH = {
    "sfreq": "rate",
    "labels": "channels",
    "types": "channel types",
    "units": "units",
    "scales": "scaling",
    "sample_format": "sample format",
    "simulated": "being simulated",
}


class Connection(Protocol):
    """Where a session's samples come from.

    Attributes
    ----------
    lost
        Whether there is no connection.
    """

    header: Header
    lost: bool

    @property
    def facts(self) -> Mapping[str, Any]:
        """What the log must keep, for a later engine to find the same sender."""

    def pull(self, timeout_s: float) -> Pull | Event | None:
        """Return the next chunk or change of connection, or None if there is none in time."""

    def close(self) -> None:
        """Let go of the sender."""


class StreamConnection:
    """Pulls from one stream. While that is lost or silent, a thread looks for its successor.

    A successor has the same name, host and header, and the same ``source_id`` unless the stream was
    chosen ``by_name``. A stream that ran beside the first is another amplifier, and is never taken.
    With no ``inlet``, it begins by looking for the stream ``uid``.

    Parameters
    ----------
    admit
        Raises a ``StreamError`` if the session may not have a successor. It is given that one's
        header and ``uid``, and whether it is the same outlet as before.
    source_id
        That of the stream which the session had last, if it is not the header's.
    insists_on_source_id
        Whether the first stream must have that ``source_id``, even if it was chosen by name.
    """

    def __init__(
        self,
        resolver: Resolver,
        header: Header,
        inlet: Inlet | None,
        *,
        uid: str,
        by_name: bool,
        admit: Callable[[Header, str, bool], None],
        passed_over: Collection[str] = (),
        source_id: str | None = None,
        insists_on_source_id: bool = False,
    ) -> None:
        self.header = header
        self.lost = inlet is None
        self._resolver = resolver
        self._inlet = inlet
        self._uid = uid
        self._by_name = by_name
        self._admit = admit
        self._source_id = header.source_id if source_id is None else source_id
        self._insists_on_source_id = insists_on_source_id
        self._last_arrival = -math.inf
        self._passed_over = set(passed_over)
        self._news: queue.SimpleQueue[Inlet | Event] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._adopted = threading.Event()
        if inlet:
            self._last_arrival = time.monotonic()
            self._passed_over |= {found.summary.uid for found in self._namesakes()} - {uid}
            try:
                inlet.open()
            except StreamLostError:
                self.lost = True
        threading.Thread(target=self._search, name="stream search", daemon=True).start()

    @property
    def facts(self) -> Mapping[str, Any]:
        """The keywords of a connection to the same sender."""
        return {
            "uid": self._uid,
            "by_name": self._by_name,
            "passed_over": [*self._passed_over],
            "source_id": self._source_id,
        }

    def pull(self, timeout_s: float) -> Pull | Event | None:
        """Return the next chunk or change of connection, or None if there is none in time."""
        if self.lost or not (self._inlet and self._news.empty()):
            with suppress(queue.Empty):
                return self._take(self._news.get(timeout=timeout_s))
            return None
        try:
            rows, stamps = self._inlet.pull(timeout_s)
        except StreamLostError:
            self.lost = True
            text = f"Stream {self.header.name!r} was lost. Searching for it."
            return StreamLost(text, alarm=True)
        if not len(stamps):
            return None
        self._last_arrival = time.monotonic()
        return Pull(rows, stamps, local_clock(), self._inlet.correction())

    def close(self) -> None:
        """Stop searching."""
        self._closed.set()

    def _take(self, news: Inlet | Event) -> Event:
        if isinstance(news, Event):
            return news
        self._inlet = news
        self.lost = False
        self._last_arrival = time.monotonic()
        self._uid = news.summary.uid
        source_id = news.header.source_id
        self._source_id = source_id
        self._insists_on_source_id = False
        self._adopted.set()
        text = f"Stream {self.header.name!r} is back."
        if source_id != self.header.source_id:
            text += f" Its source_id is now {source_id!r}: check that it is the same amplifier."
        return StreamBack(text, **self.facts)

    def _search(self) -> None:
        first_seen: dict[str, float] = {}
        while not self._closed.wait(_SEARCH_EVERY_S if self.lost else _WATCH_EVERY_S):
            now = time.monotonic()
            namesakes = self._namesakes()
            own = [found for found in namesakes if found.summary.uid == self._uid]
            others = [found for found in namesakes if found.summary.uid != self._uid]
            first_seen = {f.summary.uid: first_seen.get(f.summary.uid, now) for f in others}
            self._pass_over_those_beside(first_seen)
            if self._inlet is None:
                # Until every stream has answered, its own may still be among them.
                if own or self._resolver.is_settled:
                    self._try(own or others)
            elif self.lost:
                self._try(others or own)  # a connection can also break while its sender lives on
            elif now - self._last_arrival > _SILENT_S:
                self._try(others)

    def _pass_over_those_beside(self, first_seen: Mapping[str, float]) -> None:
        """A stream that was there while samples kept coming is another amplifier."""
        beside = {uid for uid, seen in first_seen.items() if self._last_arrival > seen + _OVERLAP_S}
        if beside:
            self._passed_over |= beside
            text = f"Another stream named {self.header.name!r} is in reach, and is ignored."
            self._news.put(NamesakeIgnored(text, **self.facts))

    def _namesakes(self) -> list[Found]:
        current = self.header
        return [
            found
            for found in self._resolver.streams()
            if (found.summary.name.strip(), found.summary.host) == (current.name, current.host)
            and found.summary.uid not in self._passed_over
            and (self._by_name or found.summary.source_id.strip() == current.source_id)
            and found.summary.type.strip() == current.stream_type
        ]

    def _try(self, candidates: list[Found]) -> None:
        """Take up the one candidate that fits, if there is just one."""
        same_id = [found for found in candidates if found.summary.source_id == self._source_id]
        fitting = []
        for found in same_id or candidates:
            with suppress(RtsourceError):  # it answered a query a moment ago, and has gone since
                inlet = Inlet(found)
                changes = _changes(self.header, inlet.header)
                if changes:
                    self._refuse(inlet, _refusal(self.header, changes))
                else:
                    fitting.append(inlet)
        if len(fitting) == 1 and self._is_admitted(fitting[0]):
            with suppress(StreamLostError):
                fitting[0].open()
                self._adopted.clear()
                self._news.put(fitting[0])
                self._adopted.wait()

    def _is_admitted(self, inlet: Inlet) -> bool:
        source_id = inlet.header.source_id
        uid = inlet.summary.uid
        try:
            if self._insists_on_source_id and source_id != self._source_id:
                raise StreamError(
                    f"Its source_id is {source_id!r}, and the session's amplifier has "
                    f"{self._source_id!r}. Connect the same amplifier, or start a new session."
                )
            self._admit(inlet.header, uid, uid == self._uid)
        except StreamError as error:
            text = f"A stream named {self.header.name!r} is refused. {error}"
            self._refuse(inlet, StreamRefused(text, alarm=True))
            return False
        return True

    def _refuse(self, inlet: Inlet, refusal: Event) -> None:
        self._passed_over.add(inlet.summary.uid)
        self._news.put(refusal)


def _changes(old: Header, new: Header) -> list[str]:
    return [what for key, what in _MUST_MATCH.items() if getattr(old, key) != getattr(new, key)]


def _refusal(header: Header, changes: list[str]) -> Event:
    text = (
        f"Stream {header.name!r} came back with its header changed ({', '.join(changes)}), and is "
        "refused. Restore the amplifier's settings, or start a new session."
    )
    return StreamChanged(text, changes=changes, alarm=True)
