"""The work of the jobs. It runs in their processes, so its heavy imports are inside it."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtsource.core.files import staging
from rtsource.core.progress import Progress
from rtsource.interface.training import TrainingRequest

REPORT_FILE = "report.html"
EXPORT_NAME_FILE = "name.txt"


def train(
    job: TrainingRequest, sessions: Mapping[str, Path], out: Path, folder: Path, progress: Progress
) -> None:
    """Fit a model to sessions."""
    job.train(sessions, folder, progress).save(out)


def export(session: Path, format: str, out: Path, folder: Path, progress: Progress) -> None:
    """Write ``out`` with the format's ending, or with ``-FORMAT.zip`` if that is several files."""
    from rtsource.store.exporting import export_session

    parts = folder / "parts"
    name = out.name if format == "bids" else f"{out.name}.{format}"
    export_session(session, parts / name, format, progress)
    written, *others = parts.iterdir()
    with staging(out.parent) as draft:
        if written.is_file() and not others:
            made = str(shutil.move(written, draft / written.name))
        else:
            progress("Packing", 1.0)
            made = shutil.make_archive(str(draft / f"{out.name}-{format}"), "zip", parts)
    shutil.rmtree(parts)
    (folder / EXPORT_NAME_FILE).write_text(Path(made).name, encoding="utf-8")


def report(path: Path, participant: str | None, folder: Path, progress: Progress) -> None:
    """Write the report of a session, a person, a model or a study."""
    from rtsource.reporting import report_of

    report_of(path, participant=participant, progress=progress).save(folder / REPORT_FILE)


def bench(
    recordings: Sequence[Path],
    configs: Sequence[str],
    options: Mapping[str, Any],
    folder: Path,
    progress: Progress,
) -> None:
    """Write the bench's page. With no recordings, it takes the public ones."""
    from rtsource.trying.api import bench

    bench(recordings or None, configs, out=folder / REPORT_FILE, progress=progress, **options)
