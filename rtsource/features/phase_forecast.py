"""A forecast of a rhythm's phase, by a filter that fits itself to the person."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.cfir_fit import Complexes, fit_cfir
from rtsource.dsp.design import butter_sos, response
from rtsource.dsp.filters import SosFilter
from rtsource.features.settings import BandHz

# A narrow band changes slowly, so these lengths are given as their product with its width.
_MEMORY_TIMES_WIDTH = 1.4
_SEGMENT_TIMES_WIDTH = 8.0
_LOOK_BACK_TIMES_WIDTH = 0.4
_NARROWEST_HZ = 1.0
_TAPS_PER_CYCLE = 10
_MOST_TAPS = 200
_HIGHPASS_OF_LOWER_EDGE = 1 / 8
_LOWPASS_OF_TAP_RATE = 0.4
_SPECTRUM_HALF_LIFE_S = 60.0
_ZERO_PADDING = 4
_STEP_CYCLES = 0.2  # between the two forecasts that give the frequency
_ENVELOPE_EVERY_S = 0.1
_ENVELOPES_KEPT = 600
_FEWEST_ENVELOPES = 10
# No brain makes a rhythm that is larger than both: 150 µV at 10 Hz, and far beyond its own range.
_CEILING_VOLTS_TIMES_HZ = 1.5e-3
_CEILING_TIMES_PERCENTILE_90 = 2.0


class PhaseForecast:
    """The phase that a rhythm will have ``ahead_s`` after each sample.

    A complex FIR filter gives the band's analytic signal, whose angle is the phase. With a negative
    lag, the same filter is a forecast. How well it forecasts depends on how well it knows the
    spectrum, above all where the person's peak lies. So the stage keeps a running spectrum of the
    clean signal, and fits the filter to it again each time that spectrum is renewed. For alpha
    that is once a second, and the first numbers come after 4 s.

    There are four outputs:

    - The phase in degrees, from 0 to 360, with 0 at the positive peak. It is that of the input
      itself: the fit undoes the stage's own filters.
    - The rate at which the phase will then advance, in Hz.
    - The rhythm's strength, as a percentile of the last clean minute. It is the lower of two: that
      of the forecast's envelope, and that of the envelope a moment ago, which is known far better.
      So a sudden spike does not pass for a rhythm.
    - The forecast's certainty, as a percentile of the same minute. It is that of the forecast's
      envelope alone. The error is about as large at all times, so it turns a large forecast least.

    They are NaN while anything that is not clean lies within the filter's reach, and while the
    envelope is too large to be the person's: the artifact gate takes a swinging cable or an
    electric stimulator for a rhythm. Several input channels are averaged.
    """

    def __init__(
        self, signal: Signal, names: Sequence[str], *, band_hz: BandHz, ahead_s: float
    ) -> None:
        self.output = replace(signal, channels=tuple(names), delay_s=0.0)
        low_hz, high_hz = band_hz
        width_hz = max(high_hz - low_hz, _NARROWEST_HZ)
        centre_hz = (low_hz + high_hz) / 2
        self._band_hz = band_hz

        # The taps need not touch every sample. They are this many apart, whatever the input's rate.
        self._spacing = max(1, int(signal.sfreq / (_TAPS_PER_CYCLE * high_hz)))
        tap_rate = signal.sfreq / self._spacing
        sos = butter_sos(1, _HIGHPASS_OF_LOWER_EDGE * low_hz, "highpass", signal.sfreq)
        if self._spacing > 1:
            lowpass = butter_sos(2, _LOWPASS_OF_TAP_RATE * tap_rate, "lowpass", signal.sfreq)
            sos = np.vstack([sos, lowpass])
        self._prefilter = SosFilter(replace(signal, channels=("mean",)), sos)

        n_taps = min(round(_MEMORY_TIMES_WIDTH / width_hz * tap_rate), _MOST_TAPS)
        lead_s = ahead_s + signal.delay_s
        self._step_s = _STEP_CYCLES / centre_hz
        self._fit = partial(
            fit_cfir,
            band_hz=band_hz,
            lag_s=[-lead_s, -lead_s - self._step_s, _LOOK_BACK_TIMES_WIDTH / width_hz],
            sfreq=tap_rate,
            n_taps=n_taps,
            prefilter=partial(response, sos, sfreq=signal.sfreq),
        )
        self._taps: Complexes | None = None
        self._tap_lags = self._spacing * np.arange(n_taps)
        self._reach = self._spacing * n_taps

        self._taper = np.hanning(round(_SEGMENT_TIMES_WIDTH / width_hz * tap_rate))
        self._segment = self._spacing * len(self._taper)
        self._hop = self._segment // 2
        self._hz = np.asarray(
            np.fft.rfftfreq(_ZERO_PADDING * len(self._taper), 1 / tap_rate), float
        )
        self._density = np.zeros(len(self._hz))
        self._decay = 0.5 ** (self._hop / signal.sfreq / _SPECTRUM_HALF_LIFE_S)

        self._envelope_every = signal.n_samples(_ENVELOPE_EVERY_S)
        self._envelopes: deque[list[float]] = deque(maxlen=_ENVELOPES_KEPT)
        self._sorted_envelopes: Floats = np.empty((2, 0))
        self._lowest_ceiling = _CEILING_VOLTS_TIMES_HZ / centre_hz
        self._ceiling = np.inf
        self._n_segments_spoilt = 0

        self._past: Floats = np.zeros(self._segment)
        self._is_clean = True
        self._n_clean = 0  # in a row, up to the newest sample

    def process(self, block: Samples) -> Samples:
        rows = np.full((len(block), len(self.output.channels)), np.nan)
        filtered = self._prefilter.process(block.mean(axis=1, keepdims=True))[:, 0]
        if not self._is_clean:
            self._remember(filtered)
            return rows

        # The filter changes at fixed samples, so that the size of the blocks does not matter.
        start = 0
        while start < len(block):
            stop = min(start + self._hop - self._n_clean % self._hop, len(block))
            self._forecast(filtered[start:stop], rows[start:stop])
            self._remember(filtered[start:stop])
            self._n_clean += stop - start
            if self._n_clean % self._hop == 0:
                self._learn()
            start = stop
        return rows

    def observe(self, conditions: Conditions) -> None:
        self._is_clean = conditions.clean and not conditions.bad_channels
        if not self._is_clean:
            self._n_clean = 0

    def reset(self) -> None:
        self._prefilter.reset()
        self._n_clean = 0

    def _remember(self, filtered: Floats) -> None:
        self._past = np.concatenate([self._past, filtered])[-self._segment :]

    def _forecast(self, filtered: Floats, rows: Samples) -> None:
        """Fill in the rows of those samples that have a clean past for every tap."""
        first = max(self._reach - self._n_clean, 0)
        if self._taps is None or first >= len(filtered):
            return
        places = np.arange(first, len(filtered))
        samples = np.concatenate([self._past, filtered])
        pasts = samples[self._segment + places[:, None] - self._tap_lags]
        forecast, one_step_later, a_moment_ago = self._taps @ pasts.T
        envelopes = abs(np.array([forecast, a_moment_ago]))
        is_too_large = (envelopes > self._ceiling).any(axis=0)
        if is_too_large.any():
            self._n_segments_spoilt = 2  # segments overlap by half
        is_kept = ((self._n_clean + places) % self._envelope_every == 0) & ~is_too_large
        self._envelopes.extend(envelopes.T[is_kept].tolist())

        n_known = self._sorted_envelopes.shape[1]
        if n_known < _FEWEST_ENVELOPES:
            return
        forecast_rank = np.searchsorted(self._sorted_envelopes[0], envelopes[0])
        earlier_rank = np.searchsorted(self._sorted_envelopes[1], envelopes[1])
        advance = np.angle(one_step_later * forecast.conj())
        rows[first:, 0] = np.angle(forecast, deg=True) % 360
        rows[first:, 1] = np.clip(advance / (2 * np.pi * self._step_s), *self._band_hz)
        rows[first:, 2] = 100 * np.minimum(forecast_rank, earlier_rank) / n_known
        rows[first:, 3] = 100 * forecast_rank / n_known
        rows[places[is_too_large]] = np.nan

    def _learn(self) -> None:
        """Add the newest segment to the spectrum, if all of it is clean, and fit the filter."""
        self._sorted_envelopes = np.sort(np.reshape(self._envelopes, (-1, 2)).T)
        if len(self._envelopes) >= _FEWEST_ENVELOPES:
            percentile_90 = self._sorted_envelopes[:, int(0.9 * len(self._envelopes))].max()
            self._ceiling = max(_CEILING_TIMES_PERCENTILE_90 * percentile_90, self._lowest_ceiling)
        if self._n_segments_spoilt:
            self._n_segments_spoilt -= 1
            return
        if self._n_clean < 2 * self._hop:
            return
        segment = self._past[:: self._spacing] * self._taper
        power = abs(np.fft.rfft(segment, _ZERO_PADDING * len(segment))) ** 2
        if power.any():
            self._density = self._decay * self._density + power
            self._taps = self._fit(self._hz, self._density)
