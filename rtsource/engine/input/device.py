"""A headset that is read directly, followed through the loss and the return of its link."""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rtsource.core.errors import ConfigError, StreamError
from rtsource.core.event_catalogue import StreamBack, StreamLost
from rtsource.core.events import Event
from rtsource.devices.board import Board
from rtsource.engine.input.intake import Pull
from rtsource.lsl.library import local_clock

_POLL_S = 0.004
_SILENT_S = 4.0
_RETRY_S = 1.0

_LONGEST_TICK_S = 0.02
_LONGEST_READING_S = 0.002
_REMEMBERED_S = 10.0


class DeviceConnection:
    """Pulls from a board. One that falls silent is opened again, by a thread, until it answers.

    That is done only if it is sure to be the same headset. Otherwise the old link is kept open,
    in case it recovers.
    """

    def __init__(self, board: Board, *, is_open: bool) -> None:
        self.header = board.header
        self.lost = not is_open
        self._board = board
        self._unix_clock = UnixClock()
        self._last_arrival = time.monotonic()
        self._closed = threading.Event()
        self._news: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._turn_at_board = threading.Lock()
        if self.lost:
            self._start_search()

    @classmethod
    def again(
        cls, device: str, new_address: str | None, *, address: str, settings: Sequence[str]
    ) -> "DeviceConnection":
        """Return a connection to the headset of a session that goes on, given its ``facts``."""
        board = Board(device, new_address or address, settings)
        if not board.is_identified:
            raise ConfigError(
                f"The session does not know which {device} it had, and a neighbour's might answer. "
                + board.how_to_identify
            )
        return cls(board, is_open=False)

    @property
    def facts(self) -> Mapping[str, Any]:
        """The keywords of a connection to the same headset."""
        return {"address": self._board.address, "settings": list(self._board.settings)}

    def pull(self, timeout_s: float) -> Pull | Event | None:
        """Return the next chunk or change of connection, or None if there is none in time."""
        if self.lost:
            return self._wait_for_return(timeout_s)
        deadline = time.monotonic() + timeout_s
        while True:
            now = time.monotonic()
            rows, stamps = self._board.read()
            if len(stamps):
                self._last_arrival = now
                return Pull(rows, stamps, local_clock(), self._unix_clock.correction())
            if now >= deadline:
                break
            time.sleep(_POLL_S)
        if now - self._last_arrival < _SILENT_S:
            return None
        return self._give_up_link()

    def close(self) -> None:
        """Let go of the board, so that the next session can have it."""
        self._closed.set()
        # A search that is in the middle of opening the board lets go of it itself.
        if self._turn_at_board.acquire(blocking=False):
            self._board.close()
            self._turn_at_board.release()

    def _give_up_link(self) -> Event:
        self.lost = True
        text = f"The device {self.header.name} was lost."
        if self._board.is_identified:
            self._start_search()
            return StreamLost(f"{text} Connecting again.", alarm=True)
        return StreamLost(
            f"{text} It is not searched for, since a neighbour's might answer. If it does not "
            f"come back, start again. {self._board.how_to_identify}",
            alarm=True,
        )

    def _wait_for_return(self, timeout_s: float) -> Event | None:
        if not self._board.is_identified and self._board.has_samples():
            self._news.put(self._back())
        try:
            news = self._news.get(timeout=timeout_s)
        except queue.Empty:
            return None
        if isinstance(news, StreamBack):
            self.lost = False
            self._last_arrival = time.monotonic()
        return news

    def _back(self) -> Event:
        return StreamBack(f"The device {self.header.name} is back.", **self.facts)

    def _start_search(self) -> None:
        threading.Thread(target=self._search, name="device search", daemon=True).start()

    def _search(self) -> None:
        has_told_why = False
        while not self._closed.is_set():
            try:
                with self._turn_at_board:
                    self._board.close()
                    self._board.open()
            except StreamError as error:
                if not has_told_why:
                    has_told_why = True
                    self._news.put(StreamLost(str(error), alarm=True))
                self._closed.wait(_RETRY_S)
                continue
            if self._closed.is_set():
                self.close()
            else:
                self._news.put(self._back())
            return


class UnixClock:
    """Tells what to add to BrainFlow's stamps, which are Unix times, to get the LSL clock.

    Before Python 3.13, ``time.time()`` ticks only every 15.6 ms on Windows, so one reading of the
    difference between the clocks is too large by up to that. The least reading of the last ten
    seconds is the one that came just after a tick. Older ones are forgotten, since clocks drift.
    """

    def __init__(
        self, unix: Callable[[], float] = time.time, local: Callable[[], float] = local_clock
    ) -> None:
        self._unix = unix
        self._local = local
        self._readings: deque[tuple[float, float]] = deque()
        """When each was taken and what it was, rising in both."""
        began = local()
        while local() < began + _LONGEST_TICK_S or not self._readings:
            self.correction()

    def correction(self) -> float:
        """Return the LSL clock less the Unix time."""
        before = self._local()
        unix = self._unix()
        now = self._local()
        if now - before < _LONGEST_READING_S:  # or another thread had its turn in between
            self._remember(now, now - unix)
        if not self._readings:
            return math.nan
        return self._readings[0][1]

    def _remember(self, now: float, reading: float) -> None:
        readings = self._readings
        if readings and reading > readings[0][1] + 2 * _LONGEST_TICK_S:  # the clock has been set
            readings.clear()
        while readings and readings[-1][1] >= reading:
            readings.pop()
        readings.append((now, reading))
        while readings[0][0] < now - _REMEMBERED_S:
            readings.popleft()
