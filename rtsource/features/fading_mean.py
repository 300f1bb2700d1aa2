"""A mean whose weights fade with age, over the samples and channels that can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples
from rtsource.features.fading_weights import SHARES, TIME_CONSTANTS

_LEAST_WEIGHT = 0.5
_REFUSED_TIME_COUNTS = 1 / 3

# The places on the third axis of the states.
_SUM = 0
_WEIGHT = 1


class FadingMean:
    """A weighted mean of the accepted samples, over the good channels. Newer samples weigh more.

    A moving mean gives a change no more weight than the old data that it replaces, so it shows
    the change late. This is the sum of two exponential means instead. A quick one has nearly half
    of the weight, and shows a change at once. A slow one has the rest. It keeps the whole about as
    steady as a moving mean of ``n_smoothing`` samples.

    A refused sample adds nothing, and the mean stands still. It must not stand in for data that are
    long gone, though. So the weights still fade meanwhile, slowly, and the mean is NaN while under
    half of the full weight is left.

    The states after each of the last ``n_retractable`` samples are kept in a ring, so that those
    samples can be taken back exactly.

    The output has one column, or with ``pool=False`` one for each channel. It is multiplied by
    ``scale``.
    """

    def __init__(
        self,
        n_channels: int,
        n_smoothing: float,
        n_retractable: int,
        *,
        pool: bool = True,
        scale: float = 1.0,
    ) -> None:
        self._n_columns = 1 if pool else n_channels
        self._scale = scale
        self._decays = np.exp(-1 / (n_smoothing * np.array(TIME_CONSTANTS)))
        self._gains = np.array(SHARES) * (1 - self._decays)
        self._decay_if_refused = math.exp(-_REFUSED_TIME_COUNTS / n_smoothing)
        self._states = np.zeros((n_retractable + 1, len(SHARES), 2, n_channels))
        self._is_good = np.ones(n_channels, bool)
        self._newest = 0

    def process(self, block: Samples, n_refused: int) -> Samples:
        """Return the mean after each sample. The first ``n_refused`` only let time pass."""
        means = np.empty((len(block), self._n_columns))
        _fade(
            block,
            n_refused,
            self._states,
            self._newest,
            self._is_good,
            self._decays,
            self._gains,
            self._decay_if_refused,
            self._scale,
            means,
        )
        self._newest = (self._newest + len(block)) % len(self._states)
        return means

    def retract(self, n_samples: int) -> None:
        """Take back whatever was accepted during the last ``n_samples``."""
        n_back = min(n_samples, len(self._states) - 1)
        self._states[:] = self._states[self._newest - n_back].copy()

    def leave_out(self, bad: Sequence[bool]) -> None:
        """Drop these channels at once. Others rejoin with no past, and gain weight gradually."""
        self._is_good = np.logical_not(bad)
        self._states[..., ~self._is_good] = 0.0

    def reset(self) -> None:
        """Forget every sample."""
        self._states[:] = 0.0


@kernel
def _fade(
    block: Samples,
    n_refused: int,
    states: Floats,
    newest: int,
    is_good: np.ndarray,
    decays: Floats,
    gains: Floats,
    decay_if_refused: float,
    scale: float,
    means: Samples,
) -> None:
    """Write the means. The channels are shared out evenly among their columns."""
    n_kept, n_parts, _, n_channels = states.shape
    n_pooled = n_channels // means.shape[1]
    for row in range(len(block)):
        before = newest
        newest = (newest + 1) % n_kept
        for column in range(means.shape[1]):
            total = 0.0
            total_weight = 0.0
            largest_weight = 0.0
            for channel in range(column * n_pooled, (column + 1) * n_pooled):
                is_accepted = row >= n_refused and is_good[channel]
                value = block[row, channel]
                own_weight = 0.0
                for part in range(n_parts):
                    weighted_sum = states[before, part, _SUM, channel]
                    weight = states[before, part, _WEIGHT, channel]
                    if is_accepted:
                        weighted_sum = decays[part] * weighted_sum + gains[part] * value
                        weight = decays[part] * weight + gains[part]
                    else:
                        weighted_sum *= decay_if_refused
                        weight *= decay_if_refused
                    states[newest, part, _SUM, channel] = weighted_sum
                    states[newest, part, _WEIGHT, channel] = weight
                    total += weighted_sum
                    own_weight += weight
                total_weight += own_weight
                largest_weight = max(largest_weight, own_weight)
            if largest_weight >= _LEAST_WEIGHT:
                means[row, column] = total / total_weight * scale
            else:
                means[row, column] = np.nan
