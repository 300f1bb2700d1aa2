"""Listening to marker streams, including those that appear during a session."""

import queue
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from rtsource.core.errors import RtsourceError
from rtsource.lsl.discovery import Found, Resolver, StreamSummary
from rtsource.lsl.inlet import Inlet
from rtsource.lsl.library import local_clock
from rtsource.lsl.outlet import SOURCE_PREFIX
from rtsource.lsl.player import MARKERS_SUFFIX

MAX_STREAMS = 32
MAX_LABEL_CHARACTERS = 10_000
_MAX_WAITING = 10_000
_MOST_AT_ONCE = 50  # so that a flood of markers cannot hold up the feedback
_POLL_S = 0.25


class Received(NamedTuple):
    """A marker. ``stamp`` is corrected for the sender's LSL clock; ``arrival`` is local."""

    stream: str
    label: str
    stamp: float
    arrival: float


class MarkerListener:
    """Gathers markers from the streams in ``names``, or with None, from all in reach.

    rtsource's own marker outlets are left alone, but for that of the player of ``eeg_name``.
    """

    def __init__(self, resolver: Resolver, eeg_name: str, names: Collection[str] | None) -> None:
        self._resolver, self._eeg_name, self._names = resolver, eeg_name, names
        self._waiting: queue.Queue[Received] = queue.Queue(_MAX_WAITING)
        self._closed = threading.Event()
        self._uids: set[str] = set()
        threading.Thread(target=self._watch, name="marker streams", daemon=True).start()

    def take(self) -> Iterator[Received]:
        """Yield the markers that have arrived."""
        for _ in range(min(self._waiting.qsize(), _MOST_AT_ONCE)):
            yield self._waiting.get_nowait()

    def close(self) -> None:
        """Stop listening."""
        self._closed.set()

    def _wants(self, stream: StreamSummary) -> bool:
        if self._names is not None:
            return stream.name in self._names
        is_ours = stream.source_id.startswith(SOURCE_PREFIX)
        return stream.is_markers and (not is_ours or stream.name == self._eeg_name + MARKERS_SUFFIX)

    def _watch(self) -> None:
        while not self._closed.is_set():
            for found in self._resolver.streams():
                is_new = found.summary.uid not in self._uids and len(self._uids) < MAX_STREAMS
                if is_new and self._wants(found.summary):
                    self._uids.add(found.summary.uid)
                    threading.Thread(target=self._listen, args=[found], daemon=True).start()
            self._closed.wait(_POLL_S)

    def _listen(self, found: Found) -> None:
        with suppress(RtsourceError):  # the watcher connects again if the stream comes back
            inlet = Inlet(found)
            inlet.open()
            while not self._closed.is_set():
                rows, stamps = inlet.pull(_POLL_S)
                for row, stamp in zip(rows, stamps + inlet.correction(), strict=True):
                    label = _label(row, inlet.header.labels)[:MAX_LABEL_CHARACTERS]
                    self._waiting.put(Received(found.summary.name, label, stamp, local_clock()))
        self._uids.discard(found.summary.uid)


def _label(row: Any, channels: tuple[str, ...]) -> str:
    if row.dtype == object:
        return "\t".join(value.decode("utf-8", "replace") for value in row)
    if len(row) > 1 and all(channels):  # one channel for each kind of marker, as MNE-LSL sends
        return "\t".join(name for name, value in zip(channels, row, strict=True) if value)
    return "\t".join(f"{value:.15g}" for value in row)
