"""The process that does the stages' long jobs, and the engine's side of it."""

import importlib
import itertools
import os
import queue
import signal
import threading
from collections.abc import Callable
from typing import Any

from rtsource.live.child import Link, link_to_parent, start_child

_READY_S = 60.0


class WorkerJobs:
    """Runs jobs in a child process, which starts only if a stage has any.

    If the worker dies, every later job misses its deadline, and feedback goes on.
    """

    def __init__(self) -> None:
        self._outgoing: queue.SimpleQueue[tuple[str, int | None, Any]] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self._running: dict[str, int] = {}
        self._results: dict[str, tuple[int, Any]] = {}
        self._registered = threading.Semaphore(0)
        self._n_registered = 0
        self._kill: Callable[[], None] | None = None

    def open(self) -> None:
        """Start the worker, if it is not running. It takes a second or two to load."""
        if self._kill is None:
            process, link = start_child(__name__)
            self._kill = process.kill
            for task in (self._send, self._receive):
                threading.Thread(target=task, args=[link], name="worker link", daemon=True).start()

    def register(self, name: str, work: Callable[[Any], Any]) -> None:
        self.open()
        self._n_registered += 1
        self._outgoing.put((name, None, work))

    def wait_until_ready(self) -> None:
        """Wait until the worker has loaded every function, so that no first job is late."""
        for _ in range(self._n_registered):
            self._registered.acquire(timeout=_READY_S)
        self._n_registered = 0

    def start(self, name: str, job: Any) -> None:
        self._running[name] = number = next(self._numbers)
        self._outgoing.put((name, number, job))

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        number, result = self._results.pop(name, (None, None))
        return (True, result) if number == self._running[name] else (False, None)

    def close(self) -> None:
        """End the worker."""
        if self._kill:
            self._kill()

    def _send(self, link: Link) -> None:
        while True:
            name, number, payload = self._outgoing.get()
            if number is None or number == self._running[name]:  # else its deadline has passed
                link.send((name, number, payload))

    def _receive(self, link: Link) -> None:
        for name, number, result in link:
            if number is None:
                self._registered.release()
            else:
                self._results[name] = number, result
        self._registered.release(1000)


def main() -> None:
    """Do jobs until the engine goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    link = link_to_parent()
    importlib.import_module("rtsource.inverse.kalman.design")  # loads while the engine plans
    work: dict[str, Callable[[Any], Any]] = {}
    for name, number, payload in link:
        if number is None:
            work[name] = payload
        link.send((name, number, None if number is None else work[name](payload)))


if __name__ == "__main__":
    main()
