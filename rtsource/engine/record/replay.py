"""Running a recorded session again, and comparing that with what it published."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource._version import __version__
from rtsource.config.load import stored_config
from rtsource.config.schema import Config
from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import DeadlineMissed, events_of
from rtsource.engine.blinding import Blinding, code_results_opener
from rtsource.engine.record.jobs import RecordedJobs
from rtsource.pipeline.jobs import Worker
from rtsource.pipeline.plan import make_plan, read_models
from rtsource.pipeline.replay import Replay
from rtsource.pipeline.runner import Row, Runner
from rtsource.store.format import ROW_COLUMNS
from rtsource.store.reader import RecordedSession

_COMPUTED = [i for i, name in enumerate(ROW_COLUMNS) if name not in ("stamp", "published")]


def session_config(session: RecordedSession) -> Config:
    """Return the config that a session ran."""
    return stored_config(session.record.config, session.folder.name)


def replay_session(
    session: RecordedSession, blinding: Blinding | None = None, *, trust_code: bool = False
) -> Replay:
    """Prepare to run a session again: its own config, models, gaps and commands."""
    results = session.code_results(code_results_opener(blinding))
    jobs = RecordedJobs(missed_jobs(session), results)
    runner = session_runner(session, blinding, jobs, trust_code=trust_code)
    inputs = [event for event in session.events if event.is_input]
    return Replay(runner, session.read, session.n_unbroken, inputs, jobs)


def session_runner(
    session: RecordedSession,
    blinding: Blinding | None,
    jobs: Worker,
    *,
    trust_code: bool,
    tries_code: bool = True,
) -> Runner:
    """Return a runner as the session had it before its first sample."""
    record = session.record
    if record.study is not None and blinding is None:
        raise DataError(
            f"{session.folder.name} belongs to a study, and a replay would reveal its arm. "
            "Give the study's key with `key=`."
        )
    config = session_config(session).trusting(trust_code)
    positions = {name: np.array(at) for name, at in (record.positions or {}).items()}
    with threadpool_limits(1):
        plan = make_plan(
            record.header.name,
            record.channel_map,
            positions or None,
            config,
            read_models(session.model_paths),
            tries_code=tries_code,
        )
        return Runner(plan.checked(), jobs, blinding.make_controller if blinding else None)


def missed_jobs(session: RecordedSession) -> set[tuple[str, int]]:
    """Return the stage and the sample of each job whose result came too late."""
    return {(event.stage, event.sample) for event in events_of(DeadlineMissed, session.events)}


def check_verifiable(session: RecordedSession) -> None:
    """Refuse a session of another release, whose methods this one does not keep."""
    if (version := session.record.versions["rtsource"]) != __version__:
        raise DataError(
            f"{session.folder.name} was recorded by rtsource {version}, and only that version can "
            f"verify it; this is {__version__}. Install {version} to verify it. It opens, reports "
            "and exports here as it was recorded."
        )


class Verifier:
    """Compares replayed updates, bit for bit, with the rows that a session recorded."""

    def __init__(
        self, session: RecordedSession, unseal: Callable[[bytes], bytes] | None = None
    ) -> None:
        self._session = session
        self._recorded = (row for rows in session.rows(unseal) for row in rows)
        self._names = [*(ROW_COLUMNS[column] for column in _COMPUTED), *session.feature_names]
        self.n_equal = 0

    def compare(self, update: Row) -> None:
        """Raise an error if this update is not the session's next row."""
        row = next(self._recorded, None)
        if row is None and self._session.ended_cleanly:
            raise self._mismatch("its last rows are missing")
        if row is None:  # the last samples of a session that was cut off have no rows
            return
        recorded = np.concatenate([row[_COMPUTED], row[len(ROW_COLUMNS) :]])
        replayed = np.concatenate(
            [[update.sample, *update.feedback, update.valid], update.features]
        )
        if len(recorded) != len(replayed):
            raise self._mismatch("it has other features")
        equal = (recorded == replayed) | (np.isnan(recorded) & np.isnan(replayed))
        if not equal.all():
            column = int(np.argmin(equal))
            raise self._mismatch(
                f"at {row[0] / self._session.sfreq:.3f} s, {self._names[column]} was "
                f"{recorded.item(column)!r} and is now {replayed.item(column)!r}"
            )
        self.n_equal += 1

    def finish(self) -> None:
        """Raise an error if any recorded row was not reproduced."""
        if n_left := sum(1 for _ in self._recorded):
            raise DataError(
                f"The first {self.n_equal:,} rows of {self._session.folder.name} are reproduced, "
                f"but the last {n_left:,} cannot be: samples before them are lost or damaged. "
                "Restore the session from a copy, if there is one."
            )
        if not self.n_equal:
            raise DataError(
                f"{self._session.folder.name} holds no row to verify: its log is empty or lost. "
                "Restore the session from a copy, if there is one."
            )

    def _mismatch(self, difference: str) -> DataError:
        versions = self._session.record.versions
        return DataError(
            f"The replay differs from {self._session.folder.name}: {difference}. A replay is exact "
            f"on the same machine and versions, here rtsource {versions['rtsource']} with numpy "
            f"{versions['numpy']} on {versions['platform']}, and with an undamaged session."
        )
