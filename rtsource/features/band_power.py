"""Band powers and theta/alpha, from clean data alone."""

from dataclasses import replace

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter
from rtsource.features.cfir import CfirPower
from rtsource.features.clean_mean import CleanMean
from rtsource.features.settings import THETA_ALPHA_FEATURES, BandSettings, ExtraBand

_MICROVOLTS_SQUARED = 1e12
_CFIR_DELAY_S = 0.1
_BUTTERWORTH_WINDOW_S = 1.0


class ButterworthPower:
    """Each channel's squared output of a Butterworth band-pass."""

    def __init__(self, signal: Signal, band_hz: tuple[float, float], order: int = 4) -> None:
        sos = butter_sos(order, band_hz, "bandpass", signal.sfreq)
        delay_s = group_delay_s(sos, sum(band_hz) / 2, signal.sfreq)
        self._filter = SosFilter(signal, sos, delay_s=delay_s)
        self.output = replace(self._filter.output, unit="V²")
        self.settle_s = 1.5 * delay_s  # by then its envelope has risen to within 10%

    def process(self, block: Samples) -> Samples:
        return np.square(self._filter.process(block))

    def reset(self) -> None:
        self._filter.reset()


class BandPower:
    """One band's power in µV², averaged over the good channels and a window of clean data.

    When the artifact gate closes, the samples that it was too late for are taken back out of the
    window, and the filter stops. The filter starts afresh on clean data, so an artifact never
    rings into the estimate; meanwhile the window keeps its clean samples.
    """

    def __init__(
        self, signal: Signal, name: str, settings: ExtraBand, channels: tuple[str, ...]
    ) -> None:
        self._columns = None if channels == signal.channels else np.array(signal.columns(channels))
        signal = replace(signal, channels=channels)
        self._filter: ButterworthPower | CfirPower
        if settings.filter == "cfir":
            delay_s = _CFIR_DELAY_S if settings.delay_s is None else settings.delay_s
            self._filter = CfirPower(signal, settings.band_hz, delay_s)
            window_s = 0.0
        else:
            self._filter = ButterworthPower(signal, settings.band_hz)
            window_s = _BUTTERWORTH_WINDOW_S
        length = signal.n_samples(window_s if settings.window_s is None else settings.window_s)
        delay_s = self._filter.output.delay_s + (length - 1) / 2 / signal.sfreq
        self.output = replace(signal, channels=(name,), unit="µV²", delay_s=delay_s)
        self._signal = signal
        self._mean = CleanMean(len(signal.channels), length)
        self._settle = self._unsettled = signal.n_samples(self._filter.settle_s + signal.delay_s)
        self._clean = True

    def process(self, block: Samples) -> Samples:
        if self._columns is not None:
            block = block.take(self._columns, axis=1)
        if self._clean:
            means = self._mean.process(self._filter.process(block), self._unsettled)
            self._unsettled = max(self._unsettled - len(block), 0)
        else:
            means = self._mean.process(block, len(block))
        means *= _MICROVOLTS_SQUARED
        return means[:, None]

    def observe(self, conditions: Conditions) -> None:
        if self._clean and not conditions.clean:
            self._mean.retract(self._signal.n_samples(GATE_LAG_S))
            self._restart_filter()
        self._clean = conditions.clean
        self._mean.leave_out([name in conditions.bad_channels for name in self._signal.channels])

    def reset(self) -> None:
        self._mean.reset()
        self._restart_filter()

    def _restart_filter(self) -> None:
        self._filter.reset()
        self._unsettled = self._settle


class ThetaAlpha:
    """The features ``theta``, ``alpha`` and their ratio. The stated delay is the longer one.

    It has two supports, theta's and then alpha's, since a blink spoils one and not the other.
    """

    def __init__(self, signal: Signal, settings: BandSettings, channels: tuple[str, ...]) -> None:
        self._bands = self._theta, self._alpha = [
            BandPower(
                signal, name, ExtraBand(band_hz=band_hz, window_s=settings.window_s), channels
            )
            for name, band_hz in (("theta", settings.theta_hz), ("alpha", settings.alpha_hz))
        ]
        delay_s = max(band.output.delay_s for band in self._bands)
        units = "µV²", "µV²", "ratio"
        self.output = replace(signal, channels=THETA_ALPHA_FEATURES, unit=units, delay_s=delay_s)

    def process(self, block: Samples) -> Samples:
        rows: Samples = _with_ratio(self._theta.process(block), self._alpha.process(block))
        return rows

    def observe(self, conditions: Conditions) -> None:
        for number, band in enumerate(self._bands):
            band.observe(conditions.for_supports(number))

    def reset(self) -> None:
        for band in self._bands:
            band.reset()


@njit(cache=True)
def _with_ratio(theta: Samples, alpha: Samples) -> Samples:
    rows = np.empty((len(theta), 3))
    for row in range(len(rows)):
        above, below = rows[row, 0], rows[row, 1] = theta[row, 0], alpha[row, 0]
        rows[row, 2] = above / below if below > 0 else np.nan
    return rows
