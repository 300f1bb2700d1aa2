"""The timestamps of a saved recording with their jitter taken out, and where its markers fall."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rtsource.core.events import Marker
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.core.timing import dejitter
from rtsource.io.annotations import markers_outside

_MARGIN_S = 0.1


@dataclass(frozen=True)
class RegularStamps:
    """Evenly spaced, rising stamps that follow the amplifier's true rate between breaks."""

    sfreq: float
    stamps: Floats
    breaks: tuple[int, ...]

    @classmethod
    def fit(cls, stamps: Floats, sfreq: float, breaks: Sequence[int]) -> "RegularStamps":
        """Take the jitter and any backward jump out of stamps."""
        even = dejitter(stamps, breaks)
        resume = -np.inf
        for start, stop in pairwise([0, *breaks, len(even)]):
            run = even[start:stop]
            if not len(run):
                continue
            keeps_rising = np.isfinite(run).all() and (run[1:] > run[:-1]).all()
            if not keeps_rising:
                first = next(filter(np.isfinite, (run[0], resume)), 0.0)
                run[:] = first + np.arange(len(run)) / sfreq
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
        inside = self.covers(stamps)
        markers = [
            Marker(sample / self.sfreq, name)
            for sample, name, is_inside in zip(samples.tolist(), names, inside, strict=True)
            if is_inside
        ]
        problems = markers_outside(int(np.count_nonzero(~inside)))
        n_in_gaps = np.count_nonzero(in_gap & (after_s - stamps > _MARGIN_S))
        if n_in_gaps:
            text = f"{n_in_gaps:,} of its markers fall in gaps, and are put where those end."
            problems.append(Problem(severity="warning", text=text))
        return markers, problems

    def covers(self, stamps: Floats) -> NDArray[np.bool_]:
        """Return whether each of these times lies within the recording."""
        begins = self.stamps[0] - 0.5 / self.sfreq
        return (stamps > begins) & (stamps < self.stamps[-1] + _MARGIN_S)
