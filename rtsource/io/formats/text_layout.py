"""The top of a text recording: where its rows begin, how they are written, and their rate."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import DataError
from rtsource.io import text
from rtsource.io.annotations import says_simulated
from rtsource.io.channels import units
from rtsource.io.formats.text_columns import (
    OPENVIBE_TIME,
    RATE_HEADING,
    Column,
    Role,
    describe_columns,
    is_value,
    recognise_program,
)

_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling|sfreq|srate|fs)(?: ?\(hz\))?[\s\"=:,;]+(?:eeg_)?"
    r"(?P<number>\d+(?:\.\d+)?) ?(?P<kilo>k?)",
    re.IGNORECASE,
)
_OPENVIBE_MATRIX = re.compile(r"time:\d+(x\d+)*(:\d+)?", re.IGNORECASE)
_TYPE_WORDS = frozenset({"eeg", "eog", "ecg", "emg", "stim", "misc"})


@dataclass(frozen=True)
class TextLayout:
    """How to read the rows of a text recording.

    Attributes
    ----------
    first_line
        The index of the first row of samples.
    sfreq
        The stated rate; 0 if there is none.
    program
        The program that saved it, if that is known.
    """

    separator: str
    decimal_comma: bool
    first_line: int
    columns: tuple[Column, ...]
    sfreq: float
    program: str
    simulated: bool

    def with_role(self, role: Role) -> list[int]:
        """Return the numbers of the columns that have this role."""
        return [number for number, column in enumerate(self.columns) if column.role == role]


def find_layout(path: Path, head: Sequence[str]) -> TextLayout:
    """Work out the layout from a file's first few hundred lines."""
    filled = [n for n, line in enumerate(head) if line.strip(" \t\r\n\0,;")]
    body = [n for n in filled if not text.is_comment(head[n])]
    separator = text.find_separator([head[n] for n in body])
    cells = {n: text.split_line(head[n], separator) for n in filled}
    numeric = _sample_lines({n: cells[n] for n in body if not _RATE.search(head[n])})
    if not numeric:
        raise DataError(
            f"{path.name} has no rows of numbers. A recording as text needs a column for each "
            "channel and a row for each sample."
        )
    width = Counter(len(cells[n]) for n in numeric).most_common(1)[0][0]
    numeric = [n for n in numeric if len(cells[n]) >= width - 1]
    if len(numeric) > 1 and _only_numbers_the_columns(cells[numeric[0]], width):
        numeric = numeric[1:]
    first_line = numeric[0]
    preamble = "".join(head[:first_line])
    headings, stated_units = _headings([cells[n] for n in filled if n < first_line], width)
    if headings and _OPENVIBE_MATRIX.fullmatch(headings[0]):
        raise DataError(
            f"{path.name} holds spectra or features from OpenViBE, and no EEG. Give its CSV File "
            "Writer an input of the type Signal."
        )
    rows = [cells[n] for n in numeric]
    program = recognise_program(preamble, headings)
    sfreq = _stated_rate(preamble, headings, rows[0])
    return TextLayout(
        separator=separator,
        decimal_comma=text.has_decimal_commas((cell for row in rows for cell in row), separator),
        first_line=first_line,
        columns=describe_columns(
            rows,
            program=program,
            preamble=preamble,
            headings=headings,
            stated_units=stated_units,
            sfreq=sfreq,
        ),
        sfreq=sfreq,
        program=program,
        simulated=says_simulated(preamble),
    )


def _sample_lines(cells: Mapping[int, Sequence[str]]) -> list[int]:
    """Return the lines that have numbers in most of the columns that usually hold them."""
    with_numbers = {
        line: {column for column, cell in enumerate(row) if is_value(cell)}
        for line, row in cells.items()
    }
    counts = Counter(column for columns in with_numbers.values() for column in columns)
    usual = {column for column, count in counts.items() if count > max(counts.values()) / 2}
    return [line for line, found in with_numbers.items() if len(found & usual) > len(usual) / 2]


def _only_numbers_the_columns(row: Sequence[str], width: int) -> bool:
    """Return whether a row is a header that counts from 0 or 1, as pandas writes by default."""
    from_zero = [str(number) for number in range(1, width)]
    from_one = [str(number) for number in range(2, width + 1)]
    return width > 2 and list(row[-width + 1 :]) in (from_zero, from_one)


def _headings(above: Sequence[Sequence[str]], width: int) -> tuple[list[str], list[str]]:
    """Return the names, and any units, in the rows that are as wide as the samples."""
    stated_units: list[str] = []
    for cells in reversed(above):
        row = [cells[0].lstrip("#%/ "), *cells[1:]]
        if not row[0] and len(row) > width:  # the comment sign had a cell of its own
            row = row[1:]
        filled = [cell.strip("()[]") for cell in row if cell]
        is_of_types = len(filled) > 1 and {cell.casefold() for cell in filled} <= _TYPE_WORDS
        is_wide_enough = len(row) >= width - 1 and len(filled) >= width / 2
        if sum(map(_is_unit, filled)) > len(filled) / 2:
            stated_units = [cell.strip("()[]") for cell in row]
        elif is_wide_enough and not is_of_types and not _RATE.search(" ".join(row)):
            return row, stated_units
    return [], stated_units


def _is_unit(cell: str) -> bool:
    return bool(units.volts_per(cell)) or units.is_not_voltage(cell) or units.is_unstated(cell)


def _stated_rate(preamble: str, headings: Sequence[str], first_row: Sequence[str]) -> float:
    """Return the rate in a line above the samples, in a heading, or in a column; else 0."""
    in_a_line = _RATE.search(preamble)
    if in_a_line:
        return float(in_a_line["number"]) * (1000 if in_a_line["kilo"] else 1)
    for heading, cell in zip(headings, first_row, strict=False):
        in_heading = OPENVIBE_TIME.fullmatch(heading)
        if in_heading:
            return float(in_heading[1].replace(",", "."))
        if heading.casefold() == RATE_HEADING and text.is_number(cell):
            return text.parse_number(cell, decimal_comma="," in cell)
    return 0.0
