"""Subtracting blinks while they last, with no delay.

A spatial filter that is always on would take out a part of the EEG for good. Every feature would
then change its scale when the filter was learned, and mean something else in each session. So the
filter here is switched on for the length of each blink, and the EEG between blinks is left alone.

Switching must make no step, on input that has any offset and drift. So the remover works on the
*changes* from one sample to the next. While a blink lasts, it adds up the blink's share of each
change, and subtracts that sum. Afterwards the sum fades away within a few seconds.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.event_catalogue import BlinksLearned
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.design import notch_sos
from rtsource.quality.bands import MAINS_HZ, folded_hz
from rtsource.quality.cleaning.blink_learner import BAND_HZ, MOST_PARTS, BlinkLearner, BlinkModel

REACHED_HZ = (0.5, 12.0)
"""A feature is corrected if its band begins in this range.

Blinks hardly reach higher bands. The sum that is subtracted fades too fast for slow potentials.
"""

# A blink's size is its height over the model's threshold. The subtraction fades in up to size 1.
_FADE_FROM = 0.6
_LARGEST_SIZE = 2.0  # so that a huge artifact is forgotten as soon as a blink would be
_RELEASE_S = 0.25
# A wave is no blink if, taken for one, it would leave too much in any channel: more than this many
# times the usual, plus this share of its peak.
_MISFIT_BY_CHANCE = 4.5
_MISFIT_SHARE = 0.3
# A blink is noticed only once it has begun to rise. That beginning is remembered, and made up for.
_MISSED_FADES_S = 0.1
_CATCH_UP_S = 0.02
_SUM_FADES_S = 1.0
_SUM_FADES_IN_BLINK_S = 5.0
_ACTIVE_S = 0.4  # the gate sees a blink's slow wave for this long after the remover has
_SMALLEST_SUM = 1e-12  # volts; numbers that faded on and on would become slow to compute with

_HIGH_PASS_S = 1 / (2 * np.pi * BAND_HZ[0])
_LOW_PASS_S = 1 / (2 * np.pi * BAND_HZ[1])
_HIGH_PASSED, _BAND_PASSED = range(2)  # the rows of the detector's traces
_PEAK, _SIZE, _ACTIVE_LEFT_S, _REFUSED_LEFT_S = range(4)  # what it remembers of them


class BlinkRemover:
    """Learns the participant's blinks by itself, and subtracts them from unfiltered EEG.

    Samples pass unchanged until the second blink, and for good on a cap that cannot tell a blink
    from EEG: a single electrode, or none at Fz or in front of it.

    Parameters
    ----------
    positions
        Where the electrodes are, as far as that is known.
    n_eeg
        How many of the channels, from the first, are EEG. The others pass unchanged.

    Attributes
    ----------
    is_subtracting
        For each sample that it was last given, whether it took the wave there for a blink.
    """

    def __init__(
        self, signal: Signal, positions: Mapping[str, Floats], n_eeg: int | None = None
    ) -> None:
        self.output = signal
        self.is_subtracting = np.zeros(0, bool)
        eeg = Signal(signal.sfreq, signal.channels[:n_eeg])
        n_channels = len(eeg.channels)
        self._learner = BlinkLearner(eeg, positions)
        self._window = np.zeros((self._learner.window_length, n_channels))
        self._unlearned: Samples | None = None
        self._n_in_window = 0
        self._no_model = BlinkModel(
            filters=np.zeros((MOST_PARTS, n_channels)),
            patterns=np.zeros((MOST_PARTS, n_channels)),
            usual_rms=1.0,
            usual_misfits=np.ones(n_channels),
            threshold=1.0,
        )
        self._model = self._no_model
        self._has_told = False
        self._events: list[Event] = []

        self._notches = np.vstack(
            [notch_sos(folded_hz(hz, signal.sfreq), signal.sfreq) for hz in MAINS_HZ]
        )
        self._notch_state = np.zeros((len(MAINS_HZ), 2, n_channels))
        self._traces = np.zeros((2, n_channels))
        self._detector = np.zeros(4)
        self._missed = np.zeros(MOST_PARTS)
        self._sum = np.zeros(n_channels)
        self._previous = np.full(n_channels, np.nan)

    @property
    def batch_limit(self) -> float:
        """Until it has told of its first model, it may do so at the end of each window."""
        if self._has_told or not self._learner.is_possible:
            return math.inf
        return len(self._window) - self._n_in_window

    def process(self, block: Samples) -> Samples:
        self.is_subtracting = np.zeros(len(block), bool)
        if not self._learner.is_possible:
            return block
        cleaned = block.copy()
        start = 0
        while start < len(block):
            stop = min(len(block), start + len(self._window) - self._n_in_window)
            self._clean(cleaned[start:stop], self.is_subtracting[start:stop])
            start = stop
        return cleaned

    def learn(self) -> None:
        """Learn from the last full window now, when there is time. This changes no output.

        What is learned applies from the end of the next window, so it is done then at the latest.
        """
        if self._unlearned is not None:
            self._learner.add(self._unlearned)
            self._unlearned = None

    def observe(self, conditions: Conditions) -> None:
        self.learn()
        before = self._learner.model
        self._learner.leave_out(conditions.bad_channels)
        if self._learner.model is not before:
            self._adopt_model()

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def reset(self) -> None:
        self.learn()
        self._learner.reset()
        self._n_in_window = 0
        for state in (self._notch_state, self._traces, self._detector, self._missed, self._sum):
            state[:] = 0.0
        self._previous[:] = np.nan

    def _clean(self, rows: Samples, is_subtracting: NDArray[np.bool_]) -> None:
        """Correct, in place, rows that all belong to one window."""
        _subtract(
            rows,
            is_subtracting,
            self._window,
            self._n_in_window,
            *self._model,
            self._notches,
            self._notch_state,
            self._traces,
            self._detector,
            self._missed,
            self._sum,
            self._previous,
            1 / self.output.sfreq,
        )
        self._n_in_window += len(rows)
        if self._n_in_window == len(self._window):
            self.learn()
            self._adopt_model()
            self._unlearned = self._window
            self._window = np.empty_like(self._window)
            self._n_in_window = 0

    def _adopt_model(self) -> None:
        model = self._learner.model
        self._model = model or self._no_model
        if model and not self._has_told:
            self._has_told = True
            largest = self.output.channels[model.patterns[0].argmax()]
            text = f"Blinks, which are largest at {largest}, are now removed."
            self._events.append(BlinksLearned(text, channel=largest))


@kernel
def _subtract(
    rows: Samples,
    is_subtracting: NDArray[np.bool_],
    window: Samples,
    n_in_window: int,
    filters: Floats,
    patterns: Floats,
    usual_rms: float,
    usual_misfits: Floats,
    threshold: float,
    notches: Floats,
    notch_state: Floats,
    traces: Floats,
    detector: Floats,
    missed: Floats,
    total: Floats,
    previous: Floats,
    step_s: float,
) -> None:
    """Keep each row for the learner, and take the blinks' running ``total`` out of it."""
    changes = np.empty(len(total))
    heights = np.empty(len(filters))
    if np.isnan(previous[0]):
        for channel in range(len(total)):
            previous[channel] = rows[0, channel]
    for row in range(len(rows)):
        for channel in range(len(total)):
            window[n_in_window + row, channel] = rows[row, channel]
            changes[channel] = rows[row, channel] - previous[channel]
            previous[channel] = rows[row, channel]
        _remove_hum(changes, notches, notch_state)
        _band_pass(changes, traces, step_s)
        for part in range(len(heights)):
            heights[part] = _dot(filters, part, traces[_BAND_PASSED])
        detector[_PEAK] = max(abs(heights[0]), detector[_PEAK] * _kept(step_s, _RELEASE_S))
        fits = _fits(heights, detector[_PEAK], patterns, usual_misfits, traces)
        share = _follow_size(abs(heights[0]) / (threshold * usual_rms), fits, detector, step_s)
        is_subtracting[row] = detector[_ACTIVE_LEFT_S] > 0
        _add_up(changes, share, filters, patterns, missed, total, step_s)
        for channel in range(len(total)):
            rows[row, channel] -= total[channel]


@subroutine
def _remove_hum(changes: Floats, notches: Floats, state: Floats) -> None:
    """Filter in place. Hum that was switched on and off with a blink would leave steps."""
    for notch in range(len(notches)):
        b0, b1, b2, _, a1, a2 = notches[notch]
        for channel in range(len(changes)):
            x = changes[channel]
            y = b0 * x + state[notch, 0, channel]
            state[notch, 0, channel] = b1 * x - a1 * y + state[notch, 1, channel]
            state[notch, 1, channel] = b2 * x - a2 * y
            changes[channel] = y


@subroutine
def _band_pass(changes: Floats, traces: Floats, step_s: float) -> None:
    """Add the changes up again, into each channel's EEG in the band in which blinks are noticed."""
    kept = _kept(step_s, _HIGH_PASS_S)
    smoothing = 1 - _kept(step_s, _LOW_PASS_S)
    for channel in range(len(changes)):
        high_passed = kept * (traces[_HIGH_PASSED, channel] + changes[channel])
        traces[_HIGH_PASSED, channel] = high_passed
        traces[_BAND_PASSED, channel] += smoothing * (high_passed - traces[_BAND_PASSED, channel])


@subroutine
def _fits(
    heights: Floats, peak: float, patterns: Floats, usual_misfits: Floats, traces: Floats
) -> bool:
    """Return whether a blink with parts of these heights explains every channel."""
    for channel in range(len(usual_misfits)):
        misfit = traces[_BAND_PASSED, channel]
        for part in range(len(heights)):
            misfit -= heights[part] * patterns[part, channel]
        if abs(misfit) > _MISFIT_BY_CHANCE * usual_misfits[channel] + _MISFIT_SHARE * peak:
            return False
    return True


@subroutine
def _follow_size(size: float, fits: bool, detector: Floats, step_s: float) -> float:
    """Return how much of the blink to take out now: 0 between blinks, and 1 within one.

    A wave that does not fit, such as a pop or a wink, is left to the gate until it has passed.
    """
    size = max(min(size, _LARGEST_SIZE), detector[_SIZE] * _kept(step_s, _RELEASE_S))
    detector[_REFUSED_LEFT_S] -= step_s
    if size > _FADE_FROM and not fits:
        detector[_REFUSED_LEFT_S] = _ACTIVE_S
    if detector[_REFUSED_LEFT_S] > 0:
        detector[_SIZE] = 0.0
        detector[_ACTIVE_LEFT_S] = 0.0
        return 0.0
    detector[_SIZE] = size
    if size >= 1:
        detector[_ACTIVE_LEFT_S] = _ACTIVE_S
        return 1.0
    detector[_ACTIVE_LEFT_S] = max(detector[_ACTIVE_LEFT_S] - step_s, 0.0)
    return max((size - _FADE_FROM) / (1 - _FADE_FROM), 0.0)


@subroutine
def _add_up(
    changes: Floats,
    share: float,
    filters: Floats,
    patterns: Floats,
    missed: Floats,
    total: Floats,
    step_s: float,
) -> None:
    """Add a share of each part's change to the ``total``, and remember the rest as ``missed``."""
    kept = _kept(step_s, _SUM_FADES_S + share * (_SUM_FADES_IN_BLINK_S - _SUM_FADES_S))
    for channel in range(len(total)):
        total[channel] = kept * total[channel] if abs(total[channel]) > _SMALLEST_SUM else 0.0
    for part in range(len(patterns)):
        change = _dot(filters, part, changes)
        missed[part] = missed[part] * _kept(step_s, _MISSED_FADES_S) + (1 - share) * change
        if share > 0:
            caught_up = share * missed[part] * (1 - _kept(step_s, _CATCH_UP_S))
            missed[part] -= caught_up
            for channel in range(len(total)):
                total[channel] += patterns[part, channel] * (share * change + caught_up)


@subroutine(fastmath={"reassoc", "contract"})
def _dot(filters: Floats, part: int, values: Floats) -> float:
    output = 0.0
    for channel in range(len(values)):
        output += filters[part, channel] * values[channel]
    return output


@subroutine
def _kept(step_s: float, fades_s: float) -> float:
    """Return the share that is left after one sample of what fades with this time constant."""
    return fades_s / (fades_s + step_s)
