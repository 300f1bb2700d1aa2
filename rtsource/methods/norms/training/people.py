"""The recordings that norms are made from: as a list, or as a table of people."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rtsource.core.errors import ConfigError, DataError
from rtsource.interface.arguments import RawLike, RawsLike
from rtsource.io.tables import Table, read_table
from rtsource.methods.norms.settings import OLDEST_AGE, Eyes

MOST_RECORDINGS = 2000

_TABLE_ENDINGS = (".csv", ".tsv", ".txt")
_SPREADSHEET_ENDINGS = (".xls", ".xlsx", ".ods", ".numbers")
_EYES: dict[str, Eyes] = {"open": "open", "eo": "open", "closed": "closed", "ec": "closed"}


class Entry(NamedTuple):
    """One recording, with what a table says of it.

    An empty ``subject`` leaves it to the recording to say whose it is.
    """

    raw: RawLike
    subject: str = ""
    age: float | None = None
    eyes: Eyes | None = None


def read_entries(recordings: RawsLike) -> list[Entry]:
    """Return the entries of a list of recordings, or of one table."""
    given: Sequence[Any] = recordings if isinstance(recordings, list | tuple) else [recordings]
    if len(given) == 1 and _is_table(given[0]):
        entries = _entries_of(read_table(given[0], required=("eeg", "subject")))
    else:
        entries = [Entry(raw) for raw in given]
    if len(entries) > MOST_RECORDINGS:
        raise ConfigError(
            f"There are {len(entries):,} recordings, past the limit of {MOST_RECORDINGS:,}. "
            "Make several norms, such as one for each range of ages."
        )
    return entries


def _is_table(path: object) -> bool:
    """One recording can make no norms, so a lone text file is a table."""
    if not isinstance(path, str | os.PathLike):
        return False
    ending = Path(path).suffix.casefold()
    if ending in _SPREADSHEET_ENDINGS:
        raise DataError(f"{Path(path).name} is a spreadsheet. Save it as CSV, and give that.")
    return ending in _TABLE_ENDINGS


def _entries_of(table: Table) -> list[Entry]:
    subjects = table.texts("subject")
    for row, subject in enumerate(subjects):
        if not subject:
            raise DataError(f"{table.where(row)}: its subject is empty. Give each person's code.")
    columns = zip(table.paths("eeg"), subjects, _ages(table), _eyes(table), strict=True)
    return [Entry(path, subject, age, eyes) for path, subject, age, eyes in columns]


def _ages(table: Table) -> Sequence[float | None]:
    """Return each row's age. A row may leave it to another row of the same person."""
    if not table.has("age"):
        _refuse_a_near_miss(table, "age")
        return [None] * len(table.rows)
    ages: list[float | None] = []
    for row, age in enumerate(table.numbers("age", allow_missing=True).tolist()):
        if math.isnan(age):
            ages.append(None)
        elif 0 < age <= OLDEST_AGE:
            ages.append(age)
        else:
            raise DataError(f"{table.where(row)}: {age:g} is no age. Give it in years.")
    return ages


def _eyes(table: Table) -> Sequence[Eyes | None]:
    if not table.has("eyes"):
        _refuse_a_near_miss(table, "eyes")
        return [None] * len(table.rows)
    states = []
    for row, cell in enumerate(table.texts("eyes")):
        word = cell.casefold().removeprefix("eyes").strip(" _-.")
        if cell and word not in _EYES:
            raise DataError(f"{table.where(row)}, column eyes: {cell!r} is not open or closed.")
        states.append(_EYES.get(word))
    return states


def _refuse_a_near_miss(table: Table, column: str) -> None:
    """Refuse a heading such as ``Age (years)``, whose column would be ignored without a word."""
    for heading in table.columns:
        words = heading.casefold().replace("_", " ").replace("(", " ").replace("[", " ").split()
        if words and words[0].rstrip("s:") == column.rstrip("s"):
            raise DataError(
                f"{table.path.name} has a column {heading!r}, and none that is named just "
                f"{column!r}. Rename it, so that it is either used or plainly another thing."
            )
