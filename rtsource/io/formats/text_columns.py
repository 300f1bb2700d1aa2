"""What each column of a text recording is, and what the programs that save such files state."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Literal, TypeAlias

from rtsource.io import text
from rtsource.io.channels import labels, units

Role: TypeAlias = Literal[
    "samples", "time_of_day", "marker", "event_codes", "event_times", "event_durations", "unused"
]

TIME_OF_DAY = re.compile(r"(?<![\d:+])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
OPENVIBE_TIME = re.compile(r"time:(\d+(?:[.,]\d+)?) ?hz", re.IGNORECASE)
RATE_HEADING = "sampling rate"
"""OpenViBE's older files have such a column, which is filled in on the first row only."""

_LABEL_AND_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.+)[)\]]|[ _/]([mnuµμ]?V|ms|s))")
_MARKER = re.compile(r"marker|event|annot|label|trig|stim|comment|^elements$", re.IGNORECASE)
_OPENVIBE_ROLES: dict[str, Role] = {
    "event id": "event_codes",
    "event date": "event_times",
    "event duration": "event_durations",
}
_OPENBCI_CHANNELS = re.compile(r"number of channels[\s\"=:,;]+(\d+)", re.IGNORECASE)
_OPENBCI_BOARDS = {"ganglion": 4, "daisy": 16, "cyton": 8}
_OPENBCI_RATES = {200.0: 4, 1600.0: 4, 125.0: 16}
_CYTON_WIDTHS = (23, 24)  # the numbers in a row of GUI 5 and later, without and with a marker


@dataclass(frozen=True)
class Column:
    """One column of the file, with its label, type and unit as far as they are known."""

    label: str
    type: str
    unit: str
    role: Role


def recognise_program(preamble: str, headings: Sequence[str]) -> str:
    """Return the program that saved a file, or ``""`` if it is none that is known."""
    folded = {heading.casefold() for heading in headings}
    if _emotivs_listed_names(preamble):
        return "Emotiv"
    if "OpenBCI" in preamble or "exg channel 0" in folded:
        return "OpenBCI"
    if "eeg.counter" in folded or "headset type:" in preamble:
        return "Emotiv"
    if "raw_tp9" in folded:
        return "Mind Monitor"
    if {"timestamps", "tp9"} <= folded:
        return "muse-lsl"
    if any(map(OPENVIBE_TIME.fullmatch, headings)):
        return "OpenViBE"
    return ""


def describe_columns(
    rows: Sequence[Sequence[str]],
    *,
    program: str,
    preamble: str,
    headings: Sequence[str],
    stated_units: Sequence[str],
    sfreq: float,
) -> tuple[Column, ...]:
    """Describe each column, given the first rows of samples and all that stands above them."""
    width = max(len(headings), *map(len, rows))
    if program == "Emotiv":
        headings = _emotivs_listed_names(preamble) or headings
    elif program == "OpenBCI" and "sample index" not in map(str.casefold, headings):
        headings = _openbci_headings(preamble, sfreq, rows[0])
    columns: list[Column] = []
    for number in range(width):
        label, unit = _label_and_unit(_entry(headings, number), _entry(stated_units, number))
        cells = [row[number] for row in rows if _entry(row, number)]
        role = _role(label, cells)
        if headings and not label and number == 0:
            label = "Index"
        elif program == "muse-lsl" and not label:
            label = "Marker"  # it is added to the rows after the header has been written
        column = Column(label=label, type="", unit=unit, role=role)
        n_eeg = sum(found.type == "EEG" for found in columns)
        columns.append(_as_its_program_means(program, column, n_eeg))
    return tuple(columns)


def is_value(cell: str) -> bool:
    """Return whether a cell holds a sample, which may be NaN."""
    return text.is_number(cell) or cell.casefold() == "nan"


def _entry(cells: Sequence[str], number: int) -> str:
    return cells[number] if number < len(cells) else ""


def _emotivs_listed_names(preamble: str) -> list[str]:
    """Emotiv's older files name all their columns within one cell of the first row."""
    listed = re.search(r"\blabels:([^,;\t\"\n]+)", preamble)
    return listed[1].split() if listed else []


def _label_and_unit(heading: str, stated_unit: str) -> tuple[str, str]:
    """Take a unit out of a heading such as ``Cz (uV)``."""
    parts = _LABEL_AND_UNIT.fullmatch(heading)
    if parts:
        unit = parts[2] or parts[3]
        if units.volts_per(unit) or units.is_not_voltage(unit):
            return parts[1], unit
    return heading, stated_unit


def _openbci_headings(preamble: str, sfreq: float, row: Sequence[str]) -> list[str]:
    """Name the columns of a file with no headings: an index, EEG, three axes, more, and times."""
    n_numbers = next((n for n, cell in enumerate(row) if not text.is_number(cell)), len(row))
    n_eeg = _openbci_channels(preamble, sfreq, n_numbers)
    numeric = ["Sample Index"]
    numeric.extend(repeat("EXG Channel", n_eeg))
    numeric.extend(("Accel X", "Accel Y", "Accel Z"))
    numeric.extend(repeat("Aux", n_numbers))
    headings = [*numeric[: max(n_numbers, 1)], "Time", "Timestamp"]
    return headings[: len(row)]


def _openbci_channels(preamble: str, sfreq: float, n_numbers: int) -> int:
    """Return the number of EEG channels. What the file states comes before any guess."""
    candidates: list[int] = []
    stated = _OPENBCI_CHANNELS.search(preamble)
    if stated:
        candidates.append(int(stated[1]))
    candidates += [n for board, n in _OPENBCI_BOARDS.items() if board in preamble.casefold()]
    if sfreq in _OPENBCI_RATES:
        candidates.append(_OPENBCI_RATES[sfreq])
    if n_numbers in _CYTON_WIDTHS:
        candidates.append(8)
    candidates += [16, 8, 4]
    return next((count for count in candidates if count < n_numbers), 0)


def _role(label: str, cells: Sequence[str]) -> Role:
    if label.casefold() == RATE_HEADING:
        return "unused"
    n_times = sum(bool(TIME_OF_DAY.search(cell)) for cell in cells)
    if n_times > len(cells) / 2:
        return "time_of_day"
    n_values = sum(map(is_value, cells))
    if n_values > len(cells) / 2 or labels.site(labels.standard_name(label)):
        return "samples"
    if _MARKER.search(label):
        return "marker"
    return "unused"


def _as_its_program_means(program: str, column: Column, n_eeg_before: int) -> Column:
    """Fill in what a program's files leave unsaid, such as which columns are EEG in µV."""
    if not program:
        return column
    if program == "OpenViBE":
        return _as_openvibe_means(column)
    if program == "OpenBCI":
        if column.label.casefold().startswith("exg channel"):
            return replace(column, label=f"Ch{n_eeg_before + 1}", type="EEG", unit="uV")
    elif labels.site(labels.standard_name(column.label)):
        return replace(column, type="EEG", unit="uV")
    return replace(column, type="misc")


def _as_openvibe_means(column: Column) -> Column:
    """Its channels are in whatever unit their driver sends."""
    heading = column.label.casefold()
    if OPENVIBE_TIME.fullmatch(heading):
        return replace(column, label="Time", type="misc", unit="s")
    if heading == "epoch":
        return replace(column, type="misc")
    if heading in _OPENVIBE_ROLES:
        return replace(column, role=_OPENVIBE_ROLES[heading])
    return column
