"""A custom protocol: the threshold creeps up while it is passed, and down while it is not."""

import math

from rtsource import Rule


class Staircase(Rule):
    """A rule is built from the sampling rate and the config's ``options``.

    rtsource calls it on clean data alone, and handles blocks, pauses, levels and sham around it.
    """

    def __init__(self, sfreq, feature="alpha", reward_rate=0.5, speed=0.2):
        self.inputs = (feature,)
        self._reward_rate = reward_rate
        self._step = speed / sfreq

    def update(self, features, n_samples):
        """Return the value, from 0 to 1, and whether it is rewarded."""
        self.feature = features[self.inputs[0]]
        if not self.threshold > 0:
            self.threshold = self.feature
            return math.nan, False
        passed = self.feature > self.threshold
        self.threshold *= math.exp(self._step * n_samples * (passed - self._reward_rate))
        return self.feature / (self.feature + self.threshold), passed
