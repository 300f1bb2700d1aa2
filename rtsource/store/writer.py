"""Recording a session without ever making the feedback wait for the disk."""

import json
import re
import shutil
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from filelock import FileLock

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import (
    AnyMarker,
    CommandGiven,
    RecordingFailing,
    RecordingGap,
    RecordingMoved,
    RecordingResumed,
    RecordingReturned,
)
from rtsource.core.events import Event
from rtsource.core.files import replacing
from rtsource.core.signal import Floats
from rtsource.store.batch import Batch, Seals, StampedSamples
from rtsource.store.bookmark import PROOF_BYTES, Bookmark, matters_later
from rtsource.store.format import (
    LOG_FILE,
    MODELS_FOLDER,
    RECORD_FILE,
    CodeResult,
    Kind,
    SessionRecord,
    encode_record,
    owner_of,
)
from rtsource.store.log_file import LogFile
from rtsource.store.rescue import new_folder

MAX_WAITING_BYTES = 128 * 2**20
_WRITE_EVERY_S = 0.25
_SYNC_EVERY_S = 0.7
_SLOW_S = 2.0
_CLOSE_S = 3.0
_ITEMS_PER_BATCH = 500
_ITEM_BYTES = 400  # what Python spends on an item beside its arrays
_START = Bookmark()

TakeBookmark: TypeAlias = Callable[[Bookmark], None]


def _folder_name(record: SessionRecord) -> str:
    """Return a session's name, by its time and its participant. A namesake gets a number too."""
    name = record.started[:19].replace(":", "").replace("T", "_")
    code = code_in_names(record.participant)
    if code:
        name += f"_{code}"
    return name


def code_in_names(participant: str) -> str:
    """Return what stands for a code in the name of a session's folder."""
    return re.sub(r"[^A-Za-z0-9]+", "-", participant).strip("-")[:40]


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

    It is the folder's only writer until it is closed. If the disk is full or slow, everything waits
    in memory and an alarm is raised. Past :data:`MAX_WAITING_BYTES`, samples and rows are dropped,
    and the log says which. If the folder goes, or the disk still fails at the end, the session is
    rescued, and ``folder`` says where to.

    Parameters
    ----------
    seals
        Encrypt a blinded session's features and feedback, which are then stored in no other form.
    claim, end, clock_shift
        For a session that goes on: the folder's lock, the end of its log, and what to add to this
        machine's clock to get the session's, since a restart of the machine sets that back.

    Attributes
    ----------
    n_queued, n_written
        A measure of all that it has been given, and of the part that is in the file. Each has one
        thread that changes it, so neither needs a lock.
    """

    def __init__(
        self,
        folder: Path,
        seals: Seals | None = None,
        *,
        claim: FileLock | None = None,
        end: Bookmark = _START,
        clock_shift: float = 0.0,
    ) -> None:
        self._log = LogFile(folder, claim)
        self._seals = seals
        self._shift = clock_shift
        self.n_queued = 0
        self.n_written = 0
        self._queue: deque[Batch | TakeBookmark] = deque()

        # The caller's thread
        self._n_samples = end.n_samples
        self._group: Batch | None = None
        self._is_dropping = False
        self._has_dropped = False
        self._is_troubled = False

        # The recorder's thread
        self._place = end
        self._newest_row = 0
        self._batch: tuple[Batch, bytes] | None = None
        self._failure = ""
        self._busy_since: float | None = None

        self._is_abandoned = False
        self._changing = threading.Lock()
        self._closing = threading.Event()
        self._due = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def folder(self) -> Path:
        """Where the session is recorded now."""
        return self._log.folder

    @property
    def healthy(self) -> bool:
        """Whether the disk was keeping up at the last :meth:`take_events`."""
        return not self._is_troubled

    @property
    def _n_waiting(self) -> int:
        return self.n_queued - self.n_written

    @contextmanager
    def together(self) -> Iterator[Batch]:
        """Write what is added within the block in one go, so that a kill cannot part it."""
        if self._group is not None:
            yield self._group
            return
        group = Batch(n_bytes=_ITEM_BYTES)
        self._group = group
        try:
            yield group
        finally:
            self._group = None
            self.n_queued += group.n_bytes
            self._queue.append(group)
            if any(isinstance(event, CommandGiven) for event in group.events):
                self._due.set()  # a session that goes on after a power cut must not forget a pause

    def add_samples(self, rows: np.ndarray, stamps: Floats, local_stamps: Floats) -> None:
        """Record input as it was received."""
        if self._is_dropping:
            self._is_dropping = self._n_waiting > MAX_WAITING_BYTES / 2
        elif self._n_waiting > MAX_WAITING_BYTES:
            text = "The disk is too far behind, so samples are being dropped from the recording."
            self.add_event(RecordingGap(text, alarm=True, sample=self._n_samples))
            self._is_dropping = True
            self._has_dropped = True
        if not self._is_dropping:
            # A pull's arrays are views of a far larger buffer, which copies let go of.
            samples = StampedSamples(
                start=self._n_samples,
                rows=rows.copy(),
                stamps=stamps.copy(),
                local_stamps=local_stamps + self._shift,
            )
            with self.together() as group:
                group.samples.append(samples)
                group.n_bytes += _ITEM_BYTES + rows.nbytes + 2 * stamps.nbytes
        self._n_samples += len(rows)

    def add_row(self, fixed: Sequence[float], features: Floats) -> None:
        """Record one update: the values of ``ROW_COLUMNS``, and the features."""
        if not self._is_dropping:
            with self.together() as group:
                group.rows.append((fixed, features))
                group.n_bytes += _ITEM_BYTES + features.nbytes

    def add_code_results(self, results: Sequence[CodeResult]) -> None:
        """Record what the user's code gave."""
        if results and not self._is_dropping:
            with self.together() as group:
                group.code_results += results
                group.n_bytes += _ITEM_BYTES * len(results)

    def add_heartbeat(self, stamp: float) -> None:
        """Record that invalid feedback was sent for lack of input."""
        if not self._is_dropping:
            with self.together() as group:
                group.heartbeats.append(stamp + self._shift)

    def add_event(self, event: Event) -> None:
        """Record an event."""
        if isinstance(event, RecordingMoved | RecordingReturned):
            return  # the log had these as they happened
        if self._shift and isinstance(event, AnyMarker) and event.stamp is not None:
            event = replace(event, stamp=event.stamp + self._shift)
        if self._n_waiting < 2 * MAX_WAITING_BYTES:
            with self.together() as group:
                group.events.append(event)
                group.n_bytes += _ITEM_BYTES + 2 * len(event.text)

    def add_bookmark(self, take: TakeBookmark) -> None:
        """Have the recorder's thread call ``take``, once all so far is written, with that place.

        A log that has lost samples cannot go on, so it gets no bookmark.
        """
        if not self._has_dropped:
            self._queue.append(take)

    def wait_for_room(self) -> None:
        """Wait for the disk, as a caller that is not bound to real time can."""
        while self._n_waiting > MAX_WAITING_BYTES / 4:
            if self._failure:
                raise DataError(f"The session cannot be recorded: {self._failure}. Make room.")
            time.sleep(_WRITE_EVERY_S / 10)

    def take_events(self) -> list[Event]:
        """Return an alarm if the disk has begun to fail, or the news of a recovery or a rescue."""
        busy_since = self._busy_since
        trouble = self._failure
        if not trouble and busy_since is not None and time.monotonic() - busy_since > _SLOW_S:
            trouble = "the disk is too slow"
        events = [self._log.news.popleft() for _ in range(len(self._log.news))]
        if bool(trouble) == self._is_troubled or self._closing.is_set():
            return events
        self._is_troubled = bool(trouble)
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
        while self._thread.is_alive() and (progress < self.n_written or self._log.is_moving):
            progress = self.n_written
            self._thread.join(_CLOSE_S)
        with self._changing:
            self._is_abandoned = True
            n_unsaved = self._n_waiting
            rest = [self._batch[1]] if self._batch else []
            for item in self._queue:
                if isinstance(item, Batch):
                    rest.append(item.encode(self._seals, self._shift))
            self._batch = None
            self._queue.clear()
            self.n_written = self.n_queued
        trouble = self._failure or "the disk is too slow"
        try:
            if n_unsaved or self._failure:
                self._failure = ""
                reason = f"could not be saved: {trouble}"
                self._log.rescue_ending(b"".join(rest), reason, self._n_samples)
        except OSError as error:
            raise DataError(
                f"About {n_unsaved / 1e6:.1f} MB at the end of the recording could not be saved: "
                f"{trouble}. What came before is intact in {self.folder}. Make room before the "
                "next session."
            ) from error
        finally:
            self._log.release()

    def _run(self) -> None:
        closing = False
        synced = time.monotonic()
        while not (closing or self._is_abandoned):
            self._due.wait(_WRITE_EVERY_S)
            self._due.clear()
            closing = self._closing.is_set()
            self._busy_since = time.monotonic()
            try:
                self._log.follow(self._newest_row)
                self._write_what_waits()
                if closing:
                    self._log.settle(self._newest_row)
                if closing or time.monotonic() - synced > _SYNC_EVERY_S:
                    self._log.sync()
                    synced = time.monotonic()
                self._failure = ""
            except OSError as error:
                self._failure = (error.strerror or str(error)).lower()
            self._busy_since = None
        self._log.close_file()

    def _write_what_waits(self) -> None:
        """Write the queue as it is now. What is added meanwhile waits for the next turn."""
        goal = self.n_queued
        while not self._is_abandoned:
            with self._changing:
                is_bookmark = self._batch is None and self._queue and callable(self._queue[0])
                take = self._queue.popleft() if is_bookmark else None
            if callable(take):
                take(self._place)
            elif self.n_written < goal:
                self._write_batch()
            else:
                return

    def _write_batch(self) -> None:
        with self._changing:
            if self._is_abandoned:
                return
            if self._batch is None:
                batch = self._next_batch()
                self._batch = batch, batch.encode(self._seals, self._shift)
            batch, records = self._batch
        self._log.write(records)
        with self._changing:
            if not self._is_abandoned:
                self._advance(batch, records)

    def _next_batch(self) -> Batch:
        batch = Batch()
        for _ in range(min(len(self._queue), _ITEMS_PER_BATCH)):
            item = self._queue[0]
            if not isinstance(item, Batch):
                break
            batch.extend(item)
            self._queue.popleft()
        return batch

    def _advance(self, batch: Batch, records: bytes) -> None:
        """Note that a batch is in the file."""
        place = self._place
        plain = [event for event in batch.events if not (self._seals and event.is_sealed)]
        if any(map(matters_later, plain)):
            place = place._replace(event_offsets=(*place.event_offsets, self._log.n_bytes))
        if batch.samples:
            if not place.n_samples:
                place = place._replace(first_stamp=batch.samples[0].local_stamps.item(0))
            last = batch.samples[-1]
            n_samples = last.start + len(last.rows)
            place = place._replace(n_samples=n_samples, last_stamp=last.local_stamps.item(-1))
        if batch.rows:
            self._newest_row = int(batch.rows[-1][0][0])
        self._log.n_bytes += len(records)
        if records:
            self._place = place._replace(n_bytes=self._log.n_bytes, proof=records[-PROOF_BYTES:])
        self._batch = None
        self.n_written += batch.n_bytes
