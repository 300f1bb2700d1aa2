"""The top of a text recording: where its rows begin, and what each column is."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from rtsource.core.errors import DataError
from rtsource.io import text
from rtsource.io.annotations import says_simulated
from rtsource.io.channels import labels, units

Role: TypeAlias = Literal["samples", "time_of_day", "marker", "unused"]

TIME_OF_DAY = re.compile(r"(?<![\d:+])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")

_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling|sfreq|srate|fs)(?: ?\(hz\))?[\s\"=:,;]+(?:eeg_)?"
    r"(\d+(?:\.\d+)?) ?(k?)",
    re.IGNORECASE,
)
_LABEL_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.+)[)\]]|[ _/]([mnuµμ]?V|ms|s))")
_MARKER = re.compile(r"marker|event|annot|label|trig|stim|comment|^elements$", re.IGNORECASE)
_UNIT_TESTS = (units.volts_per, units.is_not_voltage, units.is_unstated)
_TYPE_WORDS = frozenset({"eeg", "eog", "ecg", "emg", "stim", "misc"})


@dataclass(frozen=True)
class Column:
    """One column of the file, with its label, type and unit as far as they are known."""

    label: str
    type: str
    unit: str
    role: Role


@dataclass(frozen=True)
class TextLayout:
    """How to read the rows of a text recording.

    Attributes
    ----------
    first_line
        The index of the first row of samples.
    sfreq
        The stated rate; 0 if there is none.
    device
        The program that saved it, if that is known.
    """

    separator: str
    decimal_comma: bool
    first_line: int
    columns: tuple[Column, ...]
    sfreq: float
    device: str
    simulated: bool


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
    counting = [str(number) for number in range(width + 1)]
    if width > 2 and cells[numeric[0]][-width + 1 :] in (counting[1:-1], counting[2:]):
        numeric = numeric[1:] or numeric  # A header that only numbers the columns.
    preamble = "".join(head[: numeric[0]])
    names, stated_units = _headings([cells[n] for n in filled if n < numeric[0]], width)
    rows = [cells[n] for n in numeric]
    device, columns = _columns(preamble, names, stated_units, rows)
    rate = _RATE.search(preamble)
    return TextLayout(
        separator,
        text.has_decimal_commas((cell for row in rows for cell in row), separator),
        numeric[0],
        columns,
        float(rate[1]) * (1000 if rate[2] else 1) if rate else 0.0,
        device,
        says_simulated(preamble),
    )


def _sample_lines(cells: Mapping[int, Sequence[str]]) -> list[int]:
    """Return the lines that have numbers in most of the columns that usually hold them."""
    numbers = {n: {c for c, cell in enumerate(row) if _is_value(cell)} for n, row in cells.items()}
    counts = Counter(column for columns in numbers.values() for column in columns)
    usual = {column for column, count in counts.items() if 2 * count > max(counts.values())}
    return [n for n, columns in numbers.items() if 2 * len(columns & usual) > len(usual)]


def _is_value(cell: str) -> bool:
    return text.is_number(cell) or cell.casefold() == "nan"


def _headings(above: Sequence[Sequence[str]], width: int) -> tuple[list[str], list[str]]:
    """Return the names, and any units, in the rows that are as wide as the samples."""
    stated_units: list[str] = []
    for row in reversed(above):
        row = [row[0].lstrip("#%/ "), *row[1:]]
        row = row[1:] if not row[0] and len(row) > width else row
        filled = [cell.strip("()[]") for cell in row if cell]
        in_units = [cell for cell in filled if any(test(cell) for test in _UNIT_TESTS)]
        if 2 * len(in_units) > len(filled):
            stated_units = [cell.strip("()[]") for cell in row]
        elif {cell.casefold() for cell in filled} <= _TYPE_WORDS and len(filled) > 1:
            continue
        elif len(row) >= width - 1 and 2 * len(filled) >= width and not _RATE.search(" ".join(row)):
            return row, stated_units
    return [], stated_units


def _columns(
    preamble: str, names: list[str], stated_units: list[str], rows: Sequence[Sequence[str]]
) -> tuple[str, tuple[Column, ...]]:
    width = max(len(names), *map(len, rows))
    device = ""
    folded = {name.casefold() for name in names}
    if listed := re.search(r"\blabels:([^,;\t\"\n]+)", preamble):
        device = "Emotiv"
        names = listed[1].split()
    elif "OpenBCI" in preamble or "exg channel 0" in folded:
        device = "OpenBCI"
        names = names if "sample index" in folded else _old_openbci_names(rows[0])
    elif "eeg.counter" in folded or "headset type:" in preamble:
        device = "Emotiv"
    elif "raw_tp9" in folded:
        device = "Mind Monitor"
    elif {"timestamps", "tp9"} <= folded:
        device = "muse-lsl"
    columns: list[Column] = []
    for column in range(width):
        label = [*names, *[""] * width][column]
        unit = [*stated_units, *[""] * width][column]
        parts = _LABEL_AND_UNIT.fullmatch(label)
        if parts and (units.volts_per(tail := parts[2] or parts[3]) or units.is_not_voltage(tail)):
            label = parts[1]
            unit = tail
        role = _role(label, [row[column] for row in rows if column < len(row) and row[column]])
        if names and not label and column == 0:
            label = "Index"
        elif device == "muse-lsl" and not label:
            label = "Marker"  # it is added to the rows after the header has been written
        n_eeg = sum(found.type == "EEG" for found in columns)
        columns.append(_for_device(device, Column(label, "", unit, role), n_eeg))
    return device, tuple(columns)


def _old_openbci_names(row: Sequence[str]) -> list[str]:
    """Name the columns of the layout with no header: an index, EEG, three axes, and times."""
    n_numbers = next((n for n, cell in enumerate(row) if not text.is_number(cell)), len(row))
    n_eeg = next((count for count in (16, 8, 4) if count < n_numbers), 0)
    rest = ["Accel X", "Accel Y", "Accel Z", *["Aux"] * n_numbers][: n_numbers - 1 - n_eeg]
    return ["Sample Index", *["EXG Channel"] * n_eeg, *rest, "Time", "Timestamp"][: len(row)]


def _role(label: str, cells: Sequence[str]) -> Role:
    if 2 * sum(bool(TIME_OF_DAY.search(cell)) for cell in cells) > len(cells):
        return "time_of_day"
    numbers = sum(map(_is_value, cells))
    if 2 * numbers > len(cells) or labels.site(labels.standard_name(label)):
        return "samples"
    return "marker" if _MARKER.search(label) else "unused"


def _for_device(device: str, column: Column, n_eeg_before: int) -> Column:
    """Fill in what a device's files leave unsaid: which columns are EEG, and that it is in µV."""
    if not device:
        return column
    if device == "OpenBCI":
        is_eeg = column.label.casefold().startswith("exg channel")
    else:
        is_eeg = bool(labels.site(labels.standard_name(column.label)))
    if not is_eeg:
        return Column(column.label, "misc", column.unit, column.role)
    label = f"Ch{n_eeg_before + 1}" if device == "OpenBCI" else column.label
    return Column(label, "EEG", "uV", column.role)
