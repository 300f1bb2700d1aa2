"""Placing volumes across gaps in the EEG.

A recording leaves out the time of a gap, while the scanner goes on. A session knows how long each
gap lasted. So its volumes are placed on the scanner's clock, which has that time in it, and are
then moved to the recording's. Only the volumes whose history of EEG holds a gap are lost.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsource.core.event_catalogue import Gap, events_of
from rtsource.core.signal import Floats
from rtsource.io.recording import Recording
from rtsource.methods.efp.maths.model import HISTORY_S
from rtsource.store.reader import is_session, read_session

_SETTLING_S = 4.0  # of the filters, after the step that a gap leaves
_MOST_DISAGREEMENT_S = 0.1


def gap_lengths_s(recording: Recording) -> dict[int, float]:
    """Return how long each gap of a session lasted, by the sample that follows it.

    A gap is left out if the sender's clock and the receiver's disagree on its length.
    """
    if recording.path is None or not recording.breaks or not is_session(recording.path):
        return {}
    session = read_session(recording.path)
    lengths_s = {}
    for gap in events_of(Gap, session.events):
        by_receiver_s = gap.n_missing / session.sfreq
        if gap.duration_s and abs(gap.duration_s - by_receiver_s) <= _MOST_DISAGREEMENT_S:
            lengths_s[session.position(gap.sample)] = gap.duration_s
    return lengths_s


class ScannerClock:
    """Converts between a recording's seconds and the scanner's, given the gaps' lengths."""

    def __init__(self, lengths_s: Mapping[int, float], sfreq: float) -> None:
        samples = sorted(lengths_s)
        self._sfreq = sfreq
        self._lengths_s = np.array([lengths_s[sample] for sample in samples])
        self._recorded_s = np.array(samples) / sfreq
        self._starts_s = self._recorded_s + np.cumsum(self._lengths_s) - self._lengths_s

    def from_recorded(self, times_s: ArrayLike) -> Floats:
        """Return the scanner's times of these times in the recording."""
        times_s = np.asarray(times_s, float)
        is_after = times_s[..., np.newaxis] >= self._recorded_s
        return times_s + is_after @ self._lengths_s

    def to_recorded(self, times_s: Floats) -> Floats:
        """Return the recording's times. Those within a gap come to lie at it."""
        since_s = times_s[:, np.newaxis] - self._starts_s
        return times_s - since_s.clip(0, self._lengths_s).sum(axis=1)

    def came_in_a_gap(self, recorded_s: Floats) -> NDArray[np.bool_]:
        """Return which markers lie at a gap, and so have lost their time."""
        distances_s = np.abs(recorded_s[:, np.newaxis] - self._recorded_s)
        return np.asarray((distances_s <= 1 / self._sfreq).any(axis=1))

    def lies_in_a_gap(self, times_s: Floats) -> NDArray[np.bool_]:
        """Return which of the scanner's times have no EEG."""
        return self._follows_a_gap(times_s, within_s=1 / self._sfreq)

    def lacks_history(self, times_s: Floats) -> NDArray[np.bool_]:
        """Return which of the scanner's times have a gap within a finger-print's history."""
        return self._follows_a_gap(times_s, within_s=HISTORY_S + _SETTLING_S)

    def _follows_a_gap(self, times_s: Floats, *, within_s: float) -> NDArray[np.bool_]:
        since_s = times_s[:, np.newaxis] - self._starts_s
        is_spoilt = (since_s >= 0) & (since_s < self._lengths_s + within_s)
        return np.asarray(is_spoilt.any(axis=1))
