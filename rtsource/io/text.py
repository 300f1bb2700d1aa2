"""Text as people and spreadsheets save it: encodings, separators and numbers."""

import csv
import math
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, filterfalse, islice
from pathlib import Path
from typing import TextIO

from rtsource.core.errors import DataError

MAX_LINE_CHARACTERS = 2**20
SPACES = " "
"""The separator of a table whose cells are parted by runs of white space."""

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MISSING = frozenset({"", "n/a", "na", "nan", "-nan", "null", "none"})
# Numbers with marks between their thousands, by the sign that is their decimal point.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,}|([ ']\d{3})+(\.\d*)?)"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,}|([ ']\d{3})+,\d*)"),
}
_QUOTED = re.compile(r'(^|[\t;,| ])"(?:[^"]|"")*+"(?![^\s;,|])', re.MULTILINE)
_ERROR_CELL = re.compile(r'#(N/?[ADV]|[^\sa-z;,#]+[!?])(?![^\s;,|"])')  # in any language
_PIECE_BYTES = 2**20
_NOT_ASCII = bytes(range(128, 256))
_MOST_CELL_LINES = 50
_PLAIN = re.compile(r"-?[0-9]+\.?[0-9]*")
# 1,500 and 1.500 are one and a half in some countries, and fifteen hundred in others.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, from UTF-8, UTF-16 or Windows-1252."""
    with _open(path, most_bytes) as file:
        return file.read()


def read_lines(path: Path, most_bytes: int) -> Iterator[str]:
    """Yield a file's lines, each with a line feed for whatever end it has."""
    with _open(path, most_bytes) as file:
        while line := file.readline(MAX_LINE_CHARACTERS):
            if len(line) == MAX_LINE_CHARACTERS:
                raise DataError(f"{path.name} has a line of over a million characters.")
            yield line


@contextmanager
def _open(path: Path, most_bytes: int) -> Iterator[TextIO]:
    from charset_normalizer import from_bytes  # a live session mostly reads no text

    try:
        size = path.stat().st_size
        if size > most_bytes:
            raise DataError(
                f"{path.name} has {size:,} bytes, past the limit of {most_bytes:,} for text of "
                "its kind. Split it, or save it in a binary format."
            )
        match = from_bytes(_sample(path), cp_isolation=["utf_8", "utf_16", "cp1252"]).best()
        if match is None or "\0" in str(match)[:64].rstrip("\0"):
            raise UnicodeError
        with path.open(encoding=match.encoding.replace("utf_8", "utf_8_sig")) as file:
            yield file
    except UnicodeError:
        raise DataError(
            f"{path.name} is not text in UTF-8, UTF-16 or Windows-1252. Save it in UTF-8, and a "
            "workbook as CSV."
        ) from None
    except FileNotFoundError:
        raise DataError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _sample(path: Path) -> bytes:
    """Return the first megabyte that is not ASCII, else the first: a file may not fit in memory."""
    with path.open("rb") as file:
        first = file.read(_PIECE_BYTES)
        pieces = chain([first], iter(partial(file.read, _PIECE_BYTES), b""))
        piece = next(filterfalse(bytes.isascii, pieces), first)
        if file.read(1):  # the piece may end in the middle of a character
            return piece.rstrip(_NOT_ASCII)
        return piece


def whole_rows(lines: Iterator[str]) -> Iterator[str]:
    """Yield lines, but as one those that a quoted cell with line breaks runs over."""
    ahead: deque[str] = deque()
    while True:
        line = ahead.popleft() if ahead else next(lines, "")
        if not line:
            return
        if '"' in line and _has_open_quote(line) and not is_comment(line):
            ahead.extend(islice(lines, _MOST_CELL_LINES - len(ahead)))
            for _ in range(_lines_until_closed(line, ahead)):
                line += ahead.popleft()
        yield line


def _lines_until_closed(row: str, following: Iterable[str]) -> int:
    """Return how many more lines close a row's quoted cell. If none do, the quote is a stray."""
    for n_more, line in enumerate(following, start=1):
        row += line
        if not _has_open_quote(row):
            return n_more
    return 0


def _has_open_quote(row: str) -> bool:
    return bool(re.search(r'(^|[\t;,|]) ?"', _without_quoted_cells(row)))


def _without_quoted_cells(text: str) -> str:
    """Return text with an x for each whole quoted cell, whose signs are no separators."""
    return _QUOTED.sub(r"\1x", text)


def is_comment(line: str) -> bool:
    """Return whether a line is a remark, a code fence, or a spreadsheet's ``sep=`` hint."""
    bare = line.lstrip(' "')
    return bare.startswith(("#", "%", "//", "```", "sep=")) and not _ERROR_CELL.match(bare)


def says_total(cell: str) -> bool:
    """Return whether a cell is what spreadsheets' users put before a row of totals."""
    return cell.casefold().rstrip(":") in ("total", "totals", "sum", "grand total")


def find_separator(lines: Sequence[str]) -> str:
    """Return the usual separator that parts most of these lines; failing all, spaces."""
    lines = [line for line in _without_quoted_cells("".join(lines)).split("\n") if line.strip()]
    parted = {
        separator: [line for line in lines if len(split_line(line, separator)) > 1]
        for separator in _SEPARATORS
    }
    # Spaces come last, since they also stand beside the other separators, and within cells.
    signs = [separator for separator in _SEPARATORS if separator != SPACES]
    signs.sort(key=lambda separator: len(parted[separator]), reverse=True)
    for separator in (*signs, SPACES):
        found = parted[separator]
        if len(found) > len(lines) / 2 and not _is_one_column(lines, found, separator):
            return separator
    return "\t"


def split_line(line: str, separator: str) -> list[str]:
    """Return the tidy cells of one line."""
    if separator == SPACES:
        return [tidy(cell).strip('"') for cell in line.split()] or [""]
    if '"' not in line:
        return [tidy(cell) for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [tidy(cell) for cell in cells]


def tidy(cell: str) -> str:
    """Return a cell without padding, and with one spelling of spaces and accents."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ").replace("\ufeff", ""))
    return cell.strip(" \t\r\n\0\x1a")


def one_line(text: str) -> str:
    """Return text with a space for each control character, which formats use as delimiters."""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def has_decimal_commas(cells: Iterable[str], separator: str) -> bool:
    """Return whether a table's cells show that its commas are decimal points."""
    for cell in cells:
        if "," not in cell:
            continue
        if _GROUPED[","].fullmatch(cell):
            return True
        # Semicolons are what spreadsheets use where the comma is the decimal point.
        if _DECIMAL_COMMA.fullmatch(cell) and (separator == ";" or not _AMBIGUOUS.fullmatch(cell)):
            return True
    return False


def parse_number(cell: str, *, decimal_comma: bool = False) -> float:
    """Return a cell's number, or NaN if it is blank or ``n/a``.

    Raises
    ------
    ValueError
        With the reason, which continues a sentence about the cell.
    """
    if not decimal_comma and _PLAIN.fullmatch(cell):
        return float(cell)
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    if text.casefold() in _MISSING:
        return math.nan
    if _AMBIGUOUS.fullmatch(text) and ("," in text) != decimal_comma:
        raise ValueError("could have a decimal point or a thousands mark. Write it without either")
    for point, grouped in _GROUPED.items():
        if grouped.fullmatch(text):
            text = re.sub(rf"[^\d{point}+-]", "", text)
    try:
        # Python alone takes 1_000 for a number.
        return float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        raise ValueError("is not a number. Correct it") from None


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, with either decimal point."""
    try:
        return not math.isnan(parse_number(cell, decimal_comma="," in cell))
    except ValueError:
        return False


def _is_one_column(lines: Sequence[str], parted: Sequence[str], separator: str) -> bool:
    """Return whether the separator is really part of the cells, under a one-word header."""
    if separator == SPACES:
        return len(parted) < len(lines) and not any(map(is_number, parted[-1].split()))
    commas = all(_DECIMAL_COMMA.fullmatch(line.strip()) for line in parted)
    return separator == "," and commas and len(parted) < len(lines)
