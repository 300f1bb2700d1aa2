"""Opening a session folder, whole or torn, without holding its samples in memory."""

import hashlib
import json
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from rtsource.config.migration import migrate_config
from rtsource.core.errors import DataError, check_version, list_some
from rtsource.core.event_catalogue import (
    AnyMarker,
    ClockJumped,
    DisplayShowed,
    Gap,
    MarkerHeard,
    MarkersChosen,
    OtherMarker,
    SessionEnded,
    SessionResumed,
    events_of,
    restore_event,
)
from rtsource.core.events import Event, Marker
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.core.timing import dejitter
from rtsource.store.format import (
    FORMAT_VERSION,
    LOG_FILE,
    MODELS_FOLDER,
    RECORD_FILE,
    ROW_COLUMNS,
    SAMPLES_HEAD,
    CodeResult,
    Entry,
    Kind,
    SessionRecord,
    hash_fields,
    owner_of,
    scan_records,
    stored_size,
)
from rtsource.store.shape import RecordShape


class SessionHead(NamedTuple):
    """A session of which only ``session.json`` has been read."""

    folder: Path
    record: SessionRecord


def is_session(path: Path) -> bool:
    """Return whether this is a session's folder."""
    return (path / RECORD_FILE).is_file()


def list_sessions(out: Path) -> list[Path]:
    """Return the session folders in ``out``, oldest first."""
    return sorted(filter(is_session, out.iterdir())) if out.is_dir() else []


def read_record(folder: Path) -> SessionRecord:
    """Return what a session knew at its start. Unlike :func:`read_session`, this is instant."""
    return _read_record(folder)[0]


def identify_session(folder: Path) -> tuple[SessionRecord, str]:
    """Return a session's record, and the SHA-256 of all that ``session.json`` says."""
    record, fields = _read_record(folder)
    return record, hash_fields(fields)


def _read_record(folder: Path) -> tuple[SessionRecord, dict[str, Any]]:
    if not is_session(folder):
        inside = list_sessions(folder)
        cure = f"Did you mean {inside[-1]}?" if inside else "Give a folder that rtsource recorded."
        raise DataError(f"{folder} is not a session: it has no {RECORD_FILE}. {cure}")
    try:
        fields = json.loads((folder / RECORD_FILE).read_bytes())
        check_version(f"Session {folder.name}", fields["format_version"], FORMAT_VERSION)
        migrated = fields | {"config": migrate_config(fields["config"])}
        return SessionRecord.model_validate(migrated), fields
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder / RECORD_FILE, error) from error


def damaged(path: Path, cause: Exception | str) -> DataError:
    """Return the error for a stored file that cannot be trusted."""
    if isinstance(cause, ValidationError):
        first = cause.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg'].lower()}"
    return DataError(f"{path} is damaged: {str(cause).splitlines()[0]}. Restore it from a copy.")


def read_session(folder: str | Path) -> "RecordedSession":
    """Open a session. Every record's checksum is tested."""
    return RecordedSession(Path(folder))


class RecordedSession:
    """A recorded session.

    Events and rows count samples as the engine did. That is their place in the recording too,
    unless the disk lost some: see :meth:`position`.

    Attributes
    ----------
    n_samples
        The number of samples stored.
    n_unbroken
        How many of them precede anything that the disk lost.
    problems
        What is torn, damaged or missing.
    n_damaged_bytes
        The part of the log that is left out.
    record_hash, data_hash
        The SHA-256 of ``session.json``, and of the checksums of the log's records in their order.
    unseal
        What opens a blinded session, once its study is unblinded and it lies in that folder.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.record, fields = _read_record(folder)
        self.record_hash = hash_fields(fields)
        self.unseal = self._find_key()
        self.sfreq = self.record.channel_map.sfreq
        self.events: list[Event] = []
        self.problems: list[Problem] = []
        # For each SAMPLES record, the engine's count at its start; and with the end, its place.
        self._counts = array("q")
        self._positions = array("q", [0])
        self._spans = {kind: (array("q"), array("q")) for kind in Kind}
        self._dtype = np.dtype(float)
        self._n_skipped_bytes = 0
        try:
            self._scan()
        except OSError as error:
            raise DataError(
                f"{folder / LOG_FILE} cannot be read: {error.strerror}. Restore it from a copy."
            ) from error
        self._check_owner(fields)
        self._chosen = {event.stream for event in events_of(MarkersChosen, self.events)}
        if self.unseal:
            self.events.sort(key=lambda event: event.sample)  # the sealed ones join the others
        # There are two of these a second, so they stand apart from the events that people read.
        self.display_log = events_of(DisplayShowed, self.events)
        self.events = [event for event in self.events if not isinstance(event, DisplayShowed)]
        self.n_samples = self._positions[-1]
        lost = np.subtract(self._counts, self._positions[:-1])  # before each record, in all
        newly_lost = np.diff(lost, prepend=0)
        if (newly_lost < 0).any():
            raise damaged(folder / LOG_FILE, "its records are repeated or out of order")
        self._holes = [self._positions[index] for index in np.flatnonzero(newly_lost)]
        self.n_unbroken = min(self._holes, default=self.n_samples)
        if self._holes:
            self._warn(f"{lost[-1]:,} samples were lost on their way to the disk.")
        if not self.ended_cleanly:
            self._warn("The session has no end: it is still running, or it was cut off.")

    @property
    def ended_cleanly(self) -> bool:
        """Whether the engine closed the recording."""
        return self.ending is not None

    @property
    def ending(self) -> SessionEnded | None:
        """The event that closed the recording, unless the session has gone on since."""
        for event in reversed(self.events):
            if isinstance(event, SessionEnded):
                return event
            if isinstance(event, SessionResumed):
                break
        return None

    @property
    def blinded(self) -> bool:
        """Whether it was held blinded, so that its features and feedback are stored encrypted."""
        return self.record.blinded

    @property
    def sealed(self) -> bool:
        """Whether they are still closed, since its study has not been unblinded."""
        return self.blinded and self.unseal is None

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The features that follow ``ROW_COLUMNS`` in a whole row."""
        return tuple(feature["name"] for feature in self.record.layout["features"])

    @property
    def model_paths(self) -> dict[str, Path]:
        """The session's own copy of each model, by kind."""
        folder = self.folder / MODELS_FOLDER
        return {kind: folder / Path(name).name for kind, name in self.record.models.items()}

    @property
    def breaks(self) -> tuple[int, ...]:
        """The stored samples that follow a gap."""
        gaps = {self.position(event.sample) for event in events_of(Gap, self.events)}
        return tuple(sorted(n for n in {*gaps, *self._holes} if 0 < n < self.n_samples))

    @cached_property
    def markers(self) -> tuple[Marker, ...]:
        """The markers that arrived or that the operator set, aligned to the samples by stamp.

        A stimulus program may have been running already. Its markers from before the first
        sample belong to no EEG, and are left out.
        """
        events = self.marker_events
        if not events or not self.n_samples:
            return ()
        stamps = np.maximum.accumulate(self.even_stamps())
        events = [event for event in events if event.stamp > stamps[0] - 0.5 / self.sfreq]
        places = np.interp(np.array([e.stamp for e in events]), stamps, np.arange(self.n_samples))
        markers = []
        for place, event in zip(places.tolist(), events, strict=True):
            left_s = (self.n_samples - place) / self.sfreq
            duration_s = min(event.duration_s or 0.0, left_s)
            markers.append(Marker(place / self.sfreq, event.label, duration_s, stamp=event.stamp))
        return tuple(markers)

    @property
    def marker_events(self) -> list[AnyMarker]:
        """The events of the markers. Another machine's count once their stream has been chosen."""
        return [
            event
            for event in events_of(AnyMarker, self.events)
            if isinstance(event, MarkerHeard) or event.stream in self._chosen
        ]

    @property
    def markers_left_out(self) -> dict[str, int]:
        """The count of markers of each stream that nobody has chosen."""
        streams = (event.stream for event in events_of(OtherMarker, self.events) if event.stream)
        return dict(Counter(name for name in streams if name not in self._chosen))

    def choose_markers(self, streams: Collection[str]) -> None:
        """Count these streams' markers too, from the start."""
        for name in streams:
            known = {event.stream for event in events_of(AnyMarker, self.events) if event.stream}
            fitting = {key for key in known if name in (key, key.rpartition("@")[0])}
            if not fitting:
                raise DataError(
                    f"{self.folder.name} has no markers of {name!r}. Its marker streams are: "
                    f"{list_some(sorted(known)) or 'none'}."
                )
            self._chosen |= fitting
        vars(self).pop("markers", None)

    def position(self, sample: int) -> int:
        """Return where the engine's ``sample`` is in the recording."""
        index = bisect_right(self._counts, sample) - 1
        if index < 0:
            return 0
        place = self._positions[index] + sample - self._counts[index]
        return min(place, self._positions[index + 1])

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return rows of all columns as they were received, in the stream's own type."""
        width = len(self.record.channel_map.names)
        first = max(bisect_right(self._positions, start) - 1, 0)
        parts = [np.empty((0, width), self._dtype)]
        for index, payload in enumerate(self._payloads(Kind.SAMPLES, first), first):
            begin, end = self._positions[index : index + 2]
            rows = np.frombuffer(
                payload, self._dtype, offset=SAMPLES_HEAD.size + 16 * (end - begin)
            )
            parts.append(rows.reshape(-1, width)[max(start - begin, 0) : max(stop - begin, 0)])
            if end >= stop:
                break
        return np.concatenate(parts)

    def stamps(self, *, local: bool = True) -> Floats:
        """Return each sample's stamp: on the recording machine's LSL clock, or as it was sent."""
        parts = [np.empty(0)]
        for payload in self._payloads(Kind.SAMPLES):
            count = SAMPLES_HEAD.unpack_from(payload)[1]
            offset = SAMPLES_HEAD.size
            if local:  # these follow the stamps as sent
                offset += 8 * count
            parts.append(np.frombuffer(payload, float, count, offset).copy())
        return np.concatenate(parts)

    def even_stamps(self) -> Floats:
        """Return the local stamps without their jitter."""
        jumps = [self.position(e.sample) for e in events_of(ClockJumped, self.events)]
        return dejitter(self.stamps(), sorted({*self.breaks, *jumps}))

    def rows(self, unseal: Callable[[bytes], bytes] | None = None) -> Iterator[Floats]:
        """Yield the updates, a few at a time: ``ROW_COLUMNS``, then the features.

        A sealed session's rows have no features, and NaN for ``value``, ``level`` and ``reward``,
        unless ``unseal`` decrypts them. Format version 1 left those three open.
        """
        unseal = unseal or self.unseal
        width = len(ROW_COLUMNS) + len(self.feature_names)
        if not self.blinded:
            unseal = None
        elif unseal is None:
            width = len(ROW_COLUMNS)
        for payload in self._payloads(Kind.SEALED_ROWS if unseal else Kind.ROWS):
            rows = unseal(payload) if unseal else payload
            if len(rows) % (8 * width):
                raise self._misfit()
            yield np.frombuffer(rows).reshape(-1, width)

    def code_results(self, decrypt: Callable[[bytes], bytes] | None = None) -> list[CodeResult]:
        """Return what the user's code gave live. A blinded session's need ``decrypt``.

        Sessions before version 3 have none, nor have those that were not held live.
        """
        payloads = list(self._payloads(Kind.CODE_RESULTS))
        if decrypt:
            payloads += map(decrypt, self._payloads(Kind.SEALED_CODE_RESULTS))
        return [CodeResult(*fields) for payload in payloads for fields in json.loads(payload)]

    def heartbeats(self) -> Floats:
        """Return the stamps of the invalid feedback that was sent while input was absent."""
        return np.frombuffer(b"".join(self._payloads(Kind.HEARTBEATS)))

    def _find_key(self) -> Callable[[bytes], bytes] | None:
        if not (self.blinded and self.record.study):
            return None
        from rtsource.store.sealing import opened_key  # other sessions need no cryptography

        key = opened_key(self.folder.resolve().parent.parent, self.record.study.get("public_key"))
        return key.unseal if key else None

    def _entries(self, file: IO[bytes]) -> Iterator[Entry]:
        return scan_records(file)

    def _scan(self) -> None:
        checksums = array("I")
        n_whole = 0
        with (self.folder / LOG_FILE).open("rb") as file:
            for entry in self._entries(file):
                n_whole += stored_size(entry)
                checksums.append(entry.checksum)
                self._take(entry)
            n_dropped = file.tell() - self._n_skipped_bytes - n_whole
        self.n_damaged_bytes = n_dropped
        self.data_hash = hashlib.sha256(np.array(checksums, "<u4").tobytes()).hexdigest()
        if n_dropped:
            self._warn(f"{n_dropped:,} bytes of {LOG_FILE} are torn or damaged, and left out.")

    def _take(self, entry: Entry) -> None:
        kind = entry.kind
        payload = entry.payload
        if kind == Kind.SEALED_EVENTS and self.unseal:
            try:
                kind = Kind.EVENTS
                payload = self.unseal(payload)
            except DataError:
                raise self._misfit() from None
        if kind == Kind.EVENTS:
            self.events += [restore_event(fields) for fields in json.loads(payload)]
        elif kind in self._spans:
            offsets, lengths = self._spans[Kind(kind)]
            offsets.append(entry.offset)
            lengths.append(len(payload))
        if kind == Kind.SAMPLES:
            start, count, dtype = SAMPLES_HEAD.unpack_from(payload)
            self._dtype = np.dtype(dtype.rstrip(b"\0").decode())
            row_bytes = 16 + len(self.record.channel_map.names) * self._dtype.itemsize
            if len(payload) != SAMPLES_HEAD.size + count * row_bytes:
                raise self._misfit()
            self._counts.append(start)
            self._positions.append(self._positions[-1] + count)

    def _check_owner(self, fields: dict[str, Any]) -> None:
        """Refuse another session's log, and a record that has been changed under this one."""
        owner = owner_of(fields)
        stored = [json.loads(payload) for payload in self._payloads(Kind.OWNER)]
        has_lost_it = self.n_damaged_bytes or not self._counts
        if any(each["id"] != owner["id"] for each in stored):
            raise self._misfit()
        if owner["id"] and not stored and not has_lost_it:  # it is a log of format version 1
            raise self._misfit()
        if any(each != owner for each in stored):
            raise damaged(self.folder / RECORD_FILE, "it was changed after the session began")
        if not stored:
            try:
                RecordShape.model_validate(fields)
            except ValidationError as error:
                raise damaged(self.folder / RECORD_FILE, error) from error

    def _misfit(self) -> DataError:
        return DataError(
            f"{self.folder / LOG_FILE} does not belong to the {RECORD_FILE} beside it. Put each "
            "back with its own session, or restore both from a copy."
        )

    def _payloads(self, kind: Kind, first: int = 0) -> Iterator[bytes]:
        offsets, lengths = self._spans[kind]
        with (self.folder / LOG_FILE).open("rb") as file:
            for index in range(first, len(offsets)):
                file.seek(offsets[index])
                yield file.read(lengths[index])

    def _warn(self, text: str) -> None:
        self.problems.append(Problem(severity="warning", text=text))
