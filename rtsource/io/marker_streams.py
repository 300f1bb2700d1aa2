"""Which streams carry markers, and what their samples say, live and in XDF files alike."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rtsource.core.header import Header
from rtsource.io.channels.mapping import MIN_SFREQ

_MARKER_WORD = re.compile(r"marker|annotation|trig|event|stim|\bttl", re.IGNORECASE)
_CLOCK_WORD = re.compile(r"time|clock|latency", re.IGNORECASE)
_COUNT = re.compile(r"^mk\d+=")  # BrainVision's RDA connector numbers each marker
_UNIX_SECONDS = 1e9


def carries_markers(name: str, stream_type: str, sample_format: str, sfreq: float) -> bool:
    """Return whether a stream is of text, or says that it is of markers, whatever its rate."""
    words = stream_type or ("" if sfreq else name)
    return sample_format == "string" or bool(_MARKER_WORD.search(words))


class MarkerReader:
    """Turns one stream's samples into labels. Several values are joined by ``/``."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._columns = [
            column for column, label in enumerate(header.labels) if not _CLOCK_WORD.search(label)
        ] or list(range(len(header.labels)))
        self._last = "", -math.inf

    def read(
        self, rows: Iterable[Sequence[Any]], stamps: Iterable[float]
    ) -> Iterator[tuple[float, str]]:
        """Yield the stamp and the label of each marker in these rows, which follow the last."""
        sfreq = self._header.sfreq
        for row, stamp in zip(rows, stamps, strict=True):
            label = self._label([row[column] for column in self._columns])
            before, then = self._last
            self._last = (label, stamp)
            # A line that is sampled like the EEG holds each code for a while, and rests at zero.
            is_held = sfreq >= MIN_SFREQ and label == before and stamp - then < 0.05
            if label and not is_held and not (sfreq and set(label.split("/")) == {"0"}):
                yield float(stamp), label

    def _label(self, values: list[Any]) -> str:
        header = self._header
        if header.sample_format == "string":
            texts = (v.decode("utf-8", "replace") if isinstance(v, bytes) else v for v in values)
            return _COUNT.sub("", "/".join(filter(None, texts)))
        names = [header.labels[column] for column in self._columns]
        are_flags = len(names) > 1 and all(names) and set(values) <= {0, 1}
        if are_flags or header.stream_type == "annotations":  # a channel for each kind of marker
            return "/".join(name for name, value in zip(names, values, strict=True) if value)
        codes = [value for value in values if not value > _UNIX_SECONDS] or values
        return "/".join(
            f"{float(code):.{7 if code % 1 else 15}g}" for code in codes if code == code
        )
