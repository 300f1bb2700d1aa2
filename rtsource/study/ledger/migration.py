"""Studies of format version 1: two arms, and a log whose entries do not vouch for each other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtsource.core.errors import DataError
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.ledger.log import COPY_FILE, LOG_FILE, Entry, Log, linked, read_lines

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
    entries = list[Entry]()
    people = dict[str, int]()

    def refusal(number: int, what: str) -> DataError:
        return DataError(f"Line {number} of {folder / LOG_FILE} {what}. Restore it from a backup.")

    if not lines or (lines[0] or {}).get("protocol_hash") != protocol_hash:
        raise refusal(1, "does not begin this study: the log is empty, damaged or another's")
    for number, line in enumerate(lines, 1):
        if line is None:
            if any(later and later.get("kind") == "enrolled" for later in lines[number:]):
                raise DataError(
                    f"Line {number} of {folder / LOG_FILE} is damaged. If it was an enrolment, "
                    "everybody after it would get another's arm. Restore it from a backup; delete "
                    "it only if a crash tore it, and its command was then repeated."
                )
            continue
        if not _has_its_fields(line):
            raise refusal(number, "has a key that is missing, misspelt or wrong")
        who = line.get("participant")
        if line["kind"] == "enrolled":
            if who in people or len(people) == n_places:
                raise refusal(number, f"enrols {who} again, or past the last place")
            line = {**line, "place": people.setdefault(str(who), len(people)), "migrated": True}
        elif who is not None and who not in people:
            raise refusal(number, f"is about {who}, whose enrolment is lost")
        entries.append(linked(line, entries[-1]["hash"] if entries else origin))
    torn = [str(number) for number, line in enumerate(lines, 1) if line is None]
    repairs = [f"Line {number} of {LOG_FILE} is torn, and left out." for number in torn]
    return Log(entries, repairs, is_stored=False)


def _has_its_fields(line: Entry) -> bool:
    try:
        checks = _CHECKS[line["kind"]]
        for key, check in checks.items():
            check.validate_python(line[key], strict=key != "guess")
    except (KeyError, TypeError, ValidationError):
        return False
    return line.keys() == {"kind", *checks}
