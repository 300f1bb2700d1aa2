"""Reading a person's new sessions in a job.

The service's own process carries the display's feedback, so it must not do that work.
"""

import threading
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rtsource.course.overview import unread_sessions
from rtsource.course.summary import source_of
from rtsource.server.background import person_tasks
from rtsource.server.background.jobs import Job, Jobs
from rtsource.server.errors import ConflictError
from rtsource.store.format import person_key


class _Reading(NamedTuple):
    """A job, and the sessions that it was given, as they then were."""

    job: Job
    sessions: frozenset[tuple[Path, str]]


class Readings:
    """Has at most one job for each person. A session that defeated one is not given to another."""

    def __init__(self, out: Path, jobs: Jobs) -> None:
        self._out = out
        self._jobs = jobs
        self._latest: dict[str, _Reading] = {}
        self._starting = threading.Lock()

    def is_done(self, participant: str, *, wait: bool) -> bool:
        """Have a person's new sessions read, and return whether that is over."""
        try:
            job = self._job_for(participant)
        except ConflictError:  # all places are taken by other pages
            if wait:
                raise
            return False
        if job and wait:
            job.wait()
        return job is None or wait

    def forget(self) -> None:
        """Drop every code and session's name, as after an erasure."""
        self._latest.clear()

    def _job_for(self, participant: str) -> Job | None:
        key = person_key(participant)
        with self._starting:
            latest = self._latest.get(key)
            if latest and latest.job.state.status == "running":
                return latest.job
            unread = unread_sessions(self._out, participant)
            sessions = frozenset((folder, source_of(folder)) for folder in unread)
            if not unread or (latest and sessions <= latest.sessions):
                return None
            job = self._jobs.start("report", "Reading sessions", partial(person_tasks.read, unread))
            self._latest[key] = _Reading(job, sessions)
            return job
