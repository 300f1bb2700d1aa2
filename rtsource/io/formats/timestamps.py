"""The timestamps of a saved recording: its rate, its gaps, and where its markers fall."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.core.timing import dejitter, find_breaks, measured_sfreq
from rtsource.io.annotations import markers_outside

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_CRYSTAL_ERROR = 0.003
_RATE_TOLERANCE = 0.02
_FEWEST_SECONDS = 2.0
_MARGIN_S = 0.1


@dataclass(frozen=True)
class RegularStamps:
    """Evenly spaced, rising stamps that follow the amplifier's true rate between breaks."""

    sfreq: float
    stamps: Floats
    breaks: tuple[int, ...]

    @classmethod
    def fit(
        cls, stamps: Floats, sfreq: float, breaks: Sequence[int] | None = None
    ) -> "RegularStamps":
        """Take the jitter and any backward jump out of stamps. Breaks are found unless given."""
        if breaks is None:
            breaks = [found.sample for found in find_breaks(stamps, sfreq)]
        even = dejitter(stamps, breaks)
        resume = -np.inf
        for start, stop in pairwise([0, *breaks, len(even)]):
            run = even[start:stop]
            if len(run) and not (np.isfinite(run).all() and (run[1:] > run[:-1]).all()):
                first = next(filter(np.isfinite, (run[0], resume)), 0.0)
                run[:] = first + np.arange(len(run)) / sfreq
            if len(run):
                run += max(resume - run[0], 0.0)
                resume = run[-1] + 1 / sfreq
        return cls(sfreq, even, tuple(breaks))

    def place(self, stamps: Floats, names: Sequence[str]) -> tuple[list[Marker], list[Problem]]:
        """Time markers by sample count. One in a gap goes to the first sample after it."""
        if len(self.stamps) < 2:
            return [], markers_outside(len(stamps))
        after = np.searchsorted(self.stamps, stamps).clip(1, len(self.stamps) - 1)
        before_s = self.stamps[after - 1]
        after_s = self.stamps[after]
        samples = after - ((after_s - stamps) / (after_s - before_s)).clip(0, 1)
        in_gap = np.isin(after, self.breaks) & (stamps > before_s)
        samples[in_gap] = after[in_gap]
        inside = (stamps > self.stamps[0] - _MARGIN_S) & (stamps < self.stamps[-1] + _MARGIN_S)
        markers = list(compress(map(Marker, (samples / self.sfreq).tolist(), names), inside))
        problems = markers_outside(int(np.count_nonzero(~inside)))
        if n_in_gaps := np.count_nonzero(in_gap & (after_s - stamps > _MARGIN_S)):
            text = f"{n_in_gaps:,} of its markers fall in gaps, and are put where those end."
            problems.append(Problem(severity="warning", text=text))
        return markers, problems

    def check_rate(self) -> list[Problem]:
        """Return a warning if the stamps contradict the rate."""
        measured = measured_sfreq(self.stamps, self.breaks)
        too_short = len(self.stamps) < _FEWEST_SECONDS * self.sfreq
        if too_short or not abs(measured / self.sfreq - 1) > _RATE_TOLERANCE:
            return []
        text = (
            f"The rate is given as {self.sfreq:g} Hz, but the timestamps show {measured:.4g} Hz. "
            f"If they are right, give `sfreq={measured:.4g}`."
        )
        return [Problem(severity="warning", text=text)]


def estimate_sfreq(stamps: Floats) -> float:
    """Return the nominal rate behind stamps that may be rounded, bunched or broken; else NaN."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 3:
        return np.nan
    lag = int(np.clip(len(known) // 8, 1, 500))
    period = np.median((stamps[known][lag:] - stamps[known][:-lag]) / (known[lag:] - known[:-lag]))
    if period <= 0:
        return np.nan
    measured = measured_sfreq(stamps, [found.sample for found in find_breaks(stamps, 1 / period)])
    if not abs(measured * period - 1) < _RATE_TOLERANCE:
        measured = 1 / period
    nearest = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - measured))]
    return float(nearest if abs(nearest / measured - 1) < _CRYSTAL_ERROR else f"{measured:.5g}")
