"""One run of simultaneous EEG and fMRI, and the checks of its BOLD signal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording

_LONGEST_CONSTANT = 10


@dataclass(frozen=True)
class Scan:
    """EEG, and a region's BOLD signal that was recorded with it.

    Attributes
    ----------
    bold
        One raw value for each volume.
    onset_s
        The first volume's time in the EEG. If None, volume triggers give it, or else it is 0.
    subject
        Scans of several people make a group model, scored by leaving each person out.
    confounds
        Series to regress out of the BOLD signal, shape ``(n_volumes, n_confounds)``.
    unsteady
        How many first volumes are known to precede the steady state.
    path
        The BOLD file. If it is an image, the trainer also maps the whole brain.
    simulated
        Whether the BOLD signal is made up, even if the EEG is not.
    slice_time_s
        The moment within a volume that its value is for: fMRIPrep's ``StartTime``.
    displacement_mm, global_signal
        For each volume, if they are known: how far the head moved, and the whole brain's signal.
    gaps_s
        The lengths of the EEG's gaps that are known, by the sample that follows each.
    """

    eeg: Recording
    bold: Floats
    onset_s: float | None = None
    subject: str = ""
    confounds: Floats | None = None
    unsteady: int = 0
    path: Path | None = None
    simulated: bool = False
    slice_time_s: float = 0.0
    displacement_mm: Floats | None = None
    global_signal: Floats | None = None
    gaps_s: Mapping[int, float] = field(default_factory=dict)

    @property
    def bold_name(self) -> str:
        return self.path.name if self.path else f"the BOLD signal of {self.eeg.name}"

    def confounds_at(self, volumes: np.ndarray) -> Floats | None:
        return None if self.confounds is None else self.confounds[volumes]


def people_of(scans: Iterable[Scan]) -> list[str]:
    """Return the scans' subjects, each once, in the order in which they first come."""
    return list(dict.fromkeys(scan.subject for scan in scans))


def grouped_by_person(scans: Sequence[Scan]) -> list[Scan]:
    """Return the scans with each person's together, and otherwise in their order."""
    people = people_of(scans)
    return sorted(scans, key=lambda scan: people.index(scan.subject))


def check_target(scan: Scan) -> None:
    """Refuse a BOLD signal that has gaps or does not vary."""
    bold = scan.bold
    name = scan.bold_name
    if bold.ndim != 1 or len(bold) < 2:
        raise DataError(f"{name} has shape {bold.shape}. Give one value for each volume.")
    gaps = np.flatnonzero(~np.isfinite(bold))
    if len(gaps):
        raise DataError(
            f"{name} has no value at {len(gaps)} of its {len(bold)} volumes (numbers "
            f"{list_some(map(str, gaps + 1))}). Fill them in, or extract the signal again."
        )
    if np.ptp(bold) == 0:
        raise DataError(
            f"{name} is constant: all {len(bold)} volumes are {bold[0]:g}. Check the region."
        )
    # The edges of the stretches in which the value stays the same.
    edges = np.flatnonzero(np.diff(bold, prepend=np.nan, append=np.nan) != 0)
    longest = np.diff(edges).argmax()
    first = edges[longest]
    length = np.diff(edges)[longest]
    # A signal of few distinct values, such as a block design, stands still by nature.
    if length >= _LONGEST_CONSTANT and len(edges) > len(bold) / 4:
        raise DataError(
            f"{name} stays at {bold[first]:g} for {length} volumes from number {first + 1}, which "
            "looks like a filled gap. Extract the signal again, or split the run there."
        )
    if scan.confounds is not None and len(scan.confounds) != len(bold):
        raise DataError(
            f"{name} has {len(bold)} volumes, and its confounds have {len(scan.confounds)} rows. "
            "Use the confounds of the same run."
        )
