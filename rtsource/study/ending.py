"""The end of a study's session: how much of it was held, and getting that into the log.

The log may be out of reach just then: locked by another program, or on a disk that is away. So the
entry is first put beside the session's data, and the study takes it from there as soon as it can.
"""

import json
import math
from contextlib import suppress
from pathlib import Path

from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import ProtocolFinished
from rtsource.core.files import replacing
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.results.trace import read_trace
from rtsource.store.format import hash_fields
from rtsource.store.reader import RecordedSession
from rtsource.study.ledger.entries import Entry

END_FILE = "unlogged-end.json"

_NO_LIMIT_S = 60.0
"""How long a block that has no duration is taken to be, if the session stopped within it."""
_SHORTEST_S = 2.0
"""A block that its cue ends sooner than this was skipped, and not held."""


def feedback_share(session: RecordedSession) -> float:
    """Return the share of the protocol's feedback blocks for which a session has data."""
    trace = read_trace(session)
    schedule = trace.protocol.schedule
    is_finished = any(isinstance(event, ProtocolFinished) for event in session.events)
    held_s: dict[int, float] = {}
    for span in trace.spans:
        if span.kind != "feedback":
            continue
        block = span.scheduled
        received_s = float(trace.step_s[span.rows] @ trace.running[span.rows])
        needed_s = _planned_s(block)
        has_ended = is_finished or span is not trace.spans[-1]
        if has_ended and block.until:
            needed_s = min(needed_s, _SHORTEST_S)
        held_s[span.index] = _planned_s(block) * min(received_s / needed_s, 1.0)
    planned_s = sum(_planned_s(block) for block in schedule if block.kind == "feedback")
    return sum(held_s.values()) / planned_s


def keep_end(folder: Path, entry: Entry) -> None:
    """Put the entry of a session's end in its folder, if that can be written."""
    text = json.dumps({"entry": entry, "hash": hash_fields(entry)})
    with suppress(DataError), replacing(folder / END_FILE) as partial:
        partial.write_text(text, encoding="utf-8")


def kept_end(folder: Path) -> Entry | None:
    """Return the entry that :func:`keep_end` left, if there is one and it is whole."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        kept = json.loads((folder / END_FILE).read_bytes())
        if kept["hash"] == hash_fields(kept["entry"]):
            return dict(kept["entry"])
    return None


def forget_end(folder: Path) -> None:
    """Remove the entry from a session's folder, now that the log has it."""
    with suppress(OSError):
        (folder / END_FILE).unlink(missing_ok=True)


def _planned_s(block: ScheduledBlock) -> float:
    return block.duration_s if math.isfinite(block.duration_s) else _NO_LIMIT_S
