"""Work that outlasts a block, applied a fixed number of samples after it began."""

from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any, Protocol

from rtsource.core.event_catalogue import DeadlineMissed
from rtsource.core.events import Event
from rtsource.core.signal import Signal
from rtsource.core.stage import Deferring
from rtsource.features.user_code import UserCode
from rtsource.pipeline.code_process import CodeProcess


class Worker(Protocol):
    """Where jobs run. A name stands for one stage, which has one job at a time."""

    def register(self, name: str, stage: Deferring) -> None:
        """Say, before the first sample, which stage has jobs under this name."""

    def start(self, name: str, job: Any) -> None:
        """Begin a job, in place of any earlier one of this name."""

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        """Return whether the job is done by this sample, and its result."""


class InlineWorker:
    """Runs each job when its result is due, but for those that a recorded session missed."""

    def __init__(self, missed: Collection[tuple[str, int]] = ()) -> None:
        self._missed = missed
        self._work: dict[str, Callable[[Any], Any]] = {}
        self._waiting: dict[str, Any] = {}

    def register(self, name: str, stage: Deferring) -> None:
        work = stage.work
        self._work[name] = CodeProcess(work) if isinstance(work, UserCode) else work

    def start(self, name: str, job: Any) -> None:
        self._waiting[name] = job

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        job = self._waiting.pop(name)
        if (name, sample) in self._missed:
            return False, None
        return True, self._work[name](job)

    def copy(self) -> "InlineWorker":
        """Return a worker with the same jobs waiting, for a copy of its runner."""
        twin = InlineWorker(self._missed)
        twin._work = dict(self._work)
        twin._waiting = deepcopy(self._waiting)
        return twin


class JobSlot:
    """The timetable of one stage's jobs.

    Attributes
    ----------
    due
        The sample at which the running job's result applies; None if no job is running.
    """

    def __init__(self, name: str, stage: Deferring, signal: Signal, worker: Worker) -> None:
        self.due: int | None = None
        self._name = name
        self._stage = stage
        self._signal = signal
        self._worker = worker
        worker.register(name, stage)

    def tend(self, sample: int) -> list[Event]:
        """Apply the result if it is due, and start the stage's next job. Return what to log."""
        events: list[Event] = []
        if self.due is not None and sample >= self.due:
            self.due = None
            done, result = self._worker.collect(self._name, sample)
            self._stage.finish_job(result)
            if not done:
                text = f"Background work for {self._name} was late, so its result was dropped."
                events.append(DeadlineMissed(text, stage=self._name))
        job = self._stage.take_job() if self.due is None else None
        if job is not None:
            self.due = sample + self._signal.n_samples(self._stage.job_delay_s)
            self._worker.start(self._name, job)
        return events

    def abandon(self) -> None:
        """Give up the running job."""
        self.due = None
