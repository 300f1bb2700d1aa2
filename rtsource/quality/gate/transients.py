"""Blinks, looks, movements and electrode pops: single waves that stand out."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats
from rtsource.quality.gate.eyes import HORIZONTAL, N_EYE_TRACES, VERTICAL
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.reach import blink_energy_s, step_energy_s
from rtsource.quality.gate.traces import MUSCLE, SLOW, THETA
from rtsource.quality.verdict import BLINK, FAINT, LOOK, POP, WAVE

_MOST_SHARE = 0.03  # of a second of the feature; more would tip about one reward in twenty

# A wave stands out at these multiples of its trace's quiet rms, kept within these volts.
_WAVE = 7.0
_WAVE_ALONE = 5.5
_WAVE_RANGE = (25e-6, 300e-6)
_EYES_UP = 4.5
_EYES_DOWN = 6.0
_EYES_ACROSS = 6.5
_EYES_RANGE = (18e-6, 110e-6)
# A blink rises and falls, and in a small one that swing stands out better than either half.
_LEAST_RISE, _SWING, _SWING_AGAIN = 0.4, 1.35, 1.15  # times the limit of a rise
# A pop is a smaller slow wave that begins with a spike in the muscle band.
_STEP = 3.5
_LEAST_STEP = 15e-6
_SPIKE = 4.5
_LEAST_SPIKE = 3e-6
_SHARPNESS = 0.2

_OVER_RHYTHM = 8.0  # a wave's square over the recent power of theta, whose own crests reach 4
_LARGEST_RHYTHM, _LARGEST_IN_EYES = 80e-6, 50e-6  # past these, a rhythm is fluttering lids
_REBOUND, _RINGING = 1.3, 0.3  # what the filter makes of a wave, against it and along with it
_IN_ELECTRODE = 0.4  # the least of a contrast's wave, or it is a neighbour's
_WAVE_FADES_S = 1.0
_RISE_FADES_S = 0.8
_SPIKE_FADES_S = 0.3
_THETA_S = 0.4

# Waves near the limit are missed as often as seen. So once they recur, fainter ones raise a doubt.
_NEAR_LIMIT = (0.9, 1.8)
_RECURRING = 1.1
_NEAR_FADES_S = 12.0
_FAINT = 0.6
_FAINT_POP = 0.8

_NEVER = 1e9
_RISES, _FALLS, _REACHES, _SPIKES, _STEPS = range(5)  # the rows of the limits
_LAST_WAVE, _LAST_SPIKE, _LAST_THETA, _LAST_RISE, _PEAK, _N_NEAR = range(6)  # of the recent past


class Transients:
    """Finds the waves that stand out from this person's EEG, and are large enough to matter.

    Attributes
    ----------
    stood_out
        The columns in which any wave has stood out, until the caller clears it.
    """

    def __init__(self, outputs: Outputs, tolerance: float, *, sees_blinks: bool) -> None:
        self._outputs = outputs
        self._tolerance = tolerance
        n_columns = len(outputs.owners)
        self._blink_s = np.array([blink_energy_s(band_hz) for band_hz in outputs.bands_hz])
        self._step_s = np.array([step_energy_s(band_hz) for band_hz in outputs.bands_hz])
        # A wave may lie in one of a support's outputs, or in all of them.
        n_outputs = np.count_nonzero(outputs.means[0], axis=1)
        self._dilution = n_outputs**0.75
        # The more outputs, the larger their largest wave is by chance.
        by_chance = np.maximum(n_outputs / 3, 1.0) ** 0.17
        self._scales = tolerance * np.where(outputs.owners < 0, 1.0, by_chance[outputs.owners])
        self._factors = np.full((2, n_columns), _WAVE)
        if not sees_blinks:  # then an electrode's own slow waves are all that shows a blink
            self._factors[:, outputs.origins == np.arange(n_columns)] = _WAVE_ALONE
        self._factors[:, VERTICAL] = _EYES_UP, _EYES_DOWN
        self._factors[:, HORIZONTAL] = _EYES_ACROSS
        self._range = np.array([_EYES_RANGE if n < 0 else _WAVE_RANGE for n in outputs.owners]).T
        self._limits = np.zeros((5, n_columns))
        self._eye_limits = np.zeros((outputs.n_supports, N_EYE_TRACES))
        self._recent = np.zeros((6, n_columns))
        self.stood_out = np.zeros(n_columns, bool)

    @property
    def blink_limit(self) -> float:
        """The height in volts from which a blink stands out."""
        return float(self._limits[_RISES, VERTICAL])

    def set_limits(self, slow: Floats, muscle: Floats, own: Floats, eye_gains: Floats) -> None:
        """Take each column's usual powers, and the size of the eyes' traces in it."""
        limits = self._limits
        outputs = self._outputs
        slow_rms = np.sqrt(slow)
        of_support = _MOST_SHARE * (outputs.means[0] @ own)
        allowed = (of_support * self._dilution)[outputs.owners]
        limits[:_REACHES] = np.minimum(
            np.maximum(self._factors * slow_rms, self._range[0]), self._range[1]
        )
        limits[_REACHES] = np.sqrt(allowed / self._blink_s)
        limits[_SPIKES] = np.maximum(_SPIKE * np.sqrt(muscle), _LEAST_SPIKE)
        steps = np.maximum(_STEP * slow_rms, np.sqrt(allowed / self._step_s))
        limits[_STEPS] = np.maximum(steps, _LEAST_STEP)
        limits *= np.where(outputs.judged, self._scales, _NEVER)
        energies = outputs.means[0] @ (self._blink_s * eye_gains**2).T
        heights = np.sqrt((of_support + 1e-18)[:, None] / (energies + 1e-18))
        self._eye_limits[:] = self._tolerance * heights

    def find(self, powers: Floats, peaks: Floats, step_s: float, found: NDArray[np.bool_]) -> None:
        """Take a block's measures, and mark in ``found[support, code]`` what reaches a support."""
        columns = self._outputs.owners, self._outputs.origins
        limits = (self._limits, self._eye_limits)
        state = (self._recent, self.stood_out)
        _find(powers, peaks, *columns, *limits, *state, step_s, found)

    def reset(self) -> None:
        """Forget past samples."""
        self._recent[:] = self.stood_out[:] = 0


@njit(cache=True, error_model="numpy")
def _find(
    powers: Floats,
    peaks: Floats,
    owners: np.ndarray,
    origins: np.ndarray,
    limits: Floats,
    eye_limits: Floats,
    recent: Floats,
    stood_out: NDArray[np.bool_],
    step_s: float,
    found: NDArray[np.bool_],
) -> None:
    """``wave`` and ``pop`` are sizes over their limits."""
    for column, owner in enumerate(owners):
        slow = peaks[SLOW, column]
        height = abs(peaks[SLOW, column])
        last = recent[_LAST_WAVE, column] * (1 - step_s / _WAVE_FADES_S)
        spike = recent[_LAST_SPIKE, column] * (1 - step_s / _SPIKE_FADES_S)
        spike = recent[_LAST_SPIKE, column] = max(spike, abs(peaks[MUSCLE, column]))
        theta = recent[_LAST_THETA, column]
        theta = recent[_LAST_THETA, column] = (
            theta + (powers[THETA, column] - theta) * step_s / _THETA_S
        )
        recent[_LAST_WAVE, column] = last
        recent[_N_NEAR, column] *= 1 - step_s / _NEAR_FADES_S
        wary = recent[_N_NEAR, column] > _RECURRING

        wave = pop = 0.0
        largest_rhythm = _LARGEST_IN_EYES if owner < 0 else _LARGEST_RHYTHM
        if height**2 > _OVER_RHYTHM * theta or height > largest_rhythm:
            wave = height / limits[_RISES if slow > 0 else _FALLS, column]
        if column == VERTICAL:
            rise = recent[_LAST_RISE, column] * (1 - step_s / _RISE_FADES_S)
            rise = recent[_LAST_RISE, column] = max(rise, slow)
            limit = limits[_RISES, column]
            swing = (
                (rise - slow) / (_SWING_AGAIN if recent[_N_NEAR, column] > 0.5 else _SWING) / limit
            )
            if wave and slow < 0 and rise > _LEAST_RISE * limit and swing > 1:
                wave = max(wave, swing)
        if spike > _SHARPNESS * height:
            pop = min(height / limits[_STEPS, column], spike / limits[_SPIKES, column])
        stood_out[column] |= wave > 1
        if height < abs(last) * (_REBOUND if slow * last < 0 else _RINGING):
            wave = pop = 0.0
        elif height > abs(last) and wave > 1:
            recent[_LAST_WAVE, column] = slow
        peak = recent[_PEAK, column] = max(recent[_PEAK, column], wave, 1.0 if pop > 1 else 0.0)
        if max(wave, pop) < _FAINT:  # the wave is over, so its size is known
            is_near = _NEAR_LIMIT[0] < peak < _NEAR_LIMIT[1]
            recent[_N_NEAR, column] = min(recent[_N_NEAR, column] + is_near, 2 * _RECURRING)
            recent[_PEAK, column] = 0.0
            continue

        for support in range(len(found) if column < N_EYE_TRACES else 0):
            if height > eye_limits[support, column]:
                found[support, BLINK if column == VERTICAL else LOOK] |= wave > 1
                found[support, FAINT] |= wary and wave > _FAINT
        if owner >= 0 and abs(peaks[SLOW, origins[column]]) >= _IN_ELECTRODE * height:
            wave *= height > limits[_REACHES, column]
            found[owner, WAVE] |= wave > 1
            found[owner, POP] |= pop > 1
            found[owner, FAINT] |= wary and (wave > _FAINT or pop > _FAINT_POP)
            stood_out[column] |= pop > 1
