"""Markers from the trigger channels that amplifiers send beside the EEG."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.signal import Samples
from rtsource.io.channels.mapping import ChannelMap

# BioSemi keeps the amplifier's own state in the bits above the 16 trigger lines.
_BIOSEMI_LABELS = ("Status", "Trig1")
_BIOSEMI_LINES = 2**16


def drop_status_bits(rows: Samples, channel_map: ChannelMap) -> Samples:
    """Return the rows with only the 16 trigger lines in any BioSemi status channel."""
    columns = [c for c in channel_map.columns("trigger") if channel_map.names[c] in _BIOSEMI_LABELS]
    if columns:
        rows = rows.astype(np.float64)
        codes = np.nan_to_num(rows[:, columns], posinf=0.0, neginf=0.0)
        rows[:, columns] = np.round(codes) % _BIOSEMI_LINES
    return rows


class TriggerReader:
    """Finds where a trigger channel steps to another value above 0."""

    def __init__(self, channel_map: ChannelMap) -> None:
        self.columns = channel_map.columns("trigger")
        self._channel_map = channel_map
        self._last: Samples | None = None

    def onsets(self, rows: Samples) -> list[tuple[int, str]]:
        """Return the row and the code of each onset in these rows, which follow the last ones."""
        if not self.columns or not len(rows):
            return []
        codes = drop_status_bits(rows, self._channel_map)[:, self.columns]
        codes = np.nan_to_num(codes, posinf=0.0, neginf=0.0)
        before = np.vstack([codes[:1] if self._last is None else self._last, codes[:-1]])
        self._last = codes[-1:]
        found = np.argwhere((codes != before) & (codes > 0))
        return [(int(row), f"{codes[row, column]:.10g}") for row, column in found]


def trigger_markers(
    chunks: Iterable[tuple[int, Samples]], channel_map: ChannelMap
) -> Iterator[Marker]:
    """Yield a marker for each onset in a recording's trigger channels."""
    reader = TriggerReader(channel_map)
    for start, rows in chunks if reader.columns else ():
        for row, code in reader.onsets(rows):
            yield Marker((start + row) / channel_map.sfreq, code)
