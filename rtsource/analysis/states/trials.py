"""Trials, from markers that start them, mark a press within them and end them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from rtsource.core.events import Marker


@dataclass(frozen=True)
class Trial:
    """One occurrence of a period, which lasts from the press to the end.

    Times are seconds into the recording. ``press_s`` is None if an expected press is missing.
    """

    period: str
    start_s: float
    press_s: float | None
    end_s: float

    @property
    def onset_s(self) -> float:
        """The press, or the start if there is none."""
        return self.start_s if self.press_s is None else self.press_s


def find_trials(
    markers: Sequence[Marker],
    duration_s: float,
    periods: Collection[str],
    presses: Collection[str] = (),
    ends: Collection[str] = (),
) -> list[Trial]:
    """Return the trials that the markers of ``periods`` start.

    One without a duration lasts until the first of ``ends``, the next trial or the recording's end.
    """
    starts = [marker for marker in markers if marker.label in periods]
    press_times = [marker.onset_s for marker in markers if marker.label in presses]
    end_times = [marker.onset_s for marker in markers if marker.label in ends]
    trials = []
    for marker, following in pairwise([*dict.fromkeys(starts), Marker(duration_s, "")]):
        start_s = max(marker.onset_s, 0.0)
        end_s = next((t for t in end_times if start_s < t < following.onset_s), following.onset_s)
        if has_duration(marker):
            end_s = marker.onset_s + marker.duration_s
        if (end_s := min(end_s, duration_s)) > start_s:
            press_s = next((t for t in press_times if start_s <= t < end_s), None)
            trials.append(Trial(marker.label, start_s, press_s if presses else start_s, end_s))
    return trials


def has_duration(marker: Marker) -> bool:
    """Return whether a marker spans time. Some formats give an instant the length of a sample."""
    return marker.duration_s > 0.05
