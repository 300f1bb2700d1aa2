"""Telling whether the eyes are open or closed, where a block asks for one of the two.

Closing the eyes raises alpha at the back of the head several times, far more than training does,
and the blinks cease. So either way, disobeying would be the easiest road to a reward. Both watchers
take the vertical eye trace and that alpha. Each assumes that the participant does as asked, until
it has evidence to the contrary.
"""

import math
from collections import deque
from statistics import median, quantiles

_REBOUND_S = 0.5
# A closed eye rolls and stays there, while a lid comes back at once, which the slow-wave filter
# turns into a deep rebound. These are times the blink limit, and then times the wave's own height.
_LEAST_REBOUND = 1.5
_SURE_REBOUND = 4.0
_BRISK = 0.85

_AFTER_ONE_S = 5.0
_AFTER_SEVERAL_S = 20.0
_WITHOUT_ALPHA_S = 45.0
_ALPHA_S = 2.0
_CLOSED_ALPHA_S = 60.0
_ALPHA_GONE = 0.6
_ALPHA_RETURNS = 2.5

_STEP_S = 0.25
_QUICK_ALPHA_S = 1.0
_OPEN_ALPHA_S = 120.0
_LEAST_OPEN_ALPHA_S = 8.0
_FIRST_OPEN_S = 30.0
_SURELY_OPEN_S = 4.0  # after a blink
_UNSURE_EVERY_S = 2.0
_BLINK_RATE_S = 60.0
_TELLING_RATE_HZ = 0.1  # from this rate of blinks on, their ceasing tells all that it can
# Each pair is for somebody who never blinks, and for somebody who usually does. They are in
# doublings of alpha over its level with open eyes.
_TELLING = (1.2, 0.7)
_MOST_FALL_WHILE_CLOSED = (1.5, 0.4)
_MOST_CHANGE = 1.5
# A blink is overdue after this many times the person's own long pauses between blinks. Alpha then
# tells of closed eyes unless it has fallen.
_OVERDUE = 1.5
_LEAST_OVERDUE_S = 6.0
_FEWEST_PAUSES = 8
_N_PAUSES = 40
_TELLING_WHEN_OVERDUE = -0.4
# Evidence is in doublings times seconds.
_CLOSED_FROM = 7.0
_OPEN_BELOW = 3.0
_MOST_EVIDENCE = 10.0
_AGAINST_A_BLINK = 6.5
# Closed lids twitch too. So a blink counts for less under alpha that no training gives, and if it
# is a lone one in eyes that are closed.
_BEYOND_TRAINING = 3.0
_LONE_S = 8.0
_AGAINST_A_TWITCH = 2.5


class _Blinks:
    """Tells a blink of open eyes from the slower movements of closed ones."""

    def __init__(self) -> None:
        self._height = 0.0
        self._since_wave_s = math.inf

    def has_ended(self, wave: float, step_s: float) -> bool:
        """Take a block's vertical trace over the blink limit, and return whether a blink ends."""
        self._since_wave_s += step_s
        if self._since_wave_s > _REBOUND_S:
            self._height = 0.0
        if wave > 1:
            self._height = max(self._height, wave)
            self._since_wave_s = 0.0
            return False
        least_rebound = min(max(_LEAST_REBOUND, _BRISK * self._height), _SURE_REBOUND)
        if self._height and -wave > least_rebound:
            self._height = 0.0
            return True
        return False


class OpenEyes:
    """Notices open eyes in a block that asks for closed ones.

    They are open for 5 s after a lone blink, and for 20 s after each that follows another. If alpha
    has fallen too, a blink counts for 45 s. Once alpha has risen 2.5-fold, they are closed again.

    Attributes
    ----------
    are_open
        The present answer.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Take the eyes as closed."""
        self.are_open = False
        self._blinks = _Blinks()
        self._n_blocks = 0
        self._alpha = 0.0
        self._open_alpha = 0.0
        self._closed_alpha = 0.0
        self._open_s = 0.0
        self._since_blink_s = math.inf

    def update(self, wave: float, alpha: float, step_s: float) -> None:
        """Take a block's vertical eye trace over the blink limit, and its power of alpha."""
        self._since_blink_s += step_s
        self._n_blocks += 1
        self._alpha += (alpha - self._alpha) * max(step_s / _ALPHA_S, 1 / self._n_blocks)
        if not self.are_open:
            gain = max(step_s / _CLOSED_ALPHA_S, 1 / self._n_blocks)
            self._closed_alpha += (alpha - self._closed_alpha) * gain
        if self._blinks.has_ended(wave, step_s):
            self._take_blink()
        if self._alpha > _ALPHA_RETURNS * self._open_alpha and self._since_blink_s > _ALPHA_S:
            self._open_s = 0.0
        self.are_open = self._since_blink_s < self._open_s

    def _take_blink(self) -> None:
        if self._since_blink_s < _AFTER_SEVERAL_S:
            self._open_s = _AFTER_SEVERAL_S
            self._open_alpha = (self._open_alpha + self._alpha) / 2
        else:
            self._open_s = _AFTER_ONE_S
            self._open_alpha = self._alpha
        if self._alpha < _ALPHA_GONE * self._closed_alpha:
            self._open_s = _WITHOUT_ALPHA_S
        self._since_blink_s = 0.0


class ClosedEyes:
    """Notices closed eyes in a block that asks for open ones.

    It adds up evidence, as a cumulative sum test does. Each moment adds how far alpha stands above
    a telling level, or takes off how far it lies below. Each blink takes off much more.

    The telling level is 2.3 times this person's alpha with open eyes. For somebody who usually
    blinks it is only 1.6 times, since the silence between blinks is then evidence too. Once that
    silence has far outlasted their usual pauses, alpha need not have risen at all. It takes 5 s at
    least to gather enough, so a success goes on being rewarded while the blinks go on.

    Attributes
    ----------
    are_closed
        The present answer.
    """

    def __init__(self) -> None:
        self._open_alphas: deque[float] = deque(maxlen=round(_OPEN_ALPHA_S / _STEP_S))
        self._open_s = 0.0
        self._unlearned_s = 0.0
        self._pauses_s: deque[float] = deque(maxlen=_N_PAUSES)
        self._overdue_s = math.inf
        self._blink_rate_hz = 0.0
        self._alpha = 0.0
        self.reset()

    def reset(self) -> None:
        """Take the eyes as open. What is usual for this person is kept."""
        self.are_closed = False
        self._blinks = _Blinks()
        self._evidence = 0.0
        self._doublings = 0.0
        self._since_blink_s = 0.0
        self._n_blinks = 0
        self._step_s = 0.0

    def update(self, wave: float, alpha: float, step_s: float) -> None:
        """Take a block's vertical eye trace over the blink limit, and its power of alpha."""
        self._since_blink_s += step_s
        if self._blinks.has_ended(wave, step_s):
            self._weigh_blink()
        self._alpha += (alpha - self._alpha) * step_s / _QUICK_ALPHA_S
        self._step_s += step_s
        if self._step_s < _STEP_S:
            return
        if self._open_s >= _LEAST_OPEN_ALPHA_S:
            self._weigh_alpha()
        if self._evidence < _OPEN_BELOW:
            self.are_closed = False
            self._learn_open_eyes()
        elif self._evidence >= _CLOSED_FROM:
            self.are_closed = True
        self._n_blinks = 0
        self._step_s = 0.0

    def _weigh_blink(self) -> None:
        is_lone = self.are_closed and self._since_blink_s > _LONE_S
        may_be_twitch = is_lone or self._doublings > _BEYOND_TRAINING
        against = _AGAINST_A_TWITCH if may_be_twitch else _AGAINST_A_BLINK
        self._evidence = max(self._evidence - against, 0.0)
        if not may_be_twitch:
            self._learn_pause(self._since_blink_s)
        self._since_blink_s = 0.0
        self._n_blinks += 1

    def _learn_pause(self, pause_s: float) -> None:
        self._pauses_s.append(pause_s)
        if len(self._pauses_s) >= _FEWEST_PAUSES:
            long_pause_s = quantiles(self._pauses_s, n=10, method="inclusive")[-1]
            self._overdue_s = max(_OVERDUE * long_pause_s, _LEAST_OVERDUE_S)

    def _weigh_alpha(self) -> None:
        self._doublings = math.log2((self._alpha + 1e-24) / (median(self._open_alphas) + 1e-24))
        most_fall = _MOST_CHANGE
        if self.are_closed:  # alpha fades with drowsiness too, so it is better to wait for a blink
            most_fall = self._by_blinking(*_MOST_FALL_WHILE_CLOSED)
        telling = self._by_blinking(*_TELLING)
        if self._since_blink_s > self._overdue_s:
            telling = _TELLING_WHEN_OVERDUE
        rate = min(max(self._doublings - telling, -most_fall), _MOST_CHANGE)
        self._evidence = min(max(self._evidence + rate * self._step_s, 0.0), _MOST_EVIDENCE)

    def _by_blinking(self, never: float, usually: float) -> float:
        """Return what lies between two values as this person's rate of blinks does."""
        return never + (usually - never) * min(self._blink_rate_hz / _TELLING_RATE_HZ, 1.0)

    def _learn_open_eyes(self) -> None:
        self._open_s += self._step_s
        expected = self._blink_rate_hz * self._step_s
        span_s = min(max(self._open_s, _FIRST_OPEN_S), _BLINK_RATE_S)
        self._blink_rate_hz += (self._n_blinks - expected) / span_s
        # Far from a blink alpha counts for less, so that closing the eyes slowly gains nothing.
        is_sure = self._open_s < _FIRST_OPEN_S or self._since_blink_s < _SURELY_OPEN_S
        self._unlearned_s += self._step_s
        if is_sure or self._unlearned_s >= _UNSURE_EVERY_S:
            self._open_alphas.append(self._alpha)
            self._unlearned_s = 0.0
