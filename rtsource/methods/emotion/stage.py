"""Class probabilities over a sliding window, worked out in the background."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.event_catalogue import DecoderCentred
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.methods.emotion.maths.decoder import Decoder
from rtsource.methods.sources.stages.clean_band import RecentRows

_SHORTEST_INTERVAL_S = 0.25
_JOBS_IN_A_WINDOW = 60
_SHORTEST_BASELINE_S = 10.0


class SlidingDecoder:
    """The decoder's answer for the last window, four times a second for windows up to 15 s.

    The stage only gathers samples, and marks those in artifacts. A worker process decodes each
    window, and its answer is held until the next. The features are NaN until a window is full,
    while most of it is artifact, and after an answer that came late.

    On a new day the decoder's logits are mostly offset, while their changes still mean the same.
    So with ``recentre``, their mean over the latest calibration block is subtracted.
    """

    def __init__(self, signal: Signal, decoder: Decoder, *, recentre: bool = True) -> None:
        self._decoder = decoder
        self._n_window = decoder.n_samples
        self._recentre = recentre
        window_s = decoder.n_samples / signal.sfreq
        self.work = decoder.logits
        self.jobs_recur = True
        self.job_delay_s = max(_SHORTEST_INTERVAL_S, window_s / _JOBS_IN_A_WINDOW)
        # A result takes one interval to come, and is then held for another.
        delay_s = signal.delay_s + window_s / 2 + 1.5 * self.job_delay_s
        self.output = Signal(signal.sfreq, tuple(decoder.names), "probability", delay_s=delay_s)
        self._volts = RecentRows(self._n_window, len(signal.channels))
        self._clean = RecentRows(self._n_window, 1)
        self._probabilities = np.empty((1, len(self.output.channels)))
        self._is_clean = True
        self._artifact_is_unmarked = False
        self._calibrating = False
        self._centre: Floats | float = 0.0
        self._baseline: list[Floats] = []
        self._events: list[Event] = []
        self.reset()

    def process(self, block: Samples) -> Samples:
        self._volts.append(block)
        is_clean = self._is_clean and not self._artifact_is_unmarked
        self._clean.append(np.full((len(block), 1), is_clean))
        if len(block):
            self._artifact_is_unmarked = False
        return self._probabilities.repeat(len(block), axis=0)

    def observe(self, conditions: Conditions) -> None:
        if self._is_clean and not conditions.clean:
            # The gate lags, so the running job's window may end in the onset of the artifact.
            self._job_is_clean = False
            # After resampling a block may be empty, and the next sample then bears the mark.
            self._artifact_is_unmarked = True
        if self._calibrating and not conditions.calibrating:
            self._end_baseline()
        self._is_clean = conditions.clean
        self._calibrating = conditions.calibrating and self._recentre

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def take_job(self) -> tuple[Samples, NDArray[np.bool_]] | None:
        if len(self._volts) < self._n_window or self._artifact_is_unmarked:
            return None
        self._job_is_clean = True
        window = self._volts.last(self._n_window).copy()
        is_clean = self._clean.last(self._n_window)[:, 0] > 0
        return window, is_clean

    def finish_job(self, result: Floats | None) -> None:
        if result is None:
            self._probabilities[:] = np.nan
        elif self._job_is_clean:
            self._probabilities[:] = self._decoder.probabilities(result - self._centre)
            if self._calibrating and np.isfinite(result).all():
                self._baseline.append(result)

    def reset(self) -> None:
        self._volts.clear()
        self._clean.clear()
        self._probabilities[:] = np.nan
        self._job_is_clean = False
        self._artifact_is_unmarked = False

    def _end_baseline(self) -> None:
        """Make the calibration block that has just ended count as even odds, if it will do."""
        logits = self._baseline
        self._baseline = []
        duration_s = len(logits) * self.job_delay_s
        if duration_s < _SHORTEST_BASELINE_S:
            text = (
                f"The decoder was not re-centred: the calibration block gave {duration_s:g} s of "
                f"answers, and {_SHORTEST_BASELINE_S:g} s are needed. Lengthen the block."
            )
            self._events.append(DecoderCentred(text, alarm=True))
            return
        self._centre = np.mean(logits, axis=0)
        text = f"The decoder is re-centred: {duration_s:g} s of baseline now count as even odds."
        self._events.append(DecoderCentred(text, logits=np.ravel(self._centre).tolist()))
