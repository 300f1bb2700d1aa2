"""Studies of format version 1: two arms, and a log whose entries do not vouch for each other.

Format 2 needs no step here. Its record lacks only keys that have defaults, and ``entries.py`` reads
its entries.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtsource.core.errors import DataError
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.ledger.entries import Entry, linked
from rtsource.study.ledger.log import COPY_FILE, LOG_FILE, Log, read_lines

_FIELDS: dict[str, dict[str, Any]] = {
    "created": {"protocol_hash": str},
    "authorized": {},
    "enrolled": {"participant": str},
    "session": {"participant": str, "number": int, "folder": str, "completed": float},
    "settings": {"participant": str, "channels": list[str] | None, "models": dict[str, str]},
    "guess": {"participant": str, "after_session": int, "guess": Guess},
    "participant_unblinded": {"participant": str, "reason": str},
    "unblinded": {"reason": str, "sessions_left": int},
}
_CHECKS = {
    kind: {key: TypeAdapter(form) for key, form in {"time": str, "user": str, **own}.items()}
    for kind, own in _FIELDS.items()
}


def migrate_record(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of ``study.json`` in today's form."""
    design = dict(fields["design"])
    sham = {"name": "sham", "kind": design.pop("sham"), "feature": design.pop("control")}
    design["arms"] = [{"name": "real", "kind": "real"}, sham]
    return {**fields, "design": design, "version": "0.1.0", "feedback_version": 1}


def is_migrated(folder: Path) -> bool:
    """Return whether the study's log has been written in today's form."""
    lines = read_lines(folder / LOG_FILE)
    return (folder / COPY_FILE).exists() or any(line and "hash" in line for line in lines)


def migrate_log(folder: Path, origin: str, protocol_hash: str, n_places: int) -> Log:
    """Return the log in today's form, or refuse one in which anybody's place is in doubt."""
    lines = read_lines(folder / LOG_FILE)
    if not lines or (lines[0] or {}).get("protocol_hash") != protocol_hash:
        raise _refusal(folder, 1, "does not begin this study: it is empty, damaged or another's")
    _check_places(folder, lines, n_places)
    entries = [entry for entry in link_lines_of_format_1(lines, origin) if entry]
    repairs = [
        f"Line {number} of {LOG_FILE} is torn, and left out."
        for number, line in enumerate(lines, start=1)
        if line is None
    ]
    return Log(entries, repairs, is_stored=False)


def link_lines_of_format_1(lines: Sequence[Entry | None], origin: str) -> list[Entry | None]:
    """Give each line its hashes, and each enrolment its place. A faulty line becomes None."""
    entries: list[Entry | None] = []
    before = origin
    n_enrolled = 0
    for line in lines:
        if line is None or not _has_its_fields(line):
            entries.append(None)
            continue
        if line["kind"] == "enrolled":
            line = {**line, "place": n_enrolled, "migrated": True}
            n_enrolled += 1
        entry = linked(line, before)
        entries.append(entry)
        before = entry["hash"]
    return entries


def _check_places(folder: Path, lines: Sequence[Entry | None], n_places: int) -> None:
    """Format 1 gave the arms by the order of the enrolments alone, so none may be in doubt."""
    people: set[str] = set()
    for number, line in enumerate(lines, start=1):
        if line is None:
            if any(later and later.get("kind") == "enrolled" for later in lines[number:]):
                raise DataError(
                    f"Line {number} of {folder / LOG_FILE} is damaged. If it was an enrolment, "
                    "everybody after it would get another's arm. Restore it from a backup; delete "
                    "it only if a crash tore it, and its command was then repeated."
                )
            continue
        if not _has_its_fields(line):
            raise _refusal(folder, number, "has a key that is missing, misspelt or wrong")
        who = line.get("participant")
        if line["kind"] == "enrolled":
            if who in people or len(people) == n_places:
                raise _refusal(folder, number, f"enrols {who} again, or past the last place")
            people.add(line["participant"])
        elif who is not None and who not in people:
            raise _refusal(folder, number, f"is about {who}, whose enrolment is lost")


def _refusal(folder: Path, number: int, what: str) -> DataError:
    return DataError(f"Line {number} of {folder / LOG_FILE} {what}. Restore it from a backup.")


def _has_its_fields(line: Entry) -> bool:
    try:
        checks = _CHECKS[line["kind"]]
        for key, check in checks.items():
            check.validate_python(line[key], strict=key != "guess")
    except (KeyError, TypeError, ValidationError):
        return False
    return line.keys() == {"kind", *checks}
