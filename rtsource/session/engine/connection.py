"""The EEG stream, followed through the loss and the return of its sender."""

import queue
import threading
import time
from contextlib import suppress

from rtsource.core.errors import RtsourceError
from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.lsl.discovery import Found, Resolver
from rtsource.lsl.inlet import Inlet, StreamLostError
from rtsource.lsl.library import local_clock
from rtsource.session.engine.intake import Pull

_SILENT_S = 1.0
_OVERLAP_S = 3.0  # a sender may open its new outlet just before it closes the old
_SEARCH_EVERY_S, _WATCH_EVERY_S = 0.1, 0.5
_MUST_MATCH = {
    "sfreq": "rate",
    "labels": "channels",
    "types": "channel types",
    "units": "units",
    "scales": "scaling",
    "sample_format": "sample format",
    "simulated": "being simulated",
}


class StreamConnection:
    """Pulls from one stream. While that is lost or silent, a thread looks for its successor.

    A successor has the same name, host and header. A stream that ran beside the first is another
    amplifier, and is never taken.

    Attributes
    ----------
    lost
        Whether there is no connection.
    """

    def __init__(self, resolver: Resolver, inlet: Inlet) -> None:
        self.header, self.lost = inlet.header, False
        self._resolver, self._inlet = resolver, inlet
        self._last_arrival = time.monotonic()
        self._passed_over = {found.summary.uid for found in resolver.streams()} - {
            inlet.summary.uid
        }
        self._news: queue.SimpleQueue[Inlet | Event] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._adopted = threading.Event()
        try:
            inlet.open()
        except StreamLostError:
            self.lost = True
        threading.Thread(target=self._search, name="stream search", daemon=True).start()

    def pull(self, timeout_s: float) -> Pull | Event | None:
        """Return the next chunk or change of connection, or None if there is none in time."""
        if self.lost or not self._news.empty():
            with suppress(queue.Empty):
                return self._take(self._news.get(timeout=timeout_s))
            return None
        try:
            rows, stamps = self._inlet.pull(timeout_s)
        except StreamLostError:
            self.lost = True
            text = f"Stream {self.header.name!r} was lost. Searching for it."
            return Event("stream_lost", text, alarm=True)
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
        self._inlet, self.lost, self._last_arrival = news, False, time.monotonic()
        self._adopted.set()
        return Event("stream_back", f"Stream {self.header.name!r} is back.")

    def _search(self) -> None:
        first_seen: dict[str, float] = {}
        while not self._closed.wait(_SEARCH_EVERY_S if self.lost else _WATCH_EVERY_S):
            now = time.monotonic()
            namesakes = self._namesakes()
            others = [found for found in namesakes if found.summary != self._inlet.summary]
            first_seen = {f.summary.uid: first_seen.get(f.summary.uid, now) for f in others}
            self._passed_over.update(
                uid for uid, seen in first_seen.items() if self._last_arrival > seen + _OVERLAP_S
            )
            if self.lost or now - self._last_arrival > _SILENT_S:
                # A connection can also break while its sender lives on.
                self._try(others or (namesakes if self.lost else []))

    def _namesakes(self) -> list[Found]:
        current = self._inlet.summary
        return [
            found
            for found in self._resolver.streams()
            if (found.summary.name, found.summary.host) == (current.name, current.host)
            and found.summary.uid not in self._passed_over
            and not found.summary.is_markers
        ]

    def _try(self, candidates: list[Found]) -> None:
        source_id = self._inlet.summary.source_id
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
    return Event("stream_changed", text, {"changes": changes}, alarm=True)
