"""Running a cohort's tasks, and gathering their results in one table."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtsource.cluster import scheduler_client, slurm_client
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
            names = {executor.submit(task.run): task.participant.name for task in pending}
            for n_ended, future in enumerate(as_completed(names), 1):
                name = names[future]
                # A task reports its own errors, so this one means that its worker was lost.
                error = future.exception()
                if error:
                    outcome = Outcome(name, "failed", error=repr(error))
                else:
                    outcome = future.result()
                outcomes[name] = outcome
                _log.info("[%d/%d] %s: %s", n_ended, len(pending), name, outcome.error or "done")
                progress("Participants", n_ended / len(pending))
    ordered = [outcome for outcome in outcomes.values() if outcome]
    _write_results(out / RESULTS_FILE, ordered)
    return ordered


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
