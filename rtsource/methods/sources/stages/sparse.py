"""Dynamic sparse coding, live: the newest window is coded in the background, again and again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.head.model import Head
from rtsource.head.regions import Regions
from rtsource.methods.sources.maths.patches import patch_dictionary
from rtsource.methods.sources.maths.sparse_coding import LONG_TOLERANCE, SparseCoder
from rtsource.methods.sources.settings import SparseCodingSettings, SparseSettings
from rtsource.methods.sources.stages.clean_band import CleanBand, RecentRows

_NANO = 1e9


@dataclass(frozen=True, eq=False)
class RegionCoder:
    """Turns a window of EEG into the summed power of each region's sources, in (nA·m)².

    Attributes
    ----------
    fields
        For each region, the dictionary's currents at its sources.
    """

    basis: Floats
    coder: SparseCoder
    fields: Mapping[str, sparse.csc_array]

    def __post_init__(self) -> None:
        # A first call loads or compiles the kernels, which takes longer than any deadline.
        self(np.eye(4, len(self.basis)))

    def __reduce__(self) -> tuple[type, tuple]:
        """Unpickle through the constructor, so that the worker makes that first call too."""
        return RegionCoder, (self.basis, self.coder, self.fields)

    @classmethod
    def for_head(
        cls, head: Head, regions: Regions, settings: SparseCodingSettings
    ) -> "RegionCoder":
        """Prepare for regions, each given by its sources."""
        dictionary = patch_dictionary(head)
        fields = {name: _NANO * dictionary.fields[sources] for name, sources in regions.items()}
        return cls(dictionary.basis, SparseCoder(dictionary.gain, settings, LONG_TOLERANCE), fields)

    def __call__(self, window: Samples) -> Floats:
        solution = self.coder(self.basis.T @ window.T)
        currents = (field[:, solution.atoms] @ solution.rows for field in self.fields.values())
        return np.array([np.vdot(current, current) / len(window) for current in currents])


class SlidingSparseCoding:
    """Band power by region, from the last window of clean EEG.

    The features are NaN until a window is full, after a result that came late, and once artifacts
    have lasted so long that the window is stale.
    """

    def __init__(self, signal: Signal, coder: RegionCoder, settings: SparseSettings) -> None:
        self._band = CleanBand(signal, settings.band_hz)
        self._n_window = signal.n_samples(settings.window_s)
        self._history = RecentRows(self._n_window + self._band.lag, len(signal.channels))
        # A result takes one interval to come, and is then held for another.
        delay_s = self._band.delay_s + settings.window_s / 2 + 1.5 * settings.interval_s
        names = tuple(f"sparse_{region}" for region in coder.fields)
        self.output = Signal(signal.sfreq, names, "(nA·m)²", delay_s=signal.delay_s + delay_s)
        self.work = coder
        self.job_delay_s = settings.interval_s
        self.jobs_recur = True
        self._power = np.empty(len(names))
        self.reset()

    def process(self, block: Samples) -> Samples:
        clean = self._band.process(block)
        self._history.append(clean)
        if len(clean):
            self._has_new_samples = True
        if self._band.stale:
            self._forget()
        return np.tile(self._power, (len(block), 1))

    def observe(self, conditions: Conditions) -> None:
        self._history.drop(self._band.observe(conditions.clean))
        if not conditions.clean:
            # The gate lags, so the running job's window may hold the onset of the artifact.
            self._job_is_clean = False
            self._has_new_samples = False

    def take_job(self) -> Samples | None:
        if not self._has_new_samples or len(self._history) < self._n_window:
            return None
        self._job_is_clean = True
        self._has_new_samples = False
        return self._history.last(self._n_window).copy()

    def finish_job(self, result: Floats | None) -> None:
        if result is None:
            self._power[:] = np.nan
        elif self._job_is_clean:
            self._power[:] = result

    def reset(self) -> None:
        self._band.reset()
        self._forget()

    def _forget(self) -> None:
        self._history.clear()
        self._job_is_clean = False
        self._has_new_samples = False
        self._power[:] = np.nan
