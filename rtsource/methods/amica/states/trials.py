"""Trials, from markers that start them, mark a press within them and end them."""

from collections.abc import Collection
from itertools import pairwise

from rtsource.core.events import Marker, markers_named
from rtsource.io.recording import Recording
from rtsource.io.trials import Trial, TrialFile


def find_trials(
    recording: Recording,
    periods: Collection[str],
    presses: Collection[str] = (),
    ends: Collection[str] = (),
) -> list[Trial]:
    """Return the trials that the markers of ``periods`` start.

    One without a duration lasts until the first of ``ends``, the next trial or the recording's end.
    """
    markers = recording.markers
    duration_s = recording.duration_s
    source = TrialFile.of(recording)
    starts = markers_named(markers, periods)
    press_times = [marker.onset_s for marker in markers_named(markers, presses)]
    end_times = [marker.onset_s for marker in markers_named(markers, ends)]
    trials = []
    for marker, following in pairwise([*dict.fromkeys(starts), Marker(duration_s, "")]):
        start_s = max(marker.onset_s, 0.0)
        if has_duration(marker):
            end_s = marker.onset_s + marker.duration_s
        else:
            ends_within = (time_s for time_s in end_times if start_s < time_s < following.onset_s)
            end_s = next(ends_within, following.onset_s)
        end_s = min(end_s, duration_s)
        if end_s <= start_s:
            continue
        press_s: float | None = start_s
        if presses:
            press_s = next((time_s for time_s in press_times if start_s <= time_s < end_s), None)
        trials.append(Trial(source, start_s, end_s, marker.label, press_s=press_s))
    return trials


def has_duration(marker: Marker) -> bool:
    """Return whether a marker spans time. Some formats give an instant the length of a sample."""
    return marker.duration_s > 0.05
