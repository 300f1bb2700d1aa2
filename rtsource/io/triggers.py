"""Markers from the trigger channels that amplifiers send beside the EEG."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.signal import Samples
from rtsource.io.channel_map import ChannelMap

# BioSemi keeps the amplifier's own state in the bits above the 16 trigger lines.
_BIOSEMI_LABELS = ("Status", "Trig1")
_BIOSEMI_LINES = 2**16


class TriggerReader:
    """Finds where a trigger channel steps to another value above 0."""

    def __init__(self, channel_map: ChannelMap) -> None:
        self.columns = channel_map.columns("trigger")
        self._masked = [channel_map.names[column] in _BIOSEMI_LABELS for column in self.columns]
        self._last: Samples | None = None

    def onsets(self, rows: Samples) -> list[tuple[int, str]]:
        """Return the row and the code of each onset in these rows, which follow the last ones."""
        if not self.columns or not len(rows):
            return []
        codes = np.nan_to_num(rows[:, self.columns], posinf=0.0, neginf=0.0)
        codes = np.where(self._masked, np.round(codes) % _BIOSEMI_LINES, codes)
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
