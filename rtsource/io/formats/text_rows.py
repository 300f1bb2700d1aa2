"""The rows of a text recording: their numbers, their times of day, and their markers."""

import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.header import MAX_CHANNELS
from rtsource.core.problems import Problem
from rtsource.core.signal import Samples
from rtsource.io import text
from rtsource.io.channels import labels
from rtsource.io.formats.text_columns import TIME_OF_DAY
from rtsource.io.formats.text_layout import TextLayout

_LINES_AT_ONCE = 2000
_ENDING_LINES = 100
_MOST_TORN_LINES = 3
_THOUSANDS_POINT = re.compile(r"(?<![\d:.])[1-9]\d{0,2}\.\d{3}")


class TextRows:
    """The rows below the header, gathered a batch of lines at a time.

    Attributes
    ----------
    numeric
        The numbers of the file's columns that hold samples.
    markers
        The row and the label of each marker that belongs to its row.
    events
        OpenViBE's markers, which state their own times on the clock of the column of times.
    """

    def __init__(self, path: Path, layout: TextLayout, lines_above: Sequence[str]) -> None:
        self.numeric = layout.with_role("samples")
        self.times_of_day_s = array("d")
        self.markers: list[tuple[int, str]] = []
        self.events: list[Marker] = []
        self.problems: list[Problem] = []
        self._path = path
        self._layout = layout
        self._values = array("d")
        self._n_lines = _count_lines(lines_above)
        self._n_rows = 0
        self._timed = layout.with_role("time_of_day")[:1]
        self._marking = layout.with_role("marker")
        self._event_codes = layout.with_role("event_codes")[:1]
        self._event_times = layout.with_role("event_times")[:1]
        self._event_durations = layout.with_role("event_durations")[:1]
        self._signals = [n for n in self.numeric if self._may_be_eeg(n)] or self.numeric
        self._last_marker: dict[int, tuple[int, str]] = {}
        if not 0 < len(self.numeric) <= MAX_CHANNELS:
            raise DataError(
                f"{path.name} has {len(self.numeric):,} columns of numbers, and a recording "
                f"has 1 to {MAX_CHANNELS:,}. Give each channel a column, and each sample a row."
            )

    @property
    def samples(self) -> Samples:
        """The numbers of all the rows that have been read."""
        return np.frombuffer(self._values).reshape(-1, len(self.numeric))

    def read(self, lines: Iterator[str]) -> None:
        """Take every line to the end of the file. The last ones wait, since they may be torn."""
        waiting: list[str] = []
        while batch := list(islice(lines, _LINES_AT_ONCE)):
            waiting += batch
            self._add(waiting[:-_ENDING_LINES])
            waiting = waiting[-_ENDING_LINES:]
        self._add(self._without_ending(waiting))

    def _may_be_eeg(self, number: int) -> bool:
        column = self._layout.columns[number]
        return column.type != "misc" and not labels.non_eeg_kind(column.label)

    def _split(self, line: str) -> list[str]:
        return text.split_line(line, self._layout.separator)

    def _without_ending(self, lines: list[str]) -> list[str]:
        """Return the file's last lines, less a row of totals and those that are cut short."""
        lines = self._without_last_remarks(lines)
        first_column_holds_words = self._layout.columns[0].role in ("marker", "unused")
        if text.says_total(self._split(lines[-1])[0]) and not first_column_holds_words:
            return lines[:-1]
        n_torn = 0
        while n_torn < _MOST_TORN_LINES and lines and self._is_torn(lines):
            lines = self._without_last_remarks(lines[:-1])
            n_torn += 1
        if n_torn == 1:
            remark = f"The last line of {self._path.name} is cut short, and is left out."
        else:
            remark = (
                f"The last {n_torn} lines of {self._path.name} are cut short, and are left out."
            )
        if n_torn:
            self.problems.append(Problem(severity="warning", text=remark))
        return lines

    def _without_last_remarks(self, lines: list[str]) -> list[str]:
        while len(lines) > 1 and self._holds_no_row(lines[-1], self._split(lines[-1])):
            lines = lines[:-1]
        return lines

    def _holds_no_row(self, line: str, cells: Sequence[str]) -> bool:
        """A row that begins with a spreadsheet's error, such as ``#N/A``, is no comment."""
        has_samples = any(map(text.is_number, cells[1:])) and len(cells) > self._signals[-1]
        return not any(cells) or (text.is_comment(line) and not has_samples)

    def _is_torn(self, lines: Sequence[str]) -> bool:
        """Return whether the last of these lines stops early."""
        cells = self._split(lines[-1])
        if not any(cells):
            return False
        if lines[-1].endswith("\n"):
            # A program that goes on to end the line may also have left out empty cells.
            return len(cells) <= self._signals[-1] or cells[self._signals[-1]] == "-"
        last = self.numeric[-1]
        if len(cells) <= last:
            return True
        if len(cells) == last + 1 and not text.is_number(cells[last]):
            return True
        before = self._split(lines[-2]) if len(lines) > 1 else []
        return len(cells) < len(before) and not (self._marking or self._event_codes)

    def _add(self, lines: list[str]) -> None:
        if not lines:
            return
        block = self._parse_plain(lines)
        if block is None:
            block = self._parse_by_cell(lines)
        elif self._timed or self._marking or self._event_codes:
            for number, line in enumerate(lines):
                cells = line.split(self._layout.separator.strip(" ") or None)
                self._note_markers(cells, self._n_rows + number)
                self._note_events(cells, self._n_rows + number, self._n_lines + number + 1)
                self._note_time(cells)
        self._values.frombytes(block.tobytes())
        self._n_lines += _count_lines(lines)
        self._n_rows += len(block)

    def _parse_plain(self, lines: Sequence[str]) -> Samples | None:
        """Parse lines at numpy's speed, or return None if any of them needs thought."""
        joined = "".join(lines)
        delimiter = self._layout.separator.strip(" ") or None
        widths = {len(line.split(delimiter)) for line in lines}
        if '"' in joined or len(widths) != 1 or max(widths) > len(self._layout.columns):
            return None
        if self._layout.decimal_comma:
            if _THOUSANDS_POINT.search(joined):
                return None
            lines = joined.replace(",", ".").splitlines()
        try:
            with warnings.catch_warnings(action="error"):
                block = np.loadtxt(
                    lines, delimiter=delimiter, usecols=self.numeric, comments=None, ndmin=2
                )
        except (ValueError, UserWarning):
            return None
        return block if len(block) == len(lines) else None

    def _parse_by_cell(self, lines: Sequence[str]) -> Samples:
        rows: list[list[float]] = []
        width = len(self._layout.columns)
        line_number = self._n_lines
        for line in lines:
            line_number += _count_lines([line])
            cells = self._split(line)
            if self._holds_no_row(line, cells):
                continue
            if any(cells[width:]) or len(cells) <= self._signals[-1]:
                raise DataError(
                    f"{self._path.name}, line {line_number}: it has {len(cells)} cells, where the "
                    f"other rows have {width}. Mend or remove that line."
                )
            cells += [""] * (width - len(cells))
            row = self._n_rows + len(rows)
            self._note_markers(cells, row)
            self._note_events(cells, row, line_number)
            # Mind Monitor gives each event a row of its own, with no samples.
            has_samples = any(cells[n] for n in self._signals)
            if has_samples or not any(cells[n] for n in self._marking):
                self._note_time(cells)
                rows.append([self._sample(cells[n], n, row, line_number) for n in self.numeric])
        return np.array(rows).reshape(-1, len(self.numeric))

    def _sample(self, cell: str, column: int, row: int, line_number: int) -> float:
        try:
            return self._number(cell, column, line_number)
        except DataError:
            if labels.non_eeg_kind(self._layout.columns[column].label) != "trigger":
                raise
        self.markers.append((row, cell))  # a column of codes may hold a word now and then
        return np.nan

    def _number(self, cell: str, column: int, line_number: int) -> float:
        try:
            return text.parse_number(cell, decimal_comma=self._layout.decimal_comma)
        except ValueError as reason:
            name = self._layout.columns[column].label or column + 1
            raise DataError(
                f"{self._path.name}, line {line_number}, column {name}: {cell!r} {reason}."
            ) from None

    def _note_markers(self, cells: Sequence[str], row: int) -> None:
        for column in self._marking:
            name = text.tidy(cells[column]) if column < len(cells) else ""
            if not name:
                continue
            # A class written on every row marks only where it changes.
            if self._last_marker.get(column) != (row - 1, name):
                self.markers.append((row, name))
            self._last_marker[column] = (row, name)

    def _note_events(self, cells: Sequence[str], row: int, line_number: int) -> None:
        """OpenViBE lists a chunk's events in one row, with colons between them."""
        codes = [code.removesuffix(".0") for code in _listed(cells, self._event_codes)]
        if not codes:
            return
        times = _listed(cells, self._event_times)
        durations = _listed(cells, self._event_durations)
        if not times:
            self.markers += [(row, code) for code in codes]
            return
        if len(times) != len(codes) or len(durations) not in (0, len(codes)):
            raise DataError(
                f"{self._path.name}, line {line_number}: it has {len(codes)} event codes, but "
                "not as many dates and durations. If a spreadsheet has changed these cells, use "
                "the file that OpenViBE saved."
            )
        for number, code in enumerate(codes):
            onset_s = self._number(times[number], self._event_times[0], line_number)
            duration_s = 0.0
            if durations:
                duration_s = self._number(durations[number], self._event_durations[0], line_number)
            self.events.append(Marker(onset_s, code, duration_s))

    def _note_time(self, cells: Sequence[str]) -> None:
        for column in self._timed:
            match = TIME_OF_DAY.search(cells[column]) if column < len(cells) else None
            if match is None:
                self.times_of_day_s.append(np.nan)
                continue
            hours, minutes, seconds = match.groups()
            seconds = seconds.replace(",", ".")
            self.times_of_day_s.append(3600 * int(hours) + 60 * int(minutes) + float(seconds))


def _listed(cells: Sequence[str], columns: Sequence[int]) -> list[str]:
    """Return the entries of the cells in these columns, which have colons between them."""
    filled = [text.tidy(cells[column]) for column in columns if column < len(cells)]
    return [entry.strip() for cell in filled if cell for entry in cell.split(":")]


def _count_lines(rows: Sequence[str]) -> int:
    """Return the lines of the file that these rows take, since a quoted cell may have several."""
    return sum(row.count("\n") or 1 for row in rows)
