"""Opening a session that was cut off, and bringing a fresh runner to where it stopped."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.events import Event
from rtsource.engine.blinding import Blinding, code_results_opener
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.record.recorded import record_update
from rtsource.engine.record.replay import Verifier, missed_jobs
from rtsource.engine.restart.checkpoint import Checkpoint, checkpoint_folder
from rtsource.engine.sitting.limits import check_cut_off, check_same_sitting, check_version
from rtsource.pipeline.replay import Replay
from rtsource.pipeline.runner import Row, Runner
from rtsource.store.bookmark import Bookmark, SessionTail, cut_torn_end
from rtsource.store.claim import claim_folder
from rtsource.store.format import person_key
from rtsource.store.log_file import AWAY_PATIENCE_S
from rtsource.store.reader import SessionHead, is_session, read_record
from rtsource.store.writer import SessionWriter

_LOOK_S = 0.05


@dataclass(frozen=True)
class Reopened:
    """A session that may go on, with the lock that makes this process its only writer.

    Attributes
    ----------
    session
        What follows the checkpoint, or all of it if there is none.
    end
        The end of its log.
    """

    session: SessionTail
    end: Bookmark
    claim: FileLock
    blinding: Blinding | None
    checkpoint: Checkpoint | None

    def without_checkpoint(self) -> "Reopened":
        """Return the same session, to be replayed from its first sample."""
        return replace(self, session=SessionTail(self.session.folder, Bookmark()), checkpoint=None)


def reopen(
    folder: Path,
    participant: str,
    *,
    is_restart: bool,
    blinding_of: Callable[[SessionHead], Blinding] | None = None,
) -> Reopened:
    """Return a session that can go on, or raise an error that says why it cannot.

    Parameters
    ----------
    participant
        Whose session the operator takes it for, if they have said.
    is_restart
        Whether a supervisor has been with the session all along, so that it is the same sitting.
    blinding_of
        Returns what rules a session of a study.
    """
    deadline = time.monotonic() + AWAY_PATIENCE_S
    while is_restart and not is_session(folder) and time.monotonic() < deadline:
        time.sleep(_LOOK_S)
    record = read_record(folder)
    check_version(folder, record)
    if person_key(participant) not in ("", person_key(record.participant)):
        raise ConfigError(f"{folder.name} is not a session of {participant}. Check which it is.")
    blinding = None
    if record.study and blinding_of:
        blinding = blinding_of(SessionHead(folder, record))

    claim = claim_folder(folder)
    try:
        session, checkpoint = _read_after(folder, checkpoint_folder(record.id, blinding).load())
        check_cut_off(session)
        if not is_restart:
            check_same_sitting(session, session.end)
        start = checkpoint.bookmark if checkpoint else Bookmark()
        if cut_torn_end(folder, start, blinded=record.blinded):
            session = SessionTail(folder, start)
    except BaseException:
        claim.release()
        raise
    return Reopened(session, session.end, claim, blinding, checkpoint)


def _read_after(
    folder: Path, checkpoint: Checkpoint | None
) -> tuple[SessionTail, Checkpoint | None]:
    """After a power cut, the log may not reach the checkpoint, which is then of no use."""
    if checkpoint:
        with suppress(DataError):
            return SessionTail(folder, checkpoint.bookmark), checkpoint
    return SessionTail(folder, Bookmark()), None


@dataclass
class CaughtUp:
    """A runner that has had all of a session's samples.

    Attributes
    ----------
    unrecorded
        The last rows and their events, if the crash came between the samples and those.
    """

    runner: Runner
    unrecorded: list[tuple[Row, list[Event]]] = field(default_factory=list)

    def complete_record(self, session: SessionTail, writer: SessionWriter, shift: float) -> None:
        """Record what is missing. ``shift`` is what the writer adds to every stamp."""
        stamps = session.stamps()
        logged = {(event.kind, event.sample) for event in session.later_events}
        for row, events in self.unrecorded:
            stamp = session.stamp_of(row.sample - 1, stamps) - shift
            record_update(writer, row, stamp, published=False)
            for event in events:
                if event.sample == row.sample and (event.kind, event.sample) not in logged:
                    writer.add_event(event)


def catch_up(
    reopened: Reopened, runner: Runner, jobs: LiveJobs, progress: Callable[[float], None]
) -> CaughtUp:
    """Replay what follows the checkpoint on the runner that it gave, or else all on a fresh one.

    What a checkpoint gives is compared with the recorded rows. So a stage that keeps some state
    where no snapshot finds it, as a plug-in might, raises an error here, and spoils no feedback.
    """
    session = reopened.session
    caught_up = CaughtUp(runner)
    verifier = None
    if reopened.checkpoint and not session.blinded:
        verifier = Verifier(session)
    jobs.catch_up(
        missed_jobs(session), session.code_results(code_results_opener(reopened.blinding))
    )
    inputs = [event for event in session.later_events if event.is_input]
    replay = Replay(runner, session.read, session.n_samples, inputs)
    n_recorded = sum(map(len, session.rows()))
    for number, row in enumerate(replay.updates()):
        events = runner.take_events()
        if number >= n_recorded:
            caught_up.unrecorded.append((row, events))
        elif verifier:
            verifier.compare(row)
        progress(row.sample / session.n_samples)
    runner.take_events()
    jobs.go_live()
    return caught_up
