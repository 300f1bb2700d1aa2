"""A study's log: one JSON object a line, only ever appended to. While blinded it holds no arm.

Each entry has a hash of itself and of the one before, and the first of the study's record. So no
entry can be lost, changed, moved or brought in unnoticed. The log is kept twice, and an entry that
is whole in either copy is read.
"""

import contextlib
import getpass
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout

from rtsource.core.errors import DataError
from rtsource.core.files import replacing
from rtsource.store.format import hash_fields

LOG_FILE = "log.jsonl"
COPY_FILE = "log.copy.jsonl"
LOCKS_FOLDER = "locks"

Entry: TypeAlias = dict[str, Any]

_PATIENCE_S = 30.0
_RESTORE = f"Restore {LOG_FILE} or {COPY_FILE} from a backup."


@dataclass(frozen=True)
class Log:
    """The entries in order, what had to be mended to read them, and whether both files are so."""

    entries: Sequence[Entry]
    repairs: Sequence[str] = ()
    is_stored: bool = True


def now() -> str:
    """Return the local time in ISO 8601."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def linked(entry: Entry, before: str) -> Entry:
    """Return an entry that follows the one with the hash ``before``."""
    entry = json.loads(json.dumps({**entry, "before": before}))
    return {**entry, "hash": hash_fields(entry)}


def read_lines(path: Path) -> list[Entry | None]:
    """Return each line that is not blank; None if it is no JSON object."""
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Restore it from a copy.") from error
    return [_parse(line) for line in lines if line.strip()]


def read_log(folder: Path, origin: str) -> Log:
    """Return the log of the study whose record has the hash ``origin``, or refuse it."""
    # The copy is written last and read first, so that it is never ahead by chance.
    files = {name: read_lines(folder / name) for name in (COPY_FILE, LOG_FILE)}
    chain = _follow(folder, [line for lines in files.values() for line in lines if line], origin)
    is_whole = {name: lines == chain for name, lines in files.items()}
    # Each may make up for the other, but only a file's own end shows that nothing came after.
    has_end = {name: lines[-1:] == chain[-1:] for name, lines in files.items()}
    may_be_ahead = len(files[COPY_FILE]) > len(chain) and files[COPY_FILE][:-1] == chain
    if not any(has_end.values()) or (may_be_ahead and not has_end[COPY_FILE]):
        raise DataError(f"The last entry of {folder / LOG_FILE} is damaged or lost. {_RESTORE}")
    is_interrupted = is_whole[LOG_FILE] and files[COPY_FILE] == chain[:-1]
    repairs = [
        f"{name} is {_difference(lines, chain)}. The log was read with the help of its other copy."
        for name, lines in files.items()
        if not (is_whole[name] or is_interrupted)
    ]
    return Log(chain, repairs, all(is_whole.values()))


def append_entry(folder: Path, log: Log, origin: str, kind: str, facts: Entry) -> None:
    """Add an entry, after writing both files afresh if they need that. Hold :func:`locked`."""
    entries = list(log.entries)
    news = [{"kind": "repaired", "reason": text} for text in log.repairs] + [
        {"kind": kind, **facts}
    ]
    for new in news:
        before = entries[-1]["hash"] if entries else origin
        entries.append(linked({"time": now(), "user": _user(), **new}, before))
    text = "".join(json.dumps(entry) + "\n" for entry in entries[-1 if log.is_stored else 0 :])
    try:
        for path in (folder / LOG_FILE, folder / COPY_FILE):
            if log.is_stored:
                _append(path, text)
                continue
            if path.exists():
                shutil.copyfile(path, path.with_suffix(f".until-{len(log.entries)}.bak"))
            with replacing(path) as partial:
                partial.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise _unwritable(folder, error) from error


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep every other process from changing the study."""
    lock = FileLock(folder / LOCKS_FOLDER / "log.lock", timeout=_PATIENCE_S)
    try:
        lock.acquire()
    except Timeout:
        raise DataError(f"Another program is changing {folder}. Try again when it ends.") from None
    except OSError as error:
        raise _unwritable(folder, error) from error
    try:
        yield
    finally:
        lock.release()


def _follow(folder: Path, lines: Sequence[Entry], origin: str) -> list[Entry]:
    sound = {line["hash"]: line for line in lines if _is_sound(line)}
    following: dict[str, list[Entry]] = {}
    for entry in sound.values():
        following.setdefault(entry["before"], []).append(entry)
    chain = list[Entry]()
    last = origin
    where = folder / LOG_FILE
    while found := following.pop(last, None):
        if len(found) > 1:
            raise DataError(
                f"{where} and {COPY_FILE} go different ways after entry {len(chain)}: the study "
                "was run in two places. Restore the folder from one of them."
            )
        chain += found
        last = found[0]["hash"]
    if not chain:
        raise DataError(
            f"{where} is empty, lost or another study's, or else study.json was changed. "
            "Restore them from a backup."
        )
    # Another study's log is a chain of its own, and no part of this one's.
    for start in [entry for entry in sound.values() if entry["kind"] == "created"]:
        following.pop(start["before"], None)
        while found := following.pop(start["hash"], None):
            start = found[0]
    if following:
        raise DataError(f"Entry {len(chain) + 1} of {where} is lost or damaged. {_RESTORE}")
    known = {(entry["time"], entry["kind"]) for entry in chain}
    for line in (line for line in lines if not {"hash", "before"} & line.keys()):
        if "kind" in line and (str(line.get("time")), str(line["kind"])) not in known:
            raise DataError(
                f"{where} has an entry {line['kind']!r} that was added by hand or by an earlier "
                "rtsource. Remove that line, and repeat the step with this version."
            )
    return chain


def _is_sound(line: Entry) -> bool:
    return line.get("hash") == hash_fields({k: v for k, v in line.items() if k != "hash"})


def _difference(lines: Sequence[Entry | None], chain: Sequence[Entry]) -> str:
    pairs = enumerate(zip(lines, chain, strict=False))
    first = next((n for n, (line, entry) in pairs if line != entry), min(len(lines), len(chain)))
    return f"damaged or incomplete from line {first + 1} on" if lines else "empty or missing"


def _parse(line: bytes) -> Entry | None:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(entry := json.loads(line), dict):
            return entry
    return None


def _append(path: Path, text: str) -> None:
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        lacks_end = file.read(1) not in (b"", b"\n")  # an editor may have taken it
        file.write(b"\n" * lacks_end + text.encode())
        file.flush()
        os.fsync(file.fileno())


def _unwritable(folder: Path, error: OSError) -> DataError:
    return DataError(f"Cannot write in {folder}: {error.strerror}. Make the folder writable.")


def _user() -> str:
    with contextlib.suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "unknown"
