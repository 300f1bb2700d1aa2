"""Going on with a log without reading all of it."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.events import Event
from rtsource.store.format import (
    LOG_FILE,
    SAMPLES_HEAD,
    Entry,
    Kind,
    record_at,
    scan_records,
    stored_size,
)
from rtsource.store.reader import RecordedSession

PROOF_BYTES = 64


class Bookmark(NamedTuple):
    """A place in a log between two records, with all that an engine needs of what came before.

    Attributes
    ----------
    n_bytes, n_samples
        The length of the log there, and the samples that it had.
    event_offsets
        Where each earlier record begins that has an event which :func:`matters_later`.
    first_stamp, last_stamp
        Of the first sample, and of the last one before it.
    proof
        The bytes just before it, which tell this log from any other.
    """

    n_bytes: int = 0
    n_samples: int = 0
    event_offsets: tuple[int, ...] = ()
    first_stamp: float = math.nan
    last_stamp: float = math.nan
    proof: bytes = b""


def matters_later(event: Event) -> bool:
    """Return whether an engine that takes over needs an event from before its bookmark."""
    return bool(event.command_id) or not event.is_only_recorded


class SessionTail(RecordedSession):
    """A session with the events that matter, but only the samples and rows that follow a bookmark.

    Attributes
    ----------
    later_events
        Those that follow the bookmark.
    """

    def __init__(self, folder: Path, start: Bookmark) -> None:
        self._start = start
        self._event_offsets: list[int] = []
        self.later_events: list[Event] = []
        super().__init__(folder)

    @property
    def end(self) -> Bookmark:
        """The bookmark at the end of the log."""
        start = self._start
        stamps = self.stamps()
        first_stamp = start.first_stamp
        if not start.n_samples and len(stamps):
            first_stamp = stamps.item(0)
        return Bookmark(
            n_bytes=(self.folder / LOG_FILE).stat().st_size,
            n_samples=self.n_samples,
            event_offsets=tuple(self._event_offsets),
            first_stamp=first_stamp,
            last_stamp=stamps.item(-1) if len(stamps) else start.last_stamp,
        )

    def stamp_of(self, sample: int, stamps: np.ndarray) -> float:
        """Return a sample's stamp, given :meth:`stamps`. Any before the bookmark has the last."""
        index = sample - self._start.n_samples
        return stamps.item(index) if index >= 0 else self._start.last_stamp

    def _entries(self, file: IO[bytes]) -> Iterator[Entry]:
        start = self._start
        file.seek(start.n_bytes - len(start.proof))
        if file.read(len(start.proof)) != start.proof:
            raise DataError(f"The log of {self.folder.name} does not reach its bookmark.")
        self._positions[0] = start.n_samples
        self._n_skipped_bytes = start.n_bytes
        earlier = (0, *start.event_offsets) if start.n_bytes else ()
        for offset in earlier:
            entry = record_at(file, offset)
            if entry is None or entry.kind not in (Kind.OWNER, Kind.EVENTS):
                raise DataError(f"The log of {self.folder.name} does not fit its bookmark.")
            self._n_skipped_bytes -= stored_size(entry)
            yield entry
        self._event_offsets += start.event_offsets
        n_earlier = len(self.events)
        for entry in scan_records(file, start.n_bytes):
            n_before = len(self.events)
            yield entry
            if entry.kind == Kind.EVENTS and any(map(matters_later, self.events[n_before:])):
                self._event_offsets.append(entry.offset + len(entry.payload) - stored_size(entry))
        self.later_events = self.events[n_earlier:]


def cut_torn_end(folder: Path, start: Bookmark, *, blinded: bool) -> bool:
    """End a log before what a crash tore, and before any events whose samples are not in it.

    Return whether anything was cut off.
    """
    end = start.n_bytes
    n_samples = start.n_samples
    newest_event = 0
    with (folder / LOG_FILE).open("r+b") as file:
        for entry in scan_records(file, start.n_bytes):
            if entry.kind == Kind.EVENTS:
                samples = [event["sample"] for event in json.loads(entry.payload)]
                newest_event = max(newest_event, *samples)
            elif entry.kind == Kind.SAMPLES:
                first, count, _ = SAMPLES_HEAD.unpack_from(entry.payload)
                n_samples = first + count
            # A blinded session's plain rows stand only with the sealed ones that follow them.
            awaits_sealed_rows = blinded and entry.kind == Kind.ROWS
            if newest_event <= n_samples and not awaits_sealed_rows:
                end = entry.offset + len(entry.payload)
        is_torn = file.seek(0, 2) > end
        if is_torn:
            file.truncate(end)
    return is_torn
