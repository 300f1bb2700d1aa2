"""Joining the logs of two machines that changed a synced study at the same time.

The study's own log stays as it is. What only the other machine knew is added to it, with its own
time and account. Nobody's arm changes: if both machines gave the same place away, each person keeps
the arm that they drew on their own machine.
"""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from rtsource.core.errors import DataError
from rtsource.study.ledger.copies import LogCopy, conflict_copies
from rtsource.study.ledger.design import StudyRecord, read_study_record, spelt_as_in
from rtsource.study.ledger.enrolment import read_people
from rtsource.study.ledger.entries import Entry, identity_of, needs_new_hashes, opened
from rtsource.study.ledger.log import (
    BACKUP_SUFFIX,
    COPY_FILE,
    DivergedError,
    Log,
    append_entries,
    locked,
    new_entry,
    unwritable,
)
from rtsource.study.ledger.reading import read_study_log
from rtsource.study.study import Study
from rtsource.study.upkeep.erasure import delete_remains

Strata = list[Mapping[str, str]]


def merge_logs(folder: Path) -> list[str]:
    """Take in every conflict copy of the log, and return a line about each entry that was added."""
    record, origin = read_study_record(folder)
    taken: list[Entry] = []
    with locked(folder):
        log = _read_own_log(folder, record, origin)
        # Taking one copy in often settles the next, since a machine writes two.
        while copies := conflict_copies(folder, log):
            copy = max(copies, key=lambda each: len(each.news))
            entries = _as_entries_of(log, copy)
            summary = new_entry(
                "merged",
                file=copy.path.name,
                n_entries=len(entries),
                n_damaged=copy.n_damaged,
                seen=[identity_of(entry) for entry in copy.news],
            )
            # This refuses entries that make no sense together, before anything is written.
            read_people([opened(entry) for entry in (*log.entries, *entries)])
            append_entries(folder, log, origin, [*entries, summary])
            _rename(copy.path, f"{copy.path.name}{BACKUP_SUFFIX}")
            taken += entries
            log = read_study_log(folder, record, origin)
    study = Study(folder)
    with study.changing():
        delete_remains(study)
    return [_describe(entry) for entry in taken]


def _read_own_log(folder: Path, record: StudyRecord, origin: str) -> Log:
    """A sync may leave each of the two files from another machine. The second is then the copy."""
    try:
        return read_study_log(folder, record, origin)
    except DivergedError:
        _rename(folder / COPY_FILE, f"log.other-{uuid.uuid4().hex[:6]}.jsonl")
    return read_study_log(folder, record, origin)


def _as_entries_of(log: Log, copy: LogCopy) -> list[Entry]:
    """Return a copy's new entries as they are to follow the log's own."""
    hashes = {entry["hash"] for entry in log.entries}
    n_shared = sum(entry["hash"] in hashes for entry in copy.entries)
    entries: list[Entry] = []
    for new in copy.news:
        entry = {key: value for key, value in new.items() if key not in ("before", "hash")}
        entry["merged"] = {"from": copy.path.name, "after": n_shared}
        so_far = [*log.entries, *entries]
        if entry["kind"] == "enrolled":
            if _is_enrolled_here_too(so_far, copy, new):
                continue
            entry |= _place_of(so_far, copy, new)
        elif entry["kind"] == "erased":
            entry["renewed"] = needs_new_hashes(so_far, [entry["participant"]])
        entries.append(entry)
    return entries


def _is_enrolled_here_too(log: Sequence[Entry], copy: LogCopy, new: Entry) -> bool:
    """Return whether both machines enrolled this person alike. Refuse it if they did not."""
    here = {entry["participant"]: entry for entry in _enrolments(log)}
    who = spelt_as_in(new["participant"], here)
    if who is None:
        return False
    is_alike = (
        who == new["participant"]
        and here[who].get("stratum") == new.get("stratum")
        and _drawn_after(log, here[who]) == _drawn_after(copy.entries, new)
    )
    has_session_there = any(
        entry["kind"] in ("session_started", "session") and entry["participant"] == who
        for entry in copy.news
    )
    if is_alike or (who == new["participant"] and not has_session_there):
        return True
    raise DataError(
        f"Both machines enrolled {who}, in ways that may give different arms, so "
        f"{copy.path.name!r} cannot be merged. Move it and the other machine's new sessions out of "
        "the study, and enter here again what else was done there."
    )


def _place_of(log: Sequence[Entry], copy: LogCopy, new: Entry) -> Entry:
    """Return the fields by which somebody who was enrolled elsewhere keeps their arm."""
    earlier = _enrolments(copy.entries)
    if new["place"] != earlier.index(new):
        raise DataError(
            f"{copy.path.name!r} has lost an enrolment before that of {new['participant']}, so "
            "their arm is in doubt. Get the whole log from the machine that wrote it."
        )
    enrolled = _enrolments(log)
    fields: Entry = {"place": len(enrolled)}
    drawn_after = _drawn_after(copy.entries, new)
    if drawn_after != _strata_in_line(enrolled):
        fields["drawn_after"] = drawn_after
    return fields


def _drawn_after(log: Sequence[Entry], enrolment: Entry) -> Strata:
    """Return the strata of the people before this one, which decided their arm."""
    if "drawn_after" in enrolment:
        return list(enrolment["drawn_after"])
    enrolled = _enrolments(log)
    return _strata_in_line(enrolled[: enrolled.index(enrolment)])


def _strata_in_line(enrolled: Sequence[Entry]) -> Strata:
    return [entry.get("stratum", {}) for entry in enrolled if "drawn_after" not in entry]


def _enrolments(log: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in log if entry["kind"] == "enrolled"]


def _rename(path: Path, name: str) -> None:
    try:
        path.replace(path.with_name(name))
    except OSError as error:
        raise unwritable(path.parent, error) from error


def _describe(entry: Entry) -> str:
    words = [entry["time"][:16].replace("T", " "), entry["kind"].replace("_", " ")]
    if "participant" in entry:
        words.append(entry["participant"])
    return " ".join(words)
