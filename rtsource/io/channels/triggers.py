"""Markers from the trigger channels that amplifiers send beside the EEG."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.signal import Floats, Samples
from rtsource.io.channels.mapping import ChannelMap

# BioSemi keeps the amplifier's own state in the bits above the 16 trigger lines.
_BIOSEMI_LABELS = ("status", "trig1")
_LINES = 2**16
_UNWIRED = 0xFF00  # with a cable of 8 bits, the other lines rest high
_LONGEST_PULSE_S = 0.5
_SETTLING_S = 0.02

_Step = tuple[int, float]


def drop_status_bits(rows: Samples, channel_map: ChannelMap) -> Samples:
    """Return the rows with only the 16 trigger lines in any BioSemi status channel."""
    if columns := [c for c in channel_map.columns("trigger") if _has_status(channel_map, c)]:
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
        self._lines = [_Line(channel_map.sfreq, _has_status(channel_map, c)) for c in self.columns]
        self._n_seen = 0

    def onsets(self, rows: Samples) -> list[tuple[int, str]]:
        """Return the row and the code of each onset. That of a filtered pulse may be past."""
        first = self._n_seen
        self._n_seen = self._n_seen + len(rows)
        return sorted(
            (sample - first, f"{code:.10g}")
            for column, line in zip(self.columns, self._lines if len(rows) else (), strict=False)
            for sample, code in line.codes(first, rows[:, column].astype(float))
        )


class _Line:
    """One channel. A step to a code above 0 is an onset, unless it only ends a pulse."""

    def __init__(self, sfreq: float, has_status: bool) -> None:
        self._has_status = has_status
        self._longest_pulse = _LONGEST_PULSE_S * sfreq
        self._n_settling = max(round(_SETTLING_S * sfreq), 4)
        self._level = np.nan
        self._moving: list[float] = []
        self._held: list[_Step] = []
        """The last two codes, and when each began."""

    def codes(self, first: int, values: Floats) -> Iterator[_Step]:
        values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        if not self._held:
            self._level = values.item(0)
            self._held = [(first - round(self._longest_pulse), self._code(self._level))]
        for sample, level in self._steps(first, values):
            rest_from, rest = self._held[0]
            began, last = self._held[-1]
            if (code := self._code(level)) == last:
                continue
            self._held = [(began, last), (sample, code)]
            if code == rest and sample - began < min(self._longest_pulse, (began - rest_from) / 2):
                self._held = [(rest_from, rest)]
            elif code > 0:
                yield sample, code

    def _code(self, level: float) -> float:
        if self._has_status:
            level = round(level) % _LINES
        elif abs(level - round(level)) < 0.05:  # as a file's scaling leaves it
            level = round(level)
        return level - _UNWIRED if _UNWIRED <= level < _LINES else level

    def _steps(self, first: int, values: Floats) -> Iterator[_Step]:
        """Whole numbers step at once. Fractions show a filter, whose ringing must settle first."""
        if not (self._moving or self._level % 1 or (values % 1).any()):
            rows = np.flatnonzero(np.diff(values, prepend=self._level))
            self._level = values.item(-1)
            yield from zip((first + rows).tolist(), values[rows].tolist(), strict=True)
            return
        moving = self._moving
        n_settling = self._n_settling
        for sample, value in enumerate(values.tolist(), first):
            if not moving and not (value % 1 or self._level % 1):
                yield from [(sample, value)] * (value != self._level)
                self._level = value
            elif moving or value != self._level:
                moving.append(value)
                last = moving[-n_settling:]
                if len(last) == n_settling and max(last) - min(last) < 0.4:
                    yield from self._settle(sample + 1 - len(moving), np.array(moving))
                    moving.clear()

    def _settle(self, first: int, values: Floats) -> Iterator[_Step]:
        before = self._level
        after = float(np.median(values[-self._n_settling :]))
        if len(np.unique(values)) <= 3 and np.abs(np.diff(values, prepend=before)).max() >= 0.5:
            rows = np.flatnonzero(np.diff(values, prepend=before))  # codes such as 1.5
            self._level = values.item(-1)
            yield from zip((first + rows).tolist(), values[rows].tolist(), strict=True)
            return
        before = round(before)
        after = round(after)
        self._level = after
        rise = values - before
        peak = rise[np.abs(rise).argmax()]
        if after != before and abs(peak) < 1.5 * abs(after - before):
            yield first + int(np.argmax(rise / (after - before) >= 0.5)), after
        elif abs(peak) >= 0.5:
            edges = np.flatnonzero(np.diff(rise / peak >= 0.4, prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                yield first + start, before + round(_height(rise, start, stop))
                yield first + stop, after


def _height(rise: Floats, start: int, stop: int) -> float:
    """Return the height of the pulse from ``start`` to ``stop``, as it was before a low-pass."""
    top = rise[start + 1 : stop - 1] if stop - start > 2 else rise[start:stop]
    return float(np.average(top, weights=np.hanning(len(top) + 2)[1:-1]))


def trigger_markers(
    chunks: Iterable[tuple[int, Samples]], channel_map: ChannelMap
) -> Iterator[Marker]:
    """Yield a marker for each onset in a recording's trigger channels."""
    reader = TriggerReader(channel_map)
    for start, rows in chunks if reader.columns else ():
        for row, code in reader.onsets(rows):
            yield Marker((start + row) / channel_map.sfreq, code)
