"""A study's log: one JSON object a line, only ever appended to. It never holds an arm."""

import contextlib
import getpass
import json
import logging
import os
from datetime import datetime
from pathlib import Path
from typing import Any

from rtsource.core.errors import DataError

LOG_FILE = "log.jsonl"

logger = logging.getLogger(__name__)


def now() -> str:
    """Return the local time in ISO 8601."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def append_entry(folder: Path, kind: str, /, **facts: Any) -> None:
    """Add an entry, and wait until it is on disk."""
    line = json.dumps({"time": now(), "user": _user(), "kind": kind, **facts}).encode() + b"\n"
    try:
        with (folder / LOG_FILE).open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            is_torn = file.read(1) not in (b"", b"\n")
            file.write(b"\n" * is_torn + line)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise DataError(
            f"Cannot write {folder / LOG_FILE}: {error.strerror}. Make the study's folder writable."
        ) from error


def read_entries(folder: Path) -> list[dict[str, Any]]:
    """Return the entries in order. A line that a crash tore is passed over, with a warning."""
    try:
        lines = (folder / LOG_FILE).read_bytes().splitlines()
    except OSError as error:
        raise DataError(
            f"Cannot read {folder / LOG_FILE}: {error.strerror}. Restore it from a copy."
        ) from error
    entries = []
    for number, line in enumerate(lines, 1):
        try:
            entry = json.loads(line)
        except ValueError:
            entry = None
        if isinstance(entry, dict) and "kind" in entry:
            entries.append(entry)
        elif line.strip():
            logger.warning("Line %d of %s is damaged, and left out.", number, folder / LOG_FILE)
    return entries


def _user() -> str:
    with contextlib.suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "unknown"
