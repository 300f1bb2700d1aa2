"""How late the feedback follows a planted step, and how large a step must be to be noticed.

The EEG waxes and wanes by far more than the step, so one step shows nothing. The same EEG is
therefore played twice. In one run the change comes on at each step at which, in the other, it goes
off. The difference between the two shown values then runs from minus the response to plus the
response, and passes 0 when each has gone half of its way. That moment is the delay. It does not
depend on how the scale bends the feature, and the mean over many steps makes it precise.

For a moving mean it is half the window, plus the filter's group delay.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from rtsource.core.signal import Floats, Samples
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.trying.course import Course
from rtsource.trying.playback import Playback, Stretch

STEP_RATIO = 2.0
NOTICED = 0.75
"""A change is noticed if a moment with it shows more than one without it, this often."""
MOST_RATIO = 100.0
"""The ratio that stands for a change of any size going unnoticed."""

_LARGE_STEP_RATIO = 8.0
_CLEAR = 4.0  # standard errors
_BARELY_CLEAR = 2.5
_FEWEST_FOR_A_SPREAD = 4
_FEEDBACK_S = 120.0
_LAG_STEP_S = 0.01
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, however many are taken


@dataclass(frozen=True)
class Response:
    """One person's response to a planted step. The figures are NaN if the value did not follow it.

    Attributes
    ----------
    delay_s
        Until the value on the display has made half of its response.
    reward_delay_s
        The same before the display's smoothing, plus the dwell time that a reward must wait.
    noticeable
        The smallest ratio that is noticed.
    lags_s, curve
        The mean response after a step, from 0 before it to 1 at its end.
    """

    delay_s: float = math.nan
    reward_delay_s: float = math.nan
    noticeable: float = math.nan
    lags_s: Floats = field(default_factory=lambda: np.empty(0))
    curve: Floats = field(default_factory=lambda: np.empty(0))


class _AfterSteps(NamedTuple):
    """Values after each step, ``(n_steps, n_lags)``, where it comes on and where it goes off."""

    on: Floats
    off: Floats


def measure_response(playback: Playback, *, n_steps: int, most_s: float) -> Response:
    """Plant steps until there are ``n_steps``, or each of the two runs has lasted ``most_s``.

    Where the value hardly follows a doubling, the steps are made larger. A delay from a response
    that is lost in the noise would be a random number.
    """
    feedback = playback.config.feedback
    smoothing_s = DISPLAY_FORMS[feedback.display].smoothing_s
    expected_s = playback.stated_delay_s + 2 * playback.tail_s + feedback.update_s / 2 + smoothing_s
    watch_s = 3 * expected_s + 0.5 + feedback.delay_s
    stretch = playback.stretch(min(_FEEDBACK_S, (n_steps + 2) * (watch_s + feedback.update_s)))
    longest = max(span.stop - span.start for span in stretch.plain.feedback_spans)
    lags_s = np.arange(0, min(watch_s, 0.49 * longest / stretch.signal.sfreq), _LAG_STEP_S)
    n_rounds = max(round(most_s * stretch.signal.sfreq / len(stretch.eeg)), 1)

    plant = partial(_plant_steps, stretch, lags_s=lags_s, n_steps=n_steps, n_rounds=n_rounds)
    ratio = STEP_RATIO
    raw, shown = plant(ratio)
    if _clarity(shown) < _CLEAR:
        raw_of_large, shown_of_large = plant(_LARGE_STEP_RATIO)
        if _clarity(shown_of_large) > _clarity(shown):
            ratio = _LARGE_STEP_RATIO
            raw = raw_of_large
            shown = shown_of_large
    difference = _mean_difference(shown)
    delay_s = _crossing_s(lags_s, difference)
    if _clarity(shown) < _BARELY_CLEAR or math.isnan(delay_s):
        return Response(noticeable=_noticeable(shown, ratio))
    return Response(
        delay_s=delay_s,
        reward_delay_s=_crossing_s(lags_s, _mean_difference(raw)) + feedback.dwell_s,
        noticeable=_noticeable(shown, ratio),
        lags_s=lags_s,
        curve=0.5 + difference / np.ptp(difference),
    )


def _plant_steps(
    stretch: Stretch, ratio: float, lags_s: Floats, *, n_steps: int, n_rounds: int
) -> tuple[_AfterSteps, _AfterSteps]:
    """Return the values after each step: as they are sent, and as the display shows them."""
    feedback = stretch.playback.config.feedback
    smoothing_s = DISPLAY_FORMS[feedback.display].smoothing_s
    planted = stretch.planted(ratio)
    raw = []
    shown = []
    for number in range(n_rounds):
        steps_s = np.array([*_step_times_s(stretch, lags_s[-1], feedback.update_s, number)])
        runs = _play_both_ways(stretch, planted, steps_s)
        raw.append(_after_steps(runs, steps_s, lags_s, smoothing_s=0.0))
        shown.append(_after_steps(runs, steps_s, lags_s, smoothing_s=smoothing_s))
        if sum(len(each.on) for each in shown) >= n_steps:
            break
    return _stacked(raw), _stacked(shown)


def _stacked(rounds: Sequence[_AfterSteps]) -> _AfterSteps:
    on = np.vstack([each.on for each in rounds])
    off = np.vstack([each.off for each in rounds])
    return _AfterSteps(on, off)


def _step_times_s(stretch: Stretch, watch_s: float, hold_s: float, number: int) -> Iterator[float]:
    """Yield the steps of one round. Each has ``watch_s`` of its feedback block on either side.

    Each round has its steps at other moments, and they fall at all phases of a value that is held.
    """
    sfreq = stretch.signal.sfreq
    for span in stretch.plain.feedback_spans:
        first_s = span.start / sfreq + watch_s
        last_s = span.stop / sfreq - watch_s
        if last_s < first_s:
            continue
        time_s = first_s + (number * _GOLDEN % 1) * min(watch_s, last_s - first_s)
        while time_s <= last_s:
            yield time_s
            time_s += watch_s
            if hold_s:
                time_s += (_GOLDEN * hold_s - watch_s) % hold_s


def _play_both_ways(stretch: Stretch, planted: Samples, steps_s: Floats) -> tuple[Course, Course]:
    """Play a run whose change comes on at the first step, and one whose change goes off then."""
    times_s = np.arange(stretch.start, stretch.stop) / stretch.signal.sfreq
    n_steps_so_far = np.searchsorted(steps_s, times_s, "right")
    is_on = stretch.faded((n_steps_so_far % 2).astype(float))
    return stretch.play(planted * is_on), stretch.play(planted * (1 - is_on))


def _after_steps(
    runs: tuple[Course, Course], steps_s: Floats, lags_s: Floats, *, smoothing_s: float
) -> _AfterSteps:
    """Cut both runs at the steps. A value is NaN unless both have feedback at that moment."""
    first, second = runs
    rows = np.searchsorted(first.time_s, steps_s[:, np.newaxis] + lags_s, "right") - 1
    has_both = first.valid & second.valid
    of_first = np.where(has_both, _on_the_display(first, smoothing_s), np.nan)[rows]
    of_second = np.where(has_both, _on_the_display(second, smoothing_s), np.nan)[rows]
    first_gains = np.arange(len(steps_s))[:, np.newaxis] % 2 == 0
    return _AfterSteps(
        on=np.where(first_gains, of_first, of_second),
        off=np.where(first_gains, of_second, of_first),
    )


def _on_the_display(course: Course, smoothing_s: float) -> Floats:
    """Return the value as a display follows it, with its time constant."""
    if not smoothing_s or not course.valid.any():
        return course.value
    # This decay gives the sampled filter the mean lag of the display's continuous one.
    decay = smoothing_s / (smoothing_s + course.step_s)
    values = course.value[course.valid]
    shown = course.value.copy()
    shown[course.valid], _ = signal.lfilter([1 - decay], [1, -decay], values, zi=decay * values[:1])
    return shown


def _mean_difference(steps: _AfterSteps) -> Floats:
    return np.asarray(np.ma.masked_invalid(steps.on - steps.off).mean(axis=0).filled(np.nan))


def _clarity(steps: _AfterSteps) -> float:
    """Return the mean response, from the step to the end, in standard errors over the steps."""
    differences = steps.on - steps.off
    late = np.ma.masked_invalid(_settled(differences)).mean(axis=1)
    responses = (late - np.ma.masked_invalid(differences[:, 0])).compressed()
    if not responses.any():
        return 0.0
    if len(responses) < _FEWEST_FOR_A_SPREAD:
        return math.inf if (responses > 0).all() else 0.0
    return float(responses.mean() / max(stats.sem(responses), 1e-9))


def _crossing_s(lags_s: Floats, difference: Floats) -> float:
    """Return when a difference that begins below 0 first passes it; NaN if it never does."""
    if not np.isfinite(difference).all() or difference[0] >= 0 or difference.max() <= 0:
        return math.nan
    # A stepped value may rest at no difference for a while, so the middle of that is taken.
    above = int(np.argmax(difference > 0))
    below = int(np.flatnonzero(difference[:above] < 0)[-1])
    return float(np.interp(0, difference[[below, above]], lags_s[[below, above]]))


def _noticeable(steps: _AfterSteps, ratio: float) -> float:
    """Return the ratio that is just noticed, from how well the planted one is.

    In signal detection theory, two moments are told apart with the probability Φ(d'/√2), and here
    d' grows with the logarithm of the ratio.
    """
    on = _settled(steps.on)
    off = _settled(steps.off)
    has_both = np.isfinite(on)
    if not has_both.any():
        return math.nan
    n_higher = stats.mannwhitneyu(on[has_both], off[has_both], method="asymptotic").statistic
    separation = stats.norm.ppf(min(n_higher / has_both.sum() ** 2, 0.999))
    needed = stats.norm.ppf(NOTICED)
    if separation <= needed / math.log(MOST_RATIO, ratio):
        return MOST_RATIO
    return float(ratio ** (needed / separation))


def _settled(values: Floats) -> Floats:
    """Return the values in the last fifth of the time after each step."""
    return values[:, -max(values.shape[1] // 5, 1) :]
