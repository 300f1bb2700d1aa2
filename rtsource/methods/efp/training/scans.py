"""One run of simultaneous EEG and fMRI, and the checks that the two agree."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.quality.scanner.cleaner import is_trigger

DEFAULT_TRIGGER = "R128"

_TR_TOLERANCE = 0.01
_SPARE_VOLUMES = 2  # EEG that may outlast the BOLD when nothing says where the scan began
_LONGEST_CONSTANT = 10
_FEWEST_SLICES = 4
_MOST_MISSED_IN_A_ROW = 2
_MOST_MISSED = 0.05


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

    @property
    def bold_name(self) -> str:
        return self.path.name if self.path else f"the BOLD signal of {self.eeg.name}"

    def confounds_at(self, volumes: np.ndarray) -> Floats | None:
        return None if self.confounds is None else self.confounds[volumes]


def check_target(scan: Scan) -> None:
    """Refuse a BOLD signal that has gaps or does not vary."""
    bold = scan.bold
    name = scan.bold_name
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


def trigger_times(
    recording: Recording, label: str | None, tr_s: float, note: Callable[[str], None]
) -> Floats:
    """Return the volumes' times by the triggers; none if there are none and none were asked for."""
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
    step_s = np.median(np.diff(times))
    slack_s = max(_TR_TOLERANCE * tr_s, 1.5 / recording.sfreq)
    are_slices = step_s < tr_s / _FEWEST_SLICES + slack_s
    if abs(step_s - tr_s) > slack_s and not are_slices:
        raise DataError(
            f"The {len(times)} triggers {wanted!r} of {recording.name} are {step_s:.4g} "
            f"s apart, and the TR is {tr_s:g} s. Correct `tr_s=`, or name the trigger that comes "
            "once a volume or a slice with `trigger=`."
        )
    reach_s = max(1.5 / recording.sfreq, step_s / 4 if are_slices else 0.1 * tr_s)
    volumes, missed = _on_the_grid(times, tr_s, reach_s)
    lasting = [n for n in missed if n + _MOST_MISSED_IN_A_ROW in missed and n + 1 in missed]
    if lasting or len(missed) > max(1, _MOST_MISSED * len(volumes)):
        raise DataError(
            f"{len(missed)} of {len(volumes)} volumes of {recording.name} have no trigger at a TR "
            f"of {tr_s:g} s, from {volumes[(lasting or missed)[0]]:.1f} s on. Correct `tr_s=`, or "
            "keep one scan to a file."
        )
    if missed:
        at = list_some(f"{volumes[n]:.1f}" for n in missed)
        note(f"{recording.name} lacks the triggers at {at} s, which are filled in.")
    if are_slices:
        note(f"{recording.name} has {len(times)} slice triggers, for {len(volumes)} volumes.")
    elif n_stray := len(times) + len(missed) - len(volumes):
        note(f"{recording.name} has {n_stray} triggers between volumes, which are ignored.")
    return volumes


def _on_the_grid(times: Floats, tr_s: float, reach_s: float) -> tuple[Floats, list[int]]:
    """Step from the first trigger to the nearest a TR later. Return which volumes had none."""
    volumes = [times[0]]
    missed = []
    while (due := volumes[-1] + tr_s) < times[-1] + reach_s:
        near = times[max(np.searchsorted(times, due) - 1, 0) :][:2]
        nearest = near[np.abs(near - due).argmin()]
        missed += [len(volumes)] * bool(abs(nearest - due) > reach_s)
        volumes.append(due if len(volumes) in missed[-1:] else nearest)
    return np.array(volumes), missed


def volume_times(
    scan: Scan,
    triggers: Floats,
    tr_s: float,
    n_dropped: int,
    extra_triggers: Literal["start", "end"] | None,
    note: Callable[[str], None],
) -> tuple[Floats, int]:
    """Return each volume's time in the EEG, and how many first volumes are still to be dropped."""
    n_volumes = len(scan.bold)
    eeg = scan.eeg
    if scan.onset_s is None and len(triggers):
        surplus = len(triggers) - n_volumes
        if surplus == 0:
            return triggers, n_dropped
        if surplus > 0 and extra_triggers == "end":
            note(f"The last {surplus} triggers of {eeg.name} have no volume.")
            return triggers[:n_volumes], n_dropped
        # One trigger too many is as often that of a last volume, which was broken off.
        if (surplus > 0 and extra_triggers) or surplus == n_dropped > 1:
            note(f"{scan.bold_name} already lacks the first {surplus} volumes of {eeg.name}.")
            return triggers[surplus:], max(0, n_dropped - surplus)
        cure = (
            "Give `extra_triggers=end` if the scan was stopped within a volume, or "
            "`extra_triggers=start` if first volumes were removed. The wrong one shifts the model "
            f"by {surplus * tr_s:g} s. Or"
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
