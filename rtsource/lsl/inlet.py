"""One connection to one stream."""

import ctypes
import socket
from contextlib import suppress
from typing import Any

import numpy as np

from rtsource.core.errors import StreamError
from rtsource.core.signal import Floats
from rtsource.io.stream_xml import parse_header
from rtsource.lsl.discovery import Found
from rtsource.lsl.library import pylsl

_ANSWER_S = 2.0
_BUFFER_BYTES = 128 * 2**20
_MOST_PULLS_AT_ONCE = 64
_PULL_BYTES = 2**17  # under the size at which each pull's buffer would be mapped afresh


class StreamLostError(StreamError):
    """The sender has gone, and this connection is of no more use."""


class _NumberPuller:
    """Pulls numbers as pylsl's ``pull_chunk(min_samples=1)`` does, into buffers that it keeps.

    pylsl builds its buffers and its arguments for liblsl twice in each pull, and then joins the two
    results. That took as long as the artifact gate, and every feedback waited for it.
    """

    def __init__(self, inlet: Any, capacity: int) -> None:
        self._inlet = inlet
        self._rows = np.empty((capacity, inlet.channel_count), inlet.np_dtype)
        self._stamps = np.empty(capacity)
        self._timeout = ctypes.c_double()
        self._status = ctypes.c_int()
        self._wait_for_first = self._arguments(slice(0, 1), self._timeout)
        self._take_others = self._arguments(slice(1, capacity), ctypes.c_double(0.0))

    def pull(self, timeout_s: float) -> tuple[np.ndarray, Floats]:
        """Wait for one sample, and return it with all others that have arrived."""
        self._timeout.value = timeout_s
        n_values = self._inlet.do_pull_chunk(*self._wait_for_first)
        if n_values:  # if the sender goes now, the next pull says so
            n_values += self._inlet.do_pull_chunk(*self._take_others)
        else:
            pylsl().util.handle_error(self._status)
        n_rows = n_values // self._inlet.channel_count
        return self._rows[:n_rows].copy(), self._stamps[:n_rows].copy()

    def _arguments(self, rows: slice, timeout: ctypes.c_double) -> tuple[Any, ...]:
        """Return the arguments of liblsl's ``lsl_pull_chunk``, for these rows of the buffers."""
        return (
            self._inlet.obj,
            ctypes.c_void_p(self._rows[rows].ctypes.data),
            ctypes.c_void_p(self._stamps[rows].ctypes.data),
            ctypes.c_size_t(self._rows[rows].size),
            ctypes.c_size_t(self._stamps[rows].size),
            timeout,
            ctypes.byref(self._status),
        )


class Inlet:
    """Raw samples and stamps, exactly as sent.

    liblsl's own recovery is off, since it reconnects to a stream whose rate or labels have
    changed; so is its dejittering, since that erases gaps.
    """

    def __init__(self, found: Found, *, at_once: bool = False) -> None:
        lsl = pylsl()
        summary = found.summary
        self.summary = summary
        self._failures = lsl.util.LostError, lsl.util.TimeoutError, lsl.util.InternalError
        row_bytes = 8 * max(1, summary.n_channels)
        buffer_s = np.clip(_BUFFER_BYTES / (row_bytes * max(summary.sfreq, 100)), 5, 360)
        self._inlet = lsl.StreamInlet(found.info, max_buflen=int(buffer_s), recover=False)
        self._most_samples = max(16, _PULL_BYTES // row_bytes)
        self._numbers = None
        if summary.sample_format not in ("string", "undefined") and summary.n_channels:
            self._numbers = _NumberPuller(self._inlet, self._most_samples)
        self._shares_clock = summary.host == socket.gethostname()
        self._correction = 0.0
        try:
            if at_once:  # before the clocks are compared, which takes over half a second
                self.open()
            xml = self._inlet.info(_ANSWER_S).as_xml()
            if not self._shares_clock:
                self._correction = self._inlet.time_correction(2 * _ANSWER_S)
        except UnicodeDecodeError as error:
            xml = error.object.decode("latin-1")
        except self._failures as error:
            raise self._lost() from error
        self.header = parse_header(xml)

    def open(self) -> None:
        """Subscribe: samples sent from now on are kept until they are pulled."""
        try:
            self._inlet.open_stream(_ANSWER_S)
        except self._failures as error:
            raise self._lost() from error

    def pull(self, timeout_s: float) -> tuple[np.ndarray, Floats]:
        """Return all that has arrived, as soon as there is any, in the stream's own type."""
        try:
            if self._numbers:
                rows, stamps = self._numbers.pull(timeout_s)
            else:
                rows, stamps = self._inlet.pull_chunk(
                    timeout=timeout_s, max_samples=self._most_samples, min_samples=1, as_numpy=True
                )
        except self._failures as error:
            raise self._lost() from error
        if len(stamps) < self._most_samples:
            return rows, stamps
        return self._with_backlog(rows, stamps)

    def correction(self) -> float:
        """Return what to add to the sender's LSL clock to get this machine's."""
        if not self._shares_clock:
            with suppress(*self._failures):  # the last estimate holds
                self._correction = self._inlet.time_correction(0.0)
        return self._correction

    def _with_backlog(self, rows: np.ndarray, stamps: Floats) -> tuple[np.ndarray, Floats]:
        pulls = [(rows, stamps)]
        with suppress(*self._failures):  # what was pulled is kept; the next pull reports the loss
            while len(pulls[-1][1]) == self._most_samples and len(pulls) < _MOST_PULLS_AT_ONCE:
                pulls.append(
                    self._inlet.pull_chunk(
                        timeout=0.0, max_samples=self._most_samples, as_numpy=True
                    )
                )
        all_rows, all_stamps = zip(*pulls, strict=True)
        return np.concatenate(all_rows), np.concatenate(all_stamps)

    def _lost(self) -> StreamLostError:
        return StreamLostError(
            f"Stream {self.summary.name!r} on {self.summary.host!r} does not answer. "
            "Check that its sender is running, and that no firewall blocks ports 16571-16604."
        )
