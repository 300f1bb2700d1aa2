"""Listening to marker streams, including those that appear during a session."""

import queue
import socket
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from rtsource.core.errors import RtsourceError
from rtsource.core.header import Header
from rtsource.io.marker_streams import MarkerReader
from rtsource.lsl.discovery import Found, Resolver, StreamSummary, ask_now
from rtsource.lsl.inlet import Inlet
from rtsource.lsl.library import local_clock
from rtsource.lsl.outlet import SOURCE_PREFIX
from rtsource.lsl.player import MARKERS_SUFFIX

MAX_STREAMS = 32
MAX_LABEL_CHARACTERS = 10_000
_MAX_WAITING = 10_000
_MOST_AT_ONCE = 50  # so that a flood of markers cannot hold up the feedback
_POLL_S = 0.25
# An LSL query for the streams of other programs that may carry markers.
_LIKELY = (
    f"not(starts-with(source_id,'{SOURCE_PREFIX}')) and "
    "(channel_format='string' or nominal_srate<40)"
)


class Received(NamedTuple):
    """A marker. ``stamp`` is corrected for the sender's LSL clock; ``arrival`` is local."""

    stream: str
    label: str
    stamp: float
    arrival: float


class TakenUp(NamedTuple):
    """A stream that is listened to from now on.

    One that may be another room's is not ``own``, and its name ends in ``@`` and its host.
    """

    stream: str
    host: str
    own: bool


class MarkerListener:
    """Gathers markers from the streams in ``names``, or with None, from all in reach.

    rtsource's own marker outlets are left alone, but for that of the player of ``eeg``. A stream is
    the rig's own if it is on this machine or the amplifier's, or if the config names it.
    """

    def __init__(
        self, resolver: Resolver, eeg: Header, names: Collection[str] | None, cues: Collection[str]
    ) -> None:
        self._resolver = resolver
        self._eeg = eeg
        self._names = names
        self._chosen = {*(names or ()), *cues}
        self._waiting: queue.Queue[Received | TakenUp] = queue.Queue(_MAX_WAITING)
        self._closed = threading.Event()
        self._uids: set[str] = set()
        threading.Thread(target=self._watch, name="marker streams", daemon=True).start()

    def take(self) -> Iterator[Received | TakenUp]:
        """Yield the markers that have arrived, each stream's after the news of it."""
        for _ in range(min(self._waiting.qsize(), _MOST_AT_ONCE)):
            yield self._waiting.get_nowait()

    def close(self) -> None:
        """Stop listening."""
        self._closed.set()

    def _wants(self, stream: StreamSummary) -> bool:
        if self._names is not None:
            return stream.name in self._names
        if stream.source_id.startswith(SOURCE_PREFIX):
            return stream.name == self._eeg.name + MARKERS_SUFFIX
        is_the_eeg = (stream.name, stream.type) == (self._eeg.name, self._eeg.stream_type)
        return stream.is_markers and not is_the_eeg

    def _watch(self) -> None:
        while not self._closed.is_set():
            for found in ask_now(_LIKELY) + self._resolver.streams():
                uid = found.summary.uid
                has_room = len(self._uids) < MAX_STREAMS
                if has_room and uid not in self._uids and self._wants(found.summary):
                    self._uids.add(uid)
                    threading.Thread(target=self._listen, args=[found], daemon=True).start()

    def _listen(self, found: Found) -> None:
        name = found.summary.name
        host = found.summary.host
        own = name in self._chosen or host in (socket.gethostname(), self._eeg.host)
        if not own:
            name = f"{name}@{host}"
        with suppress(RtsourceError):  # the watcher connects again if the stream comes back
            inlet = Inlet(found, at_once=True)
            self._waiting.put(TakenUp(name, host, own))
            reader = MarkerReader(inlet.header)
            while not self._closed.is_set():
                rows, stamps = inlet.pull(_POLL_S)
                for stamp, label in reader.read(rows, stamps + inlet.correction()):
                    label = label[:MAX_LABEL_CHARACTERS]
                    self._waiting.put(Received(name, label, stamp, local_clock()))
        self._closed.wait(_POLL_S)
        self._uids.discard(found.summary.uid)
