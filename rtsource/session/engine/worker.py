"""Where the stages' long jobs run: a process for those that recur, and a thread for the rare."""

import itertools
import queue
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rtsource.core.process import Child, JobPipe, become_worker
from rtsource.core.stage import Deferring

_READY_S = 60.0
_NICENESS = 5


class BackgroundWorker:
    """Runs jobs beside the loop. The process starts only if a stage's jobs recur.

    If it dies, every later job misses its deadline, and feedback goes on.
    """

    def __init__(self) -> None:
        self._outgoing: queue.SimpleQueue[tuple[str, int | None, Any]] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self._running: dict[str, int] = {}
        self._results: dict[str, tuple[int, Any]] = {}
        self._registered = threading.Semaphore(0)
        self._n_registered = 0
        self._child: Child | None = None
        self._rare: dict[str, Callable[[Any], Any]] = {}
        self._thread = ThreadPoolExecutor(1, "rare jobs")

    def register(self, name: str, stage: Deferring) -> None:
        if not stage.jobs_recur:
            self._rare[name] = stage.work
            return
        if self._child is None:
            self._child = Child(__name__)
            pipe = JobPipe(self._child.incoming, self._child.outgoing)
            for task in (self._send, self._receive):
                threading.Thread(target=task, args=[pipe], name="worker pipe", daemon=True).start()
        self._n_registered += 1
        self._outgoing.put((name, None, stage.work))

    def wait_until_ready(self) -> None:
        """Wait until the worker has loaded every function, so that no first job is late."""
        for _ in range(self._n_registered):
            self._registered.acquire(timeout=_READY_S)
        self._n_registered = 0

    def start(self, name: str, job: Any) -> None:
        self._running[name] = number = next(self._numbers)
        if name in self._rare:
            self._thread.submit(self._do_here, name, number, job)
        else:
            self._outgoing.put((name, number, job))

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        number, result = self._results.pop(name, (None, None))
        return (True, result) if number == self._running[name] else (False, None)

    def close(self) -> None:
        """End the process."""
        if self._child:
            self._child.end()

    def _do_here(self, name: str, number: int, job: Any) -> None:
        if number == self._running[name]:
            self._results[name] = number, self._rare[name](job)

    def _send(self, pipe: JobPipe) -> None:
        while True:
            name, number, payload = self._outgoing.get()
            if number is None or number == self._running[name]:  # else its deadline has passed
                pipe.send((name, number, payload))

    def _receive(self, pipe: JobPipe) -> None:
        for name, number, result in pipe:
            if number is None:
                self._registered.release()
            else:
                self._results[name] = number, result
        self._registered.release(1000)


def main() -> None:
    """Do jobs until the engine goes."""
    pipe = become_worker(_NICENESS)
    work: dict[str, Callable[[Any], Any]] = {}
    for name, number, payload in pipe:
        if number is None:
            work[name] = payload
        pipe.send((name, number, None if number is None else work[name](payload)))


if __name__ == "__main__":
    main()
