"""Muscle at a feature's own electrodes, from a twitch to a clench that is held.

Muscle has a broad spectrum, and EEG has little power above 33 Hz. So a rise up there bounds what
muscle adds to a feature's own band. The rise is averaged over three lengths of time: the shortest
catches a burst at once, and the longest tells slight, lasting tension from chance.

A rise counts if chance cannot explain it, and if it could be a notable share of the feature. There
are two degrees. *Tension* only withholds the reward. A *clench* spoils the feature.
"""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.reach import muscle_gain
from rtsource.quality.gate.traces import MUSCLE
from rtsource.quality.verdict import CLENCH, TENSION

# The longer the average, the smaller the rise that it tells from chance, and that matters.
_SMOOTHING_S = (0.06, 0.3, 1.5)
_LASTING = len(_SMOOTHING_S) - 1
_OUTPUTS, _CONTRASTS = range(2)  # the two sides on which a support is measured
_TENSE, _CLENCHED = range(2)  # the two degrees
# For tension and then for a clench: times the usual power, and as a share of the feature.
_RATIOS = np.array([[4.0, 2.2, 1.5], [6.0, 3.5, 3.0]])
_SHARES = np.array([[0.3, 0.1, 0.05], [0.6, 0.35, 0.3]])
_LEAST_RISE = (3e-6) ** 2
# Lasting muscle past both of these earns nothing, however little of a feature it is.
_HELD_RATIO = 2.0
_LEAST_HELD = (5e-6) ** 2
_CONTRAST_MARGIN = 1.15
_IN_ELECTRODE = 0.4  # the least of a contrast's rise, or it is a neighbour's
_RELEASE = 0.5  # of the limit, so that lasting tension does not flicker
_LARGEST_STEP = 4.0  # times the limit, so that a huge burst is forgotten as soon as a small one

_MOST_USUAL = (100e-6) ** 2
_MOST_RISE = 2.0
_SETTLED_EPOCHS = 20


class Muscle:
    """Compares each support's power above 33 Hz with its usual level, over three lengths of time.

    The usual level never exceeds twice the lowest that it has had, so a lasting rise in muscle
    does not become the new normal, however gradual it is.
    """

    def __init__(self, outputs: Outputs, tolerance: float) -> None:
        self._outputs = outputs
        self._scale = tolerance**2
        self._gains = np.array([muscle_gain(band_hz) for band_hz in outputs.bands_hz])
        shape = 2, outputs.n_supports  # a support's outputs, and its contrasts
        self._usual = np.zeros(shape)
        self._lowest = np.full(shape, np.inf)
        self._limits = np.zeros((*shape, *_RATIOS.shape))
        self._rises = np.zeros((*shape, len(_SMOOTHING_S)))
        self._tense = np.zeros(outputs.n_supports, bool)

    def set_limits(self, muscle: Floats, own: Floats, counts: np.ndarray, caution: Floats) -> None:
        """Take each column's usual powers, the epochs behind them, and a factor for their error."""
        outputs = self._outputs
        _set_limits(
            outputs.means(muscle),
            outputs.means(counts),
            outputs.means(caution),
            outputs.means(own / self._gains)[_OUTPUTS],
            self._scale,
            self._lowest,
            self._usual,
            self._limits,
        )

    def find(self, powers: Floats, step_s: float, found: NDArray[np.bool_]) -> None:
        """Take some blocks' measures, and mark in ``found[block, support, code]`` what counts."""
        _find(
            powers,
            self._outputs.owners,
            self._outputs.sides,
            self._outputs.shares,
            self._usual,
            self._limits,
            self._rises,
            self._tense,
            step_s,
            found,
        )

    def forget_lowest(self) -> None:
        """Let the usual level rise to anything, as it may at the start."""
        self._lowest[:] = np.inf


@kernel
def _set_limits(
    muscle: Floats,
    counts: Floats,
    caution: Floats,
    features: Floats,
    scale: float,
    lowest: Floats,
    usual: Floats,
    limits: Floats,
) -> None:
    """Set each support's usual level on each side, and the rises that count from there.

    ``features`` has the rise in muscle that would double each support's own power.
    """
    for side in range(len(muscle)):
        for support in range(len(features)):
            place = side, support
            is_settled = counts[place] >= _SETTLED_EPOCHS
            lowest[place] = min(lowest[place], muscle[place]) if is_settled else np.inf
            level = min(min(muscle[place], _MOST_RISE * lowest[place]), _MOST_USUAL)
            usual[place] = level
            assumed = level * caution[place] * (_CONTRAST_MARGIN if side == _CONTRASTS else 1.0)
            for degree in range(len(_RATIOS)):
                for length in range(len(_SMOOTHING_S)):
                    by_chance = assumed * _RATIOS[degree, length] - level
                    harmless = features[support] * _SHARES[degree, length]
                    limit = max(max(by_chance, harmless), _LEAST_RISE)
                    if degree == _TENSE and length == _LASTING:
                        limit = min(limit, max(_HELD_RATIO * assumed - level, _LEAST_HELD))
                    limits[side, support, degree, length] = scale * limit


@kernel
def _find(
    powers: Floats,
    owners: np.ndarray,
    sides: np.ndarray,
    shares: Floats,
    usual: Floats,
    limits: Floats,
    rises: Floats,
    tense: NDArray[np.bool_],
    step_s: float,
    found: NDArray[np.bool_],
) -> None:
    """Smooth each support's rise over each length of time, and compare it with its limits."""
    for block in range(len(found)):
        levels = np.zeros(usual.shape)
        for column in range(len(owners)):
            if owners[column] >= 0:
                share = shares[column] * powers[block, MUSCLE, column]
                levels[sides[column], owners[column]] += share
        for support in range(len(tense)):
            was_tense = tense[support]
            tense[support] = False
            for length in range(len(_SMOOTHING_S)):
                gain = step_s / (step_s + _SMOOTHING_S[length])
                for side in range(len(usual)):
                    largest = _LARGEST_STEP * limits[side, support, _CLENCHED, length]
                    rise = min(levels[side, support] - usual[side, support], largest)
                    change = rise - rises[side, support, length]
                    rises[side, support, length] += gain * change
                ease = _RELEASE if was_tense and length == _LASTING else 1.0
                tense[support] |= _is_tense(rises, limits, support, length, ease)
                if rises[_OUTPUTS, support, length] > limits[_OUTPUTS, support, _CLENCHED, length]:
                    found[block, support, CLENCH] = True
                    break  # it is withheld, so the longer averages need not remember it
            found[block, support, TENSION] = tense[support]


@subroutine
def _is_tense(rises: Floats, limits: Floats, support: int, length: int, ease: float) -> bool:
    """Return whether tension shows at the electrodes, or against their neighbours."""
    own = rises[_OUTPUTS, support, length]
    if own > ease * limits[_OUTPUTS, support, _TENSE, length]:
        return True
    contrast = rises[_CONTRASTS, support, length]
    stands_out = contrast > ease * limits[_CONTRASTS, support, _TENSE, length]
    return bool(stands_out and own > ease * _IN_ELECTRODE * contrast)
