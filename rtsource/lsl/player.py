"""A stand-in amplifier: samples sent over LSL at the pace at which they were recorded."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.header import Header
from rtsource.core.signal import Samples
from rtsource.lsl.library import local_clock
from rtsource.lsl.outlet import make_outlet

MARKERS_SUFFIX = "-markers"
_PAUSE_S = 0.5
_LINGER_S = 0.3  # an outlet that is closed at once loses its last samples


@dataclass(frozen=True)
class Piece:
    """The next samples, in the header's units, with markers timed from their start.

    If samples were lost before them, the player pauses, so that receivers see the gap too.
    """

    samples: Samples
    markers: Sequence[Marker] = ()
    after_gap: bool = False


class Player:
    """The outlets ``header.name`` and, for markers, ``header.name + "-markers"``.

    Stamps are on this machine's clock, whatever the recording's were, and always rise.
    """

    def __init__(self, header: Header, chunk_size: int) -> None:
        self._sfreq = header.sfreq
        self._chunk_size = chunk_size
        channels = [
            {"label": label, "type": kind, "unit": unit}
            for label, kind, unit in zip(header.labels, header.types, header.units, strict=True)
        ]
        for channel in compress(channels, header.bad):
            channel["status"] = "bad"
        facts = {"provenance": "simulated" if header.simulated else "recorded"}
        if not header.referenced:
            facts["reference/subtracted"] = "No"
        self._marker_outlet = make_outlet(
            header.name + MARKERS_SUFFIX, "Markers", [{"label": "marker"}], sample_format="string"
        )
        self._outlet = make_outlet(
            header.name,
            "EEG",
            channels,
            sfreq=header.sfreq,
            sample_format=header.sample_format,
            facts=facts,
        )

    def play(self, pieces: Iterable[Piece], stop: threading.Event | None = None) -> None:
        """Send the pieces, and return when they end or ``stop`` is set."""
        stop = stop or threading.Event()
        origin = None
        n_sent = 0
        for piece in pieces:
            if origin is None:
                origin = local_clock()
            if piece.after_gap:
                origin += _PAUSE_S
            stamps = origin + (n_sent + np.arange(len(piece.samples))) / self._sfreq
            markers = sorted(piece.markers, key=lambda marker: marker.onset_s, reverse=True)
            for start in range(0, len(stamps), self._chunk_size):
                chunk = slice(start, start + self._chunk_size)
                newest = stamps[chunk][-1]
                if stop.wait(max(0.0, newest - local_clock())):
                    return
                while markers and stamps[0] + markers[-1].onset_s < newest + 1 / self._sfreq:
                    marker = markers.pop()
                    self._marker_outlet.push_sample([marker.label], stamps[0] + marker.onset_s)
                self._outlet.push_chunk(piece.samples[chunk], newest)
            n_sent += len(stamps)
        stop.wait(_LINGER_S)
