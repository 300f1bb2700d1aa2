"""Running a cohort's tasks, and gathering their results in one table."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rtsource.cluster import is_lost_worker, scheduler_client, slurm_client
from rtsource.cohort.tasks import Outcome, Task
from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.threads import available_cores
from rtsource.io.tables import write_table

_log = logging.getLogger(__name__)
RESULTS_FILE = "results.tsv"
_SLURM_JOBS = 20


def run_cohort(
    tasks: Sequence[Task],
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    progress: Progress = no_progress,
) -> list[Outcome]:
    """Run the tasks that are not finished, and write ``results.tsv`` in ``out``."""
    if scheduler and (slurm or workers):
        raise ConfigError("--scheduler brings its own workers. Leave out --slurm and --workers.")
    check_writable(out / RESULTS_FILE)
    outcomes = {task.participant.name: task.finished() for task in tasks}
    pending = [task for task in tasks if outcomes[task.participant.name] is None]
    if pending:
        _log.info("%d of %d participants are left to do.", len(pending), len(tasks))
        with _executor(workers, scheduler, slurm, out) as executor:
            for n_ended, outcome in enumerate(_run_all(pending, executor), 1):
                name = outcome.subject
                outcomes[name] = outcome
                _log.info("[%d/%d] %s: %s", n_ended, len(pending), name, outcome.error or "done")
                progress("Participants", n_ended / len(pending))
    ordered = [outcome for outcome in outcomes.values() if outcome]
    _write_results(out / RESULTS_FILE, ordered)
    return ordered


def _run_all(tasks: Sequence[Task], executor: Executor) -> Iterator[Outcome]:
    """Yield each task's outcome as it ends.

    Dask gives up on a task once four workers have gone while it was theirs, and a Slurm job that
    reaches its wall time counts as one. A long fit has not failed by that, since it goes on from
    its checkpoint, and neither has a task that only waited behind it. So such a task is handed in
    again for as long as the cohort gets anywhere.
    """
    running = {executor.submit(task.run): task for task in tasks}
    at_start = _checkpoint_times(tasks)
    state_when_submitted = dict.fromkeys(running, (0, at_start))
    n_ended = 0
    while running:
        for future in as_completed(list(running)):
            task = running.pop(future)
            before = state_when_submitted.pop(future)
            # A task reports its own errors, so this one means that its workers were lost.
            error = future.exception()
            if error is None:
                n_ended += 1
                yield future.result()
                continue
            now = (n_ended, _checkpoint_times(tasks))
            if now == before or not is_lost_worker(error):
                yield Outcome(task.participant.name, "failed", error=_why_lost(error))
                continue
            again = executor.submit(task.run)
            running[again] = task
            state_when_submitted[again] = now
            break  # to wait for that one too


def _checkpoint_times(tasks: Sequence[Task]) -> frozenset[tuple[Path, int]]:
    times = set()
    for task in tasks:
        for path in task.folder.glob("*.checkpoint"):
            with suppress(OSError):  # its fit has just ended
                times.add((path, path.stat().st_mtime_ns))
    return frozenset(times)


def _why_lost(error: BaseException) -> str:
    if is_lost_worker(error):
        return (
            "Its workers kept dying before it got any further. Give each job more wall time or "
            "memory, and run the same command again."
        )
    return repr(error)


@contextmanager
def _executor(
    workers: int | None, scheduler: str | None, slurm: str | None, out: Path
) -> Iterator[Executor]:
    if scheduler:
        with scheduler_client(scheduler) as client:
            yield client.get_executor(pure=False)
    elif slurm:
        with slurm_client(slurm, workers or _SLURM_JOBS, out.absolute() / ".slurm") as client:
            yield client.get_executor(pure=False)
    else:
        # Each thread only waits for its participant's process.
        pool = ThreadPoolExecutor(workers or available_cores())
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _write_results(path: Path, outcomes: Sequence[Outcome]) -> None:
    rows = []
    for outcome in outcomes:
        row = {
            "subject": outcome.subject,
            "status": outcome.status,
            "seconds": outcome.seconds,
            "error": outcome.error,
        }
        row.update(_scalars(outcome.result or {}))
        rows.append(row)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_table(path, columns, ([row.get(column) for column in columns] for row in rows))


def _scalars(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten a command's JSON into columns, such as ``scores.r`` and ``peak_mni_mm.1``.

    Lists of anything but a few numbers stay in ``result.json``.
    """
    for key, value in fields.items():
        column = prefix + key
        if isinstance(value, Mapping):
            yield from _scalars(value, f"{column}.")
        elif isinstance(value, list):
            if len(value) <= 3 and all(isinstance(item, int | float) for item in value):
                for number, item in enumerate(value, 1):
                    yield f"{column}.{number}", item
        elif column in ("subject", "status", "seconds"):  # the table has these columns already
            yield f"result.{column}", value
        else:
            yield column, value
