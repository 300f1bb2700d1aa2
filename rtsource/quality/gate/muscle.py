"""Muscle at a feature's own electrodes, from a twitch to a clench that is held.

Muscle has a broad spectrum, and EEG has little power above 33 Hz. So a rise up there bounds what
muscle adds to a feature's own band. The rise is averaged over three lengths of time: the shortest
catches a burst at once, and the longest tells slight, lasting tension from chance.

A rise counts if chance cannot explain it, and if it could be a notable share of the feature. There
are two degrees. *Tension* only withholds the reward. A *clench* spoils the feature.
"""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import njit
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
        means = self._outputs.means
        self._members = np.flatnonzero(means != 0)  # of an EFP's many supports, each has a few
        usual = means @ muscle
        settled = means @ counts >= _SETTLED_EPOCHS
        self._lowest = np.where(settled, np.minimum(self._lowest, usual), np.inf)
        usual = np.minimum(usual, _MOST_RISE * self._lowest).clip(max=_MOST_USUAL)
        self._usual[:] = usual
        assumed = usual * (means @ caution) * [[1.0], [_CONTRAST_MARGIN]]
        by_chance = assumed[..., None, None] * _RATIOS - usual[..., None, None]
        harmless = (means[_OUTPUTS] @ (own / self._gains))[:, None, None] * _SHARES
        limits = np.maximum(np.maximum(by_chance, harmless), _LEAST_RISE)
        held = np.maximum(_HELD_RATIO * assumed - usual, _LEAST_HELD)
        limits[..., _TENSE, _LASTING] = np.minimum(limits[..., _TENSE, _LASTING], held)
        self._limits[:] = self._scale * limits

    def find(self, powers: Floats, step_s: float, found: NDArray[np.bool_]) -> None:
        """Take some blocks' measures, and mark in ``found[block, support, code]`` what counts."""
        _find(
            powers,
            self._outputs.means,
            self._members,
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


@njit(cache=True)
def _find(
    powers: Floats,
    means: Floats,
    members: NDArray[np.intp],
    usual: Floats,
    limits: Floats,
    rises: Floats,
    tense: NDArray[np.bool_],
    step_s: float,
    found: NDArray[np.bool_],
) -> None:
    """Smooth each support's rise over each length of time, and compare it with its limits."""
    for block in range(len(found)):
        levels = _mean_levels(powers[block], means, members)
        for support in range(len(tense)):
            was_tense = tense[support]
            tense[support] = False
            for length, smoothing_s in enumerate(_SMOOTHING_S):
                for side in (_OUTPUTS, _CONTRASTS):
                    largest = _LARGEST_STEP * limits[side, support, _CLENCHED, length]
                    rise = min(levels[side, support] - usual[side, support], largest)
                    change = rise - rises[side, support, length]
                    rises[side, support, length] += change * step_s / (step_s + smoothing_s)
                ease = _RELEASE if was_tense and length == _LASTING else 1.0
                tense[support] |= _is_tense(rises, limits, support, length, ease)
                if rises[_OUTPUTS, support, length] > limits[_OUTPUTS, support, _CLENCHED, length]:
                    found[block, support, CLENCH] = True
                    break  # it is withheld, so the longer averages need not remember it
            found[block, support, TENSION] = tense[support]


@njit(cache=True)
def _mean_levels(powers: Floats, means: Floats, members: NDArray[np.intp]) -> Floats:
    """Return each support's muscle on each side. ``members`` are the places in ``means`` not 0."""
    n_sides, n_supports, n_columns = means.shape
    levels = np.zeros((n_sides, n_supports))
    for member in members:
        row, column = divmod(member, n_columns)
        side, support = divmod(row, n_supports)
        levels[side, support] += means[side, support, column] * powers[MUSCLE, column]
    return levels


@njit(cache=True)
def _is_tense(rises: Floats, limits: Floats, support: int, length: int, ease: float) -> bool:
    """Return whether tension shows at the electrodes, or against their neighbours."""
    own = rises[_OUTPUTS, support, length]
    if own > ease * limits[_OUTPUTS, support, _TENSE, length]:
        return True
    contrast = rises[_CONTRASTS, support, length]
    stands_out = contrast > ease * limits[_CONTRASTS, support, _TENSE, length]
    return bool(stands_out and own > ease * _IN_ELECTRODE * contrast)
