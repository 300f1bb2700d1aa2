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
_HELD_WITHIN_S = 0.05


def carries_markers(name: str, stream_type: str, sample_format: str, sfreq: float) -> bool:
    """Return whether a stream is of text, or says that it is of markers, whatever its rate."""
    if sample_format == "string":
        return True
    if stream_type:
        return bool(_MARKER_WORD.search(stream_type))
    return not sfreq and bool(_MARKER_WORD.search(name))


class MarkerReader:
    """Turns one stream's samples into labels. Several values are joined by ``/``."""

    def __init__(self, header: Header) -> None:
        self._header = header
        every = list(range(len(header.labels)))
        not_clocks = [column for column in every if not _CLOCK_WORD.search(header.labels[column])]
        self._columns = not_clocks or every
        self._last_label = ""
        self._last_stamp = -math.inf

    def read(
        self, rows: Iterable[Sequence[Any]], stamps: Iterable[float]
    ) -> Iterator[tuple[float, str]]:
        """Yield the stamp and the label of each marker in these rows, which follow the last."""
        sfreq = self._header.sfreq
        for row, stamp in zip(rows, stamps, strict=True):
            label = self._label([row[column] for column in self._columns])
            # A line that is sampled like the EEG holds each code for a while, and rests at zero.
            goes_on = label == self._last_label and stamp - self._last_stamp < _HELD_WITHIN_S
            is_held = goes_on and sfreq >= MIN_SFREQ
            is_at_rest = bool(sfreq) and set(label.split("/")) == {"0"}
            self._last_label = label
            self._last_stamp = stamp
            if label and not is_held and not is_at_rest:
                yield float(stamp), label

    def _label(self, values: list[Any]) -> str:
        header = self._header
        if header.sample_format == "string":
            texts = [_text(value) for value in values]
            return _COUNT.sub("", "/".join(filter(None, texts)))
        names = [header.labels[column] for column in self._columns]
        are_flags = len(names) > 1 and all(names) and set(values) <= {0, 1}
        if are_flags or header.stream_type == "annotations":  # a channel for each kind of marker
            return "/".join(name for name, value in zip(names, values, strict=True) if value)
        codes = [value for value in values if not value > _UNIX_SECONDS] or values
        return "/".join(_code(code) for code in codes if not math.isnan(code))


def _text(value: bytes | str) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def _code(number: float) -> str:
    """Write a whole number in full, and a fraction only as exactly as a float32 holds it."""
    digits = 7 if number % 1 else 15
    return f"{float(number):.{digits}g}"
