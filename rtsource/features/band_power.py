"""Band powers and theta/alpha, from clean data alone."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import GATE_LAG_S, Conditions
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter
from rtsource.features.cfir import CfirPower, Spectrum
from rtsource.features.clean_mean import CleanMean
from rtsource.features.fading_mean import FadingMean
from rtsource.features.fading_weights import HALF_WAY
from rtsource.features.settings import BandHz

_MICROVOLTS_SQUARED = 1e12

# A fading mean is there to be quick, so its Butterworth filter is a quicker one too. An order of 2
# would let so much alpha into theta that closing the eyes raised it by half.
_ORDER_BEFORE_MOVING_MEAN = 4
_ORDER_BEFORE_FADING_MEAN = 3


class ButterworthPower:
    """Each channel's squared output of a Butterworth band-pass."""

    def __init__(self, signal: Signal, band_hz: BandHz, order: int) -> None:
        sos = butter_sos(order, band_hz, "bandpass", signal.sfreq)
        delay_s = group_delay_s(sos, sum(band_hz) / 2, signal.sfreq)
        self._filter = SosFilter(signal, sos, delay_s=delay_s)
        self.output = replace(self._filter.output, unit="V²")
        # By then its envelope has risen to within 10%. A lower order has less delay, but no less
        # time to rise.
        self.settle_s = 6 / order * delay_s

    def process(self, block: Samples) -> Samples:
        filtered = self._filter.process(block)
        filtered *= filtered
        return filtered

    def reset(self) -> None:
        self._filter.reset()


class BandPower:
    """One band's power in µV², averaged over the good channels and over recent clean data.

    When the artifact gate closes, the samples that it was too late for are taken back out of the
    mean, and the filter stops. The filter starts afresh on clean data, so an artifact never
    rings into the estimate; meanwhile the mean keeps its clean samples.

    The filter is a Butterworth band-pass, or with ``cfir_delay_s`` a cFIR fitted to that delay,
    and to the person's ``spectrum`` if that is given.
    The mean is a fading one if ``smoothing_s`` is given, and else a moving one over ``window_s``.
    """

    batch_limit = math.inf

    def __init__(
        self,
        signal: Signal,
        name: str,
        *,
        band_hz: BandHz,
        window_s: float | None = None,
        smoothing_s: float | None = None,
        cfir_delay_s: float | None = None,
        spectrum: Spectrum | None = None,
    ) -> None:
        self._signal = signal
        self._n_to_retract = signal.n_samples(GATE_LAG_S)
        n_channels = len(signal.channels)

        self._mean: CleanMean | FadingMean
        if smoothing_s is None:
            length = signal.n_samples(window_s or 0.0)
            self._mean = CleanMean(n_channels, length, scale=_MICROVOLTS_SQUARED)
            mean_delay_s = (length - 1) / 2 / signal.sfreq
            order = _ORDER_BEFORE_MOVING_MEAN
        else:
            self._mean = FadingMean(
                n_channels,
                smoothing_s * signal.sfreq,
                self._n_to_retract,
                scale=_MICROVOLTS_SQUARED,
            )
            mean_delay_s = HALF_WAY * smoothing_s
            order = _ORDER_BEFORE_FADING_MEAN

        self._filter: ButterworthPower | CfirPower
        if cfir_delay_s is None:
            self._filter = ButterworthPower(signal, band_hz, order)
        else:
            self._filter = CfirPower(signal, band_hz, cfir_delay_s, spectrum)

        delay_s = self._filter.output.delay_s + mean_delay_s
        self.output = replace(signal, channels=(name,), unit="µV²", delay_s=delay_s)
        self._n_to_settle = signal.n_samples(self._filter.settle_s + signal.delay_s)
        self._n_unsettled = self._n_to_settle
        self._clean = True

    def process(self, block: Samples) -> Samples:
        if not self._clean:
            return self._mean.process(block, len(block))
        means = self._mean.process(self._filter.process(block), self._n_unsettled)
        if self._n_unsettled:
            self._n_unsettled = max(self._n_unsettled - len(block), 0)
        return means

    def observe(self, conditions: Conditions) -> None:
        if self._clean and not conditions.clean:
            self._mean.retract(self._n_to_retract)
            self._restart_filter()
        self._clean = conditions.clean
        self._mean.leave_out([name in conditions.bad_channels for name in self._signal.channels])

    def reset(self) -> None:
        self._mean.reset()
        self._restart_filter()

    def _restart_filter(self) -> None:
        self._filter.reset()
        self._n_unsettled = self._n_to_settle


class ThetaAlpha:
    """The features ``theta``, ``alpha`` and their ratio. The stated delay is the longer one.

    It has two supports, theta's and then alpha's, since a blink spoils one and not the other.
    """

    batch_limit = math.inf

    def __init__(
        self,
        signal: Signal,
        *,
        theta_hz: BandHz,
        alpha_hz: BandHz,
        window_s: float | None = None,
        smoothing_s: float | None = None,
    ) -> None:
        power_of = partial(BandPower, signal, window_s=window_s, smoothing_s=smoothing_s)
        self._theta = power_of("theta", band_hz=theta_hz)
        self._alpha = power_of("alpha", band_hz=alpha_hz)
        self.output = replace(
            signal,
            channels=("theta", "alpha", "theta_alpha"),
            unit=("µV²", "µV²", "ratio"),
            delay_s=max(self._theta.output.delay_s, self._alpha.output.delay_s),
        )

    def process(self, block: Samples) -> Samples:
        rows = np.empty((len(block), 3))
        _write_with_ratio(self._theta.process(block), self._alpha.process(block), rows)
        return rows

    def observe(self, conditions: Conditions) -> None:
        self._theta.observe(conditions.for_supports(0))
        self._alpha.observe(conditions.for_supports(1))

    def reset(self) -> None:
        self._theta.reset()
        self._alpha.reset()


@kernel
def _write_with_ratio(theta: Samples, alpha: Samples, rows: Samples) -> None:
    for row in range(len(rows)):
        rows[row, 0] = theta[row, 0]
        rows[row, 1] = alpha[row, 0]
        if alpha[row, 0] > 0:
            rows[row, 2] = theta[row, 0] / alpha[row, 0]
        else:
            rows[row, 2] = np.nan
