"""Who is in a cohort: the subjects of a BIDS folder, or of a table."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import DataError
from rtsource.io.formats.bids import find_recordings
from rtsource.io.formats.bids_names import entities
from rtsource.io.tables import read_table

MAX_PARTICIPANTS = 100_000
PATH_COLUMNS = ("eeg", "bold", "confounds", "baseline", "forward", "model")
_FOLDER_NAME = re.compile(r"\w[\w .+-]{0,99}(?<![ .])")


@dataclass(frozen=True)
class Subject:
    """One person's rows, by lower-case column. Paths are absolute, but may not exist."""

    name: str
    rows: tuple[dict[str, str], ...]
    bids_folder: Path | None = None

    def values(self, column: str) -> list[str]:
        """Return a column's distinct filled cells, in order."""
        return list(dict.fromkeys(filter(None, (row.get(column) for row in self.rows))))


def read_participants(path: Path, task: str | None = None) -> list[Subject]:
    """Read a BIDS folder, or a table with the columns ``subject`` and ``eeg``."""
    path = path.absolute()
    rows = _bids_rows(path) if path.is_dir() else _table_rows(path)
    if task is not None:
        tasks = sorted({row.get("task", "") for row in rows} - {""})
        rows = [row for row in rows if row.get("task") == task]
        if not rows:
            raise DataError(
                f"{path.name} has no task {task!r}. Its tasks are: {', '.join(tasks) or 'none'}."
            )
    by_name = defaultdict(list)
    for row in rows:
        by_name[row["subject"]].append(row)
    if len(by_name) > MAX_PARTICIPANTS:
        raise DataError(f"{path.name} has over {MAX_PARTICIPANTS:,} participants. Split it.")
    folder = path if path.is_dir() else None
    return [Subject(name, tuple(own), folder) for name, own in by_name.items()]


def _bids_rows(folder: Path) -> list[dict[str, str]]:
    rows = []
    for path in find_recordings(folder):
        subject = path.stem.split("_")[0]
        rows.append({"subject": subject, "eeg": str(path), "task": entities(path).get("task", "")})
    return rows


def _table_rows(path: Path) -> list[dict[str, str]]:
    table = read_table(path, required=("subject", "eeg"))
    columns = {name.casefold(): table.texts(name) for name in table.columns if name}
    for row, name in enumerate(table.classes("subject")):
        if not _FOLDER_NAME.fullmatch(name):
            raise DataError(
                f"{table.where(row)}: the subject {name!r} cannot name a folder. "
                "Use letters, digits, '-' and '_'."
            )
    for column in columns.keys() & PATH_COLUMNS:
        columns[column] = [
            str(path.parent / cell.replace("\\", "/")) if cell else "" for cell in columns[column]
        ]
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
