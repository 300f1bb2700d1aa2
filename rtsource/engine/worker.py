"""Where the stages' long jobs run: in processes if they recur, and on a thread if they are rare."""

import itertools
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from rtsource.core.event_catalogue import WorkerDied, WorkerStuck
from rtsource.core.events import Event
from rtsource.core.process import Child, JobPipe, become_worker
from rtsource.core.stage import Deferring
from rtsource.features.user_code import UserCode

_READY_S = 60.0
_ESTIMATORS = ""  # the owner of the process that they share
_NICENESS = 5
_PATIENCE_S = 0.01  # for a job that came in the same burst of samples as its deadline
_RESTART_S = 1.0
_LOOK_S = 0.25
_OVERDUE_S = 0.5
_GIVE_UP_S = 10.0

_Work = Callable[[Any], Any]


class _Process:
    """Does one job at a time, each stage's newest. If it dies, another takes its place.

    A thread hands the process what waits, and passes each result to ``deliver``. Before a stage's
    first job, and again after a death, the process is sent the function that does those jobs.
    """

    def __init__(self, niceness: int, deliver: Callable[[str, int, Any], None]) -> None:
        self._niceness = niceness
        self._deliver = deliver
        self._work: dict[str, _Work] = {}
        self._waiting: dict[str, tuple[int | None, Any]] = {}
        self._changed = threading.Condition()
        self._is_closed = False
        self._is_busy = False
        self._job: tuple[str, float] | None = None
        self._n_deaths = 0
        self._is_stuck = False
        self._child = Child(__name__, str(niceness))
        threading.Thread(target=self._run, name="worker pipe", daemon=True).start()

    def put(self, name: str, number: int | None, payload: Any) -> None:
        """Queue a job, or with no number a stage's function, which no job overtakes."""
        with self._changed:
            if number is None:
                self._work[name] = payload
            awaits_function = name in self._waiting and self._waiting[name][0] is None
            if number is None or not awaits_function:
                self._waiting[name] = number, payload
            self._changed.notify_all()

    def wait_until_idle(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._is_busy), _READY_S)

    def troubles(self, delays_s: Mapping[str, float]) -> Iterator[Event]:
        """Yield an alarm if it has died or is stuck. One that stays stuck is replaced."""
        if self._n_deaths:
            self._n_deaths = 0
            names = " and ".join(self._work)
            yield WorkerDied(f"The worker for {names} died, and is restarted.", alarm=True)
        name, began = self._job or ("", math.inf)
        overdue_s = time.monotonic() - began - delays_s.get(name, 0)
        was_stuck = self._is_stuck
        self._is_stuck = overdue_s > _OVERDUE_S
        if self._is_stuck and not was_stuck:
            yield WorkerStuck(f"The worker for {name} does not answer.", alarm=True)
        if overdue_s > _GIVE_UP_S:
            self._child.process.kill()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            self._child.process.kill()

    def _run(self) -> None:
        while True:
            self._serve(JobPipe(self._child.incoming, self._child.outgoing))
            self._child.end()
            with self._changed:
                self._waiting = {}
                self._is_busy = False
                self._job = None
                self._n_deaths += 1
                self._changed.notify_all()
                if self._changed.wait_for(lambda: self._is_closed, _RESTART_S):
                    return
                self._waiting = {name: (None, work) for name, work in self._work.items()}
                self._child = Child(__name__, str(self._niceness))

    def _serve(self, pipe: JobPipe) -> None:
        replies = iter(pipe)
        while True:
            with self._changed:
                self._is_busy = False
                self._job = None
                self._changed.notify_all()
                while not self._changed.wait_for(lambda: self._waiting or self._is_closed, _LOOK_S):
                    if self._child.process.poll() is not None:
                        return
                if self._is_closed:
                    return
                name = next(iter(self._waiting))
                self._is_busy = True
                number, payload = self._waiting.pop(name)
                self._job = None if number is None else (name, time.monotonic())
            pipe.send((name, number is None, payload))
            reply = next(replies, None)
            if reply is None:
                return
            if number is not None:
                self._deliver(name, number, reply[0])


class BackgroundWorker:
    """Runs jobs beside the loop. A job that fails or hangs only misses its deadline.

    The estimators share one process. Each feature of the user's own has its own, where it can hold
    up no other.
    """

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._running: dict[str, tuple[int, float]] = {}
        self._results: dict[str, tuple[int, Any]] = {}
        self._delivered = threading.Condition()
        self._processes: dict[str, _Process] = {}
        self._places: dict[str, _Process | _Work] = {}
        self._delays_s: dict[str, float] = {}
        self._thread = ThreadPoolExecutor(1, "rare jobs")

    def register(self, name: str, stage: Deferring) -> None:
        if not stage.jobs_recur:
            self._places[name] = stage.work
            return
        is_code = isinstance(stage.work, UserCode)
        owner = name if is_code else _ESTIMATORS
        niceness = 0 if is_code else _NICENESS
        if owner not in self._processes:
            self._processes[owner] = _Process(niceness, self._deliver)
        self._delays_s[name] = stage.job_delay_s
        process = self._processes[owner]
        self._places[name] = process
        process.put(name, None, stage.work)

    def wait_until_ready(self, *, only_code: bool = False) -> None:
        """Wait until every function is loaded, or only the user's, so that no first job is late."""
        for owner, process in self._processes.items():
            if owner != _ESTIMATORS or not only_code:
                process.wait_until_idle()

    def start(self, name: str, job: Any) -> None:
        number = next(self._numbers)
        place = self._places[name]
        self._running[name] = number, time.monotonic() + _PATIENCE_S
        if isinstance(place, _Process):
            place.put(name, number, job)
        else:
            self._thread.submit(self._do_here, name, number, place, job)

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        number, earliest_miss = self._running[name]
        with self._delivered:
            done = self._delivered.wait_for(
                lambda: self._results.get(name, (None,))[0] == number,
                earliest_miss - time.monotonic(),
            )
            if not done:
                return False, None
            _, result = self._results.pop(name)
            return True, result

    def take_events(self) -> list[Event]:
        """Return the alarms since the last call."""
        events: list[Event] = []
        for process in self._processes.values():
            events += process.troubles(self._delays_s)
        return events

    def close(self) -> None:
        """End the processes."""
        for process in self._processes.values():
            process.close()

    def _do_here(self, name: str, number: int, work: _Work, job: Any) -> None:
        if number == self._running[name][0]:
            self._deliver(name, number, work(job))

    def _deliver(self, name: str, number: int, result: Any) -> None:
        with self._delivered:
            self._results[name] = number, result
            self._delivered.notify()


def main() -> None:
    """Do jobs until the engine goes, even if one of them hangs."""
    pipe = become_worker(int(sys.argv[1]))
    jobs = queue.SimpleQueue[tuple[str, bool, Any]]()

    def listen() -> None:
        for job in pipe:
            jobs.put(job)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    work: dict[str, _Work] = {}
    while True:
        name, is_function, payload = jobs.get()
        if not is_function:
            pipe.send([work[name](payload)])
            continue
        work[name] = payload
        if isinstance(payload, UserCode):
            payload.load()  # before its first deadline
        pipe.send([None])


if __name__ == "__main__":
    main()
