"""The work of the jobs. It runs in their processes, so its heavy imports are inside it."""

import importlib
import shutil
from collections.abc import Sequence
from pathlib import Path

from rtsource.core.progress import Progress
from rtsource.io.model_file import read_model

REPORT_FILE = "report.html"


def train_states(sessions: Sequence[Path], n_models: int, out: Path, progress: Progress) -> None:
    """Fit an AMICA model to sessions."""
    from rtsource.io.recordings import read_recording
    from rtsource.train.amica import AmicaTraining, train_amica

    recordings = [read_recording(session) for session in sessions]
    train_amica(recordings, AmicaTraining(models=n_models), progress).save(out)


def export(session: Path, format: str, folder: Path, progress: Progress) -> None:
    """Leave one file in ``folder``: the export, or an archive if that is several files."""
    from rtsource.io.export import export_session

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


def report(path: Path, folder: Path, progress: Progress) -> None:
    """Write the report of a session or a model."""
    model = read_model(path)
    kind = model.manifest.kind
    getattr(importlib.import_module(f"rtsource.report.{kind}"), f"{kind}_report")(model).save(
        folder / REPORT_FILE
    )
