"""Reading recordings saved as text: OpenBCI, Muse, Mind Monitor, Emotiv and plain CSV."""

import re
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.header import MAX_CHANNELS, Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats, Samples
from rtsource.core.timing import counter_step
from rtsource.io import text
from rtsource.io.channels import labels
from rtsource.io.channels.mapping import MIN_SFREQ
from rtsource.io.formats.text_layout import TIME_OF_DAY, TextLayout, find_layout
from rtsource.io.formats.timestamps import RegularStamps, estimate_sfreq
from rtsource.io.recording import Contents

MAX_TEXT_BYTES = 2**31

_HEAD_LINES = 200
_LINES_AT_ONCE = 2000
_TIME_LABEL = re.compile(r"(original|unix|lsl)?[ _]?time[ _]?(stamp)?s?|t|seconds", re.IGNORECASE)
_PER_SECOND = {"s": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6}
_HALF_DAY_S = 43_200


def read_text_recording(path: Path, overrides: Overrides) -> Contents:
    """Read a table with a column for each channel and a row for each sample."""
    lines = text.whole_rows(text.read_lines(path, MAX_TEXT_BYTES))
    head = list(islice(lines, _HEAD_LINES))
    layout = find_layout(path, head)
    body = _Body(path, layout, _count_lines(head[: layout.first_line]))
    rest = chain(head[layout.first_line :], lines)
    batches = iter(lambda: list(islice(rest, _LINES_AT_ONCE)), [])
    for batch, following in pairwise(chain(batches, [[]])):
        body.add(batch if following else body.without_ending(batch))
    rows = np.frombuffer(body.values).reshape(-1, len(body.numeric))
    columns = [layout.columns[column] for column in body.numeric]

    problems = body.problems
    stamps, timing = _stamps(layout, body, rows)
    sfreq = layout.sfreq
    if not sfreq and stamps is not None and (measured := estimate_sfreq(stamps)) > 0:
        sfreq = measured
        if not overrides.sfreq:
            _refuse_slow_rows(path, layout, sfreq)
            remark = f"No rate is stated. {timing} shows {sfreq:g} Hz; if not, give `sfreq=`."
            problems.append(Problem(severity="note", text=remark))
    breaks = _counter_breaks([column.label for column in columns], rows)
    if stamps is not None and sfreq:
        timeline = RegularStamps.fit(stamps, sfreq)
        problems += [] if overrides.sfreq else timeline.check_rate()
        breaks += timeline.breaks
    header = Header(
        name=path.name,
        sfreq=sfreq,
        labels=tuple(column.label for column in columns),
        types=tuple(column.type for column in columns),
        units=tuple(column.unit for column in columns),
        simulated=layout.simulated,
    )
    marker_sfreq = sfreq or overrides.sfreq or 1.0
    markers = [Marker(row / marker_sfreq, name) for row, name in body.markers]
    return Contents(header, len(rows), lambda a, b: rows[a:b], markers, breaks, problems=problems)


@dataclass
class _Body:
    """The rows below the header, gathered a batch of lines at a time."""

    path: Path
    layout: TextLayout
    _line: int
    values: array = field(default_factory=lambda: array("d"))
    times_of_day_s: array = field(default_factory=lambda: array("d"))
    markers: list[tuple[int, str]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    def __post_init__(self) -> None:
        columns = self.layout.columns
        roles = [column.role for column in columns]
        self.numeric = [n for n, role in enumerate(roles) if role == "samples"]
        self._timed = [n for n, role in enumerate(roles) if role == "time_of_day"][:1]
        self._marking = [n for n, role in enumerate(roles) if role == "marker"]
        self._signals = [
            n
            for n in self.numeric
            if columns[n].type != "misc" and not labels.non_eeg_kind(columns[n].label)
        ] or self.numeric
        self._held: dict[int, tuple[int, str]] = {}
        self._n_rows = 0
        if not 0 < len(self.numeric) <= MAX_CHANNELS:
            raise DataError(
                f"{self.path.name} has {len(self.numeric):,} columns of numbers, and a recording "
                f"has 1 to {MAX_CHANNELS:,}. Give each channel a column, and each sample a row."
            )

    def without_ending(self, lines: list[str]) -> list[str]:
        """Return the file's last lines, less a row of totals or one that is cut short."""
        while len(lines) > 1 and not lines[-1].strip(" \t\n,;"):
            lines = lines[:-1]
        first_cell = text.split_line(lines[-1], self.layout.separator)[0]
        if text.says_total(first_cell) and self.layout.columns[0].role not in ("marker", "unused"):
            return lines[:-1]
        if not lines[-1].endswith("\n") and self._is_torn(lines):
            remark = f"The last line of {self.path.name} is cut short, and is left out."
            self.problems.append(Problem(severity="warning", text=remark))
            return lines[:-1]
        return lines

    def add(self, lines: list[str]) -> None:
        block = self._parse_plain(lines)
        if block is None:
            block = self._parse_by_cell(lines)
        elif self._timed or self._marking:
            for row, line in enumerate(lines, start=self._n_rows):
                cells = line.split(self.layout.separator.strip(" ") or None)
                self._note_markers(cells, row)
                self._note_time(cells)
        self.values.frombytes(block.tobytes())
        self._line += _count_lines(lines)
        self._n_rows += len(block)

    def _is_torn(self, lines: Sequence[str]) -> bool:
        cells = text.split_line(lines[-1], self.layout.separator)
        last = self.numeric[-1]
        if not any(cells):
            return False
        if len(cells) <= last or (last == len(cells) - 1 and not text.is_number(cells[last])):
            return True
        before = text.split_line(lines[-2], self.layout.separator) if len(lines) > 1 else []
        return len(cells) < len(before) and not self._marking

    def _parse_plain(self, lines: Sequence[str]) -> Samples | None:
        """Parse lines at numpy's speed, or return None if any of them needs thought."""
        separator = self.layout.separator
        joined = "".join(lines)
        delimiter = separator.strip(" ") or None
        widths = {len(line.split(delimiter)) for line in lines}
        if '"' in joined or len(widths) != 1 or max(widths) > len(self.layout.columns):
            return None
        if self.layout.decimal_comma:
            if re.search(r"(?<![\d:.])[1-9]\d{0,2}\.\d{3}", joined):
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
        width = len(self.layout.columns)
        number = self._line
        for line in lines:
            number += _count_lines([line])
            cells = text.split_line(line, self.layout.separator)
            has_samples = any(map(text.is_number, cells[1:])) and len(cells) > self._signals[-1]
            if not any(cells) or (text.is_comment(line) and not has_samples):
                continue
            if any(cells[width:]) or len(cells) <= self._signals[-1]:
                raise DataError(
                    f"{self.path.name}, line {number}: it has {len(cells)} cells, where the other "
                    f"rows have {width}. Mend or remove that line."
                )
            cells += [""] * (width - len(cells))
            self._note_markers(cells, self._n_rows + len(rows))
            # Mind Monitor gives each event a row of its own, with no samples.
            if any(cells[n] for n in self._signals) or not any(cells[n] for n in self._marking):
                self._note_time(cells)
                row = self._n_rows + len(rows)
                rows.append([self._number(cells[n], n, row, number) for n in self.numeric])
        return np.array(rows).reshape(-1, len(self.numeric))

    def _number(self, cell: str, column: int, row: int, line: int) -> float:
        try:
            return text.parse_number(cell, decimal_comma=self.layout.decimal_comma)
        except ValueError as reason:
            label = self.layout.columns[column].label
            if labels.non_eeg_kind(label) == "trigger":
                self.markers.append((row, cell))
                return np.nan
            raise DataError(
                f"{self.path.name}, line {line}, column {label or column + 1}: {cell!r} {reason}."
            ) from None

    def _note_markers(self, cells: Sequence[str], row: int) -> None:
        for column in self._marking:
            if column < len(cells) and (name := text.tidy(cells[column])):
                # A class written on every row marks only where it changes.
                repeated = self._held.get(column) == (row - 1, name)
                self._held[column] = (row, name)
                self.markers += [] if repeated else [(row, name)]

    def _note_time(self, cells: Sequence[str]) -> None:
        for column in self._timed:
            match = TIME_OF_DAY.search(cells[column]) if column < len(cells) else None
            hours, minutes, seconds = match.groups() if match else ("0", "0", "nan")
            seconds = seconds.replace(",", ".")
            self.times_of_day_s.append(3600 * int(hours) + 60 * int(minutes) + float(seconds))


def _count_lines(rows: Sequence[str]) -> int:
    return sum(row.count("\n") or 1 for row in rows)


def _stamps(layout: TextLayout, body: _Body, rows: Samples) -> tuple[Floats | None, str]:
    """Return each row's time in seconds, if the file has any, and where that comes from."""
    for index, column in enumerate(layout.columns[n] for n in body.numeric):
        values = rows[:, index]
        if not _TIME_LABEL.fullmatch(column.label) or not np.isfinite(values).any():
            continue
        if per_second := _PER_SECOND.get(column.unit.casefold()) or _per_second(values):
            unit = {1.0: "seconds", 1e3: "milliseconds"}.get(per_second, "millionths or less")
            return values / per_second, f"Column {column.label!r}, read as {unit},"
    times_s = np.array(body.times_of_day_s)
    if not (known := np.isfinite(times_s)).any():
        return None, ""
    # Only the time of day is read, so that the order of day and month cannot matter.
    times_s[known] = np.unwrap(times_s[known], period=_HALF_DAY_S)
    return times_s, "The time of day"


def _per_second(values: Floats) -> float | None:
    """Return how many of a time column's units make a second, if its values tell."""
    known = values[np.isfinite(values)]
    for per_second in (1.0, 1e3, 1e6, 1e9):
        if 1e9 < known[0] / per_second < 4e9:
            return per_second
    step = np.median(np.diff(known[:: max(len(known) // 50, 1)])) if len(known) > 1 else 0.0
    step /= max(len(known) // 50, 1)
    if step <= 0 or abs(step - 1) < 0.02:
        return None  # It may be a second, a millisecond or a sample number.
    return 1e3 if 0.45 < step <= 10 else 1.0


def _counter_breaks(names: Sequence[str], rows: Samples) -> list[int]:
    """Return where a sample counter, if there is one, skips."""
    for column, name in enumerate(names):
        if labels.non_eeg_kind(name) == "counter" and (step := counter_step(rows[:, column])):
            counts = rows[:, column]
            wraps = (counts[1:] <= counts.min() + step) & (counts[:-1] >= counts.max() - step)
            # Past 2^24, a counter that was sent as a float32 lacks some whole numbers.
            slack = np.where(counts[1:] >= 2**24, np.spacing(counts[1:].astype(np.float32)), 0.5)
            skips = ~(np.abs(np.diff(counts) - step) <= slack)
            return (np.flatnonzero(skips & ~wraps) + 1).tolist()
    return []


def _refuse_slow_rows(path: Path, layout: TextLayout, sfreq: float) -> None:
    if sfreq >= MIN_SFREQ:
        return
    cure = "If its times are wrong, give the rate with `sfreq=`"
    if layout.device == "Mind Monitor":
        cure = "In Mind Monitor, set Recording Interval to Constant, and record again"
    raise DataError(
        f"{path.name} has only one row every {1 / sfreq:.2g} s, a rate of {sfreq:.2g} Hz, which is "
        f"too slow to be raw EEG. {cure}."
    )
