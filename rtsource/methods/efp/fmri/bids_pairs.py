"""Which of fMRIPrep's files belong to which EEG recording, by the entities in their names.

A wrong pair trains one run's EEG against another's BOLD, and nothing later could notice. So a
pair that is in any doubt is refused.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from rtsource.core.errors import DataError, list_some
from rtsource.io.formats.bids_names import entities
from rtsource.methods.efp.fmri.images import named_space

logger = logging.getLogger(__name__)

Acquisition: TypeAlias = frozenset[tuple[str, str]]
"""The entities that tell one scan or recording from the others."""

_ALWAYS_SHARED = ("sub", "ses", "task", "run")
# These tell apart what fMRIPrep has made of one scan.
_OF_OUTPUTS = ("space", "cohort", "res", "den", "desc", "variant")
# Newest first. The names changed in fMRIPrep 20.2 and 1.2.
_IMAGES = ("sub-*_space-*_desc-preproc_bold.nii*", "sub-*_bold_space-*_preproc.nii*")
_CONFOUNDS = (
    "sub-*_desc-confounds_timeseries.tsv",
    "sub-*_desc-confounds_regressors.tsv",
    "sub-*_bold_confounds.tsv",
)
_USE_A_TABLE = "Rename the files so that their entities agree, or list the runs in a table."


def find_scans(derivatives: Path) -> dict[Acquisition, list[Path]]:
    """Return the preprocessed images of each scan that are in MNI space."""
    scans = defaultdict(list)
    for pattern in _IMAGES:
        for path in sorted(derivatives.rglob(pattern)):
            if named_space(path) == "MNI":
                scans[_acquisition(path)].append(path)
    return dict(scans)


def pair_with_images(
    recordings: Sequence[Path], scans: dict[Acquisition, list[Path]]
) -> dict[Path, Path]:
    """Return the image of each recording that has one.

    That is the scan with the same entities. Failing that, it is the only scan that differs just
    in entities which one of the two lacks, as an EEG file lacks ``dir``.
    """
    have_their_own = {_acquisition(recording) for recording in recordings} & scans.keys()
    paired: dict[Acquisition, Path] = {}
    for recording in recordings:
        own = _acquisition(recording)
        fitting = [own] if own in scans else [scan for scan in scans if _agree(own, scan)]
        if len(fitting) > 1:
            names = list_some(scans[scan][0].name for scan in fitting)
            raise DataError(f"{recording.name} could belong to any of {names}. {_USE_A_TABLE}")
        if not fitting or (fitting[0] != own and fitting[0] in have_their_own):
            continue
        scan = fitting[0]
        if scan in paired:
            raise DataError(
                f"Both {paired[scan].name} and {recording.name} could belong to "
                f"{scans[scan][0].name}. {_USE_A_TABLE}"
            )
        paired[scan] = recording
    return {recording: _choose_image(scans[scan], recording) for scan, recording in paired.items()}


def find_confounds(image: Path) -> Path | None:
    """Return the table of confounds beside an image, under any name that fMRIPrep has used."""
    own = _acquisition(image)
    # One table serves all the echoes of a scan, and its magnitude and its phase.
    whole_scan = frozenset(entity for entity in own if entity[0] not in ("echo", "part"))
    for wanted in (own, whole_scan):
        for pattern in _CONFOUNDS:
            for path in sorted(image.parent.glob(pattern)):
                if _acquisition(path) == wanted:
                    return path
    logger.warning("%s has no table of confounds beside it, so none are removed.", image.name)
    return None


def _acquisition(path: Path) -> Acquisition:
    return frozenset(entity for entity in entities(path).items() if entity[0] not in _OF_OUTPUTS)


def _agree(recording: Acquisition, scan: Acquisition) -> bool:
    of_recording = dict(recording)
    of_scan = dict(scan)
    compared = {*_ALWAYS_SHARED, *(of_recording.keys() & of_scan.keys())}
    return all(of_recording.get(key) == of_scan.get(key) for key in compared)


def _choose_image(images: list[Path], recording: Path) -> Path:
    """Choose among one scan's images, which may differ in their template and resolution."""
    folders = sorted({str(image.parent) for image in images})
    if len(folders) > 1:
        raise DataError(
            f"The scan of {recording.name} has been preprocessed more than once, in "
            f"{list_some(folders)}. Choose one pipeline's folder with `derivatives=`."
        )
    if len(images) > 1:
        logger.warning(
            "Of %d images for %s, %s is used.", len(images), recording.name, images[0].name
        )
    return images[0]
