"""Recordings as an LSL stream."""

import itertools
import threading
from collections.abc import Iterator, Sequence

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.signal import block_size
from rtsource.io.channels.labels import VOLTAGES
from rtsource.io.recording import Recording
from rtsource.lsl.player import Piece, Player

_BLOCKS_A_PIECE = 50
_TYPES = {"trigger": "Trigger", "counter": "Counter", "other": "Misc"}


class RecordingStream:
    """The outlet ``name``, with 10-05 labels and in microvolts, and an outlet of its markers.

    Where one recording gives way to the next, or to itself, there is a gap, and a marker that
    begins with ``break``. A channel that any of them marks as bad is marked so throughout.
    """

    def __init__(self, recordings: Sequence[Recording], name: str) -> None:
        first = recordings[0]
        for other in recordings[1:]:
            _refuse_if_different(first, other)
        self._recordings = recordings
        self._names = first.channel_map.names
        kinds = first.channel_map.kinds
        self._is_voltage = np.isin(kinds, VOLTAGES)
        bad = {name for recording in recordings for name in recording.channel_map.bad}
        header = Header(
            name=name,
            sfreq=first.sfreq,
            labels=self._names,
            types=tuple(_TYPES.get(kind, kind.upper()) for kind in kinds),
            units=tuple("microvolts" if kind in VOLTAGES else "" for kind in kinds),
            bad=tuple(name in bad for name in self._names),
            referenced=not first.channel_map.needs_reference,
            simulated=any(recording.simulated for recording in recordings),
        )
        self._block = block_size(first.sfreq)
        self._player = Player(header, self._block)

    def play(self, *, loop: bool = False, stop: threading.Event | None = None) -> None:
        """Send in real time, until the last recording ends or ``stop`` is set."""
        order = itertools.cycle(self._recordings) if loop else self._recordings
        pieces = (
            piece
            for number, recording in enumerate(order)
            for piece in self._pieces(recording, is_first=number == 0)
        )
        self._player.play(pieces, stop)

    def _pieces(self, recording: Recording, *, is_first: bool) -> Iterator[Piece]:
        channel_map = recording.channel_map
        sfreq = recording.sfreq
        columns = [channel_map.names.index(name) for name in self._names]
        scale = np.where(self._is_voltage, np.array(channel_map.to_volts)[columns] / 1e-6, 1.0)
        seam = [] if is_first else [Marker(0.0, f"break: {recording.name} begins")]
        markers = sorted(
            [*seam, *recording.markers], key=lambda marker: marker.onset_s, reverse=True
        )
        span = _BLOCKS_A_PIECE * self._block
        for begin, end in itertools.pairwise([0, *recording.breaks, recording.n_samples]):
            for start in range(begin, end, span):
                stop = min(start + span, end)
                due = []
                while markers and markers[-1].onset_s * sfreq < stop:
                    marker = markers.pop()
                    due.append(Marker(marker.onset_s - start / sfreq, marker.label))
                rows = recording.read(start, stop).take(columns, axis=1) * scale
                is_very_first = is_first and start == 0
                yield Piece(rows, due, after_gap=start == begin and not is_very_first)


def _refuse_if_different(first: Recording, other: Recording) -> None:
    differing = set(first.channel_map.names) ^ set(other.channel_map.names)
    if differing:
        how = f"only one has {list_some(sorted(differing))}"
    elif first.sfreq != other.sfreq:
        how = f"their rates are {first.sfreq:g} and {other.sfreq:g} Hz"
    else:
        return
    raise DataError(
        f"{first.name} and {other.name} cannot be one stream: {how}. Play them separately."
    )
