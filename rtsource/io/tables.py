"""The one tolerant reader, and the one safe writer, of TSV and CSV tables."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from rtsource.core.errors import DataError, list_some, suggest
from rtsource.core.files import replacing
from rtsource.core.signal import Floats
from rtsource.io import text

MAX_TABLE_BYTES = 2**26

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_HEAD_LINES = 60


@dataclass(frozen=True)
class Table:
    """Text cells under column names. Methods find a column whatever its case.

    Attributes
    ----------
    columns
        ``1``, ``2`` and so on if the file has no header row.
    lines
        The line of the file on which each row ends.
    """

    path: Path
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    decimal_comma: bool = False

    def has(self, column: str) -> bool:
        """Return whether there is such a column."""
        return column.casefold() in map(str.casefold, self.columns)

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks any of these columns."""
        missing = [column for column in columns if not self.has(column)]
        if missing:
            raise DataError(
                f"{self.path.name} has no column {list_some(map(repr, missing))}; its columns are "
                f"{list_some(self.columns)}.{suggest(missing[0], self.columns)} "
                "Name the columns in its first row."
            )

    def where(self, row: int) -> str:
        """Return a row's place, to begin a message."""
        return f"{self.path.name}, line {self.lines[row]}"

    def texts(self, column: str) -> list[str]:
        """Return a column's cells."""
        self.require(column)
        found = [n for n, name in enumerate(self.columns) if name.casefold() == column.casefold()]
        if len(found) > 1:
            raise DataError(f"{self.path.name} has {len(found)} columns {column!r}. Rename one.")
        return [row[found[0]] for row in self.rows]

    def is_numeric(self, column: str) -> bool:
        """Return whether most of a column's filled cells are numbers."""
        cells = [cell for cell in self.texts(column) if cell.casefold() not in ("", "n/a")]
        return sum(map(text.is_number, cells)) > len(cells) / 2

    def numbers(self, column: str, *, allow_missing: bool = False) -> Floats:
        """Return a column's finite numbers. Blank and ``n/a`` cells are NaN, if allowed."""
        numbers = np.empty(len(self.rows))
        for row, cell in enumerate(self.texts(column)):
            try:
                number = text.parse_number(cell, decimal_comma=self.decimal_comma)
                if math.isinf(number) or (math.isnan(number) and not allow_missing):
                    raise ValueError("is not a finite number. Fill it in, or remove the row")
            except ValueError as reason:
                raise DataError(f"{self.where(row)}, column {column}: {cell!r} {reason}.") from None
            numbers[row] = number
        return numbers

    def classes(self, column: str) -> list[str]:
        """Return a column's cells, unless two differ only in case or by a full stop."""
        cells = self.texts(column)
        spellings = dict[str, str]()
        for row, cell in enumerate(cells):
            first = spellings.setdefault(normalize("NFKC", cell).casefold().rstrip("."), cell)
            if first != cell:
                raise DataError(
                    f"{self.where(row)}, column {column}: {cell!r} is nearly {first!r}. "
                    "Spell each class in one way."
                )
        return cells

    def paths(self, column: str) -> list[Path]:
        """Return a column's paths, which must exist. They are relative to the table."""
        paths = []
        for row, cell in enumerate(self.texts(column)):
            path = self.path.parent / cell.replace("\\", "/")
            try:
                found = bool(cell) and path.exists()
            except OSError:
                found = False
            if not found:
                raise DataError(
                    f"{self.where(row)}, column {column}: there is no file {cell!r}. "
                    "Paths are relative to the table's folder."
                )
            paths.append(path)
        return paths


def read_table(
    path: str | Path,
    *,
    header: bool | None = True,
    required: Sequence[str] = (),
    separator: str | None = None,
) -> Table:
    """Read a table of any usual separator, encoding and decimal point.

    Titles above it, comments, empty rows and columns, and a last row of totals are left out.

    Parameters
    ----------
    header
        Whether a row names the columns. With None, the first does unless it holds a number.
    required
        Columns that it must have. They also tell the header from any other text above it.
    separator
        The separator, where the format fixes it.
    """
    path = Path(path)
    separator, records = _read_records(path, separator)
    first = _first_row([cells for _, cells in records[:_HEAD_LINES]], required)
    records = records[first:]
    names = records[0][1]
    if header is None:
        header = not any(map(text.is_number, names))
    if header:
        records = records[1:]
    else:
        width = max(len(cells) for _, cells in records[:3])
        names = [str(column + 1) for column in range(width)]
    if records and _is_totals([cells for _, cells in records]):
        records = records[:-1]
    for line, cells in records:
        if len(cells) > len(names):
            raise DataError(
                f"{path.name}, line {line}: it has {len(cells)} cells, and the first row has "
                f"{len(names)}. Name every column, and quote any cell that holds {separator!r}."
            )
    every_cell = (cell for _, cells in records for cell in cells)
    table = Table(
        path=path,
        columns=tuple(names),
        rows=tuple(_padded(cells, len(names)) for _, cells in records),
        lines=tuple(line for line, _ in records),
        decimal_comma=text.has_decimal_commas(every_cell, separator),
    )
    table.require(*required)
    if not records:
        raise DataError(f"{path.name} has a header and no rows. Add them.")
    return table


def _padded(cells: list[str], width: int) -> tuple[str, ...]:
    return (*cells, *repeat("", width - len(cells)))


def write_table(
    path: str | Path, columns: Sequence[str], rows: Iterable[Sequence[Any]], *, missing: str = ""
) -> None:
    """Write UTF-8 with tabs if the name ends in ``.tsv``, and else commas; whole or not at all.

    None and NaN are written as ``missing``. Text that a spreadsheet would run as a formula gets an
    apostrophe before it, which :func:`read_table` takes off.
    """
    path = Path(path)
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        separator = "\t" if path.suffix.casefold() == ".tsv" else ","
        for row in chain([columns], rows):
            file.write(separator.join([_cell(value, missing, separator) for value in row]) + "\n")


def _cell(value: Any, missing: str, separator: str) -> str:
    if isinstance(value, float | np.floating):
        return missing if math.isnan(value) else str(value)
    if value is None:
        return missing
    cell = str(value).replace("\r", "\n")
    if _is_formula(cell):
        cell = f"'{cell}"
    # BIDS readers take quotation marks in TSV literally, so those are added only where needed.
    is_ambiguous = cell.lstrip().startswith('"') or (separator == "," and '"' in cell)
    if is_ambiguous or separator in cell or "\n" in cell:
        return '"' + cell.replace('"', '""') + '"'
    return cell


def _is_formula(cell: str) -> bool:
    return cell.lstrip(" '\n").startswith(_FORMULA_STARTS) and not text.is_number(cell)


def _read_records(path: Path, separator: str | None) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the separator, and the line number and cells of each row that has any."""
    lines = list(text.read_lines(path, MAX_TABLE_BYTES))
    filled = [line for line in lines if line.strip() and not text.is_comment(line)]
    separator = separator or _choose_separator(path, filled)
    records: list[tuple[int, list[str]]] = []
    for line, cells in _split(path, lines, separator):
        while cells and not cells[-1]:
            cells.pop()
        # Below the header, '#' may begin a cell such as '#12', which must not drop its row.
        is_remark = cells and text.is_comment(cells[0]) and (not records or len(cells) == 1)
        if cells and not is_remark:
            records.append((line, [_unescaped(cell) for cell in cells]))
    if not records:
        raise DataError(f"{path.name} is empty. Save the table again.")
    return separator, records


def _choose_separator(path: Path, lines: list[str]) -> str:
    """A file that is named as TSV is believed, if its first line has a tab between two cells."""
    if path.suffix.casefold() == ".tsv" and lines and "\t" in lines[0].strip():
        return "\t"
    return text.find_separator(lines[:_HEAD_LINES])


def _unescaped(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running a cell."""
    if cell.startswith("'") and _is_formula(cell):
        return cell[1:]
    return cell


def _split(path: Path, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == text.SPACES:
        yield from enumerate((text.split_line(line, separator) for line in lines), start=1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            yield reader.line_num, [text.tidy(cell) for cell in cells]
    except csv.Error as error:
        raise DataError(
            f"{path.name}, line {reader.line_num}: {error}. Look for a stray quotation mark."
        ) from error


def _first_row(rows: Sequence[Sequence[str]], required: Sequence[str]) -> int:
    """Return the row where the table begins, below any titles.

    That is the first with the required names, or else the first that is as full as most rows.
    """
    wanted = {name.casefold() for name in required}
    for number, cells in enumerate(rows):
        if wanted and wanted <= set(map(str.casefold, cells)):
            return number
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    # An index column may have no name.
    full = (number for number, row in enumerate(rows) if len(row) >= width and all(row[1:width]))
    first = next(full, 0)
    # Above a row of numbers, one that lacks some is no title.
    while first and _only_numbers(rows[first]) and _only_numbers(rows[first - 1]):
        first -= 1
    return first


def _only_numbers(cells: Sequence[str]) -> bool:
    return all(text.is_number(cell) for cell in cells if cell)


def _is_totals(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether the last row says that it holds totals, and holds only sums and counts."""
    *above, last = rows
    if not text.says_total(last[0]) or not any(last[1:]):
        return False
    for column, cell in enumerate(last[1:], start=1):
        if not cell:
            continue
        if not text.is_number(cell):
            return False
        filled = [row[column] for row in above if column < len(row) and row[column]]
        total = sum(_value(each) for each in filled if text.is_number(each))
        if not np.isclose([len(filled), total], _value(cell), rtol=1e-3, atol=5e-3).any():
            return False
    return True


def _value(cell: str) -> float:
    return text.parse_number(cell, decimal_comma=text.has_decimal_commas([cell], ";"))
