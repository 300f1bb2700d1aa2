"""The work of the jobs. It runs in their processes, so its heavy imports are inside it."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from rtsource.core.progress import Progress
from rtsource.interface.training import TrainingRequest

REPORT_FILE = "report.html"


def train(
    job: TrainingRequest, sessions: Mapping[str, Path], out: Path, folder: Path, progress: Progress
) -> None:
    """Fit a model to sessions."""
    job.train(sessions, folder, progress).save(out)


def export(session: Path, format: str, folder: Path, progress: Progress) -> None:
    """Leave one file in ``folder``: the export, or an archive if that is several files."""
    from rtsource.io.export.write import export_session

    parts = folder / "parts"
    name = session.name if format == "bids" else f"{session.name}.{format}"
    export_session(session, parts / name, format, progress)
    written = list(parts.iterdir())
    if len(written) == 1 and written[0].is_file():
        written[0].replace(folder / name)
    else:
        progress("Packing", 1.0)
        shutil.make_archive(str(folder / f"{session.name}-{format}"), "zip", parts)
    shutil.rmtree(parts)


def report(path: Path, participant: str | None, folder: Path, progress: Progress) -> None:
    """Write the report of a session, a person, a model or a study."""
    from rtsource.reports import report_of

    report_of(path, participant=participant, progress=progress).save(folder / REPORT_FILE)
