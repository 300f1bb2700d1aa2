"""Other copies of a study's log that lie in its folder.

If two machines change a synced study at once, the sync program keeps one log and leaves the other
beside it under a new name. Each program has its own way of naming it, so a copy is known by what
it holds.
"""

from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import list_some
from rtsource.study.ledger.entries import Entry, identity_of, is_sound
from rtsource.study.ledger.log import (
    BACKUP_SUFFIX,
    COPY_FILE,
    LOG_FILE,
    DivergedError,
    Log,
    read_lines,
)
from rtsource.study.ledger.migration import link_lines_of_format_1


@dataclass(frozen=True)
class LogCopy:
    """A file that holds entries of the study's log.

    Attributes
    ----------
    entries
        Those that are whole, in its order.
    news
        Those of them that the log lacks.
    n_damaged
        The lines that cannot be read, and so could have said anything.
    """

    path: Path
    entries: list[Entry]
    news: list[Entry]
    n_damaged: int


def conflict_copies(folder: Path, log: Log) -> list[LogCopy]:
    """Return the copies that hold something which the log does not have, or that may."""
    paths = [path for path in _candidates(folder) if path.suffix != BACKUP_SUFFIX]
    # A sync program writes into a hidden file until it has all of it.
    copies = (_read_copy(path, log) for path in paths if not path.name.startswith("."))
    return [copy for copy in copies if copy and (copy.news or copy.n_damaged)]


def refuse_conflict_copies(folder: Path, log: Log) -> None:
    """Refuse a study of which another machine knows more than its log does."""
    names = [repr(copy.path.name) for copy in conflict_copies(folder, log)]
    if names:
        raise DivergedError(
            f"{folder} was changed in two places: its log lacks what is in {list_some(names)}. "
            "Take that in with 'rtsource study merge'."
        )


def spare_copies(folder: Path, log: Log) -> list[Path]:
    """Return every copy and backup of the log beside the two that the study keeps."""
    copies = [path for path in _candidates(folder) if _read_copy(path, log) is not None]
    return [*copies, *sorted(folder.glob(f"log.*until-*{BACKUP_SUFFIX}"))]


def _candidates(folder: Path) -> list[Path]:
    """Sync programs put their own words before the log's ending, or after it."""
    return [
        path
        for path in sorted(folder.iterdir())
        if ".jsonl" in path.name.casefold()
        and path.name not in (LOG_FILE, COPY_FILE)
        and path.is_file()
    ]


def _read_copy(path: Path, log: Log) -> LogCopy | None:
    """Return None for a file that has nothing of this study's log."""
    lines = read_lines(path)
    first = log.entries[0]
    if not any(line and "hash" in line for line in lines):
        lines = link_lines_of_format_1(lines, origin=first["before"])
    entries = [line for line in lines if line and is_sound(line)]
    hashes = {entry["hash"] for entry in log.entries}
    if not any(entry["hash"] in hashes or entry["before"] in hashes for entry in entries):
        return None
    seen = _seen_under_other_hashes(log, entries)
    news = [e for e in entries if e["hash"] not in hashes and identity_of(e) not in seen]
    return LogCopy(path=path, entries=entries, news=news, n_damaged=len(lines) - len(entries))


def _seen_under_other_hashes(log: Log, of_copy: list[Entry]) -> set[str]:
    """Merging gives entries new hashes, and so does an erasure in a log of an earlier format."""
    seen = {identity for entry in log.entries for identity in entry.get("seen", ())}
    seen |= {identity_of(entry) for entry in log.entries if "merged" in entry}
    was_renewed = any(entry.get("renewed") or "merged" in entry for entry in of_copy)
    if was_renewed or any(entry.get("renewed") for entry in log.entries):
        seen |= {identity_of(entry) for entry in log.entries}
    return seen
