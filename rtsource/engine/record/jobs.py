"""A session's background jobs, with what its record and its checkpoints need to know of them."""

from collections.abc import Collection, Iterable
from typing import Any

from rtsource.core.stage import Deferring
from rtsource.features.user_code import NOT_CALLED, UserCode
from rtsource.pipeline.jobs import InlineWorker, Worker
from rtsource.store.format import CodeResult


class RecordedJobs(InlineWorker):
    """Runs a recorded session's jobs again, with the outcomes that they had live.

    The user's code may read a clock, draw random numbers or count its calls. So what it gave live
    stands, and the replay is exact all the same. It is called again only to compare.

    Attributes
    ----------
    n_compared, n_differing
        How many calls of the user's code have a recorded result, and how many gave another.
    """

    def __init__(self, missed: Collection[tuple[str, int]], results: Iterable[CodeResult]) -> None:
        super().__init__(missed)
        self._results = {(each.stage, each.sample): each.result for each in results}
        self.n_compared = 0
        self.n_differing = 0

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        if self._results.get((name, sample)) == NOT_CALLED:
            return True, NOT_CALLED
        is_done, result = super().collect(name, sample)
        if not is_done or (name, sample) not in self._results:
            return is_done, result
        recorded = self._results[name, sample]
        self.n_compared += 1
        if repr(recorded) != repr(result):  # unlike the numbers, these are equal for NaN
            self.n_differing += 1
        return True, recorded


class LiveJobs:
    """Gives jobs to the background worker, and keeps what the user's code answers.

    An engine that takes over first catches up with the record. Meanwhile the estimators' jobs run
    in line, and the user's code is not called at all, since the record has its results.

    Attributes
    ----------
    stages, pending
        The stages that have jobs, and the job that each is waiting for. A checkpoint keeps both.
    is_late
        Whether the samples in hand are a backlog. The user's code could not keep up with that, and
        its values would not be fed back, so it is then not called.
    """

    def __init__(self, worker: Worker) -> None:
        self.stages: dict[str, Deferring] = {}
        self.pending: dict[str, Any] = {}
        self.is_late = False
        self._worker = worker
        self._with_worker: set[str] = set()
        self._is_catching_up = False
        self._missed: Collection[tuple[str, int]] = ()
        self._recorded: dict[tuple[str, int], float | str] = {}
        self._new_results: list[CodeResult] = []

    def catch_up(self, missed: Collection[tuple[str, int]], results: Iterable[CodeResult]) -> None:
        """From now on, give jobs the outcomes that they had in an earlier engine."""
        self._is_catching_up = True
        self._missed = missed
        self._recorded = {(each.stage, each.sample): each.result for each in results}

    def go_live(self) -> None:
        """From now on, give new jobs to the worker."""
        self._is_catching_up = False
        self._missed = ()
        self._recorded = {}

    def register(self, name: str, stage: Deferring) -> None:
        self.stages[name] = stage
        self._worker.register(name, stage)

    def start(self, name: str, job: Any) -> None:
        self.pending[name] = job
        if self._is_catching_up or (self.is_late and self._is_code(name)):
            self._with_worker.discard(name)
        else:
            self._with_worker.add(name)
            self._worker.start(name, job)

    def collect(self, name: str, sample: int) -> tuple[bool, Any]:
        job = self.pending.pop(name)
        if (name, sample) in self._missed:
            return False, None
        if self._is_code(name):
            return self._collect_code(name, sample)
        if name in self._with_worker:
            return self._worker.collect(name, sample)
        return True, self.stages[name].work(job)

    def take_code_results(self) -> list[CodeResult]:
        """Return, and forget, what the user's code has given since the last call."""
        results = self._new_results
        self._new_results = []
        return results

    def _is_code(self, name: str) -> bool:
        return isinstance(self.stages[name].work, UserCode)

    def _collect_code(self, name: str, sample: int) -> tuple[bool, Any]:
        if self._is_catching_up:
            return (name, sample) in self._recorded, self._recorded.get((name, sample))
        is_done = True
        result = NOT_CALLED
        if name in self._with_worker:
            is_done, result = self._worker.collect(name, sample)
        if is_done:
            self._new_results.append(CodeResult(name, sample, result))
        return is_done, result
