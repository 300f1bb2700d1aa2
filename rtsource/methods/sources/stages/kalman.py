"""The live stage: EEG in, band power by region out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtsource.core.event_catalogue import SourceFilterRenewed
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.methods.sources.kalman.design import (
    V2_TO_UV2,
    Designer,
    DesignRequest,
    FilterDesign,
    Mapper,
)
from rtsource.methods.sources.kalman.model import n_measured
from rtsource.methods.sources.stages.clean_band import CleanBand, RecentRows
from rtsource.methods.sources.stages.region_means import FadingRegionMeans, MovingRegionMeans

FEATURE_PREFIX = "roi_"

_LEARN_EVERY_S = 5.0
_LEARN_FROM_S = 20.0
_WARM_UP_S = 0.5


class KalmanStage:
    """Standardised source power in each region, in µV², over the recent clean EEG.

    The clean EEG of the band goes through a steady-state Kalman filter. Each region's power is read
    from the filter's state, and averaged over time by a moving mean or a fading one.

    The output is NaN until the mean has enough EEG, and while most channels are bad. During an
    artifact it holds its last clean value, for two seconds at most. A new filter is built in the
    background when a channel goes bad or comes back, and whenever there is more to learn from.
    """

    def __init__(self, signal: Signal, designer: Designer) -> None:
        settings = designer.settings
        self._signal = signal
        self._designer = designer
        self._design = designer.first
        self._band = CleanBand(signal, settings.band_hz)
        names = tuple(FEATURE_PREFIX + name for name in designer.regions)
        power = Signal(signal.sfreq, names, "µV²", delay_s=signal.delay_s + self._band.delay_s)
        lag = self._band.lag
        self._mean: MovingRegionMeans | FadingRegionMeans
        if settings.smoothing_s is None:
            self._mean = MovingRegionMeans(power, settings.averaged_s, lag)
        else:
            self._mean = FadingRegionMeans(
                power, settings.smoothing_s, lag, settle_s=self._band.delay_s
            )
        self.output = self._mean.output
        self.mapper = Mapper(designer.space)
        self.job_delay_s = 2.0 if settings.sharpen or settings.dynamics == "fitted" else 0.5
        self.jobs_recur = settings.learns

        self._window = signal.n_samples(settings.averaged_s)
        self._warm_up = signal.n_samples(_WARM_UP_S)
        width = len(signal.channels)
        self._eeg = RecentRows(self._window + self._warm_up + lag, width)
        n_learnt_from = signal.n_samples(_LEARN_FROM_S) if settings.learns else 0
        self._training_rows = RecentRows(n_learnt_from + lag, width)
        self._learning = settings.learns and settings.adapt == "always"
        self._n_new_rows = 0
        self._good = np.ones(width, bool)
        self._usable = True
        self._channels_changed = False
        self._events: list[Event] = []
        self._state = self._design.filter.rest()
        self._held = np.full(len(names), np.nan)

    @property
    def batch_limit(self) -> float:
        """Any block of a pause may end the hold, and a job may fall due."""
        if self._band.is_paused or self._channels_changed:
            return 0
        if self._learning:
            return _LEARN_EVERY_S * self._signal.sfreq - self._n_new_rows
        return np.inf

    def process(self, block: Samples) -> Samples:
        clean = self._band.process(block)
        if not len(clean):
            if self._band.stale and len(self._eeg):
                self._forget()
            return np.tile(self._held, (len(block), 1))
        self._eeg.append(clean)
        if self._learning:
            self._training_rows.append(clean)
            self._n_new_rows += len(clean)
        powers = self._design.readout.power(self._design.filter.run(clean, self._state))
        powers *= V2_TO_UV2
        means = self._mean.process(powers)
        if len(clean) < len(block):
            means = np.vstack([np.tile(self._held, (len(block) - len(clean), 1)), means])
        self._held = means[-1].copy()
        return means

    def reset(self) -> None:
        self._band.reset()
        self._forget()

    def observe(self, conditions: Conditions) -> None:
        good = np.array([name not in conditions.bad_channels for name in self._signal.channels])
        self._good = good
        self._usable = 2 * good.sum() > len(good)
        self._compare_channels()
        n_suspect = self._band.observe(conditions.clean and self._usable)
        if n_suspect:
            self._withdraw(n_suspect)
        if not self._usable:
            self._forget()
        settings = self._designer.settings
        if settings.learns and settings.adapt == "calibration":
            if conditions.calibrating and not self._learning:
                self._training_rows.clear()
                self._n_new_rows = 0
            self._learning = conditions.calibrating

    @property
    def work(self) -> Callable[[DesignRequest], FilterDesign]:
        return self._designer

    def take_job(self) -> DesignRequest | None:
        if not self._usable:
            return None
        tuning = self._design.tuning
        background = self._design.background
        if self._learning and self._n_new_rows >= _LEARN_EVERY_S * self._signal.sfreq:
            n_new = self._n_new_rows
            self._n_new_rows = 0
            # The newest rows may yet be withdrawn, as the onset of an artifact.
            confirmed = self._training_rows.last(len(self._training_rows))[: -self._band.lag]
            return DesignRequest(
                tuning, self._good, confirmed.astype(np.float32), background, n_new
            )
        if self._channels_changed:
            return DesignRequest(tuning, self._good, None, background)
        return None

    def finish_job(self, result: FilterDesign | None) -> None:
        if result is None:
            return
        self._design = result
        self._compare_channels()
        # The new filter's modes may be other ones, so it finds its state from the recent EEG.
        self._state = result.filter.rest()
        result.filter.run(self._eeg.last(self._warm_up), self._state)
        tuning = result.tuning
        n_channels = n_measured(result.filter.whitener)
        renewed = SourceFilterRenewed(
            f"The source filter was renewed, over {n_channels} channels.",
            channels=n_channels,
            centre_hz=tuning.dynamics.centre_hz,
            width_hz=tuning.dynamics.width_hz,
            snr=float(tuning.snr),
        )
        self._events.append(renewed)

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def snapshot(self) -> dict[str, Any]:
        """Return what :attr:`mapper` needs to draw the present map."""
        eeg = self._eeg.last(self._window + self._warm_up).astype(np.float32)
        return {"eeg": eeg, "window": self._window, "tuning": self._design.tuning}

    def _compare_channels(self) -> None:
        """Note whether the good channels are others than those that the filter uses."""
        weights = self._design.tuning.weights
        used = True if weights is None else weights > 0
        self._channels_changed = bool((self._good != used).any())

    def _withdraw(self, n_rows: int) -> None:
        """Take back the newest rows, and hold the value that the mean had before them."""
        self._eeg.drop(n_rows)
        if self._learning:
            self._training_rows.drop(n_rows)
            self._n_new_rows = max(0, self._n_new_rows - n_rows)
        self._state[:] = 0
        self._held = self._mean.withdraw(n_rows)

    def _forget(self) -> None:
        self._eeg.clear()
        self._mean.reset()
        self._state = self._design.filter.rest()
        self._held = np.full(len(self.output.channels), np.nan)
