"""The recent clean EEG of one band, which the live source stages share."""

import numpy as np

from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import GATE_LAG_S
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter

_FILTER_ORDER = 2
_LONGEST_PAUSE_S = 2.0


def working_sfreq(band_hz: tuple[float, float], sfreq: float) -> float:
    """Return the rate to estimate sources at: no higher than the band needs."""
    enough = max(100.0, 50 * np.ceil(2.5 * band_hz[1] / 50))
    # Resampling adds delay, which a small saving is not worth.
    return sfreq if sfreq <= 1.6 * enough else float(enough)


class RecentRows:
    """The newest rows, up to a capacity.

    The buffer has room for twice as many. So the rows are always in one piece, and are moved back
    to its start only when they reach its end.
    """

    def __init__(self, capacity: int, width: int) -> None:
        self._capacity = capacity
        self._rows = np.empty((2 * capacity, width))
        self._start = 0
        self._end = 0

    def __len__(self) -> int:
        return self._end - self._start

    def append(self, rows: Samples) -> None:
        rows = rows[-self._capacity :]
        if self._end + len(rows) > len(self._rows):
            length = len(self)
            self._rows[:length] = self._rows[self._start : self._end]
            self._start = 0
            self._end = length
        self._rows[self._end : self._end + len(rows)] = rows
        self._end += len(rows)
        self._start = max(self._start, self._end - self._capacity)

    def last(self, count: int) -> Samples:
        """Return a view of the newest ``count`` rows, or of all if there are fewer."""
        return self._rows[max(self._start, self._end - count) : self._end]

    def drop(self, count: int) -> None:
        """Forget the newest rows."""
        self._end = max(self._start, self._end - count)

    def clear(self) -> None:
        self._start = self._end


class CleanBand:
    """A band-pass filter that no artifact enters.

    A filter rings for long after a blink, so it is not run while the gate is closed. The gate
    closes a little late, so the newest rows may hold the artifact's onset, and the caller is told
    how many to withdraw. When the gate opens again, the filter first waits for the artifact's end
    to pass the earlier stages. It then starts afresh, and its output counts once it has settled.

    Attributes
    ----------
    lag
        The most rows that can be withdrawn.
    """

    def __init__(self, signal: Signal, band_hz: tuple[float, float]) -> None:
        sos = butter_sos(_FILTER_ORDER, band_hz, "bandpass", signal.sfreq)
        self.delay_s = group_delay_s(sos, float(np.sqrt(np.prod(band_hz))), signal.sfreq)
        self.lag = signal.n_samples(GATE_LAG_S)
        self._filter = SosFilter(signal, sos)
        # The gate sees the raw EEG, so the end of an artifact reaches this signal later.
        self._n_late = round(signal.delay_s * signal.sfreq)
        self._n_settling = signal.n_samples(1.5 * self.delay_s)
        self._longest_pause = signal.n_samples(_LONGEST_PAUSE_S)
        self._clean = True
        self._n_open = self._n_late
        self._n_paused = 0

    @property
    def is_paused(self) -> bool:
        """Whether the gate is closed."""
        return not self._clean

    @property
    def stale(self) -> bool:
        """Whether the last clean sample is too old to speak for the present."""
        return self._n_paused > self._longest_pause

    def process(self, block: Samples) -> Samples:
        """Return the block's clean rows, band-passed. They are always its last ones."""
        if not self._clean:
            self._n_paused += len(block)
            return block[:0]
        n_to_wait = max(0, self._n_late - self._n_open)
        n_filtered = max(0, self._n_open - self._n_late)
        n_to_settle = max(0, self._n_settling - n_filtered)
        self._n_open += len(block)
        passed = self._filter.process(block[n_to_wait:])[n_to_settle:]
        if len(passed):
            self._n_paused = 0
        return passed

    def observe(self, clean: bool) -> int:
        """Open or close the gate, and return how many of the newest rows to withdraw."""
        closing = self._clean and not clean
        self._clean = clean
        if not closing:
            return 0
        n_passed = max(0, self._n_open - self._n_late - self._n_settling)
        self._filter.reset()
        self._n_open = 0
        return min(self.lag, n_passed)

    def reset(self) -> None:
        self._filter.reset()
        self._n_open = self._n_late
        self._n_paused = 0
