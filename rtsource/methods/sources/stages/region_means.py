"""The two ways in which the Kalman stage averages each region's power over time.

The artifact gate closes a little late. So both can take back their newest rows, up to ``lag`` of
them, and then return the means as they were before those rows.
"""

from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.window import MovingMean
from rtsource.features.fading_mean import FadingMean
from rtsource.features.fading_weights import HALF_WAY
from rtsource.methods.sources.stages.clean_band import RecentRows


class MovingRegionMeans:
    """A plain mean over the last ``window_s``."""

    def __init__(self, power: Signal, window_s: float, lag: int) -> None:
        self._mean = MovingMean(power, window_s)
        self.output = self._mean.output
        self._n_window = power.n_samples(window_s)
        self._powers = RecentRows(self._n_window + lag, len(power.channels))

    def process(self, powers: Samples) -> Samples:
        self._powers.append(powers)
        return self._mean.process(powers)

    def withdraw(self, n_rows: int) -> Floats:
        self._powers.drop(n_rows)
        self._mean.reset()
        return _newest_row(self._mean.process(self._powers.last(self._n_window)))

    def reset(self) -> None:
        self._powers.clear()
        self._mean.reset()


class FadingRegionMeans:
    """A fading mean, which is as steady as a plain one over ``smoothing_s``.

    The filters before it start afresh after an artifact, and at first give too little power. The
    newest rows weigh so much here that the mean would dip. So it stands still for ``settle_s``.
    """

    def __init__(self, power: Signal, smoothing_s: float, lag: int, *, settle_s: float) -> None:
        n_regions = len(power.channels)
        self._mean = FadingMean(n_regions, smoothing_s * power.sfreq, lag, pool=False)
        self.output = replace(power, delay_s=power.delay_s + HALF_WAY * smoothing_s)
        self._recent_means = RecentRows(lag + 1, n_regions)
        self._n_to_settle = power.n_samples(settle_s)
        self._n_unsettled = self._n_to_settle

    def process(self, powers: Samples) -> Samples:
        means = self._mean.process(powers, n_refused=self._n_unsettled)
        self._n_unsettled = max(self._n_unsettled - len(powers), 0)
        self._recent_means.append(means)
        return means

    def withdraw(self, n_rows: int) -> Floats:
        self._mean.retract(n_rows)
        self._recent_means.drop(n_rows)
        self._n_unsettled = self._n_to_settle
        return _newest_row(self._recent_means.last(1))

    def reset(self) -> None:
        self._mean.reset()
        self._recent_means.clear()
        self._n_unsettled = self._n_to_settle


def _newest_row(means: Samples) -> Floats:
    if not len(means):
        return np.full(means.shape[1], np.nan)
    return np.array(means[-1])
