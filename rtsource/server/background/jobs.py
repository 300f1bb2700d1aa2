"""Long work, each piece in a child process, so that it delays neither feedback nor the pages."""

import secrets
import shutil
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from rtsource.core.process import Child, JobPipe
from rtsource.core.progress import Progress
from rtsource.core.settings import Reply
from rtsource.server.errors import ConflictError, NotFoundError

MAX_RUNNING = 4
MAX_KEPT = 30

Task: TypeAlias = Callable[[Path, Progress], None]
"""Takes the job's folder. It is pickled, so it is a module's function or a ``partial`` of one."""
Status: TypeAlias = Literal["running", "done", "failed", "cancelled"]
JobKind: TypeAlias = Literal["training", "export", "report", "study", "bench"]


class JobState(Reply):
    """A piece of long work."""

    id: str
    kind: JobKind
    title: str
    status: Status = "running"
    text: str = "Starting"
    """What it is doing, or why it failed."""
    done: float = 0.0
    """The fraction of that which is done."""
    warnings: list[str] = []


class Job:
    """One child process.

    Attributes
    ----------
    folder
        Its own, for what is not kept in the library.
    sessions
        The names of those that its result shows. Erasing one of them drops the job.
    """

    def __init__(
        self,
        state: JobState,
        task: Task,
        folder: Path,
        *,
        when_over: Callable[[], None],
        sessions: Collection[str] = (),
    ) -> None:
        self.state = state
        self.sessions = frozenset(sessions)
        self._when_over = when_over
        self.folder = folder
        self._over = threading.Event()
        self._cancelled = False
        self._child = Child("rtsource.server.background.worker")
        self._pipe = JobPipe(self._child.incoming, self._child.outgoing)
        self._pipe.send(partial(task, folder))
        threading.Thread(target=self._listen, name=f"job {state.id}", daemon=True).start()

    def wait(self) -> None:
        """Return once the process has ended."""
        self._over.wait()

    def cancel(self) -> None:
        """End the work, if it is still going on."""
        self._cancelled = True
        self._child.process.kill()
        self.wait()

    def _listen(self) -> None:
        state = self.state
        status: Status | None = None
        for message in self._pipe:
            match message:
                case ("progress", text, done):
                    state.text = text
                    state.done = done
                case ("warning", text):
                    state.warnings.append(text)
                case (status, text):
                    state.text = text
        exit_status = self._child.end(None)
        if status == "done":
            state.done = 1.0
        elif status is None and self._cancelled:
            status = "cancelled"
            state.text = ""
        elif status is None:
            state.text = f"Its process died with status {exit_status}, perhaps for lack of memory."
        self._when_over()
        state.status = status or "failed"
        self._over.set()


class Jobs:
    """The latest jobs, oldest first.

    Parameters
    ----------
    notes
        A folder in which each training has a note while it runs. A note that is there at the start
        tells of a training that the end of an earlier service cut off.
    """

    def __init__(self, notes: Path) -> None:
        self._notes = notes
        self._cut_off = {state.id: state for state in _read_notes(notes)}
        self._jobs: dict[str, Job] = {}
        self._changing = threading.Lock()

    def states(self) -> list[JobState]:
        """Return the state of each."""
        return [*self._cut_off.values(), *(job.state for job in list(self._jobs.values()))]

    def __getitem__(self, job_id: str) -> Job:
        if job_id not in self._jobs:
            raise NotFoundError(f"There is no job {job_id!r}. Only the last {MAX_KEPT} are kept.")
        return self._jobs[job_id]

    def start(
        self, kind: JobKind, title: str, task: Task, *, sessions: Collection[str] = ()
    ) -> Job:
        """Start a task at once."""
        with self._changing:
            running = [state for state in self.states() if state.status == "running"]
            if any(state.title == title and kind == "training" for state in running):
                raise ConflictError(f"{title} is running already. Wait for it, or cancel it.")
            for state in running:
                if state.title == title and kind == "export":
                    return self._jobs[state.id]
            # Somebody is waiting for a report, so those do not queue behind long work.
            rivals = [state for state in running if (state.kind == "report") == (kind == "report")]
            if len(rivals) >= MAX_RUNNING:
                raise ConflictError(f"{MAX_RUNNING} jobs are running. Wait for one, or cancel it.")
            ended = [key for key, job in self._jobs.items() if job.state.status != "running"]
            if len(self._jobs) >= MAX_KEPT:
                self._forget(ended[0])
            state = JobState(id=secrets.token_hex(6), kind=kind, title=title)
            if kind == "training":
                self._write_note(state)
            folder = Path(tempfile.mkdtemp(prefix="rtsource-job-"))
            when_over = partial(self._remove_note, state.id)
            job = Job(state, task, folder, when_over=when_over, sessions=sessions)
            self._jobs[state.id] = job
            return job

    def dismiss(self, job_id: str) -> None:
        """Take a job that has ended off the list. What it made stays."""
        with self._changing:
            if self._cut_off.pop(job_id, None):
                self._remove_note(job_id)
                return
            if self[job_id].state.status == "running":
                raise ConflictError("This job is still running. Cancel it first.")
            self._forget(job_id)

    def forget_about(self, sessions: Collection[str]) -> None:
        """Cancel the jobs that may show any of these sessions, and delete their folders."""
        with self._changing:
            for job_id, job in list(self._jobs.items()):
                # A report may be of a person or a study, and does not say which sessions it has.
                if job.state.kind == "report" or not job.sessions.isdisjoint(sessions):
                    self._forget(job_id)

    def close(self) -> None:
        """Cancel every job, and delete their folders."""
        with self._changing:
            for job_id, job in list(self._jobs.items()):
                was_training = job.state.kind == "training" and job.state.status == "running"
                self._forget(job_id)
                if was_training and job.state.status != "done":
                    self._write_note(job.state)

    def _write_note(self, state: JobState) -> None:
        with suppress(OSError):  # the training itself will say that the folder cannot be written
            self._notes.mkdir(parents=True, exist_ok=True)
            (self._notes / state.id).write_text(state.title, encoding="utf-8")

    def _remove_note(self, job_id: str) -> None:
        with suppress(OSError):
            (self._notes / job_id).unlink()

    def _forget(self, job_id: str) -> None:
        job = self._jobs.pop(job_id)
        job.cancel()
        shutil.rmtree(job.folder, ignore_errors=True)


def _read_notes(folder: Path) -> Iterator[JobState]:
    text = "The service stopped before this training had ended. Start it again."
    for note in sorted(folder.glob("*")):
        with suppress(OSError, UnicodeError):
            title = note.read_text(encoding="utf-8")
            yield JobState(id=note.name, kind="training", title=title, status="failed", text=text)
