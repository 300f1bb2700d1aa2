"""The long work on a study. It runs in the jobs' processes, so its heavy imports are inside it."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from rtsource.core.files import staging
from rtsource.core.progress import Progress
from rtsource.server.background.tasks import EXPORT_NAME_FILE
from rtsource.store.sealing import StudyKey
from rtsource.study.planning import StudyOptions, create_as_asked


def create(
    folder: Path,
    progress: Progress,
    *,
    study: Path,
    options: StudyOptions,
    config: str,
    key: StudyKey,
    models: Mapping[str, Path],
    pilots: Sequence[Path],
) -> None:
    """Create a study, and write its key nowhere."""
    create_as_asked(
        study,
        options,
        config=config,
        key=key,
        key_path=None,
        models=models,
        pilots=pilots,
        progress=progress,
    )


def simulate(
    folder: Path, progress: Progress, *, study: Path, learning: float, scores: bool
) -> None:
    """Fill a rehearsal with simulated participants."""
    from rtsource.study.api import study_simulate

    study_simulate(study, learning=learning, scores=scores, progress=progress)


def export(folder: Path, progress: Progress, *, study: Path, out: Path) -> None:
    """Write a study's BIDS data set as the archive ``out``."""
    from rtsource.study.api import study_export

    parts = folder / "parts"
    study_export(study, out=parts / study.name, progress=progress)
    progress("Packing", 1.0)
    with staging(out.parent) as draft:
        shutil.make_archive(str(draft / out.stem), "zip", parts)
    shutil.rmtree(parts)
    (folder / EXPORT_NAME_FILE).write_text(out.name, encoding="utf-8")
