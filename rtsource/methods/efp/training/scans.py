"""One run of simultaneous EEG and fMRI, and the checks that the two agree."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.quality.scanner.cleaner import is_trigger

DEFAULT_TRIGGER = "R128"

_TR_TOLERANCE = 0.01
_SPARE_VOLUMES = 2  # EEG that may outlast the BOLD when nothing says where the scan began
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

    @property
    def bold_name(self) -> str:
        return self.path.name if self.path else f"the BOLD signal of {self.eeg.name}"

    def confounds_at(self, volumes: np.ndarray) -> Floats | None:
        return None if self.confounds is None else self.confounds[volumes]


def check_target(scan: Scan) -> None:
    """Refuse a BOLD signal that has gaps or does not vary."""
    bold, name = scan.bold, scan.bold_name
    if bold.ndim != 1 or len(bold) < 2:
        raise DataError(f"{name} has shape {bold.shape}. Give one value for each volume.")
    if len(gaps := np.flatnonzero(~np.isfinite(bold))):
        raise DataError(
            f"{name} has no value at {len(gaps)} of its {len(bold)} volumes (numbers "
            f"{list_some(map(str, gaps + 1))}). Fill them in, or extract the signal again."
        )
    if np.ptp(bold) == 0:
        raise DataError(
            f"{name} is constant: all {len(bold)} volumes are {bold[0]:g}. Check the region."
        )
    edges = np.flatnonzero(np.diff(bold, prepend=np.nan, append=np.nan) != 0)
    longest = np.diff(edges).argmax()
    first, length = edges[longest], np.diff(edges)[longest]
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


def trigger_times(recording: Recording, label: str | None, tr_s: float) -> Floats:
    """Return the times of the volume triggers, none if there are none and none were asked for."""
    wanted = label or DEFAULT_TRIGGER
    times = np.unique([m.onset_s for m in recording.markers if is_trigger(m.label, wanted)])
    if len(times) < 2 + (label is None):
        if label is None:
            return np.empty(0)
        labels = list_some(sorted({marker.label for marker in recording.markers})) or "none"
        raise DataError(
            f"{recording.name} has {len(times)} markers {label!r}. Its markers are: {labels}. "
            "Name the volume trigger with `trigger=`."
        )
    steps = np.diff(times)
    slack_s = max(_TR_TOLERANCE * tr_s, 1.5 / recording.sfreq)
    if abs(np.median(steps) - tr_s) > slack_s:
        raise DataError(
            f"The {len(times)} triggers {wanted!r} of {recording.name} are {np.median(steps):.4g} "
            f"s apart, and the TR is {tr_s:g} s. Correct `tr_s=`, or name the trigger that comes "
            "once a volume with `trigger=`."
        )
    if len(odd := np.flatnonzero(np.abs(steps - tr_s) > max(slack_s, 0.1 * tr_s))):
        raise DataError(
            f"{len(odd)} of the {len(steps)} steps between the triggers of {recording.name} are "
            f"not the TR of {tr_s:g} s; the first, at {times[odd[0]]:.1f} s, is "
            f"{steps[odd[0]]:.4g} s. Restore or remove those triggers, or keep one scan to a file."
        )
    return times


def volume_times(
    scan: Scan, triggers: Floats, tr_s: float, n_dropped: int, note: Callable[[str], None]
) -> tuple[Floats, int]:
    """Return each volume's time in the EEG, and how many first volumes are still to be dropped."""
    n_volumes, eeg = len(scan.bold), scan.eeg
    if scan.onset_s is None and len(triggers):
        if len(triggers) == n_volumes:
            return triggers, n_dropped
        if len(triggers) == n_volumes + n_dropped:
            note(f"{scan.bold_name} already lacks the first {n_dropped} volumes of {eeg.name}.")
            return triggers[n_dropped:], 0
        surplus = len(triggers) - n_volumes
        cure = (
            f"If its first {surplus} were removed, give `drop={surplus}`; otherwise"
            if surplus > 0
            else "Check that they are the same run, or"
        )
        raise DataError(
            f"{eeg.name} has {len(triggers)} volume triggers, and {scan.bold_name} has {n_volumes} "
            f"volumes. {cure} give the first volume's time in a column 'onset'."
        )
    onset_s = scan.onset_s or 0.0
    spare_s = eeg.duration_s - onset_s - n_volumes * tr_s
    lengths = (
        f"{eeg.name} lasts {eeg.duration_s:g} s, and the {n_volumes} volumes of {scan.bold_name} "
        f"at a TR of {tr_s:g} s run from {onset_s:g} to {onset_s + n_volumes * tr_s:g} s."
    )
    if spare_s < -tr_s - 1e-6 or onset_s < -tr_s:
        raise DataError(f"{lengths} Check `tr_s=`, the onset, and that they are the same run.")
    if spare_s > _SPARE_VOLUMES * tr_s:
        if scan.onset_s is None:
            raise DataError(
                f"{lengths} Check `tr_s=`. If the EEG really is longer, give the first volume's "
                "time in a column 'onset', or name the volume trigger with `trigger=`."
            )
        note(f"{lengths} The last {spare_s:g} s of EEG are not used.")
    return onset_s + tr_s * np.arange(n_volumes), n_dropped
