"""A study's log: one JSON object a line. While the study is blinded it holds no arm.

Each entry has a hash of itself and of the one before, and the first of the study's record. So no
entry can be lost, changed, moved or brought in unnoticed. The log is kept twice, and an entry that
is whole in either copy is read. It only grows, except when somebody is erased.
"""

import contextlib
import getpass
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from rtsource.core.errors import DataError
from rtsource.core.files import replacing
from rtsource.study.ledger.entries import (
    Entry,
    chain_of,
    erased_people,
    is_sound,
    lacking_parts,
    with_parts_apart,
    without_parts_of,
)

LOG_FILE = "log.jsonl"
COPY_FILE = "log.copy.jsonl"
LOCKS_FOLDER = "locks"
BACKUP_SUFFIX = ".bak"

_PATIENCE_S = 30.0
_RESTORE = f"Restore {LOG_FILE} or {COPY_FILE} from a backup."


class DivergedError(DataError):
    """The study was changed in two places, and the two logs have not been merged."""


@dataclass(frozen=True)
class Log:
    """A log as it was read.

    Attributes
    ----------
    entries
        In order, and as they are stored.
    repairs
        What had to be mended to read them.
    is_stored
        Whether both files hold just these entries.
    """

    entries: Sequence[Entry]
    repairs: Sequence[str] = ()
    is_stored: bool = True


def now() -> str:
    """Return the local time in ISO 8601."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def new_entry(kind: str, **facts: object) -> Entry:
    """Return an entry of this moment and this account, which is not yet in any log."""
    return {"time": now(), "user": _user(), "kind": kind, **facts}


def read_lines(path: Path) -> list[Entry | None]:
    """Return each line that is not blank; None if it is no JSON object."""
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise DataError(
            f"Cannot read {path}: {error.strerror}. Close any program that has it open, or "
            "restore it from a copy."
        ) from error
    return [_parse(line) for line in lines if line.strip()]


def sound_entries(lines: Iterable[Entry | None]) -> dict[str, Entry]:
    """Return the lines that are whole, by their hashes. Of two alike, the fuller one is taken."""
    sound: dict[str, Entry] = {}
    for line in lines:
        if line is None or not is_sound(line):
            continue
        rival = sound.get(line["hash"])
        if rival is None or lacking_parts(line) < lacking_parts(rival):
            sound[line["hash"]] = line
    return sound


def read_log(folder: Path, origin: str) -> Log:
    """Return the log of the study whose record has the hash ``origin``, or refuse it."""
    # The copy is written last and read first, so that it is never ahead by chance.
    copy = read_lines(folder / COPY_FILE)
    main = read_lines(folder / LOG_FILE)
    chain = _follow(folder, sound_entries([*copy, *main]), origin)
    _refuse_added_lines(folder, [*copy, *main], chain)
    chain = _less_the_erased(folder, chain)
    _refuse_a_lost_end(folder, main=main, copy=copy, chain=chain)
    was_interrupted = main == chain and copy == chain[:-1]
    repairs = []
    for name, lines in ((COPY_FILE, copy), (LOG_FILE, main)):
        if lines != chain and not was_interrupted:
            repairs.append(
                f"{name} is {_difference(lines, chain)}. The log was read with the help of its "
                "other copy."
            )
    return Log(chain, repairs, is_stored=main == chain == copy)


def append_entries(folder: Path, log: Log, origin: str, entries: Sequence[Entry]) -> None:
    """Add entries, and write both files afresh if they need that. Hold :func:`locked`."""
    repairs = [new_entry("repaired", reason=text) for text in log.repairs]
    news = [with_parts_apart(entry) for entry in (*repairs, *entries)]
    chain = chain_of([*log.entries, *news], origin)
    n_old = len(log.entries)
    only_grows = log.is_stored and len(news) == 1 and chain[:n_old] == list(log.entries)
    # A backup of a damaged file would bring back what has been erased.
    needs_backup = not log.is_stored and not erased_people(chain)
    try:
        for path in (folder / LOG_FILE, folder / COPY_FILE):
            if only_grows:
                _append(path, _as_text(chain[n_old:]))
                continue
            if needs_backup and path.exists():
                shutil.copyfile(path, path.with_suffix(f".until-{n_old}{BACKUP_SUFFIX}"))
            with replacing(path) as partial:
                partial.write_text(_as_text(chain), encoding="utf-8", newline="\n")
    except OSError as error:
        raise unwritable(folder, error) from error


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep every other process from changing the study."""
    lock = FileLock(folder / LOCKS_FOLDER / "log.lock", timeout=_PATIENCE_S)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(f"Another program is changing {folder}. Try again when it ends.") from None
    except OSError as error:
        raise unwritable(folder, error) from error
    try:
        yield
    finally:
        lock.release()


def unwritable(folder: Path, error: OSError) -> DataError:
    """Return the error for a study's folder that cannot be changed."""
    return DataError(f"Cannot write in {folder}: {error.strerror}. Make the folder writable.")


def _follow(folder: Path, sound: dict[str, Entry], origin: str) -> list[Entry]:
    """Return the entries in the order that their hashes give."""
    following: dict[str, list[Entry]] = {}
    for entry in sound.values():
        following.setdefault(entry["before"], []).append(entry)
    chain: list[Entry] = []
    last = origin
    while last in following:
        found = following.pop(last)
        if len(found) > 1:
            raise DivergedError(
                f"{folder / LOG_FILE} and {COPY_FILE} go different ways after entry {len(chain)}: "
                "the study was changed in two places. Join them with 'rtsource study merge'."
            )
        chain.append(found[0])
        last = found[0]["hash"]
    if not chain:
        raise DataError(
            f"{folder / LOG_FILE} is empty, lost or another study's, or else study.json was "
            "changed. Restore them from a backup."
        )
    # Another study's log is a chain of its own, and no part of this one's.
    for start in (entry for entry in sound.values() if entry["kind"] == "created"):
        last = start["before"]
        while last in following:
            last = following.pop(last)[0]["hash"]
    if following:
        raise _lost(folder, number=len(chain) + 1)
    return chain


def _less_the_erased(folder: Path, chain: Sequence[Entry]) -> list[Entry]:
    """Leave out what an older copy still has of the erased. Nobody else's part may be missing."""
    erased = erased_people(chain)
    for number, entry in enumerate(chain, start=1):
        if lacking_parts(entry) - erased:
            raise _lost(folder, number=number)
    return [without_parts_of(entry, erased) for entry in chain]


def _refuse_added_lines(
    folder: Path, lines: Iterable[Entry | None], chain: Sequence[Entry]
) -> None:
    known = {(entry["time"], entry["kind"]) for entry in chain}
    for line in lines:
        if line is None or "hash" in line or "before" in line or "kind" not in line:
            continue
        if (str(line.get("time")), str(line["kind"])) not in known:
            raise DataError(
                f"{folder / LOG_FILE} has an entry {line['kind']!r} that was added by hand or by "
                "an earlier rtsource. Remove that line, and repeat the step with this version."
            )


def _refuse_a_lost_end(
    folder: Path,
    *,
    main: Sequence[Entry | None],
    copy: Sequence[Entry | None],
    chain: Sequence[Entry],
) -> None:
    """Each file may make up for the other, but only its own end shows that nothing came after."""
    last = chain[-1:]
    copy_has_more = len(copy) > len(chain) and copy[:-1] == chain
    if copy[-1:] != last and (main[-1:] != last or copy_has_more):
        raise DataError(f"The last entry of {folder / LOG_FILE} is damaged or lost. {_RESTORE}")


def _lost(folder: Path, *, number: int) -> DataError:
    return DataError(f"Entry {number} of {folder / LOG_FILE} is lost or damaged. {_RESTORE}")


def _difference(lines: Sequence[Entry | None], chain: Sequence[Entry]) -> str:
    if not lines:
        return "empty or missing"
    n_alike = 0
    for line, entry in zip(lines, chain, strict=False):
        if line != entry:
            break
        n_alike += 1
    return f"damaged or incomplete from line {n_alike + 1} on"


def _parse(line: bytes) -> Entry | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _as_text(entries: Iterable[Entry]) -> str:
    return "".join(json.dumps(entry) + "\n" for entry in entries)


def _append(path: Path, text: str) -> None:
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        if file.read(1) not in (b"", b"\n"):  # an editor may have taken the last line's end
            text = "\n" + text
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())


def _user() -> str:
    with contextlib.suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "unknown"
