"""A headset that is read directly, followed through the loss and the return of its link."""

import threading
import time
from contextlib import suppress

from rtsource.core.errors import StreamError
from rtsource.core.event_catalogue import StreamBack, StreamLost
from rtsource.core.events import Event
from rtsource.devices.board import Board
from rtsource.engine.input.intake import Pull
from rtsource.lsl.library import local_clock

_POLL_S = 0.004
_SILENT_S = 4.0
_RETRY_S = 1.0


class DeviceConnection:
    """Pulls from a board. One that falls silent is opened again, by a thread, until it answers."""

    def __init__(self, board: Board, *, is_open: bool) -> None:
        self.header = board.header
        self.lost = not is_open
        self.facts = dict[str, object]()
        self._board = board
        self._last_arrival = time.monotonic()
        self._closed = threading.Event()
        self._reopened = threading.Event()
        if self.lost:
            threading.Thread(target=self._reopen, name="device search", daemon=True).start()

    def pull(self, timeout_s: float) -> Pull | Event | None:
        """Return the next chunk or change of connection, or None if there is none in time."""
        name = self.header.name
        deadline = time.monotonic() + timeout_s
        if self.lost:
            if not self._reopened.wait(timeout_s):
                return None
            self._reopened.clear()
            self.lost = False
            self._last_arrival = time.monotonic()
            return StreamBack(f"The device {name} is back.")
        while (now := time.monotonic()) < deadline:
            rows, stamps = self._board.read()
            if len(stamps):
                self._last_arrival = now
                arrival = local_clock()
                return Pull(rows, stamps, arrival, arrival - time.time())
            time.sleep(_POLL_S)
        if now - self._last_arrival < _SILENT_S:
            return None
        self.lost = True
        threading.Thread(target=self._reopen, name="device search", daemon=True).start()
        return StreamLost(f"The device {name} was lost. Connecting again.", alarm=True)

    def close(self) -> None:
        """Let go of the board, so that the next session can have it."""
        self._closed.set()
        if not self.lost:
            self._board.close()

    def _reopen(self) -> None:
        while not self._closed.is_set():
            self._board.close()
            with suppress(StreamError):
                self._board.open()
                return self._reopened.set()
            self._closed.wait(_RETRY_S)
        return None
