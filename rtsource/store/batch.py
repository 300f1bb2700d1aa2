"""What waits for the disk, and the records that it becomes."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from rtsource.core.events import Event
from rtsource.core.signal import Floats
from rtsource.store.format import (
    ROW_COLUMNS,
    SAMPLES_HEAD,
    SEALED_COLUMNS,
    CodeResult,
    Kind,
    encode_events,
    encode_record,
)

Encrypt: TypeAlias = Callable[[bytes], bytes]

_SEALED_EVENTS_BYTES = 1024


class Seals(NamedTuple):
    """How a blinded session encrypts what follows its features.

    Attributes
    ----------
    rows
        For rows and events, which only the study's key opens.
    code_results
        For the results of the user's code, which an engine that takes over must read as well.
    """

    rows: Encrypt
    code_results: Encrypt


class StampedSamples(NamedTuple):
    """Input as it was received, from the sample ``start`` on."""

    start: int
    rows: np.ndarray
    stamps: Floats
    local_stamps: Floats


@dataclass(slots=True)
class Batch:
    """Things that are written together. ``n_bytes`` estimates the memory that they take."""

    events: list[Event] = field(default_factory=list)
    code_results: list[CodeResult] = field(default_factory=list)
    samples: list[StampedSamples] = field(default_factory=list)
    rows: list[tuple[Sequence[float], Floats]] = field(default_factory=list)
    heartbeats: list[float] = field(default_factory=list)
    n_bytes: int = 0

    def extend(self, later: "Batch") -> None:
        """Add what came after this."""
        self.events += later.events
        self.code_results += later.code_results
        self.samples += later.samples
        self.rows += later.rows
        self.heartbeats += later.heartbeats
        self.n_bytes += later.n_bytes

    def encode(self, seals: Seals | None, clock_shift: float) -> bytes:
        """Return the records. Inputs go before the rows made from them, so any prefix replays."""
        records = [
            *self._event_records(seals),
            *self._code_records(seals),
            *self._sample_records(),
            *self._row_records(seals, clock_shift),
        ]
        if self.heartbeats:
            records.append(encode_record(Kind.HEARTBEATS, np.array(self.heartbeats).tobytes()))
        return b"".join(records)

    def _event_records(self, seals: Seals | None) -> Iterator[bytes]:
        plain = [event for event in self.events if not (seals and event.is_sealed)]
        if plain:
            yield encode_record(Kind.EVENTS, encode_events(plain))
        sealed = [event for event in self.events if event.is_sealed]
        if seals and (sealed or self.rows):
            # Always there, and padded, so that the file's shape does not time the rewards.
            text = encode_events(sealed)
            padding = b" " * (-len(text) % _SEALED_EVENTS_BYTES)
            yield encode_record(Kind.SEALED_EVENTS, seals.rows(text + padding))

    def _code_records(self, seals: Seals | None) -> Iterator[bytes]:
        if not self.code_results:
            return
        text = json.dumps(self.code_results).encode()
        if seals:
            padding = b" " * (-len(text) % _SEALED_EVENTS_BYTES)
            yield encode_record(Kind.SEALED_CODE_RESULTS, seals.code_results(text + padding))
        else:
            yield encode_record(Kind.CODE_RESULTS, text)

    def _sample_records(self) -> Iterator[bytes]:
        for run in _unbroken_runs(self.samples):
            rows = np.concatenate([samples.rows for samples in run])
            head = SAMPLES_HEAD.pack(run[0].start, len(rows), rows.dtype.str.encode())
            as_sent = [samples.stamps for samples in run]
            local = [samples.local_stamps for samples in run]
            stamps = np.concatenate(as_sent + local)
            yield encode_record(Kind.SAMPLES, head + stamps.tobytes() + rows.tobytes())

    def _row_records(self, seals: Seals | None, clock_shift: float) -> Iterator[bytes]:
        if not self.rows:
            return
        fixed = np.array([row for row, _ in self.rows], float)
        features = np.array([row for _, row in self.rows], float)
        fixed[:, ROW_COLUMNS.index("stamp")] += clock_shift
        whole = np.hstack([fixed, features]).tobytes()
        if seals:
            fixed[:, SEALED_COLUMNS] = np.nan
            yield encode_record(Kind.ROWS, fixed.tobytes())
            yield encode_record(Kind.SEALED_ROWS, seals.rows(whole))
        else:
            yield encode_record(Kind.ROWS, whole)


def _unbroken_runs(chunks: Sequence[StampedSamples]) -> list[list[StampedSamples]]:
    runs: list[list[StampedSamples]] = []
    next_sample = None
    for chunk in chunks:
        if chunk.start != next_sample:
            runs.append([])
        runs[-1].append(chunk)
        next_sample = chunk.start + len(chunk.rows)
    return runs
