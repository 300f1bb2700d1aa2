"""The layout of a session folder, shared by its writer and its reader.

``session.json`` is written once. ``log.bin`` only grows, as records that each begin with a magic
word, a kind, a length and a CRC-32, so that a reader can skip whatever is torn or damaged.
"""

import hashlib
import json
import struct
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import IO, Any, NamedTuple

from rtsource.core.events import Event
from rtsource.core.header import Header, Overrides
from rtsource.core.plain import plain
from rtsource.core.settings import Settings
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.text import one_line

FORMAT_VERSION = 3
RECORD_FILE = "session.json"
LOG_FILE = "log.bin"
MODELS_FOLDER = "models"

ROW_COLUMNS = ("sample", "stamp", "published", "value", "level", "reward", "valid", "input_valid")
"""The columns of a stored row before its features.

``sample`` counts the input that the row used, and ``input_valid`` is the features outlet's flag.
In version 1 that spoke of the whole cap and of theta/alpha, whatever was trained.
"""

SEALED_COLUMNS = slice(ROW_COLUMNS.index("value"), ROW_COLUMNS.index("valid"))
"""What a blinded session seals beside its features: set against the EEG, it would tell the arm."""

SAMPLES_HEAD = struct.Struct("<QI4s")
"""A SAMPLES record's first sample, its count and its NumPy type. Stamps and rows follow."""

_MAGIC = b"\x89RTS"
_FRAME = struct.Struct("<4sBII")
_MAX_RECORD_BYTES = 2**28
_SEARCH_BYTES = 2**20


class Kind(IntEnum):
    """What a record holds. All numbers are little-endian, and float64 unless a head says so."""

    SAMPLES = 1  # the stamps as sent, the same on the local clock, then the rows as sent
    ROWS = 2
    EVENTS = 3  # a JSON list
    HEARTBEATS = 4  # the stamps of the invalid feedback that was sent while input was absent
    SEALED_ROWS = 5  # a blinded session's whole rows, encrypted
    SEALED_EVENTS = 6  # its events that are sealed, encrypted
    OWNER = 7  # the first record, which ties the log to its session.json: see owner_of
    CODE_RESULTS = 8  # a JSON list of CodeResult; from version 3
    SEALED_CODE_RESULTS = 9  # the same in a blinded session, encrypted


class CodeResult(NamedTuple):
    """What one call of the user's code gave: a value, or the text of its error.

    It was applied to the stage ``stage`` once ``sample`` samples had been processed.
    """

    stage: str
    sample: int
    result: float | str


class SessionRecord(Settings):
    """What was known at the start.

    Attributes
    ----------
    id
        Tells the session from all others. Version 1 had none.
    started
        The local date and time, in ISO 8601.
    config, layout
        The resolved config, and what the pipeline built from it computes.
    models
        The file of each kind in the folder ``models``.
    outlets
        The prefix of the outlets' names.
    recording
        The name of the recording that the session was made from, with nobody receiving its
        feedback. It is empty for a session that was held live, and before version 3.
    study
        What may be known of the study that the session belongs to. Unless that is open-label, the
        session is blinded: its plain rows have no features, and NaN for the feedback.
    """

    format_version: int = FORMAT_VERSION
    id: str = ""
    started: str
    participant: str = ""
    versions: dict[str, str]
    header: Header
    overrides: Overrides
    channel_map: ChannelMap
    positions: dict[str, tuple[float, float, float]] | None = None
    config: dict[str, Any]
    layout: dict[str, Any]
    models: dict[str, str] = {}
    outlets: str = ""
    recording: str = ""
    study: dict[str, Any] | None = None

    @property
    def blinded(self) -> bool:
        """Whether the features and the feedback are stored encrypted."""
        return self.study is not None and not self.study.get("open_label")


class Entry(NamedTuple):
    """A whole record, and where its payload lies in the file."""

    kind: int
    offset: int
    payload: bytes
    checksum: int


def person_key(code: str) -> str:
    """Return what all spellings of one participant's code share: ``P01`` and ``p01`` are one.

    So are codes that only look alike: a pasted one may hold a no-break space, and an accent may be
    part of its letter or follow it.
    """
    return unicodedata.normalize("NFC", one_line(code)).casefold()


def hash_fields(fields: Mapping[str, Any]) -> str:
    """Return the SHA-256 of JSON values, however they were laid out in a file."""
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def owner_of(fields: Mapping[str, Any]) -> dict[str, str]:
    """Return what a log says of its ``session.json``: its id, and a hash of what must not change.

    In a study that is all of it. Elsewhere people may correct a name or the date.
    """
    fixed = {key: fields.get(key) for key in ("versions", "config", "layout", "study")}
    if fields.get("recording"):
        fixed["recording"] = fields["recording"]
    return {"id": fields.get("id", ""), "hash": hash_fields(fields if fixed["study"] else fixed)}


def encode_record(kind: Kind, payload: bytes) -> bytes:
    """Return a record as it is stored."""
    return _FRAME.pack(_MAGIC, kind, len(payload), zlib.crc32(payload, kind)) + payload


def encode_events(events: Iterable[Event]) -> bytes:
    """Return the payload of a record of events."""
    return json.dumps(plain([event.stored() for event in events])).encode()


def stored_size(entry: Entry) -> int:
    """Return the bytes that a record takes in the file."""
    return _FRAME.size + len(entry.payload)


def record_at(file: IO[bytes], offset: int) -> Entry | None:
    """Return the record that begins at this place, if it is whole."""
    file.seek(offset)
    frame = file.read(_FRAME.size)
    if len(frame) < _FRAME.size:
        return None
    magic, kind, length, checksum = _FRAME.unpack(frame)
    if magic != _MAGIC or length > _MAX_RECORD_BYTES:
        return None
    payload = file.read(length)
    if len(payload) < length or zlib.crc32(payload, kind) != checksum:
        return None
    return Entry(kind, offset + _FRAME.size, payload, checksum)


def scan_records(file: IO[bytes], start: int = 0) -> Iterator[Entry]:
    """Yield each whole record from ``start`` on, and pass over anything else."""
    offset: int | None = start
    while offset is not None:
        entry = record_at(file, offset)
        if entry is not None:
            yield entry
            offset += stored_size(entry)
        elif file.tell() < offset + _FRAME.size:  # the file ends here
            return
        else:
            offset = _next_magic(file, offset + 1)


def _next_magic(file: IO[bytes], offset: int) -> int | None:
    while True:
        file.seek(offset)
        window = file.read(_SEARCH_BYTES)
        found = window.find(_MAGIC)
        if found >= 0:
            return offset + found
        if len(window) < _SEARCH_BYTES:
            return None
        offset += _SEARCH_BYTES - len(_MAGIC)
