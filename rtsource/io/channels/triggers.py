"""Markers from the trigger channels that amplifiers send beside the EEG."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.signal import Floats, Samples
from rtsource.dsp.runs import true_runs
from rtsource.io.channels.mapping import ChannelMap

# BioSemi keeps the amplifier's own state in the bits above the 16 trigger lines.
_BIOSEMI_LABELS = ("status", "trig1")
_LINES = 2**16
_UNWIRED = 0xFF00  # with a cable of 8 bits, the other lines rest high
_LONGEST_PULSE_S = 0.5
_SETTLING_S = 0.02
_SETTLED_RANGE = 0.4  # of one code


class _Step(NamedTuple):
    """A line goes to ``level`` at ``sample``."""

    sample: int
    level: float


def drop_status_bits(rows: Samples, channel_map: ChannelMap) -> Samples:
    """Return the rows with only the 16 trigger lines in any BioSemi status channel."""
    triggers = channel_map.columns("trigger")
    columns = [column for column in triggers if _has_status(channel_map, column)]
    if columns:
        rows = rows.astype(np.float64)
        codes = np.nan_to_num(rows[:, columns], posinf=0.0, neginf=0.0)
        rows[:, columns] = np.round(codes) % _LINES
    return rows


def _has_status(channel_map: ChannelMap, column: int) -> bool:
    return channel_map.names[column].casefold() in _BIOSEMI_LABELS


class TriggerReader:
    """Finds the codes in every trigger channel, however the samples are cut into chunks."""

    def __init__(self, channel_map: ChannelMap) -> None:
        self.columns = channel_map.columns("trigger")
        self._lines = [
            _Line(channel_map.sfreq, has_status=_has_status(channel_map, column))
            for column in self.columns
        ]
        self._n_seen = 0

    def onsets(self, rows: Samples) -> list[tuple[int, str]]:
        """Return the row and the code of each onset.

        A filtered pulse is known only once it has settled, so its row may be negative.
        """
        if not len(rows):
            return []
        first = self._n_seen
        self._n_seen += len(rows)
        onsets = []
        for column, line in zip(self.columns, self._lines, strict=True):
            for sample, code in line.codes(first, rows[:, column].astype(float)):
                onsets.append((sample - first, f"{code:.10g}"))
        return sorted(onsets)


class _Line:
    """One trigger channel, which holds a code until it steps to another.

    A step to a code above 0 is an onset. But a line need not rest at 0, and its return to the
    resting code is no onset. That return is known by its timing: the code before it was held only
    briefly, and for under half as long as the rest before that.
    """

    def __init__(self, sfreq: float, *, has_status: bool) -> None:
        self._has_status = has_status
        self._longest_pulse = _LONGEST_PULSE_S * sfreq
        self._steps = _StepFinder(sfreq)
        self._held: list[_Step] = []
        """The last two codes, and when each began."""

    def codes(self, first: int, values: Floats) -> Iterator[_Step]:
        """Yield the onsets among these values, the first of which is sample ``first``."""
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        if not self._held:  # it is taken to have rested at its first value for a while
            self._held = [_Step(first - round(self._longest_pulse), self._code(values.item(0)))]
        for sample, level in self._steps.find(first, values):
            rest = self._held[0]
            last = self._held[-1]
            code = self._code(level)
            if code == last.level:
                continue
            longest_pulse = min(self._longest_pulse, (last.sample - rest.sample) / 2)
            if code == rest.level and sample - last.sample < longest_pulse:
                self._held = [rest]
                continue
            self._held = [last, _Step(sample, code)]
            if code > 0:
                yield _Step(sample, code)

    def _code(self, level: float) -> float:
        if self._has_status:
            level = round(level) % _LINES
        elif abs(level - round(level)) < 0.05:  # as a file's scaling leaves it
            level = round(level)
        if _UNWIRED <= level < _LINES:
            return level - _UNWIRED
        return level


class _StepFinder:
    """Finds the steps of a line, even if it has been filtered or resampled with the EEG.

    Between whole numbers, every change is a step. A fraction shows a filter, which smears each
    step and rings around it. The values are then gathered until they have settled, and the steps
    are recovered from the shape of that stretch.
    """

    def __init__(self, sfreq: float) -> None:
        self._n_settling = max(round(_SETTLING_S * sfreq), 4)
        self._level = np.nan
        self._moving: list[float] = []

    def find(self, first: int, values: Floats) -> Iterator[_Step]:
        """Yield the steps that these values complete."""
        if np.isnan(self._level):
            self._level = values.item(0)
        has_fractions = self._level % 1 or (values % 1).any()
        if not (self._moving or has_fractions):
            yield from self._every_change(first, values)
            return
        for sample, value in enumerate(values.tolist(), first):
            is_sharp = not (self._moving or value % 1 or self._level % 1)
            if is_sharp and value != self._level:
                self._level = value
                yield _Step(sample, value)
            elif self._moving or value != self._level:
                self._moving.append(value)
                if self._has_settled():
                    began = sample + 1 - len(self._moving)
                    yield from self._recover(began, np.array(self._moving))
                    self._moving.clear()

    def _every_change(self, first: int, values: Floats) -> Iterator[_Step]:
        rows = np.flatnonzero(np.diff(values, prepend=self._level))
        self._level = values.item(-1)
        for row in rows.tolist():
            yield _Step(first + row, values.item(row))

    def _has_settled(self) -> bool:
        last = self._moving[-self._n_settling :]
        return len(last) == self._n_settling and max(last) - min(last) < _SETTLED_RANGE

    def _recover(self, first: int, values: Floats) -> Iterator[_Step]:
        """Yield the steps in a stretch from the first movement until the line has settled."""
        largest_change = np.abs(np.diff(values, prepend=self._level)).max()
        if len(np.unique(values)) <= 3 and largest_change >= 0.5:  # no filter: codes such as 1.5
            yield from self._every_change(first, values)
            return
        before = round(self._level)
        after = round(float(np.median(values[-self._n_settling :])))
        self._level = after
        rise = values - before
        peak = rise[np.abs(rise).argmax()]
        is_one_step = after != before and abs(peak) < 1.5 * abs(after - before)
        if is_one_step:
            half_way = int(np.argmax(rise / (after - before) >= 0.5))
            yield _Step(first + half_way, after)
        elif abs(peak) >= 0.5:
            for start, stop in true_runs(rise / peak >= 0.4).tolist():
                yield _Step(first + start, before + round(_height(rise, start, stop)))
                yield _Step(first + stop, after)


def _height(rise: Floats, start: int, stop: int) -> float:
    """Return the height of the pulse from ``start`` to ``stop``, as it was before a low-pass."""
    top = rise[start + 1 : stop - 1] if stop - start > 2 else rise[start:stop]
    return float(np.average(top, weights=np.hanning(len(top) + 2)[1:-1]))


def trigger_markers(
    chunks: Iterable[tuple[int, Samples]], channel_map: ChannelMap
) -> Iterator[Marker]:
    """Yield a marker for each onset in a recording's trigger channels."""
    reader = TriggerReader(channel_map)
    if not reader.columns:
        return
    for start, rows in chunks:
        for row, code in reader.onsets(rows):
            yield Marker((start + row) / channel_map.sfreq, code)
