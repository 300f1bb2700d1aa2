"""Recording a session without ever making the feedback wait for the disk."""

import json
import os
import re
import shutil
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import (
    AnyMarker,
    CommandGiven,
    RecordingFailing,
    RecordingGap,
    RecordingMoved,
    RecordingResumed,
)
from rtsource.core.events import Event
from rtsource.core.files import replacing
from rtsource.core.plain import plain
from rtsource.core.signal import Floats
from rtsource.store.format import (
    LOG_FILE,
    MODELS_FOLDER,
    RECORD_FILE,
    ROW_COLUMNS,
    SAMPLES_HEAD,
    SEALED_COLUMNS,
    Kind,
    SessionRecord,
    encode_record,
    owner_of,
    scan_records,
)
from rtsource.store.rescue import Original, new_folder

MAX_WAITING_BYTES = 128 * 2**20
_WRITE_EVERY_S = 0.25
_SYNC_EVERY_S = 0.7
_SLOW_S = 2.0
_CLOSE_S = 3.0
_ITEMS_PER_BATCH = 500
_ITEM_BYTES = 400  # what Python spends on an item beside its arrays
_SEALED_EVENTS_BYTES = 1024


class _Samples(NamedTuple):
    start: int
    rows: np.ndarray
    stamps: Floats
    local_stamps: Floats


def _folder_name(record: SessionRecord) -> str:
    """Return a session's name, by its time and its participant. A namesake gets a number too."""
    name = record.started[:19].replace(":", "").replace("T", "_")
    if participant := re.sub(r"[^A-Za-z0-9]+", "-", record.participant).strip("-"):
        name += f"_{participant[:40]}"
    return name


def cut_torn_end(folder: Path, *, blinded: bool) -> None:
    """End a log before what a crash tore, and before any events whose samples are not in it."""
    end = n_samples = newest = 0
    with (folder / LOG_FILE).open("r+b") as file:
        for entry in scan_records(file):
            if entry.kind == Kind.EVENTS:
                newest = max(newest, *(event["sample"] for event in json.loads(entry.payload)))
            elif entry.kind == Kind.SAMPLES:
                n_samples = sum(SAMPLES_HEAD.unpack_from(entry.payload)[:2])
            # A blinded session's plain rows stand only with the sealed ones that follow them.
            if newest <= n_samples and not (blinded and entry.kind == Kind.ROWS):
                end = entry.offset + len(entry.payload)
        file.truncate(end)


def create_session(out: Path, record: SessionRecord, models: Mapping[str, Path]) -> Path:
    """Make a new folder in ``out``, and return it. The record is given its id."""
    text = record.model_copy(update={"id": uuid.uuid4().hex}).model_dump_json(indent=1)
    owner = json.dumps(owner_of(json.loads(text))).encode()
    try:
        folder = new_folder(out, _folder_name(record))
        for kind, path in models.items():
            (folder / MODELS_FOLDER).mkdir(exist_ok=True)
            shutil.copyfile(path, folder / MODELS_FOLDER / record.models[kind])
        (folder / LOG_FILE).write_bytes(encode_record(Kind.OWNER, owner))
    except OSError as error:
        raise DataError(
            f"The session cannot be recorded in {out}: {error.strerror or error}. "
            "Choose another folder with `out=`, or make room."
        ) from error
    with replacing(folder / RECORD_FILE) as partial:
        partial.write_text(text, encoding="utf-8")
    return folder


class SessionWriter:
    """Queues what it is given, for a thread that writes four times a second.

    If the disk is full or slow, everything waits in memory and an alarm is raised. Past
    :data:`MAX_WAITING_BYTES`, samples and rows are dropped, and the log says which. If the folder
    goes, or the disk still fails at the end, the session is rescued, and ``folder`` says where to.

    Parameters
    ----------
    seal
        Encrypts a blinded session's features and feedback, which are then stored in no other form.
    n_samples, clock_shift
        For a session that goes on: the samples that it has, and what to add to this machine's clock
        to get the session's, since a restart of the machine sets that back.
    """

    def __init__(
        self,
        folder: Path,
        seal: Callable[[bytes], bytes] | None = None,
        *,
        n_samples: int = 0,
        clock_shift: float = 0.0,
    ) -> None:
        self.folder = folder
        self._seal = seal
        self._n_samples = n_samples
        self._shift = clock_shift
        self._open()
        self._batch = b""
        self._batch_size = 0
        self._changing = threading.Lock()
        self._rescues = deque[Event]()
        self._queue: deque[tuple[Kind, Any, int]] = deque()
        # Each count has one thread that writes it, so neither needs a lock.
        self.n_queued = self.n_written = 0
        self._dropping = self._troubled = self._is_moving = self._abandoned = False
        self._failure = ""
        self._busy_since: float | None = None
        self._closing = threading.Event()
        self._due = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def healthy(self) -> bool:
        """Whether the disk was keeping up at the last :meth:`take_events`."""
        return not self._troubled

    def add_samples(self, rows: np.ndarray, stamps: Floats, local_stamps: Floats) -> None:
        """Record input as it was received."""
        waiting = self.n_queued - self.n_written
        if waiting > MAX_WAITING_BYTES and not self._dropping:
            text = "The disk is too far behind, so samples are being dropped from the recording."
            self.add_event(RecordingGap(text, alarm=True, sample=self._n_samples))
        self._dropping = waiting > MAX_WAITING_BYTES / (1 + self._dropping)
        if not self._dropping:
            # A pull's arrays are views of a far larger buffer, which copies let go of.
            samples = _Samples(
                self._n_samples, rows.copy(), stamps.copy(), local_stamps + self._shift
            )
            self._add(Kind.SAMPLES, samples, rows.nbytes + 2 * stamps.nbytes)
        self._n_samples += len(rows)

    def add_row(self, fixed: Sequence[float], features: Floats) -> None:
        """Record one update: the values of ``ROW_COLUMNS``, and the features."""
        if not self._dropping:
            self._add(Kind.ROWS, (fixed, features), features.nbytes)

    def add_heartbeat(self, stamp: float) -> None:
        """Record that invalid feedback was sent for lack of input."""
        if not self._dropping:
            self._add(Kind.HEARTBEATS, stamp + self._shift, 0)

    def add_event(self, event: Event) -> None:
        """Record an event."""
        self.add_events([event])

    def add_events(self, events: Sequence[Event]) -> None:
        """Record events in one record, so that a crash cannot part a command from its effects."""
        if self.n_queued - self.n_written < 2 * MAX_WAITING_BYTES:
            shifted = [self._on_session_clock(event) for event in events]
            self._add(Kind.EVENTS, shifted, sum(2 * len(event.text) for event in events))
        if any(isinstance(event, CommandGiven) for event in events):
            self._due.set()  # a session that goes on after a power cut must not forget a pause

    def _on_session_clock(self, event: Event) -> Event:
        if self._shift and isinstance(event, AnyMarker) and event.stamp is not None:
            return replace(event, stamp=event.stamp + self._shift)
        return event

    def wait_for_room(self) -> None:
        """Wait for the disk, as a caller that is not bound to real time can."""
        while self.n_queued - self.n_written > MAX_WAITING_BYTES / 4:
            if self._failure:
                raise DataError(f"The session cannot be recorded: {self._failure}. Make room.")
            time.sleep(_WRITE_EVERY_S / 10)

    def take_events(self) -> list[Event]:
        """Return an alarm if the disk has begun to fail, or the news of a recovery or a rescue."""
        since = self._busy_since
        trouble = self._failure
        if not trouble and since is not None and time.monotonic() - since > _SLOW_S:
            trouble = "the disk is too slow"
        events = [self._rescues.popleft() for _ in range(len(self._rescues))]
        if bool(trouble) == self._troubled or self._closing.is_set():
            return events
        self._troubled = bool(trouble)
        if not trouble:
            return [*events, RecordingResumed("The recording is being saved again.")]
        text = (
            f"The recording cannot be saved: {trouble}. Feedback goes on, and up to "
            f"{MAX_WAITING_BYTES // 2**20} MB wait in memory. Make room on the disk now."
        )
        return [*events, RecordingFailing(text, alarm=True)]

    def close(self) -> None:
        """Write what is left, elsewhere if it must be, or raise an error that says what is lost."""
        self._closing.set()
        self._due.set()
        progress = -1
        while self._thread.is_alive() and (progress < self.n_written or self._is_moving):
            progress = self.n_written
            self._thread.join(_CLOSE_S)
        with self._changing:
            unsaved = self.n_queued - self.n_written
            self._abandoned = True
            rest = [self._batch]
            while self._queue:
                rest.append(self._encode_batch()[0])
        trouble = self._failure or "the disk is too slow"
        try:
            if unsaved or self._failure:
                self._rescue(f"could not be saved: {trouble}", b"".join(rest))
        except OSError as error:
            raise DataError(
                f"About {unsaved / 1e6:.1f} MB at the end of the recording could not be saved: "
                f"{trouble}. What came before is intact in {self.folder}. Make room before the "
                "next session."
            ) from error
        self._original.close()

    def _add(self, kind: Kind, item: Any, size: int) -> None:
        self.n_queued += size + _ITEM_BYTES
        self._queue.append((kind, item, size + _ITEM_BYTES))

    def _open(self) -> None:
        self._file = (self.folder / LOG_FILE).open("r+b", buffering=0)
        self._end, self._original = self._file.seek(0, os.SEEK_END), Original(self.folder)

    def _run(self) -> None:
        closing = False
        synced = time.monotonic()
        while not (closing or self._abandoned):
            self._due.wait(_WRITE_EVERY_S)
            self._due.clear()
            closing = self._closing.is_set()
            self._busy_since = time.monotonic()
            try:
                if self._original.has_gone():
                    self._move()
                while self._write_batch() and (closing or len(self._queue) >= _ITEMS_PER_BATCH):
                    pass
                if closing or time.monotonic() - synced > _SYNC_EVERY_S:
                    os.fsync(self._file.fileno())
                    synced = time.monotonic()
                self._failure = ""
            except OSError as error:
                self._failure = (error.strerror or str(error)).lower()
            self._busy_since = None
        self._file.close()

    def _write_batch(self) -> bool:
        with self._changing:
            if self._abandoned or not (self._batch or self._queue):
                return False
            if not self._batch:
                self._batch, self._batch_size = self._encode_batch()
        self._write(self._batch, self._end)
        with self._changing:
            if not self._abandoned:
                self._end = self._end + len(self._batch)
                self._batch = b""
                self.n_written += self._batch_size
        return True

    def _move(self) -> None:
        self._is_moving, file, original = True, self._file, self._original
        try:
            self._rescue("was deleted or moved")
            self._open()
        finally:
            self._is_moving = False
        file.close()
        original.close()

    def _rescue(self, trouble: str, rest: bytes = b"") -> None:
        before = self.folder
        self.folder, is_whole = self._original.rescue(self._end, rest)
        part = "All of it" if is_whole else "What came after that"
        text = f"The recording in {before} {trouble}. {part} is now in {self.folder}."
        self._rescues.append(RecordingMoved(text, alarm=True))

    def _write(self, batch: bytes, offset: int) -> None:
        """Writing at a given place lets a batch that failed half way be written again."""
        self._file.seek(offset)
        rest = memoryview(batch)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _encode_batch(self) -> tuple[bytes, int]:
        items: dict[Kind, list[Any]] = {kind: [] for kind in Kind}
        size = 0
        for _ in range(min(len(self._queue), _ITEMS_PER_BATCH)):
            kind, item, item_size = self._queue.popleft()
            items[kind].append(item)
            size += item_size
        return b"".join(self._records(items)), size

    def _records(self, items: Mapping[Kind, list[Any]]) -> Iterator[bytes]:
        """Events and samples go before the rows made from them, so any prefix can be replayed."""
        seal = self._seal
        events = [event for together in items[Kind.EVENTS] for event in together]
        sealed = []
        if seal:
            sealed = [event for event in events if event.is_sealed]
            events = [event for event in events if not event.is_sealed]
        if events:
            yield encode_record(Kind.EVENTS, _encode_events(events))
        if seal and (sealed or items[Kind.ROWS]):
            # Always there, and padded, so that the file's shape does not time the rewards.
            text = _encode_events(sealed)
            padding = b" " * (-len(text) % _SEALED_EVENTS_BYTES)
            yield encode_record(Kind.SEALED_EVENTS, seal(text + padding))
        for run in _unbroken_runs(items[Kind.SAMPLES]):
            rows = np.concatenate([samples.rows for samples in run])
            head = SAMPLES_HEAD.pack(run[0].start, len(rows), rows.dtype.str.encode())
            stamps = np.concatenate([s.stamps for s in run] + [s.local_stamps for s in run])
            yield encode_record(Kind.SAMPLES, head + stamps.tobytes() + rows.tobytes())
        if items[Kind.ROWS]:
            fixed, features = (
                np.array(part, float) for part in zip(*items[Kind.ROWS], strict=True)
            )
            fixed[:, ROW_COLUMNS.index("stamp")] += self._shift
            whole = np.hstack([fixed, features]).tobytes()
            if seal:
                fixed[:, SEALED_COLUMNS] = np.nan
                yield encode_record(Kind.ROWS, fixed.tobytes())
                yield encode_record(Kind.SEALED_ROWS, seal(whole))
            else:
                yield encode_record(Kind.ROWS, whole)
        if heartbeats := items[Kind.HEARTBEATS]:
            yield encode_record(Kind.HEARTBEATS, np.array(heartbeats).tobytes())


def _encode_events(events: Sequence[Event]) -> bytes:
    return json.dumps(plain([event.stored() for event in events])).encode()


def _unbroken_runs(chunks: Sequence[_Samples]) -> list[list[_Samples]]:
    runs: list[list[_Samples]] = []
    for chunk in chunks:
        if not runs or runs[-1][-1].start + len(runs[-1][-1].rows) != chunk.start:
            runs.append([])
        runs[-1].append(chunk)
    return runs
