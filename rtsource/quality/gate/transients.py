"""Blinks, looks, movements and electrode pops: single waves that stand out.

Each column of the gate is followed through its slow waves, of about 1.5 to 5 Hz. A *size* here is a
height over its limit, so a wave stands out from a size of 1. Each block is taken in these steps:

1. Size the wave. The crest of a strong theta rhythm is no wave. A small blink is sized by its whole
   swing, up and down. A pop is a smaller wave that begins with a spike.
2. Pass over the filter's own rebound from the wave before.
3. Keep count of waves near the limit. Those are missed as often as they are seen, so once they
   recur, fainter ones count too, as a slight artifact.
4. Blame the wave on each support of which it could be a notable share. A wave in the eyes' columns
   may reach any support. One in a support's own column reaches only that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats
from rtsource.quality.gate.eyes import HORIZONTAL, N_EYE_TRACES, VERTICAL
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.reach import blink_energy_s, step_energy_s
from rtsource.quality.gate.traces import MUSCLE, SLOW, THETA
from rtsource.quality.verdict import BLINK, CORRECTED, FAINT, LOOK, POP, WAVE

_MOST_SHARE = 0.03  # of a second of the feature; more would tip about one reward in twenty
# Each hold makes a feature lag for a second. So where blinks are removed, two kinds of wave in the
# eyes only withhold the reward, up to this many times the harmless height: what is left of a
# subtracted blink, and a wave so near the limit that it may well be EEG.
_SLIGHT_LEFTOVER = 1.5
_SLIGHT_NEAR_LIMIT = 2.5

# A wave stands out at these multiples of its trace's quiet rms, kept within these volts.
_WAVE = 7.0
_WAVE_ALONE = 5.5
_WAVE_RANGE = (25e-6, 300e-6)
_EYES_UP = 4.5
_EYES_DOWN = 6.0
_EYES_ACROSS = 6.5
_EYES_RANGE = (18e-6, 110e-6)
# A blink rises and falls, and in a small one that swing stands out better than either half.
# These are times the limit of a rise.
_LEAST_RISE = 0.4
_SWING = 1.35
_SWING_AGAIN = 1.15
# A pop is a smaller slow wave that begins with a spike in the muscle band.
_STEP = 3.5
_LEAST_STEP = 15e-6
_SPIKE = 4.5
_LEAST_SPIKE = 3e-6
_SHARPNESS = 0.2

_OVER_RHYTHM = 8.0  # a wave's square over the recent power of theta, whose own crests reach 4
# Past these heights, a rhythm is fluttering lids.
_LARGEST_RHYTHM = 80e-6
_LARGEST_IN_EYES = 50e-6
# What the filter makes of a wave afterwards: against its direction, and along with it.
_REBOUND = 1.3
_RINGING = 0.3
_IN_ELECTRODE = 0.4  # the least of a contrast's wave, or it is a neighbour's
_WAVE_FADES_S = 1.0
_RISE_FADES_S = 0.8
_SPIKE_FADES_S = 0.3
_THETA_S = 0.4

# Waves near the limit are missed as often as seen. So once they recur, fainter ones count too.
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
        n_outputs = np.bincount(
            outputs.owners[(outputs.owners >= 0) & (outputs.sides == 0)],
            minlength=outputs.n_supports,
        )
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
        self._leftover_limits = np.zeros_like(self._eye_limits)
        self._blinks_removed = np.zeros(outputs.n_supports, bool)
        self._blinks_removed[outputs.owners[outputs.blinks_removed]] = True
        self._recent = np.zeros((6, n_columns))
        self.stood_out = np.zeros(n_columns, bool)

    @property
    def blink_limit(self) -> float:
        """The height in volts from which a blink stands out."""
        return float(self._limits[_RISES, VERTICAL])

    def set_limits(
        self, slow: Floats, muscle: Floats, own: Floats, eye_gains: Floats, leftover_gains: Floats
    ) -> None:
        """Take each column's usual powers, and the size of the eyes' traces in it.

        ``leftover_gains`` take the place of ``eye_gains`` while a blink is being subtracted.
        """
        outputs = self._outputs
        of_support = _MOST_SHARE * outputs.means(own)[0]
        _set_limits(
            slow,
            muscle,
            (of_support * self._dilution)[outputs.owners],
            self._factors,
            self._range,
            self._blink_s,
            self._step_s,
            np.where(outputs.judged, self._scales, _NEVER),
            self._limits,
        )
        for gains, heights in (
            (eye_gains, self._eye_limits),
            (leftover_gains, self._leftover_limits),
        ):
            _set_harmless_heights(
                of_support,
                gains,
                self._blink_s,
                outputs.owners,
                outputs.sides,
                outputs.shares,
                self._tolerance,
                heights,
            )

    def find(
        self,
        powers: Floats,
        peaks: Floats,
        step_s: float,
        found: NDArray[np.bool_],
        *,
        is_subtracting: NDArray[np.bool_],
    ) -> None:
        """Take some blocks' measures, and mark what reaches a support in ``found``.

        ``found`` is ``(n_blocks, n_supports, n_codes)``. ``is_subtracting`` says for each block
        whether a blink is being subtracted.
        """
        _find(
            powers,
            peaks,
            self._outputs.owners,
            self._outputs.origins,
            self._limits,
            self._eye_limits,
            self._leftover_limits,
            self._blinks_removed,
            is_subtracting,
            self._recent,
            self.stood_out,
            step_s,
            found,
        )

    def reset(self) -> None:
        """Forget past samples."""
        self._recent[:] = 0.0
        self.stood_out[:] = False


@kernel
def _set_limits(
    slow: Floats,
    muscle: Floats,
    allowed: Floats,
    factors: Floats,
    ranges: Floats,
    blink_s: Floats,
    step_s: Floats,
    scales: Floats,
    limits: Floats,
) -> None:
    """Set each column's limits from its usual powers, and the energy that it is ``allowed``."""
    for column in range(len(slow)):
        slow_rms = math.sqrt(slow[column])
        scale = scales[column]
        for direction in range(_REACHES):
            height = max(factors[direction, column] * slow_rms, ranges[0, column])
            limits[direction, column] = scale * min(height, ranges[1, column])
        limits[_REACHES, column] = scale * math.sqrt(allowed[column] / blink_s[column])
        limits[_SPIKES, column] = scale * max(_SPIKE * math.sqrt(muscle[column]), _LEAST_SPIKE)
        step = max(_STEP * slow_rms, math.sqrt(allowed[column] / step_s[column]))
        limits[_STEPS, column] = scale * max(step, _LEAST_STEP)


@kernel
def _set_harmless_heights(
    allowed: Floats,
    gains: Floats,
    blink_s: Floats,
    owners: np.ndarray,
    sides: np.ndarray,
    shares: Floats,
    tolerance: float,
    heights: Floats,
) -> None:
    """Find the height in each eye trace that adds just the allowed energy to each support."""
    for trace in range(N_EYE_TRACES):
        column = 0
        for support in range(len(allowed)):
            energy = 0.0
            while column < len(owners) and owners[column] <= support:
                if not sides[column]:
                    gain = gains[trace, column]
                    energy += shares[column] * blink_s[column] * gain * gain
                column += 1
            harmless = math.sqrt((allowed[support] + 1e-18) / (energy + 1e-18))
            heights[support, trace] = tolerance * harmless


@kernel
def _find(
    powers: Floats,
    peaks: Floats,
    owners: np.ndarray,
    origins: np.ndarray,
    limits: Floats,
    eye_limits: Floats,
    leftover_limits: Floats,
    blinks_removed: NDArray[np.bool_],
    is_subtracting: NDArray[np.bool_],
    recent: Floats,
    stood_out: NDArray[np.bool_],
    step_s: float,
    found: NDArray[np.bool_],
) -> None:
    """Take each column of each block through the steps that the module's docstring lists."""
    for block in range(len(found)):
        for column in range(len(owners)):
            owner = owners[column]
            slow = peaks[block, SLOW, column]
            height = abs(slow)
            spike = abs(peaks[block, MUSCLE, column])
            _age(recent, column, spike, powers[block, THETA, column], step_s)
            is_wary = recent[_N_NEAR, column] > _RECURRING

            wave = _wave_size(slow, recent, limits, column, owner < 0)
            if column == VERTICAL:
                wave = max(wave, _swing_size(slow, wave, recent, limits, step_s))
            pop = _pop_size(height, recent, limits, column)
            stood_out[column] |= wave > 1

            if _is_rebound(slow, recent[_LAST_WAVE, column]):
                wave = 0.0
                pop = 0.0
            elif wave > 1 and height > abs(recent[_LAST_WAVE, column]):
                recent[_LAST_WAVE, column] = slow

            _count_waves_near_limit(wave, pop, recent, column)
            if max(wave, pop) < _FAINT:
                continue

            marks = found[block]
            if column < N_EYE_TRACES:
                harmless = leftover_limits if is_subtracting[block] else eye_limits
                slight = _slight_up_to(wave, is_subtracting[block])
                _blame_eyes(wave, height, is_wary, harmless, blinks_removed, slight, column, marks)
                if is_subtracting[block] and (wave > 1 or (is_wary and wave > _FAINT)):
                    _mark_corrected(height, eye_limits, column, marks)
            elif owner >= 0 and abs(peaks[block, SLOW, origins[column]]) >= _IN_ELECTRODE * height:
                if height <= limits[_REACHES, column]:
                    wave = 0.0
                marks[owner, WAVE] |= wave > 1
                marks[owner, POP] |= pop > 1
                marks[owner, FAINT] |= is_wary and (wave > _FAINT or pop > _FAINT_POP)
                stood_out[column] |= pop > 1


@subroutine
def _age(recent: Floats, column: int, spike: float, theta: float, step_s: float) -> None:
    """Let a column's recent past fade by one block, and take in the block's spike and theta."""
    recent[_LAST_WAVE, column] *= 1 - step_s / _WAVE_FADES_S
    faded_spike = recent[_LAST_SPIKE, column] * (1 - step_s / _SPIKE_FADES_S)
    recent[_LAST_SPIKE, column] = max(faded_spike, spike)
    recent[_LAST_THETA, column] += (theta - recent[_LAST_THETA, column]) * step_s / _THETA_S
    recent[_N_NEAR, column] *= 1 - step_s / _NEAR_FADES_S


@subroutine
def _wave_size(slow: float, recent: Floats, limits: Floats, column: int, is_eye: bool) -> float:
    """Return a slow wave's size, or 0 if it may be the crest of a rhythm."""
    height = abs(slow)
    largest_rhythm = _LARGEST_IN_EYES if is_eye else _LARGEST_RHYTHM
    if height**2 <= _OVER_RHYTHM * recent[_LAST_THETA, column] and height <= largest_rhythm:
        return 0.0
    limit: float = limits[_RISES if slow > 0 else _FALLS, column]
    return height / limit


@subroutine
def _swing_size(slow: float, wave: float, recent: Floats, limits: Floats, step_s: float) -> float:
    """Return the size of the vertical trace's fall from its latest rise, or 0 if that is small."""
    rise = max(recent[_LAST_RISE, VERTICAL] * (1 - step_s / _RISE_FADES_S), slow)
    recent[_LAST_RISE, VERTICAL] = rise
    limit = limits[_RISES, VERTICAL]
    least_swing = _SWING_AGAIN if recent[_N_NEAR, VERTICAL] > 0.5 else _SWING
    swing: float = (rise - slow) / least_swing / limit
    if wave > 0 and slow < 0 and rise > _LEAST_RISE * limit and swing > 1:
        return swing
    return 0.0


@subroutine
def _pop_size(height: float, recent: Floats, limits: Floats, column: int) -> float:
    """Return the lesser of a step's size and its spike's, or 0 if it began smoothly."""
    spike = recent[_LAST_SPIKE, column]
    if spike <= _SHARPNESS * height:
        return 0.0
    size: float = min(height / limits[_STEPS, column], spike / limits[_SPIKES, column])
    return size


@subroutine
def _is_rebound(slow: float, last_wave: float) -> bool:
    """Return whether the filter alone could have made this of the wave before."""
    is_against = slow * last_wave < 0
    return abs(slow) < abs(last_wave) * (_REBOUND if is_against else _RINGING)


@subroutine
def _count_waves_near_limit(wave: float, pop: float, recent: Floats, column: int) -> None:
    """Follow a wave's peak. Once it is over, count it if it came near the limit."""
    peak = max(recent[_PEAK, column], wave)
    if pop > 1:
        peak = max(peak, 1.0)
    recent[_PEAK, column] = peak
    if max(wave, pop) < _FAINT:
        recent[_PEAK, column] = 0.0
        if _NEAR_LIMIT[0] < peak < _NEAR_LIMIT[1]:
            recent[_N_NEAR, column] = min(recent[_N_NEAR, column] + 1, 2 * _RECURRING)


@subroutine
def _slight_up_to(wave: float, is_subtracting: bool) -> float:
    """Return up to how many times the harmless height a wave in the eyes is a slight artifact."""
    if wave < _NEAR_LIMIT[1]:
        return _SLIGHT_NEAR_LIMIT
    return _SLIGHT_LEFTOVER if is_subtracting else 1.0


@subroutine
def _blame_eyes(
    wave: float,
    height: float,
    is_wary: bool,
    eye_limits: Floats,
    blinks_removed: NDArray[np.bool_],
    slight_up_to: float,
    trace: int,
    found: NDArray[np.bool_],
) -> None:
    """Mark each support that a movement of the eyes of this height reaches."""
    code = BLINK if trace == VERTICAL else LOOK
    for support in range(len(found)):
        harmless = eye_limits[support, trace]
        if height <= harmless:
            continue
        is_slight = blinks_removed[support] and height <= slight_up_to * harmless
        if wave > 1 and not is_slight:
            found[support, code] = True
        elif wave > 1 or (is_wary and wave > _FAINT):
            found[support, FAINT] = True


@subroutine
def _mark_corrected(
    height: float, eye_limits: Floats, trace: int, found: NDArray[np.bool_]
) -> None:
    """Mark each support that the wave would have reached, had it not been subtracted."""
    for support in range(len(found)):
        if height > eye_limits[support, trace]:
            found[support, CORRECTED] = True
