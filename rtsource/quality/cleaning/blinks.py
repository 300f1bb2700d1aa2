"""Blink removal by a spatial filter that is learned from the participant's own blinks."""

from collections import deque
from typing import NamedTuple

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.event_catalogue import BlinksLearned
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.filters import SosFilter
from rtsource.quality.bands import blink_band, muscle_band, near_eyes

_WINDOW_S = 0.5
_N_LEVELS = 40
_FEWEST_QUIET = 4
_MOST_ROWS = 250  # of a window; more would cost time and teach little
_SMALLEST_BLINK, _BLINK_FACTOR = 60e-6, 5.0  # volts, and times the channel's usual rms
_LONGEST_BLINK = 3  # windows, with the high-pass's rebound
_SHARPEST_BLINK = 0.25  # its muscle band over its height; a tap or a pop is sharper
_FEWEST_BLINKS = 3
_ENOUGH_BLINKS = 30
_MOST_CANDIDATES = 100
_ALIKE = 0.93  # the cosine between two blinks' patterns
_SMALLEST_NAMED_CAP = 5  # a headband's reference is on the forehead, so blinks peak elsewhere
_RIDGE = 0.03  # of the mean variance

# Subtraction fades in between these multiples of the blink trace's rms in clean EEG.
_FADE_FROM = 2.0
_FADE_TO = 4.0
_SMOOTHING_S = 0.015
_RELEASE_S = 0.3


class _BlinkModel(NamedTuple):
    """``samples @ weights`` is the blink trace, and ``pattern`` its gain in each channel."""

    pattern: Floats
    weights: Floats
    clean_rms: float


class BlinkRemover:
    """Subtract blinks from high-passed EEG, with no delay.

    A blink is a large, smooth slow wave whose pattern ``a`` recurs and is strong on the forehead if
    names place one. With ``C`` the covariance between blinks, ``s = a'C⁻¹x / a'C⁻¹a`` is the blink
    trace, and ``a s`` is subtracted while ``s`` is large. So the output keeps its rank, and is
    nearly the input between blinks.

    Samples pass unchanged until the third blink. Learning ends with the thirtieth, and starts
    afresh with each calibration block.
    """

    def __init__(self, signal: Signal) -> None:
        self.output = signal
        self._slow = SosFilter(signal, blink_band(signal.sfreq))
        self._muscle = SosFilter(signal, muscle_band(signal.sfreq))
        self._window = np.zeros((3, signal.n_samples(_WINDOW_S), len(signal.channels)))
        self._envelope = np.zeros(2)
        self._conditions = Conditions()
        self._learner: _Learner | None = _Learner(signal)
        self._model: _BlinkModel | None = None
        self._events: list[Event] = []
        self.reset()

    @property
    def calibrated(self) -> bool:
        """Whether it has begun to remove blinks."""
        return self._model is not None

    def observe(self, conditions: Conditions) -> None:
        if conditions.calibrating and not self._conditions.calibrating:
            self._learner = _Learner(self.output)
            self._restart_window()
        self._conditions = conditions

    def process(self, block: Samples) -> Samples:
        cleaned = block.copy()
        start = 0
        while self._learner and start < len(block):
            stop = min(len(block), start + self._window.shape[1] - self._n_in_window)
            self._subtract(cleaned[start:stop])
            self._learn(self._learner, block[start:stop])
            start = stop
        if start < len(block):
            self._subtract(cleaned[start:])
        return cleaned

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def reset(self) -> None:
        self._envelope[:] = 0
        self._restart_window()

    def _restart_window(self) -> None:
        self._slow.reset()
        self._muscle.reset()
        self._n_in_window = 0
        self._window_clean = True

    def _subtract(self, rows: Samples) -> None:
        if self._model:
            _subtract(rows, *self._model, float(self.output.sfreq), self._envelope)

    def _learn(self, learner: "_Learner", samples: Samples) -> None:
        rows = slice(self._n_in_window, self._n_in_window + len(samples))
        self._window[:, rows] = samples, self._slow.process(samples), self._muscle.process(samples)
        self._window_clean &= self._conditions.clean
        self._n_in_window = rows.stop % self._window.shape[1]
        if self._n_in_window:
            return
        stride = -(-self._window.shape[1] // _MOST_ROWS)
        model = learner.add(self._window[:, ::stride], self._window_clean)
        self._window_clean = True
        if model:
            if not self._model:
                largest = self.output.channels[np.argmax(np.abs(model.pattern))]
                text = f"Blinks, which are largest at {largest}, are now removed."
                self._events.append(BlinksLearned(text, channel=largest))
            self._model = model
            self._learner = learner if learner.n_blinks < _ENOUGH_BLINKS else None


class _Learner:
    """Sort windows into blinks, quiet EEG and the rest, and fit a model to the first two."""

    def __init__(self, signal: Signal) -> None:
        n_channels = len(signal.channels)
        self.n_blinks = 0
        self._eyes = near_eyes(signal) & (n_channels >= _SMALLEST_NAMED_CAP)
        self._levels: deque[Floats] = deque(maxlen=_N_LEVELS)
        self._candidates: deque[Floats] = deque(maxlen=_MOST_CANDIDATES)
        self._scatter = np.zeros((n_channels, n_channels))
        self._n_quiet = self._n_loud = 0
        self._peak = np.zeros(n_channels)
        self._sharpness = 0.0
        self._news = False

    def add(self, window: np.ndarray, clean: bool) -> _BlinkModel | None:
        """Take a window. A better model is returned only in a quiet one, so as to make no step."""
        samples, slow, muscle = window
        self._levels.append(np.sqrt(np.einsum("ij,ij->j", slow, slow) / len(slow)))
        usual = np.sort(self._levels, axis=0)[len(self._levels) // 4]
        if (np.abs(slow) > np.maximum(_BLINK_FACTOR * usual, _SMALLEST_BLINK)).any():
            self._add_loud(slow, muscle)
            return None
        if self._n_loud:
            self._end_loud_spell()
        elif clean and samples.any():
            self._scatter += samples.T @ samples / len(samples)
            self._n_quiet += 1
        if not self._news or self._n_quiet < _FEWEST_QUIET:
            return None
        self._news = False
        return self._fit()

    def _add_loud(self, slow: Samples, muscle: Samples) -> None:
        if self._n_loud == _LONGEST_BLINK:
            self._end_loud_spell()
        self._n_loud += 1
        peak = slow[np.argmax(np.einsum("ij,ij->i", slow, slow))]
        self._sharpness = max(self._sharpness, np.abs(muscle @ peak).max() / np.linalg.norm(peak))
        if peak @ peak > self._peak @ self._peak:
            course = slow @ peak
            self._peak = course @ slow * (course.max() / (course @ course))

    def _end_loud_spell(self) -> None:
        peak = self._peak
        smooth = self._sharpness < _SHARPEST_BLINK * np.linalg.norm(peak)
        # A look to one side moves the two halves of the forehead apart, not together.
        placed = not self._eyes.any() or abs(peak[self._eyes].mean()) > 0.4 * np.abs(peak).max()
        if smooth and placed:
            self._candidates.append(peak)
            self._news = True
        self._n_loud = 0
        self._sharpness = 0.0
        self._peak = np.zeros_like(peak)

    def _fit(self) -> _BlinkModel | None:
        peaks: Floats = np.array(self._candidates)
        heights = np.linalg.norm(peaks, axis=1)
        cosines = peaks @ peaks.T / np.outer(heights, heights)
        groups = np.abs(cosines) > _ALIKE
        commonest: Floats = cosines[
            np.argmax(groups @ heights * (groups.sum(axis=1) >= _FEWEST_BLINKS))
        ]
        alike = np.abs(commonest) > _ALIKE
        self.n_blinks = int(alike.sum())
        if self.n_blinks < _FEWEST_BLINKS:
            return None
        pattern = (np.sign(commonest) * alike) @ peaks
        pattern /= np.abs(pattern).max()
        covariance = self._scatter / self._n_quiet
        ridge = _RIDGE * covariance.diagonal().mean() * np.eye(len(pattern))
        weights = np.linalg.solve(covariance + ridge, pattern)
        weights /= weights @ pattern
        clean_rms = max(float(weights @ covariance @ weights), 1e-18) ** 0.5
        return _BlinkModel(pattern, weights, clean_rms)


@njit(cache=True)
def _subtract(
    rows: Samples, pattern: Floats, weights: Floats, clean_rms: float, sfreq: float, state: Floats
) -> None:
    """Remove blinks in place. ``state`` holds the smoothed blink trace and its fading peak."""
    smoothing = 1 / (1 + _SMOOTHING_S * sfreq)
    release = 1 - 1 / (1 + _RELEASE_S * sfreq)
    for row in range(len(rows)):
        trace = 0.0
        for channel in range(len(weights)):
            trace += weights[channel] * rows[row, channel]
        state[0] += smoothing * (trace - state[0])
        # Capped, so that a huge artifact is forgotten as soon as a blink would be.
        state[1] = max(release * state[1], min(abs(state[0]) / clean_rms, 4 * _FADE_TO))
        share = min((state[1] - _FADE_FROM) / (_FADE_TO - _FADE_FROM), 1.0)
        if share > 0:
            for channel in range(len(weights)):
                rows[row, channel] -= share * trace * pattern[channel]
