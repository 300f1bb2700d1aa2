"""A custom stage: Hjorth's mobility, which is the mean frequency of one electrode."""

import numpy as np
from scipy.signal import lfilter

from rtsource import Signal


class Mobility:
    """A stage is built from its input's description and the config's ``options``.

    The channels of its ``output`` become features, which a protocol can train.
    """

    def __init__(self, signal, electrode="Oz", half_life_s=1.0):
        (self._column,) = signal.columns([electrode])
        self._decay = 0.5 ** (1 / (half_life_s * signal.sfreq))
        self.output = Signal(
            signal.sfreq, ("mobility",), "Hz", delay_s=signal.delay_s + half_life_s
        )
        self.reset()

    def process(self, block):
        """Take volts, ``(n_samples, n_channels)``, and return one row for each sample."""
        if not len(block):
            return np.empty((0, 1))
        eeg = block[:, self._column]
        squares = np.column_stack([eeg, np.diff(eeg, prepend=self._last)]) ** 2
        self._last = eeg[-1]
        smoothing = [1 - self._decay], [1, -self._decay]
        means, self._state = lfilter(*smoothing, squares, axis=0, zi=self._state)
        power = np.where(means[:, :1] > 0, means[:, :1], np.nan)  # NaN stands for "no value yet"
        return np.sqrt(means[:, 1:] / power) * self.output.sfreq / (2 * np.pi)

    def reset(self):
        """Forget the past. This is called at each gap in the input."""
        self._last = 0.0
        self._state = np.zeros((1, 2))
