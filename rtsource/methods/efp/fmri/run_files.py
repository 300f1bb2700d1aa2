"""Which files make up each run of simultaneous EEG and fMRI: from a table, or from BIDS."""

import json
import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

from rtsource.core.errors import DataError, list_some
from rtsource.io.formats.bids_names import entities
from rtsource.io.tables import read_table
from rtsource.methods.efp.fmri.bids_pairs import find_confounds, find_scans, pair_with_images

logger = logging.getLogger(__name__)

_EEG_ENDINGS = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_COLUMNS = ("eeg", "bold", "confounds", "subject", "onset")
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
    n_runs = len(table.rows)
    confounds = table.paths("confounds") if table.has("confounds") else [None] * n_runs
    subjects = table.classes("subject") if table.has("subject") else [""] * n_runs
    onsets_s: list[float | None] = [None] * n_runs
    if table.has("onset"):
        stated = table.numbers("onset", allow_missing=True).tolist()
        onsets_s = [None if math.isnan(onset_s) else onset_s for onset_s in stated]
    if any(subjects) and "" in subjects:
        raise DataError(f"{table.where(subjects.index(''))}: the subject is blank. Fill it in.")
    unused = [name for name in table.columns if name.casefold() not in _COLUMNS]
    if unused:
        logger.warning("The columns %s of %s are not used.", list_some(unused), path.name)
    runs = []
    for row, (eeg, bold) in enumerate(zip(table.paths("eeg"), table.paths("bold"), strict=True)):
        run = RunFiles(
            eeg=eeg,
            bold=bold,
            confounds=confounds[row],
            subject=subjects[row],
            onset_s=onsets_s[row],
        )
        runs.append(_with_sidecar(run))
    return runs


def find_bids_runs(
    root: Path, task: str | None, subject: str | None, derivatives: Path | None = None
) -> list[RunFiles]:
    """Pair each EEG file with fMRIPrep's MNI image of the same scan, and with its confounds."""
    recordings = [
        path for path in sorted(root.glob("sub-*/**/*_eeg.*")) if path.suffix in _EEG_ENDINGS
    ]
    if task is not None:
        recordings = [path for path in recordings if entities(path).get("task") == task]
    if subject is not None:
        label = subject.removeprefix("sub-")
        recordings = [path for path in recordings if entities(path).get("sub") == label]
    derivatives = derivatives or root / "derivatives"
    scans = find_scans(derivatives)
    images = pair_with_images(recordings, scans)
    if not images:
        raise DataError(
            f"{root} has {len(recordings)} matching EEG recordings (sub-*/eeg/*_eeg.*) and "
            f"{len(scans)} runs preprocessed to MNI space (*_space-MNI*_desc-"
            f"preproc_bold.nii.gz in {derivatives}), but no run has both with the same entities. "
            "Run fMRIPrep, name its folder with `derivatives=`, or list the runs in a table."
        )
    alone = [path.name for path in recordings if path not in images]
    if alone:
        logger.warning("Left out, having no preprocessed BOLD image: %s.", list_some(alone))
    runs = []
    for eeg, image in images.items():
        run = RunFiles(
            eeg=eeg,
            bold=image,
            confounds=find_confounds(image),
            subject=entities(eeg).get("sub", ""),
        )
        runs.append(_with_sidecar(run))
    return runs


def _with_sidecar(run: RunFiles) -> RunFiles:
    """Add the timing that a JSON file beside the BOLD file states."""
    sidecar = run.bold.with_name(run.bold.name.removesuffix(".gz")).with_suffix(".json")
    if not sidecar.is_file():
        return run
    try:
        fields = json.loads(sidecar.read_text(encoding="utf-8-sig"))
        tr_s = float(fields.get("RepetitionTime", 0))
        start_s = float(fields.get("StartTime", 0))
        if not (0 <= tr_s < math.inf and abs(start_s) <= (tr_s or _LONGEST_TR_S)):
            raise ValueError
    except (ValueError, AttributeError, TypeError) as error:
        raise DataError(
            f"{sidecar.name} must be JSON with RepetitionTime in seconds, and any StartTime within "
            "that time. Repair it."
        ) from error
    return replace(run, tr_s=tr_s or None, slice_time_s=start_s)
