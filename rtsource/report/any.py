"""The report of whatever a path holds."""

import importlib
from pathlib import Path
from zipfile import is_zipfile

from rtsource.core.errors import DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.io.model_file import read_model
from rtsource.io.session_reader import read_session
from rtsource.report.page import Page
from rtsource.report.session import session_report
from rtsource.report.study import study_report
from rtsource.study.design import is_study
from rtsource.study.study import Study

_MODEL_KINDS = ("amica", "efp", "emotion")


def report_of(path: str | Path, progress: Progress = no_progress) -> Page:
    """Return the report of a session's folder, a study's folder or a model file."""
    path = Path(path)
    if is_study(path):
        return study_report(Study(path), progress)
    if path.is_dir():
        return session_report(read_session(path))
    if not (is_zipfile(path) or (path.is_file() and path.suffix == ".npz")):
        raise DataError(
            f"{path} is not a session, a study or a model. Give a folder that rtsource recorded, "
            "or a file that it trained."
        )
    model = read_model(path)
    if (kind := model.manifest.kind) == "head":
        raise DataError(f"{path.name} is a head, and has no report. Use 'rtsource inspect'.")
    if kind not in _MODEL_KINDS:
        raise DataError(f"{path.name} is a model of the unknown kind {kind!r}. Upgrade rtsource.")
    # Each kind's report draws on its own heavy libraries, so only the one in use is imported.
    page: Page = getattr(importlib.import_module(f"rtsource.report.{kind}"), f"{kind}_report")(
        model
    )
    return page
