"""The timestamps of a saved recording: its rate, its gaps, and where its markers fall."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from rtsource.core.events import Marker
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.core.timing import dejitter, find_breaks, measured_sfreq

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_CRYSTAL_ERROR = 0.003
_RATE_TOLERANCE = 0.02
_FEWEST_SECONDS = 2.0
_MARGIN_S = 2.0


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
            if len(run) and not (np.isfinite(run).all() and (np.diff(run) > 0).all()):
                first = next(filter(np.isfinite, (run[0], resume)), 0.0)
                run[:] = first + np.arange(len(run)) / sfreq
            if len(run):
                run += max(resume - run[0], 0.0)
                resume = run[-1] + 1 / sfreq
        return cls(sfreq, even, tuple(breaks))

    def place(self, stamps: Floats, names: Sequence[str]) -> tuple[list[Marker], list[Problem]]:
        """Time markers by sample count. One in a gap goes to the first sample after it."""
        if not len(self.stamps):
            return [], []
        samples = np.interp(stamps, self.stamps, np.arange(len(self.stamps)))
        samples = np.where(np.isin(np.ceil(samples), self.breaks), np.ceil(samples), samples)
        inside = (stamps > self.stamps[0] - _MARGIN_S) & (stamps < self.stamps[-1] + _MARGIN_S)
        markers = list(compress(map(Marker, (samples / self.sfreq).tolist(), names), inside))
        text = (
            f"{np.count_nonzero(~inside)} of {len(inside)} markers are stamped before or after the "
            "EEG, or by another clock, and are left out."
        )
        return markers, [] if inside.all() else [Problem(severity="warning", text=text)]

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
