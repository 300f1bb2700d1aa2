"""Reading recordings saved as text: OpenBCI, Muse, Mind Monitor, Emotiv, OpenViBE and plain CSV."""

import re
from dataclasses import replace
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.io import text
from rtsource.io.channels.column_shapes import is_clock
from rtsource.io.channels.mapping import MIN_SFREQ
from rtsource.io.formats.counted import follow_counter, without_repeats
from rtsource.io.formats.file_timing import (
    STAMP_UNITS,
    FileTiming,
    in_seconds,
    read_timing,
    unix_unit,
)
from rtsource.io.formats.text_layout import TextLayout, find_layout
from rtsource.io.formats.text_rows import TextRows
from rtsource.io.formats.timestamps import RegularStamps
from rtsource.io.recording import Contents

MAX_TEXT_BYTES = 2**31

_HEAD_LINES = 200
_TIME_LABEL = re.compile(r"(original|unix|lsl)?[ _]?time[ _]?(stamp)?s?|t|seconds", re.IGNORECASE)
_PER_SECOND = {"s": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6}
_HALF_DAY_S = 43_200
_MUSE_RATES = (220.0, 256.0, 500.0)
_USUAL_RATES = {"muse-lsl": (256.0,), "Mind Monitor": _MUSE_RATES}


def read_text_recording(path: Path, overrides: Overrides) -> Contents:
    """Read a table with a column for each channel and a row for each sample."""
    lines = text.whole_rows(text.read_lines(path, MAX_TEXT_BYTES))
    head = list(islice(lines, _HEAD_LINES))
    layout = find_layout(path, head)
    rows = TextRows(path, layout, head[: layout.first_line])
    rows.read(chain(head[layout.first_line :], lines))
    columns = [layout.columns[column] for column in rows.numeric]
    header = Header(
        name=path.name,
        sfreq=layout.sfreq,
        labels=tuple(column.label for column in columns),
        types=tuple(column.type for column in columns),
        units=tuple(column.unit for column in columns),
        simulated=layout.simulated,
    )
    contents = replace(Contents.of(header, rows.samples), problems=rows.problems)

    stamps, origin = _stamps(layout, rows)
    if stamps is None:
        markers = _row_markers(rows, layout.sfreq or overrides.sfreq or 1.0)
        return follow_counter(replace(contents, markers=markers), overrides)
    seconds = in_seconds(stamps, overrides.sfreq or layout.sfreq)
    timing = read_timing(contents, seconds.stamps, overrides, _USUAL_RATES.get(layout.program, ()))
    problems = [*rows.problems, *seconds.problems]
    if not overrides.sfreq:  # or the user has already overruled the times
        if timing.sfreq and not layout.sfreq:
            _refuse_slow_rows(path, layout, timing.sfreq)
            remark = (
                f"No rate is stated. {origin} shows {timing.sfreq:g} Hz; if not, give `sfreq=`."
            )
            problems.append(Problem(severity="note", text=remark))
        problems += timing.problems
    marker_sfreq = timing.sfreq or overrides.sfreq or 1.0
    contents = replace(
        contents,
        header=header.model_copy(update={"sfreq": timing.sfreq}),
        markers=_row_markers(rows, marker_sfreq),
        problems=problems,
    )
    contents = without_repeats(contents, timing.tally, marker_sfreq)
    return _with_events(replace(contents, breaks=timing.breaks), rows.events, timing)


def _row_markers(rows: TextRows, sfreq: float) -> list[Marker]:
    return [Marker(row / sfreq, name) for row, name in rows.markers]


def _with_events(contents: Contents, events: list[Marker], timing: FileTiming) -> Contents:
    """Add the markers that state their own times."""
    if not events or not timing.sfreq:
        return contents
    timeline = RegularStamps.fit(timing.stamps, timing.sfreq, timing.breaks)
    times = np.array([event.onset_s for event in events])
    placed, problems = timeline.place(times, [event.label for event in events])
    inside = compress(events, timeline.covers(times))
    markers = [
        replace(marker, duration_s=event.duration_s)
        for marker, event in zip(placed, inside, strict=False)
    ]
    return replace(
        contents, markers=[*contents.markers, *markers], problems=[*contents.problems, *problems]
    )


def _stamps(layout: TextLayout, rows: TextRows) -> tuple[Floats | None, str]:
    """Return each row's time in seconds, if the file has any, and where that comes from."""
    for index, number in enumerate(rows.numeric):
        column = layout.columns[number]
        values = rows.samples[:, index]
        if not _holds_times(column.label, values):
            continue
        per_second = _PER_SECOND.get(column.unit.casefold()) or _per_second(values)
        if per_second:
            origin = f"Column {column.label or number + 1!r}, read as {STAMP_UNITS[per_second]},"
            return values / per_second, origin
    times_s = np.array(rows.times_of_day_s)
    known = np.isfinite(times_s)
    if not known.any():
        return None, ""
    # Only the time of day is read, so that the order of day and month cannot matter.
    times_s[known] = np.unwrap(times_s[known], period=_HALF_DAY_S)
    return times_s, "The time of day"


def _holds_times(label: str, values: Floats) -> bool:
    """BrainFlow's files have no headings, so their Unix times are known by their values."""
    known = values[np.isfinite(values)]
    if not len(known):
        return False
    if label:
        return bool(_TIME_LABEL.fullmatch(label))
    return (
        unix_unit(known[0]) is not None and known[-1] > known[0] and is_clock(known[:_HEAD_LINES])
    )


def _per_second(values: Floats) -> float | None:
    """Return how many of a time column's units make a second, if its values alone tell."""
    known = values[np.isfinite(values)]
    if unix_unit(known[0]) or len(known) < 2:
        return unix_unit(known[0])
    stride = max(len(known) // 50, 1)
    step = np.median(np.diff(known[::stride])) / stride
    if step <= 0 or abs(step - 1) < 0.02:
        return None  # It may be a second, a millisecond or a sample number.
    is_a_step_in_milliseconds = 0.45 < step <= 10
    return 1e3 if is_a_step_in_milliseconds else 1.0


def _refuse_slow_rows(path: Path, layout: TextLayout, sfreq: float) -> None:
    if sfreq >= MIN_SFREQ:
        return
    cure = "If its times are wrong, give the rate with `sfreq=`"
    if layout.program == "Mind Monitor":
        cure = "In Mind Monitor, set Recording Interval to Constant, and record again"
    raise DataError(
        f"{path.name} has only one row every {1 / sfreq:.2g} s, a rate of {sfreq:.2g} Hz, which is "
        f"too slow to be raw EEG. {cure}."
    )
