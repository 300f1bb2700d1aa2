"""Reading the scans that a table or a BIDS folder names."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.header import Overrides
from rtsource.core.progress import Progress, no_progress
from rtsource.methods.efp.fmri.images import DEFAULT_REGION, BoldImage, is_image, parse_region
from rtsource.methods.efp.fmri.run_files import RunFiles, find_bids_runs, read_runs_table
from rtsource.methods.efp.fmri.tables import (
    Confounds,
    read_confounds,
    read_global_signal,
    read_series,
)
from rtsource.methods.efp.training.scans import Scan
from rtsource.store.opening import read_recording

logger = logging.getLogger(__name__)

MOST_RUNS = 1000


@dataclass(frozen=True)
class Scans:
    """Scans, with the TR that they share and the name of their region."""

    scans: tuple[Scan, ...]
    tr_s: float
    region: str


def read_scans(
    path: str | Path,
    *,
    tr_s: float | None = None,
    region: str | None = None,
    confounds: Sequence[str] | None = None,
    task: str | None = None,
    subject: str | None = None,
    derivatives: str | Path | None = None,
    overrides: Overrides | None = None,
    progress: Progress = no_progress,
) -> Scans:
    """Read the runs of a table with columns ``eeg`` and ``bold``, or of a BIDS folder.

    Parameters
    ----------
    tr_s
        The time between volumes. Images and BIDS may state it instead, and must not disagree.
    region
        For tables of BOLD, a column. For images, a name, ``X,Y,Z[,RADIUS]`` or a mask's path.
    confounds
        The columns, or patterns of them, to take from each run's confounds.
    task, subject
        Keep only the runs of this BIDS task, or of this person.
    derivatives
        fMRIPrep's folder, if it is not within the BIDS folder.
    """
    runs = _list_runs(Path(path), task, subject, Path(derivatives) if derivatives else None)
    if confounds is not None and not any(run.confounds for run in runs):
        raise ConfigError("`confounds=` needs a file for each run. Add a column 'confounds'.")
    images = {run.bold: BoldImage(run.bold) for run in runs if is_image(run.bold)}
    tr_s = _common_tr(tr_s, runs, images)
    if images and region is None:
        logger.info("The region is %s; `region=` chooses another.", DEFAULT_REGION)
    scans = []
    names = []
    for number, run in enumerate(runs):
        progress("Reading runs", number / len(runs))
        if run.bold in images:
            name = region or DEFAULT_REGION
            bold = images[run.bold].series(parse_region(name))
        else:
            name, bold = read_series(run.bold, region, tr_s)
        known = _confounds(run, confounds, images.get(run.bold))
        scans.append(
            Scan(
                eeg=read_recording(run.eeg, overrides or Overrides()),
                bold=bold,
                onset_s=run.onset_s,
                subject=run.subject,
                path=run.bold,
                simulated="simulat" in name.casefold(),
                slice_time_s=run.slice_time_s,
                **known._asdict(),
            )
        )
        names.append(Path(name).name)
    is_unnamed = names[0] in ("1", "bold")  # a table's only column
    return Scans(tuple(scans), tr_s, region="" if is_unnamed else names[0])


def _confounds(run: RunFiles, columns: Sequence[str] | None, image: BoldImage | None) -> Confounds:
    """Return a run's confounds. The whole brain's signal comes from its BOLD, if they lack it."""
    known = read_confounds(run.confounds, columns) if run.confounds else Confounds()
    if known.global_signal is not None:
        return known
    whole_brain = image.global_signal() if image else read_global_signal(run.bold)
    return known._replace(global_signal=whole_brain)


def _list_runs(
    path: Path, task: str | None, subject: str | None, derivatives: Path | None
) -> list[RunFiles]:
    if path.is_dir():
        runs = find_bids_runs(path, task, subject, derivatives)
    elif task is not None or derivatives:
        key = "`derivatives=`" if task is None else "`task=`"
        raise ConfigError(f"{key} is for a BIDS folder, and {path.name} is not one. Leave it out.")
    else:
        listed = read_runs_table(path)
        runs = [run for run in listed if subject in (None, run.subject)]
        if not runs:
            people = list_some(dict.fromkeys(run.subject for run in listed)) or "none"
            raise ConfigError(f"{path.name} has no subject {subject!r}. It has: {people}.")
    if len(runs) > MOST_RUNS:
        raise DataError(f"{len(runs)} runs are past the limit of {MOST_RUNS}. Use fewer.")
    return runs


def _common_tr(given: float | None, runs: list[RunFiles], images: dict[Path, BoldImage]) -> float:
    """Return the one TR that the user and the files agree on."""
    stated = {} if given is None else {"`tr_s=`": given}
    for run in runs:
        tr_s = run.tr_s
        if not tr_s and run.bold in images:
            tr_s = images[run.bold].tr_s
        if tr_s:
            stated[run.bold.name] = tr_s
    if not stated:
        raise ConfigError(
            "Nothing states the time between volumes. Give it in seconds with `tr_s=`."
        )
    (source, first), *others = stated.items()
    for name, tr_s in others:
        if abs(tr_s - first) > 1e-3 * first:
            raise DataError(
                f"{source} gives a TR of {first:g} s, and {name} of {tr_s:g} s. Correct the one "
                "that is wrong; runs of different TRs need models of their own."
            )
    return first
