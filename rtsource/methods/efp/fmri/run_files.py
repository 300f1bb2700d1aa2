"""Which files make up each run of simultaneous EEG and fMRI: from a table, or from BIDS."""

import json
import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

from rtsource.core.errors import DataError, list_some
from rtsource.io.tables import read_table
from rtsource.methods.efp.fmri.images import named_space

logger = logging.getLogger(__name__)

_EEG_ENDINGS = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_RUN_ENTITIES = ("sub", "ses", "task", "run")
_LONGEST_TR_S = 10.0


@dataclass(frozen=True)
class RunFiles:
    """One run's files, and what is known about it beside them."""

    eeg: Path
    bold: Path
    confounds: Path | None = None
    subject: str = ""
    onset_s: float | None = None
    tr_s: float | None = None
    slice_time_s: float = 0.0


def read_runs_table(path: Path) -> list[RunFiles]:
    """Read columns ``eeg`` and ``bold``, and any of ``confounds``, ``subject`` and ``onset``."""
    table = read_table(path, required=("eeg", "bold"))
    blank = [None] * len(table.rows)
    confounds = table.paths("confounds") if table.has("confounds") else blank
    subjects = table.classes("subject") if table.has("subject") else [""] * len(blank)
    onsets = (
        table.numbers("onset", allow_missing=True)
        if table.has("onset")
        else [math.nan] * len(blank)
    )
    if any(subjects) and "" in subjects:
        raise DataError(f"{table.where(subjects.index(''))}: the subject is blank. Fill it in.")
    known = {"eeg", "bold", "confounds", "subject", "onset"}
    if unused := [name for name in table.columns if name.casefold() not in known]:
        logger.warning("The columns %s of %s are not used.", list_some(unused), path.name)
    rows = zip(table.paths("eeg"), table.paths("bold"), confounds, subjects, onsets, strict=True)
    return [
        _with_sidecar(RunFiles(eeg, bold, nuisance, who, None if math.isnan(at) else float(at)))
        for eeg, bold, nuisance, who, at in rows
    ]


def find_bids_runs(
    root: Path, task: str | None, subject: str | None, derivatives: Path | None = None
) -> list[RunFiles]:
    """Pair each EEG file with fMRIPrep's MNI image of the same subject, session, task and run."""
    wanted = {"task": task, "sub": subject and subject.removeprefix("sub-")}
    recordings = [
        path
        for path in sorted(root.glob("sub-*/**/*_eeg.*"))
        if path.suffix in _EEG_ENDINGS
        and all(value in (None, _entities(path).get(key)) for key, value in wanted.items())
    ]
    images: dict[tuple[str, ...], list[Path]] = {}
    derivatives = derivatives or root / "derivatives"
    for path in sorted(derivatives.glob("**/sub-*_space-*_desc-preproc_bold.nii*")):
        if named_space(path) == "MNI":
            images.setdefault(_run_key(path), []).append(path)
    paired = [path for path in recordings if _run_key(path) in images]
    if not paired:
        raise DataError(
            f"{root} has {len(recordings)} matching EEG recordings (sub-*/eeg/*_eeg.*) and "
            f"{len(images)} runs preprocessed to MNI space (*_space-MNI*_desc-"
            f"preproc_bold.nii.gz in {derivatives}), but no run has both. Run fMRIPrep, name its "
            "folder with `derivatives=`, or list the runs in a table."
        )
    if alone := [path.name for path in recordings if path not in paired]:
        logger.warning("Left out, having no preprocessed BOLD image: %s.", list_some(alone))
    return [_bids_run(path, images[_run_key(path)]) for path in paired]


def _bids_run(eeg: Path, images: list[Path]) -> RunFiles:
    image = images[0]
    if len(images) > 1:
        logger.warning("Of %d images for %s, %s is used.", len(images), eeg.name, image.name)
    confounds = image.with_name(
        f"{image.name.partition('_space-')[0]}_desc-confounds_timeseries.tsv"
    )
    if not confounds.is_file():
        logger.warning("There is no %s, so no confounds are removed.", confounds.name)
    subject = _entities(eeg).get("sub", "")
    return _with_sidecar(RunFiles(eeg, image, confounds if confounds.is_file() else None, subject))


def _with_sidecar(run: RunFiles) -> RunFiles:
    """Add the timing that a JSON file beside the BOLD file states."""
    sidecar = run.bold.with_name(run.bold.name.removesuffix(".gz")).with_suffix(".json")
    if not sidecar.is_file():
        return run
    try:
        fields = json.loads(sidecar.read_text(encoding="utf-8-sig"))
        tr_s, start_s = (float(fields.get(key, 0)) for key in ("RepetitionTime", "StartTime"))
        if not (0 <= tr_s < math.inf and abs(start_s) <= (tr_s or _LONGEST_TR_S)):
            raise ValueError
    except (ValueError, AttributeError, TypeError) as error:
        raise DataError(
            f"{sidecar.name} must be JSON with RepetitionTime in seconds, and any StartTime within "
            "that time. Repair it."
        ) from error
    return replace(run, tr_s=tr_s or None, slice_time_s=start_s)


def _entities(path: Path) -> dict[str, str]:
    return dict(part.split("-", 1) for part in path.name.split("_") if "-" in part)


def _run_key(path: Path) -> tuple[str, ...]:
    entities = _entities(path)
    return tuple(entities.get(key, "").lstrip("0") for key in _RUN_ENTITIES)
