"""When each volume of a scan was taken. Times are on the scanner's clock, which has no gaps."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.methods.efp.training.gaps import ScannerClock
from rtsource.methods.efp.training.scans import Scan
from rtsource.quality.scanner.cleaner import is_trigger

Note: TypeAlias = Callable[[str], None]
"""Takes a sentence on something that was left out or filled in, for the user and the report."""

DEFAULT_TRIGGER = "R128"

_TR_TOLERANCE = 0.01
_SPARE_VOLUMES = 2  # EEG that may outlast the BOLD when nothing says where the scan began
_FEWEST_SLICES = 4
_MOST_MISSED_IN_A_ROW = 2
_MOST_MISSED = 0.05


def trigger_times(
    recording: Recording, label: str | None, *, tr_s: float, clock: ScannerClock, note: Note
) -> Floats:
    """Return the volumes' times by the triggers; none if there are none and none were asked for.

    Triggers may come once a volume or once a slice, and a few may be missing or stray.
    """
    wanted = label or DEFAULT_TRIGGER
    markers = recording.markers
    times = np.unique([marker.onset_s for marker in markers if is_trigger(marker.label, wanted)])
    times = clock.from_recorded(times[~clock.came_in_a_gap(times)])
    if label is None and len(times) < 3:
        return np.empty(0)
    if len(times) < 2:
        labels = list_some(sorted({marker.label for marker in markers})) or "none"
        raise DataError(
            f"{recording.name} has {len(times)} markers {label!r}. Its markers are: {labels}. "
            "Name the volume trigger with `trigger=`."
        )

    step_s = np.median(np.diff(times))
    rounding_s = 1.5 / recording.sfreq  # a trigger is stored at the nearest sample
    slack_s = max(_TR_TOLERANCE * tr_s, rounding_s)
    are_slices = step_s < tr_s / _FEWEST_SLICES + slack_s
    if abs(step_s - tr_s) > slack_s and not are_slices:
        raise DataError(
            f"The {len(times)} triggers {wanted!r} of {recording.name} are {step_s:.4g} "
            f"s apart, and the TR is {tr_s:g} s. Correct `tr_s=`, or name the trigger that comes "
            "once a volume or a slice with `trigger=`."
        )
    reach_s = step_s / 4 if are_slices else 0.1 * tr_s
    volumes, missed = _on_the_grid(times, tr_s, max(rounding_s, reach_s))
    is_in_gap = clock.lies_in_a_gap(volumes)
    _refuse_many_missed(recording, volumes, [n for n in missed if not is_in_gap[n]], tr_s)

    if missed:
        at = list_some(f"{volumes[number]:.1f}" for number in missed)
        note(f"{recording.name} lacks the triggers at {at} s, which are filled in.")
    n_stray = len(times) + len(missed) - len(volumes)
    if are_slices:
        note(f"{recording.name} has {len(times)} slice triggers, for {len(volumes)} volumes.")
    elif n_stray:
        note(f"{recording.name} has {n_stray} triggers between volumes, which are ignored.")
    return volumes


def _on_the_grid(times: Floats, tr_s: float, reach_s: float) -> tuple[Floats, list[int]]:
    """Return each volume's time, and the numbers of the volumes that have no trigger.

    Each volume is due one TR after the last. It takes the nearest trigger if that is within
    ``reach_s``, and otherwise the time at which it was due.
    """
    volumes = [times[0]]
    missed = []
    while volumes[-1] + tr_s < times[-1] + reach_s:
        due = volumes[-1] + tr_s
        before = max(np.searchsorted(times, due) - 1, 0)
        neighbours = times[before : before + 2]
        nearest = neighbours[np.abs(neighbours - due).argmin()]
        if abs(nearest - due) > reach_s:
            missed.append(len(volumes))
            volumes.append(due)
        else:
            volumes.append(nearest)
    return np.array(volumes), missed


def _refuse_many_missed(
    recording: Recording, volumes: Floats, missed: list[int], tr_s: float
) -> None:
    """Many missing triggers, or several in a row, mean a wrong TR or a second scan."""
    too_many_in_a_row = [
        first
        for first in missed
        if all(first + later in missed for later in range(1, _MOST_MISSED_IN_A_ROW + 1))
    ]
    if too_many_in_a_row or len(missed) > max(1, _MOST_MISSED * len(volumes)):
        first = (too_many_in_a_row or missed)[0]
        raise DataError(
            f"{len(missed)} of {len(volumes)} volumes of {recording.name} have no trigger at a TR "
            f"of {tr_s:g} s, from {volumes[first]:.1f} s on. Correct `tr_s=`, or "
            "keep one scan to a file."
        )


def volume_times(
    scan: Scan,
    triggers: Floats,
    *,
    tr_s: float,
    clock: ScannerClock,
    n_dropped: int,
    extra_triggers: Literal["start", "end"] | None,
    note: Note,
) -> tuple[Floats, int]:
    """Return each volume's time, and how many first volumes are still to be dropped."""
    if scan.onset_s is not None or not len(triggers):
        return _times_from_onset(scan, tr_s, clock, note), n_dropped

    n_volumes = len(scan.bold)
    surplus = len(triggers) - n_volumes
    if surplus == 0:
        return triggers, n_dropped
    if surplus > 0 and extra_triggers == "end":
        note(f"The last {surplus} triggers of {scan.eeg.name} have no volume.")
        return triggers[:n_volumes], n_dropped
    # As many extra triggers as volumes to drop means that those were removed already. One alone
    # does not, since it is as often that of a last volume which was broken off.
    were_removed = surplus == n_dropped and surplus > 1
    if (surplus > 0 and extra_triggers == "start") or were_removed:
        note(f"{scan.bold_name} already lacks the first {surplus} volumes of {scan.eeg.name}.")
        return triggers[surplus:], max(0, n_dropped - surplus)

    if surplus > 0:
        cure = (
            "Give `extra_triggers=end` if the scan was stopped within a volume, or "
            "`extra_triggers=start` if first volumes were removed. The wrong one shifts the model "
            f"by {surplus * tr_s:g} s. Or"
        )
    else:
        cure = "Check that they are the same run, or"
    raise DataError(
        f"{scan.eeg.name} has {len(triggers)} volume triggers, and {scan.bold_name} has "
        f"{n_volumes} volumes. {cure} give the first volume's time in a column 'onset'."
    )


def _times_from_onset(scan: Scan, tr_s: float, clock: ScannerClock, note: Note) -> Floats:
    """Return volumes one TR apart from the scan's onset, or from 0 s, if they fit the EEG."""
    eeg = scan.eeg
    n_volumes = len(scan.bold)
    onset_s = float(clock.from_recorded(scan.onset_s or 0.0))
    duration_s = float(clock.from_recorded(eeg.duration_s))
    spare_s = duration_s - onset_s - n_volumes * tr_s
    lengths = (
        f"{eeg.name} lasts {duration_s:g} s, and the {n_volumes} volumes of {scan.bold_name} "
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
    return onset_s + tr_s * np.arange(n_volumes)
