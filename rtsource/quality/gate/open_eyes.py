"""Telling from blinks that the eyes are open."""

import math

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


class OpenEyes:
    """The eyes are open for 5 s after a lone blink, and for 20 s after each that follows another.

    Alpha at the back of the head tells more. If it has fallen, a blink counts for 45 s; and once
    it has risen 2.5-fold, the eyes are closed again.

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
        self._height = self._alpha = self._open_alpha = self._open_s = self._n_blocks = 0.0
        self._closed_alpha = 0.0
        self._since_wave_s = self._since_blink_s = math.inf

    def update(self, wave: float, alpha: float, step_s: float) -> None:
        """Take a block's vertical eye trace over the blink limit, and its power of alpha."""
        self._since_wave_s += step_s
        self._since_blink_s += step_s
        self._n_blocks += 1
        self._alpha += (alpha - self._alpha) * max(step_s / _ALPHA_S, 1 / self._n_blocks)
        if not self.are_open:
            gain = max(step_s / _CLOSED_ALPHA_S, 1 / self._n_blocks)
            self._closed_alpha += (alpha - self._closed_alpha) * gain
        if self._since_wave_s > _REBOUND_S:
            self._height = 0.0
        if wave > 1:
            self._height = max(self._height, wave)
            self._since_wave_s = 0.0
        elif self._height and -wave > min(
            max(_LEAST_REBOUND, _BRISK * self._height), _SURE_REBOUND
        ):
            follows = self._since_blink_s < _AFTER_SEVERAL_S
            self._open_s = _AFTER_SEVERAL_S if follows else _AFTER_ONE_S
            if self._alpha < _ALPHA_GONE * self._closed_alpha:
                self._open_s = _WITHOUT_ALPHA_S
            self._open_alpha = (self._open_alpha + self._alpha) / 2 if follows else self._alpha
            self._height = self._since_blink_s = 0.0
        if self._alpha > _ALPHA_RETURNS * self._open_alpha and self._since_blink_s > _ALPHA_S:
            self._open_s = 0.0
        self.are_open = self._since_blink_s < self._open_s
