"""The EEG stream, followed through the loss and the return of its sender."""

import math
import queue
import threading
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Protocol

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import NamesakeIgnored, StreamBack, StreamChanged, StreamLost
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
    """

    def __init__(
        self,
        resolver: Resolver,
        header: Header,
        inlet: Inlet | None,
        *,
        uid: str,
        by_name: bool,
        passed_over: Collection[str] = (),
    ) -> None:
        self.header = header
        self.lost = inlet is None
        self._resolver = resolver
        self._inlet = inlet
        self._uid = uid
        self._by_name = by_name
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
        return {"uid": self._uid, "by_name": self._by_name, "passed_over": [*self._passed_over]}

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
        source_id = news.summary.source_id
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
            others = [found for found in namesakes if found.summary.uid != self._uid]
            first_seen = {f.summary.uid: first_seen.get(f.summary.uid, now) for f in others}
            if beside := {
                u for u, seen in first_seen.items() if self._last_arrival > seen + _OVERLAP_S
            }:
                self._passed_over |= beside
                text = f"Another stream named {self.header.name!r} is in reach, and is ignored."
                self._news.put(NamesakeIgnored(text, **self.facts))
            if self._inlet is None and not self._resolver.is_settled:
                self._try([found for found in namesakes if found not in others])
            elif self._inlet is None:
                self._try([found for found in namesakes if found not in others] or others)
            elif self.lost or now - self._last_arrival > _SILENT_S:
                # A connection can also break while its sender lives on.
                self._try(others or (namesakes if self.lost else []))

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
        source_id = self.header.source_id
        same_id = [found for found in candidates if found.summary.source_id == source_id]
        inlets = []
        for found in same_id or candidates:
            with suppress(RtsourceError):  # it answered a query a moment ago, and has gone since
                inlet = Inlet(found)
                if changes := _changes(self.header, inlet.header):
                    self._passed_over.add(found.summary.uid)
                    self._news.put(_refusal(self.header, changes))
                else:
                    inlets.append(inlet)
        if len(inlets) == 1:
            with suppress(StreamLostError):
                inlets[0].open()
                self._adopted.clear()
                self._news.put(inlets[0])
                self._adopted.wait()


def _changes(old: Header, new: Header) -> list[str]:
    return [what for key, what in _MUST_MATCH.items() if getattr(old, key) != getattr(new, key)]


def _refusal(header: Header, changes: list[str]) -> Event:
    text = (
        f"Stream {header.name!r} came back with its header changed ({', '.join(changes)}), and is "
        "refused. Restore the amplifier's settings, or start a new session."
    )
    return StreamChanged(text, changes=changes, alarm=True)
