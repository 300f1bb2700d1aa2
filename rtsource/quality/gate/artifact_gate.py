"""The artifact gate, which asks of each artifact: how much of this feature could it be?"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.support import Support
from rtsource.quality.gate.eyes import N_EYE_TRACES, VERTICAL, EyePattern, Eyes
from rtsource.quality.gate.muscle import Muscle
from rtsource.quality.gate.open_eyes import OpenEyes
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.traces import MUSCLE, OWN, SLOW, ArtifactTraces
from rtsource.quality.gate.transients import Transients
from rtsource.quality.gate.usual import UsualLevels
from rtsource.quality.settings import GateSettings
from rtsource.quality.verdict import (
    BLINK,
    CLENCH,
    FAINT,
    LOOK,
    SETTLING,
    TENSION,
    VERDICTS,
    WAVE,
    Verdict,
)

SETTLE_S = 0.5  # the filters ring for this long on hum and drift

_EPOCH_S = 0.5
_USUAL_EPOCHS = 120
_SLOW_EPOCHS = 60
_FIRST_EPOCHS = 4  # these are taken as they come, for nothing is usual yet
_FIRST_SLOW = (12e-6) ** 2
_FIRST_MUSCLE = (20e-6) ** 2
_QUIET = 0.3  # the quantile of slow waves, low enough to stay put through frequent small blinks
_OVER_LULLS = 5.0  # that quantile, over the lower quartile of the samples' squares
_LARGEST_EPOCH, _LEAST_EPOCH = 3.0, (2e-6) ** 2  # so that a jolt at the start is not usual
_WAVE_LAG_S = 0.1  # the slow trace ends this long after an artifact has
_FAINT_HOLD_S = 1.2  # a faint artifact is not taken back, so it stays in a feature's window


class ArtifactGate:
    """Judges each support of unfiltered, finite EEG, in blocks of 0.1 s at most.

    An artifact counts for a support if it stands out from this person's usual EEG, and if its
    spectrum and its pattern could make it a notable share of that support's own power.

    Attributes
    ----------
    verdicts
        One for each support, on the last block.
    eyes
        Whether they are open, while ``watches_eyes`` is set.
    """

    def __init__(
        self,
        signal: Signal,
        supports: Sequence[Support],
        settings: GateSettings,
        positions: Mapping[str, Floats],
    ) -> None:
        self._sfreq = signal.sfreq
        self._eye_traces = eyes = Eyes(signal.channels, positions)
        self._outputs = outputs = Outputs(signal.channels, positions, eyes.derivations, supports)
        self._traces = ArtifactTraces(
            signal.sfreq, outputs.derivations, outputs.bands_hz, eyes.mixing
        )
        self._eye_pattern = EyePattern(eyes.guess_gains(outputs.derivations))
        self._transients = Transients(outputs, settings.tolerance, sees_blinks=eyes.sees_blinks)
        self._muscle = Muscle(outputs, settings.tolerance)
        self.eyes = OpenEyes()
        self.watches_eyes = False

        n_columns = len(outputs.owners)
        self._usual_slow = UsualLevels(np.full(n_columns, _FIRST_SLOW), _SLOW_EPOCHS, _QUIET)
        self._usual_muscle = UsualLevels(np.full(n_columns, _FIRST_MUSCLE), _USUAL_EPOCHS, 0.5)
        self._usual_own = UsualLevels(np.zeros(n_columns), _USUAL_EPOCHS, 0.5)
        self._epoch_sums = np.zeros_like(self._traces.powers)
        self._epoch_slow = np.zeros((signal.n_samples(_EPOCH_S) + 1, n_columns))
        self._stood_out_before = np.zeros(n_columns, bool)

        self._holds_s = np.full(len(VERDICTS), max(settings.hold_s, 1e-9))
        self._holds_s[[LOOK, BLINK]] = max(settings.hold_s - _WAVE_LAG_S, 1e-9)
        self._holds_s[FAINT] = _FAINT_HOLD_S
        self._left_s = np.zeros((len(supports), len(VERDICTS)))
        self._found, self._in_epoch = np.zeros((2, *self._left_s.shape), bool)
        self._codes = np.zeros(len(supports), np.int64)
        self._bad: frozenset[str] = frozenset()
        self._fault = ""
        self.verdicts: tuple[Verdict, ...] = ()
        self._set_limits()
        self.reset()

    def judge(self, block: Samples, bad: frozenset[str] = frozenset(), fault: str = "") -> bool:
        """Take a block, EEG first, and what the guard found. Return whether anything changed."""
        changed = bad != self._bad or fault != self._fault or not self._seen_s
        if bad != self._bad:
            self._outputs.leave_out(bad)
            self._set_limits()
        self._bad = bad
        self._fault = fault
        self._faulty |= bool(fault)
        traces = self._traces
        step_s = len(block) / self._sfreq
        traces.measure(block)
        self._seen_s += step_s
        if self._seen_s > SETTLE_S:
            self._transients.find(traces.powers, traces.peaks, step_s, self._found)
            self._muscle.find(traces.powers, step_s, self._found)
            state = self._left_s, self._in_epoch, self._codes
            changed |= _hold(self._found, self._holds_s, *state, step_s)
            changed |= self.watches_eyes and self._watch_eyes(step_s)
            self._epoch_sums += traces.powers
            self._epoch_slow[self._n_blocks] = traces.peaks[SLOW]
            self._n_blocks += 1
            self._epoch_s += step_s
        if changed:
            found = map(VERDICTS.__getitem__, self._codes.tolist())
            self.verdicts = tuple(Verdict(False, fault) if fault else each for each in found)
        return changed

    def learn(self) -> None:
        """Renew what is usual, if that is due. Call this after each block, when there is time."""
        if self._epoch_s < _EPOCH_S:
            return
        if not self._faulty:
            self._learn_levels(self._epoch_sums / self._n_blocks)
            self._learn_eyes(self._epoch_slow[: self._n_blocks])
            self._set_limits()
        self._stood_out_before[:] = self._transients.stood_out
        self._begin_epoch()

    def accept_muscle(self) -> None:
        """Learn the usual level of muscle afresh, as a new baseline may."""
        self._usual_muscle.counts[:] = 0
        self._muscle.forget_lowest()

    def reset(self) -> None:
        """Forget past samples, but not what is usual."""
        self._traces.reset()
        self._transients.reset()
        self._left_s[:] = 0.0
        self._codes[:] = SETTLING
        self._seen_s = 0.0
        self._begin_epoch()

    def _begin_epoch(self) -> None:
        self._epoch_sums[:] = self._in_epoch[:] = self._transients.stood_out[:] = 0
        self._n_blocks = 0
        self._epoch_s = 0.0
        self._faulty = False

    def _watch_eyes(self, step_s: float) -> bool:
        eyes = self._eye_traces
        were_open = self.eyes.are_open
        if eyes.sees_blinks:
            wave = self._traces.peaks.item(SLOW, VERTICAL) / self._transients.blink_limit
            self.eyes.update(wave, self._traces.powers.item(OWN, eyes.hindmost), step_s)
        return self.eyes.are_open != were_open

    def _learn_levels(self, powers: Floats) -> None:
        outputs = self._outputs
        seen = self._in_epoch
        first = self._usual_muscle.counts < _FIRST_EPOCHS
        quiet = ~(self._transients.stood_out | self._stood_out_before)
        relaxed = ~(seen[:, TENSION] | seen[:, CLENCH])[outputs.owners]
        clean = ~seen[outputs.owners, WAVE:].any(axis=1)
        slow = powers[SLOW]
        untaught = self._usual_slow.counts < _FIRST_EPOCHS
        if untaught.any():  # the lulls between its waves still show a noisy channel's level
            lulls = np.quantile(self._epoch_slow[: self._n_blocks] ** 2, 0.25, axis=0)
            slow = np.where(quiet, slow, _OVER_LULLS * lulls)
            quiet = quiet | untaught
        slow = np.minimum(slow, _LARGEST_EPOCH * self._usual_slow.levels + _LEAST_EPOCH)
        self._usual_slow.add(slow, outputs.measured & quiet)
        self._usual_muscle.add(powers[MUSCLE], outputs.measured & (relaxed | first))
        self._usual_own.add(powers[OWN], outputs.measured & (clean | first))

    def _learn_eyes(self, slow: Floats) -> None:
        moved = self._transients.stood_out[:N_EYE_TRACES]
        if moved.any():
            self._eye_pattern.learn(slow, moved)
        elif not self._stood_out_before[:N_EYE_TRACES].any():
            self._eye_traces.learn_quiet(slow)

    def _set_limits(self) -> None:
        slow = self._usual_slow
        muscle = self._usual_muscle
        own = self._usual_own.levels
        # A level that rests on few epochs may be too low.
        slow_levels = slow.levels * (1 + 2 * (slow.counts > 0) / (1 + slow.counts))
        caution = 1 + 4 / (1 + muscle.counts)
        gains = self._eye_pattern.gains
        self._transients.set_limits(slow_levels, muscle.levels * caution, own, gains)
        self._muscle.set_limits(muscle.levels, own, muscle.counts, caution)


@njit(cache=True)
def _hold(
    found: NDArray[np.bool_],
    holds_s: Floats,
    left_s: Floats,
    in_epoch: NDArray[np.bool_],
    codes: np.ndarray,
    step_s: float,
) -> bool:
    """Set each support's code to the highest that still holds. Return whether any has changed."""
    changed = False
    for support in range(len(codes)):
        highest = 0
        for code in range(len(holds_s)):
            left = holds_s[code] if found[support, code] else left_s[support, code] - step_s
            left_s[support, code] = left
            found[support, code] = False
            if left > 0:
                highest = code
                in_epoch[support, code] = True
        if highest >= WAVE:  # the faint wave was this one's beginning, which is taken back
            left_s[support, FAINT] = 0.0
        changed |= highest != codes[support]
        codes[support] = highest
    return changed
