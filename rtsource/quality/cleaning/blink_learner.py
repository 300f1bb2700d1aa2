"""Learning a person's blinks from their own EEG, with no calibration.

The learner gathers two kinds of sample: those around large, smooth, single waves, and quiet ones.
The waves whose pattern over the cap recurs most, and looks like a blink's, are taken for blinks.

With ``B`` the covariance in those blinks and ``C`` that of the quiet samples, it then solves
``B u = λ C u``. Each ``u`` is a spatial filter that passes a part of the blinks with the least EEG,
and ``λ`` says how far that part stands out. The first is the blink itself. Real blinks vary, as the
eyeball turns and the lid moves, so up to two more parts are kept if they stand out clearly.

This is the low-rank multichannel Wiener filter of Somers, Francart and Bertrand (2018), without its
time lags and its shrinkage.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.dsp.window import mean_square
from rtsource.quality.bands import blink_band, hum_notches, muscle_band
from rtsource.quality.gate.eyes import Eyes, typical_blink

WINDOW_S = 0.5
MOST_PARTS = 3
BAND_HZ = (1.5, 12.0)
"""The filters are fitted in this band, and a blink is noticed in it."""

_LEAST_SFREQ = 250.0  # faster EEG is averaged down towards this
_KEPT_SFREQ = 64.0  # denser samples would teach no more
_N_LEVELS = 40
_N_QUIET = 60
_FEWEST_QUIET = 3
_N_WAVES = 40

# A slow wave is loud past so many volts and so many times the usual rms: in any channel, or in
# the vertical eye trace, which shows smaller ones.
_SMALLEST_WAVE = 25e-6
_WAVE_FACTOR = 5.0
_SMALLEST_VERTICAL = 15e-6
_VERTICAL_FACTOR = 4.5
_AROUND_PEAK_S = 0.3
_ANYWHERE, _AT_START, _AT_END = range(3)  # the rows of a window's peaks
_SHARPEST = 0.2  # a blink's muscle band over its height; a tap or a pop is sharper
_MUSCLE_BY_CHANCE = 4.0  # times its median size around the wave
_MOST_LOBES = 3  # a blink and the filter's rebound; a burst of a rhythm has more
_LOBE = 0.4  # of the peak
_LIKE_TYPICAL = 0.6  # the correlation of a wave's pattern with a typical blink's
_ALIKE = 0.9  # the cosine between two blinks' patterns

_FEWEST_BLINKS = 2
_FEWEST_UNPLACED_BLINKS = 3  # where no position confirms that they come from the eyes
_FEWEST_UNPLACED_CHANNELS = 4
_REFIT_SHARE = 0.3  # it is fitted again once this share of the waves is new
_MOST_FILTERED = 32  # channels; more would cost time and gain nothing
_RIDGE = 0.002  # of the mean variance
_LEAST_STANDING_OUT = 2.5  # λ of the blink itself
_LEAST_EXTRA = 1.5  # λ of a further part, over the largest that chance would give
_SAMPLES_A_BLINK = 12  # independent ones, roughly
_INDEPENDENT_A_SECOND = 20  # of quiet EEG
_INDEPENDENT_A_CHANNEL = 4  # with fewer, a filter would fit their noise
_USUAL_WINDOWS = 20
# The threshold by its cost: the share of the median channel's own EEG that the filter takes out.
_COSTS = (0.05, 0.3)
_THRESHOLDS = (2.5, 4.0)


class BlinkModel(NamedTuple):
    """How to find a blink in EEG, and how to take it out.

    Attributes
    ----------
    filters, patterns
        ``(MOST_PARTS, n_channels)``: what gives each part of a blink from the channels, and that
        part's size in each channel. Unused parts are 0.
    usual_rms
        Of the first part, in quiet EEG.
    usual_misfits
        The rms of what the parts leave in each channel, in quiet EEG. A bad one's is inf.
    threshold
        The multiple of its usual rms from which the first part is subtracted in full. It is the
        higher, the more of the EEG itself the filter takes out.
    """

    filters: Floats
    patterns: Floats
    usual_rms: float
    usual_misfits: Floats
    threshold: float


class _Traces(NamedTuple):
    """EEG without hum: whole, in the filters' band, as slow waves, and their vertical eye trace."""

    eeg: Samples
    band: Samples
    slow: Samples
    vertical: Floats


class _Wave(NamedTuple):
    """A wave's pattern at its peak, and the samples around it."""

    pattern: Floats
    samples: Samples


class BlinkLearner:
    """Takes EEG half a second at a time, and keeps a model of the last 40 blinks.

    Attributes
    ----------
    window_length
        The number of samples that :meth:`add` takes.
    is_possible
        Whether this cap can tell a blink from EEG at all.
    model
        None until blinks have recurred.
    """

    def __init__(self, signal: Signal, positions: Mapping[str, Floats]) -> None:
        self._channels = signal.channels
        self._n_averaged = max(1, int(signal.sfreq // _LEAST_SFREQ))
        slower = Signal(signal.sfreq / self._n_averaged, signal.channels)
        sfreq = slower.sfreq
        self._length = slower.n_samples(WINDOW_S)
        self.window_length = self._length * self._n_averaged
        self._around_peak = slower.n_samples(_AROUND_PEAK_S)
        self._stride = max(1, int(sfreq // _KEPT_SFREQ))

        band = butter_sos(1, (BAND_HZ[0], min(BAND_HZ[1], 0.4 * sfreq)), "bandpass", sfreq)
        self._hum_filter = SosFilter(slower, hum_notches(sfreq))
        self._band_filter = SosFilter(slower, band)
        self._slow_filter = SosFilter(slower, blink_band(sfreq))
        self._muscle_filter = SosFilter(Signal(sfreq, ("wave",)), muscle_band(sfreq))

        self._eyes = Eyes(signal.channels, positions)
        self._typical = typical_blink(signal.channels, positions)
        self._is_placed = np.isfinite(self._typical)
        self._has_places = self._is_placed.sum() >= max(2, len(signal.channels) / 2)
        if self._has_places:
            self.is_possible = self._eyes.sees_blinks
        else:
            self.is_possible = len(signal.channels) >= _FEWEST_UNPLACED_CHANNELS

        self.model: BlinkModel | None = None
        self._is_good = np.ones(len(signal.channels), bool)
        self._recent: deque[_Traces] = deque(maxlen=3)
        # The rms of each channel's slow waves and then of the vertical trace, in a ring.
        self._levels = np.zeros((_N_LEVELS, len(signal.channels) + 1))
        self._n_windows = 0
        self._peaks: deque[Floats] = deque(maxlen=3)
        self._loud_factors = np.array([_WAVE_FACTOR] * len(signal.channels) + [_VERTICAL_FACTOR])
        self._least_loud = np.array([_SMALLEST_WAVE] * len(signal.channels) + [_SMALLEST_VERTICAL])
        self._quiet: deque[Samples] = deque(maxlen=_N_QUIET)
        self._waves: deque[_Wave] = deque(maxlen=_N_WAVES)
        self._n_new_waves = 0

    def add(self, window: Samples) -> None:
        """Take the next window. The one before it is sorted, now that both its sides are known."""
        averaged = window[:: self._n_averaged]
        for offset in range(1, self._n_averaged):
            averaged = averaged + window[offset :: self._n_averaged]
        eeg = self._hum_filter.process(averaged / self._n_averaged)
        slow = self._slow_filter.process(eeg)
        vertical = self._eyes.vertical(slow)
        self._recent.append(_Traces(eeg, self._band_filter.process(eeg), slow, vertical))
        peaks = np.zeros((3, len(self._channels) + 1))
        levels = self._levels[self._n_windows % _N_LEVELS]
        _measure_window(slow, vertical, self._around_peak // 2, levels, peaks)
        self._peaks.append(peaks)
        self._n_windows += 1
        if len(self._recent) < 3:
            return
        self._sort_middle_window()
        is_due = self._n_new_waves >= max(1, _REFIT_SHARE * len(self._waves))
        if self._n_new_waves and (is_due or self.model is None):
            self._fit()

    def leave_out(self, bad: Collection[str]) -> None:
        """Take these channels, and no others, as bad. No filter rests on them."""
        is_good = np.array([name not in bad for name in self._channels])
        if not np.array_equal(is_good, self._is_good):
            self._is_good = is_good
            self._fit()

    def reset(self) -> None:
        """Forget past samples, but not what has been gathered from them."""
        for each in (self._hum_filter, self._band_filter, self._slow_filter):
            each.reset()
        self._recent.clear()

    def _sort_middle_window(self) -> None:
        """Keep its samples if they are quiet, or its wave if it has one that may be a blink."""
        levels = np.sort(self._levels[: self._n_windows], axis=0)
        limits = np.maximum(self._loud_factors * levels[len(levels) // 4], self._least_loud)
        before, own, after = self._peaks
        is_loud = own[_ANYWHERE] > limits
        if np.count_nonzero(is_loud):
            recent = _Traces(*map(np.concatenate, zip(*self._recent, strict=True)))
            self._add_wave(recent, recent.vertical[:, None] if is_loud[-1] else recent.slow)
            return
        if np.count_nonzero(np.maximum(before[_AT_END], after[_AT_START]) > limits):
            return
        middle = self._recent[1]
        self._add_quiet(middle.band[:: self._stride])
        self._eyes.learn_quiet(middle.slow.dot(self._eyes.derivations))

    def _add_wave(self, recent: _Traces, shown_in: Samples) -> None:
        """Keep the wave that peaks in the middle window of ``shown_in``, if it may be a blink."""
        energy = np.einsum("ij,ij->i", shown_in, shown_in)
        peak = self._length + int(energy[self._length : 2 * self._length].argmax())
        around = slice(peak - self._around_peak, peak + self._around_peak)
        if energy[around].max() > energy[peak]:  # it belongs to the window before or after
            return
        course = shown_in[around] @ shown_in[peak] / energy[peak]
        pattern = course @ recent.slow[around] / (course @ course)
        if _count_lobes(course) > _MOST_LOBES or not self._is_like_eyes(pattern):
            return
        if self._is_smooth(recent.eeg, pattern, around):
            self._waves.append(_Wave(pattern, recent.band[around][:: self._stride].copy()))
            self._n_new_waves += 1

    def _add_quiet(self, samples: Samples) -> None:
        if not np.count_nonzero(samples):  # a dead amplifier
            return
        self._quiet.append(samples.copy())
        model = self.model
        if model:  # EEG that has grown since the fit must not be taken for blinks
            rms, misfits = _rms_and_misfits(samples, model.filters, model.patterns)
            self.model = model._replace(
                usual_rms=float(_followed(model.usual_rms, rms)),
                usual_misfits=_followed(model.usual_misfits, misfits),
            )

    def _is_like_eyes(self, pattern: Floats) -> bool:
        """Return whether it falls off from the eyes as a blink does, whatever the reference."""
        if not self._has_places:
            return True
        own = pattern[self._is_placed] - pattern[self._is_placed].mean()
        typical = self._typical[self._is_placed] - self._typical[self._is_placed].mean()
        norms = np.linalg.norm(own) * np.linalg.norm(typical)
        return bool(abs(own @ typical) > _LIKE_TYPICAL * norms)

    def _is_smooth(self, eeg: Samples, pattern: Floats, around: slice) -> bool:
        course = eeg @ pattern / (pattern @ pattern)
        self._muscle_filter.reset()
        muscle = np.abs(self._muscle_filter.process(course[:, None]))
        return bool(muscle[around].max() < _SHARPEST + _MUSCLE_BY_CHANCE * np.median(muscle))

    def _fit(self) -> None:
        if len(self._quiet) < _FEWEST_QUIET:
            return
        self._n_new_waves = 0
        blinks = _commonest(list(self._waves))
        fewest = _FEWEST_BLINKS if self._has_places else _FEWEST_UNPLACED_BLINKS
        if len(blinks) < fewest or self._is_good.sum() < 2:
            self.model = None
            return
        self.model = _fit_model(blinks, np.concatenate(self._quiet), self._is_good)


@kernel
def _measure_window(
    slow: Samples, vertical: Floats, margin: int, levels: Floats, peaks: Floats
) -> None:
    """Write the rms of each channel and then of the vertical trace, and their largest sizes.

    ``peaks`` has those of the whole window, and of its first and its last ``margin`` samples.
    """
    n_rows, n_channels = slow.shape
    for column in range(n_channels + 1):
        energy = 0.0
        peak = 0.0
        peak_at_end = 0.0
        for row in range(n_rows):
            value = slow[row, column] if column < n_channels else vertical[row]
            energy += value * value
            peak = max(peak, abs(value))
            if row < margin:
                peaks[_AT_START, column] = peak
            if row >= n_rows - margin:
                peak_at_end = max(peak_at_end, abs(value))
        levels[column] = math.sqrt(energy / n_rows + 1e-20)
        peaks[_ANYWHERE, column] = peak
        peaks[_AT_END, column] = peak_at_end


def _count_lobes(course: Floats) -> int:
    """Return how many crests and troughs follow each other in a course whose peak is 1."""
    signs = np.sign(course[np.abs(course) > _LOBE])
    return 1 + int(np.count_nonzero(np.diff(signs)))


def _commonest(waves: list[_Wave]) -> list[_Wave]:
    """Return the group of like waves that has the most height in all. A lone wave is no group."""
    if not waves:
        return []
    patterns = np.array([wave.pattern for wave in waves])
    heights = np.linalg.norm(patterns, axis=1)
    are_alike = np.abs(patterns @ patterns.T) > _ALIKE * np.outer(heights, heights)
    totals = np.where(are_alike.sum(axis=1) > 1, are_alike @ heights, 0.0)
    return [waves[number] for number in np.flatnonzero(are_alike[totals.argmax()])]


def _fit_model(
    blinks: list[_Wave], quiet: Samples, is_good: NDArray[np.bool_]
) -> BlinkModel | None:
    """Return the model of these blinks, or None if they hardly stand out from the quiet EEG."""
    # All count alike, so that one huge blink does not decide the pattern.
    heights = np.array([np.linalg.norm(blink.pattern) for blink in blinks])
    shares = np.minimum(np.quantile(heights, 0.75) / heights, 1.0)
    loud = np.concatenate([blink.samples * x for blink, x in zip(blinks, shares, strict=True)])
    n_independent = len(quiet) / _KEPT_SFREQ * _INDEPENDENT_A_SECOND
    most = int(min(_MOST_FILTERED, n_independent / _INDEPENDENT_A_CHANNEL))
    picks = _filtered_channels(loud, is_good, most)
    standing_out, weights = _generalised_eigenvectors(loud[:, picks], quiet[:, picks])
    if standing_out[0] < _LEAST_STANDING_OUT:
        return None
    by_chance = (1 + np.sqrt(len(picks) / (_SAMPLES_A_BLINK * len(blinks)))) ** 2
    n_extra = int(np.count_nonzero(standing_out[1:MOST_PARTS] > _LEAST_EXTRA * by_chance))
    n_parts = min(1 + n_extra, (len(picks) + 1) // 2)

    filters = np.zeros((MOST_PARTS, len(is_good)))
    patterns = np.zeros((MOST_PARTS, len(is_good)))
    for part in range(n_parts):
        course = loud[:, picks] @ weights[:, part]
        pattern = course @ loud / (course @ course)
        largest = pattern[np.abs(pattern).argmax()]
        patterns[part] = pattern / largest
        filters[part, picks] = weights[:, part] * largest
    rms, misfits = _rms_and_misfits(quiet, filters, patterns)
    # A filter does better on the samples that it was fitted to than on those to come.
    rms /= 1 - len(picks) / n_independent
    cost = np.median((patterns[0] * rms / _rms(quiet)) ** 2)
    return BlinkModel(
        filters=filters,
        patterns=patterns,
        usual_rms=rms,
        usual_misfits=np.where(is_good, misfits, np.inf),
        threshold=float(np.interp(cost, _COSTS, _THRESHOLDS)),
    )


def _filtered_channels(loud: Samples, is_good: NDArray[np.bool_], most: int) -> NDArray[np.intp]:
    """Return the good channels. Of a large cap: those that blinks reach most, and a spread."""
    by_size = np.argsort(-np.einsum("ij,ij->j", loud, loud), kind="stable")
    good = by_size[is_good[by_size]]
    if len(good) <= most:
        return good
    half = most // 2
    spread = np.linspace(half, len(good) - 1, half).astype(int)
    return np.concatenate([good[:half], good[spread]])


def _generalised_eigenvectors(loud: Samples, quiet: Samples) -> tuple[Floats, Floats]:
    """Return each ``λ`` from the largest down, and each ``u`` as a column."""
    covariance = quiet.T @ quiet / len(quiet)
    ridge = _RIDGE * covariance.diagonal().mean() + 1e-20
    whitening = np.linalg.inv(np.linalg.cholesky(covariance + ridge * np.eye(len(covariance))))
    whitened = loud @ whitening.T
    values, vectors = np.linalg.eigh(whitened.T @ whitened / len(whitened))
    return values[::-1], whitening.T @ vectors[:, ::-1]


def _rms_and_misfits(samples: Samples, filters: Floats, patterns: Floats) -> tuple[float, Floats]:
    """Return the rms of the first part, and of what all parts leave in each channel."""
    courses = samples @ filters.T
    return float(_rms(courses[:, 0])), _rms(samples - courses @ patterns)


def _followed(usual: float | Floats, now: float | Floats) -> Floats:
    """Return a usual rms that has moved a little towards the newest. No outlier moves it far."""
    newest = np.minimum(now, 2 * usual)
    return np.asarray(np.sqrt(usual**2 * (1 - 1 / _USUAL_WINDOWS) + newest**2 / _USUAL_WINDOWS))


def _rms(samples: Floats) -> Floats:
    """Return the rms over time, which is never quite 0."""
    return np.sqrt(mean_square(samples) + 1e-20)
