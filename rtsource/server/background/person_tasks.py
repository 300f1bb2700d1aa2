"""The work of the People page's jobs. It runs in their processes, so its imports are inside it."""

from pathlib import Path

from rtsource.core.progress import Progress
from rtsource.server.background.tasks import REPORT_FILE


def read(sessions: list[Path], folder: Path, progress: Progress) -> None:
    """Make the summaries of some sessions."""
    from rtsource.course.overview import read_sessions

    read_sessions(sessions, progress)


def progress_page(sessions: Path, participant: str, folder: Path, progress: Progress) -> None:
    """Write a person's progress page."""
    from rtsource.reporting import progress_of

    progress_of(sessions, participant, progress).save(folder / REPORT_FILE)


def assessment(
    session: Path,
    folder: Path,
    progress: Progress,
    *,
    before: Path | None,
    norms: Path | None,
    age: float | None,
) -> None:
    """Write the page about a resting session."""
    import rtsource

    out = folder / REPORT_FILE
    rtsource.assess(session, out=out, before=before, norms=norms, age=age, progress=progress)
