"""The artifact gate, which asks of each artifact: how much of this feature could it be?

A gate can fail in two ways: it pays for an artifact, or it starves the participant of feedback. One
verdict for the whole cap fails both ways. A blink cannot change 12-15 Hz at C4, yet it would stop
that feedback; and a mild clench would pass, though it is most of beta at its own electrode.

So each feature states its *support*, the electrodes and the band that it listens to, and gets a
verdict of its own. An artifact counts for a support if two things hold:

- It stands out from this person's usual EEG, so it is no brain rhythm.
- Its spectrum and its pattern could make it a notable share of the support's usual power.

Each block takes these steps, one to a module:

1. ``outputs`` lists the weighted sums of channels to watch: the eyes, and each support's signals.
2. ``traces`` filters each into the bands in which artifacts show, and measures the block.
3. ``transients`` looks for single waves, and ``muscle`` for raised power at high frequencies.
4. A finding is held for a while, and each support gets the gravest one that still holds.

Every half second, an *epoch*, the usual levels are renewed, and the limits with them. Only epochs
without the artifact in question count, so that no artifact can make itself usual.
"""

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
# An epoch counts as at most this many times the usual level, plus a little, so that a jolt at the
# start does not become usual.
_LARGEST_EPOCH = 3.0
_LEAST_EPOCH = (2e-6) ** 2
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
        eyes = Eyes(signal.channels, positions)
        outputs = Outputs(signal.channels, positions, eyes.derivations, supports)
        self._eye_traces = eyes
        self._outputs = outputs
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
        self._found = np.zeros(self._left_s.shape, bool)
        self._in_epoch = np.zeros(self._left_s.shape, bool)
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
        step_s = len(block) / self._sfreq
        self._traces.measure(block)
        self._seen_s += step_s
        if self._seen_s > SETTLE_S:
            changed |= self._find_artifacts(step_s)
            if self.watches_eyes:
                changed |= self._watch_eyes(step_s)
            self._add_to_epoch(step_s)
        if changed and fault:
            self.verdicts = (Verdict(False, fault),) * len(self._codes)
        elif changed:
            self.verdicts = tuple(VERDICTS[code] for code in self._codes.tolist())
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

    def _find_artifacts(self, step_s: float) -> bool:
        """Run the detectors on the newest measures. Return whether any verdict has changed."""
        traces = self._traces
        self._transients.find(traces.powers, traces.peaks, step_s, self._found)
        self._muscle.find(traces.powers, step_s, self._found)
        changed: bool = _hold_findings(
            self._found, self._holds_s, self._left_s, self._in_epoch, self._codes, step_s
        )
        return changed

    def _add_to_epoch(self, step_s: float) -> None:
        self._epoch_sums += self._traces.powers
        self._epoch_slow[self._n_blocks] = self._traces.peaks[SLOW]
        self._n_blocks += 1
        self._epoch_s += step_s

    def _begin_epoch(self) -> None:
        self._epoch_sums[:] = 0.0
        self._in_epoch[:] = False
        self._transients.stood_out[:] = False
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
        """Add the epoch's powers to the usual levels, each where its own artifacts were absent."""
        owners = self._outputs.owners
        measured = self._outputs.measured
        is_first = self._usual_muscle.counts < _FIRST_EPOCHS
        is_relaxed = ~(self._in_epoch[:, TENSION] | self._in_epoch[:, CLENCH])[owners]
        is_clean = ~self._in_epoch[owners, WAVE:].any(axis=1)
        self._learn_slow_level(powers[SLOW])
        self._usual_muscle.add(powers[MUSCLE], measured & (is_relaxed | is_first))
        self._usual_own.add(powers[OWN], measured & (is_clean | is_first))

    def _learn_slow_level(self, slow: Floats) -> None:
        is_quiet = ~(self._transients.stood_out | self._stood_out_before)
        is_untaught = self._usual_slow.counts < _FIRST_EPOCHS
        if is_untaught.any():  # the lulls between its waves still show a noisy channel's level
            lulls = np.quantile(self._epoch_slow[: self._n_blocks] ** 2, 0.25, axis=0)
            slow = np.where(is_quiet, slow, _OVER_LULLS * lulls)
        slow = np.minimum(slow, _LARGEST_EPOCH * self._usual_slow.levels + _LEAST_EPOCH)
        self._usual_slow.add(slow, self._outputs.measured & (is_quiet | is_untaught))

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
        slow_levels = slow.levels * np.where(slow.counts > 0, 1 + 2 / (1 + slow.counts), 1.0)
        caution = 1 + 4 / (1 + muscle.counts)
        gains = self._eye_pattern.gains
        self._transients.set_limits(slow_levels, muscle.levels * caution, own, gains)
        self._muscle.set_limits(muscle.levels, own, muscle.counts, caution)


@njit(cache=True)
def _hold_findings(
    found: NDArray[np.bool_],
    holds_s: Floats,
    left_s: Floats,
    in_epoch: NDArray[np.bool_],
    codes: np.ndarray,
    step_s: float,
) -> bool:
    """Count down each finding's hold, and give each support the highest code that still holds.

    ``found`` is cleared for the next block. Returns whether any code has changed.
    """
    changed = False
    for support in range(len(codes)):
        highest = 0
        for code in range(len(holds_s)):
            if found[support, code]:
                left_s[support, code] = holds_s[code]
            else:
                left_s[support, code] -= step_s
            found[support, code] = False
            if left_s[support, code] > 0:
                highest = code
                in_epoch[support, code] = True
        if highest >= WAVE:  # the faint wave was this one's beginning, which is taken back
            left_s[support, FAINT] = 0.0
        changed |= highest != codes[support]
        codes[support] = highest
    return changed
