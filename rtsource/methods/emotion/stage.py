"""Class probabilities over a sliding window, worked out in the background."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.sources.stages.clean_band import RecentRows

_SHORTEST_INTERVAL_S = 0.25
_JOBS_IN_A_WINDOW = 60


class SlidingDecoder:
    """The decoder's answer for the last window, four times a second for windows up to 15 s.

    A block costs one small product; all else is the worker's. The features are NaN until a window
    is full, while most of it is artifact, and after a result that came late.
    """

    def __init__(self, signal: Signal, decoder: Decoder) -> None:
        self._filters, self._n_window = decoder.filters, decoder.n_samples
        window_s = decoder.n_samples / signal.sfreq
        self.work, self.jobs_recur = decoder.decode, True
        self.job_delay_s = max(_SHORTEST_INTERVAL_S, window_s / _JOBS_IN_A_WINDOW)
        # A result takes one interval to come, and is then held for another.
        delay_s = signal.delay_s + window_s / 2 + 1.5 * self.job_delay_s
        self.output = Signal(signal.sfreq, tuple(decoder.names), "probability", delay_s=delay_s)
        self._series = RecentRows(self._n_window, decoder.filters.shape[1])
        self._clean = RecentRows(self._n_window, 1)
        self._probabilities = np.empty((1, len(self.output.channels)))
        self._is_clean = True
        self.reset()

    def process(self, block: Samples) -> Samples:
        self._series.append(block @ self._filters)
        self._clean.append(np.full((len(block), 1), self._is_clean and not self._was_spoilt))
        self._was_spoilt &= not len(block)
        return self._probabilities.repeat(len(block), axis=0)

    def observe(self, conditions: Conditions) -> None:
        if self._is_clean and not conditions.clean:
            # The gate lags, so the running job's window may end in the onset of the artifact.
            self._job_is_sound = False
            # After resampling a block may be empty, and the next sample then bears the mark.
            self._was_spoilt = True
        self._is_clean = conditions.clean

    def take_job(self) -> tuple[Samples, NDArray[np.bool_]] | None:
        if len(self._series) < self._n_window or self._was_spoilt:
            return None
        self._job_is_sound = True
        return self._series.last(self._n_window).copy(), self._clean.last(self._n_window)[:, 0] > 0

    def finish_job(self, result: Floats | None) -> None:
        if result is None:
            self._probabilities[:] = np.nan
        elif self._job_is_sound:
            self._probabilities[:] = result

    def reset(self) -> None:
        self._series.clear()
        self._clean.clear()
        self._probabilities[:] = np.nan
        self._job_is_sound = self._was_spoilt = False
