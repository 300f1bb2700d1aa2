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

Where blinks are subtracted, the gate judges what is left. It still watches the eyes in the EEG as
it came, and learns how much of a subtracted blink stays in each support. So it withholds just the
blinks that are too large, or too unlike the others, to be taken out well. During the others
a reward may go on, but none begins, so that no error of the correction can start one.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.support import Support
from rtsource.quality.gate.eyelids import ClosedEyes, OpenEyes
from rtsource.quality.gate.eyes import N_EYE_TRACES, VERTICAL, EyePattern, Eyes
from rtsource.quality.gate.muscle import Muscle
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.traces import MUSCLE, OWN, SLOW, ArtifactTraces
from rtsource.quality.gate.transients import Transients
from rtsource.quality.gate.usual import UsualLevels
from rtsource.quality.settings import GateSettings
from rtsource.quality.verdict import (
    BLINK,
    CLENCH,
    CLOSED_EYES,
    CORRECTED,
    FAINT,
    LOOK,
    OPEN_EYES,
    SETTLING,
    TENSION,
    VERDICTS,
    WAVE,
    Verdict,
)

SETTLE_S = 0.5  # the filters ring for this long on hum and drift

_AS_EXPECTED = Verdict()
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
# Shares of a blink: what subtraction is first taken to leave, and what it leaves by chance.
_FIRST_LEFTOVER = 0.1
_CHANCE_LEFTOVER = 0.05
_WAVE_LAG_S = 0.1  # the slow trace ends this long after an artifact has
_FAINT_HOLD_S = 1.2  # a faint artifact is not taken back, so it stays in a feature's window


class Ruling(NamedTuple):
    """What the gate says from one of the blocks that it was given, until its next ruling."""

    block: int
    verdicts: tuple[Verdict, ...]
    eyes_verdict: Verdict


class ArtifactGate:
    """Judges each support of unfiltered, finite EEG, in blocks of 0.1 s at most.

    An artifact counts for a support if it stands out from this person's usual EEG, and if its
    spectrum and its pattern could make it a notable share of that support's own power.

    Attributes
    ----------
    verdicts
        One for each support, on the last block.
    eyes_verdict
        Not clean while the eyes are not as :meth:`expect_eyes` was told.
    """

    def __init__(
        self,
        signal: Signal,
        supports: Sequence[Support],
        settings: GateSettings,
        positions: Mapping[str, Floats],
    ) -> None:
        self._sfreq = signal.sfreq
        self._epoch_length = math.ceil(_EPOCH_S * signal.sfreq)
        eyes = Eyes(signal.channels, positions)
        outputs = Outputs(signal.channels, positions, eyes.derivations, supports)
        self._eye_traces = eyes
        self._outputs = outputs
        self._traces = ArtifactTraces(
            signal.sfreq, outputs.derivations, outputs.blinks_removed, outputs.bands_hz, eyes.mixing
        )
        guess = eyes.guess_gains(outputs.derivations)
        self._eye_pattern = EyePattern(guess)
        self._leftover_pattern = EyePattern(_FIRST_LEFTOVER * guess)
        self._leftover_gains = self._find_leftover_gains()
        self._transients = Transients(outputs, settings.tolerance, sees_blinks=eyes.sees_blinks)
        self._muscle = Muscle(outputs, settings.tolerance)
        self._open_eyes = OpenEyes()
        self._closed_eyes = ClosedEyes()
        self._expected_eyes: Literal["open", "closed"] | None = None
        self.eyes_verdict = _AS_EXPECTED

        n_columns = len(outputs.owners)
        self._usual_slow = UsualLevels(np.full(n_columns, _FIRST_SLOW), _SLOW_EPOCHS, _QUIET)
        self._usual_muscle = UsualLevels(np.full(n_columns, _FIRST_MUSCLE), _USUAL_EPOCHS, 0.5)
        self._usual_own = UsualLevels(np.zeros(n_columns), _USUAL_EPOCHS, 0.5)
        self._stood_out_before = np.zeros(n_columns, bool)

        self._holds_s = np.full(len(VERDICTS), max(settings.hold_s, 1e-9))
        self._holds_s[[CORRECTED, LOOK, BLINK]] = max(settings.hold_s - _WAVE_LAG_S, 1e-9)
        self._holds_s[FAINT] = _FAINT_HOLD_S
        self._left_s = np.zeros((len(supports), len(VERDICTS)))
        self._in_epoch = np.zeros(self._left_s.shape, bool)
        self._codes = np.zeros(len(supports), np.int64)
        self._bad: frozenset[str] = frozenset()
        self._fault = ""
        self.verdicts: tuple[Verdict, ...] = ()
        self._set_limits()
        self.reset()

    def judge(
        self,
        samples: Samples,
        bad: frozenset[str] = frozenset(),
        fault: str = "",
        *,
        block_size: int | None = None,
        without_blinks: Samples | None = None,
        is_subtracting: NDArray[np.bool_] | None = None,
    ) -> list[Ruling]:
        """Take one block or several, EEG first. Return a ruling for each that changes anything.

        The rulings are the same, however many blocks are given at once.

        Parameters
        ----------
        bad, fault
            What the guard found in all of them: the bad channels, and why they are unfit, if so.
        block_size
            By default, the samples are one block.
        without_blinks, is_subtracting
            What the blink remover made of the samples, and for each block whether it was taking a
            blink out.
        """
        size = block_size or len(samples)
        n_blocks = len(samples) // size
        if without_blinks is None:
            without_blinks = samples
        if is_subtracting is None:
            is_subtracting = np.zeros(n_blocks, bool)
        rulings: list[Ruling] = []
        first = 0
        while first < n_blocks:
            self.learn()
            if bad != self._bad or fault != self._fault:
                self._take_faults(bad, fault)
            stop = min(first + self._n_blocks_alike(size), n_blocks)
            rows = slice(first * size, stop * size)
            powers, peaks = self._traces.measure(samples[rows], without_blinks[rows], size)
            rulings += self._rule_on(powers, peaks, is_subtracting[first:stop], size, first)
            first = stop
        return rulings

    def learn(self) -> None:
        """Renew what is usual, if that is due. Otherwise the next block has to wait for it."""
        if self._n_in_epoch < self._epoch_length:
            return
        if not self._faulty:
            powers = np.concatenate(self._epoch_powers)
            slow = np.concatenate(self._epoch_peaks)[:, SLOW]
            self._learn_levels(powers.sum(axis=0) / len(powers), slow)
            self._learn_eyes(slow)
            self._set_limits()
        self._stood_out_before[:] = self._transients.stood_out
        self._begin_epoch()

    def expect_eyes(self, state: Literal["open", "closed"] | None) -> None:
        """Watch from now on whether the eyes are in this state; with None, do not watch."""
        if state != self._expected_eyes:
            self._expected_eyes = state
            self._open_eyes.reset()
            self._closed_eyes.reset()
            self.eyes_verdict = _AS_EXPECTED

    def repeat_ruling(self) -> None:
        """Give a ruling on the next block, even if nothing changes."""
        self._has_news = True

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
        self._has_news = True
        self._begin_epoch()

    def _take_faults(self, bad: frozenset[str], fault: str) -> None:
        if bad != self._bad:
            self._outputs.leave_out(bad)
            self._set_limits()
        self._bad = bad
        self._fault = fault
        self._has_news = True

    def _n_blocks_alike(self, block_size: int) -> int:
        """Return how many blocks are judged by the present limits: those left in the epoch."""
        if self._seen_s <= SETTLE_S:
            return 1
        return math.ceil((self._epoch_length - self._n_in_epoch) / block_size)

    def _rule_on(
        self,
        powers: Floats,
        peaks: Floats,
        is_subtracting: NDArray[np.bool_],
        block_size: int,
        first: int,
    ) -> list[Ruling]:
        """Take the measures of some blocks of one epoch, which are numbered from ``first``."""
        step_s = block_size / self._sfreq
        self._faulty |= bool(self._fault)
        self._has_subtracted |= any(is_subtracting.tolist())
        self._seen_s += len(powers) * step_s
        new_verdicts: dict[int, tuple[Verdict, ...]] = {}
        new_eyes: dict[int, Verdict] = {}
        if self._has_news:
            self._has_news = False
            new_verdicts[0] = self._present_verdicts()
        if self._seen_s > SETTLE_S:
            new_verdicts |= self._find_artifacts(powers, peaks, is_subtracting, step_s)
            if self._expected_eyes:
                new_eyes = self._watch_eyes(powers, peaks, step_s)
            self._epoch_powers.append(powers)
            self._epoch_peaks.append(peaks)
            self._n_in_epoch += len(powers) * block_size
        if not (new_verdicts or new_eyes):
            return []

        rulings = []
        for block in sorted({*new_verdicts, *new_eyes}):
            self.verdicts = new_verdicts.get(block, self.verdicts)
            self.eyes_verdict = new_eyes.get(block, self.eyes_verdict)
            rulings.append(Ruling(first + block, self.verdicts, self.eyes_verdict))
        return rulings

    def _present_verdicts(self) -> tuple[Verdict, ...]:
        if self._fault:
            return (Verdict(False, self._fault),) * len(self._codes)
        return tuple([VERDICTS[code] for code in self._codes.tolist()])

    def _find_artifacts(
        self, powers: Floats, peaks: Floats, is_subtracting: NDArray[np.bool_], step_s: float
    ) -> dict[int, tuple[Verdict, ...]]:
        """Run the detectors. Return the verdicts, by the number of each block that changes any."""
        n_blocks = len(powers)
        found = np.zeros((n_blocks, *self._left_s.shape), bool)
        self._transients.find(powers, peaks, step_s, found, is_subtracting=is_subtracting)
        self._muscle.find(powers, step_s, found)
        changes = {}
        block = 0
        while block < n_blocks:
            block = _hold_until_change(
                found, block, self._holds_s, self._left_s, self._in_epoch, self._codes, step_s
            )
            if block < n_blocks:
                changes[block] = self._present_verdicts()
            block += 1
        return changes

    def _begin_epoch(self) -> None:
        self._epoch_powers: list[Floats] = []
        self._epoch_peaks: list[Floats] = []
        self._in_epoch[:] = False
        self._transients.stood_out[:] = False
        self._n_in_epoch = 0
        self._faulty = False
        self._has_subtracted = False

    def _watch_eyes(self, powers: Floats, peaks: Floats, step_s: float) -> dict[int, Verdict]:
        """Return the verdict on the eyes, by the number of each block that changes it."""
        eyes = self._eye_traces
        blink_limit = self._transients.blink_limit if eyes.sees_blinks else math.inf
        changes = {}
        before = self.eyes_verdict
        for block in range(len(powers)):
            wave = peaks.item(block, SLOW, VERTICAL) / blink_limit
            alpha = powers.item(block, OWN, eyes.hindmost)
            verdict = before
            if self._expected_eyes == "closed":
                self._open_eyes.update(wave, alpha, step_s)
                verdict = OPEN_EYES if self._open_eyes.are_open else _AS_EXPECTED
            elif not self._fault:
                self._closed_eyes.update(wave, alpha, step_s)
                verdict = CLOSED_EYES if self._closed_eyes.are_closed else _AS_EXPECTED
            if verdict != before:
                changes[block] = verdict
                before = verdict
        return changes

    def _learn_levels(self, powers: Floats, slow_peaks: Floats) -> None:
        """Add the epoch's powers to the usual levels, each where its own artifacts were absent."""
        measured = self._outputs.measured
        is_first = self._usual_muscle.counts < _FIRST_EPOCHS
        is_relaxed = measured
        is_clean = measured
        if np.count_nonzero(self._in_epoch):
            in_epoch = self._in_epoch[self._outputs.owners]
            is_relaxed = measured & (is_first | ~(in_epoch[:, TENSION] | in_epoch[:, CLENCH]))
            is_clean = measured & (is_first | ~in_epoch[:, WAVE:].any(axis=1))
        self._learn_slow_level(powers[SLOW], slow_peaks)
        self._usual_muscle.add(powers[MUSCLE], is_relaxed)
        self._usual_own.add(powers[OWN], is_clean)

    def _learn_slow_level(self, slow: Floats, slow_peaks: Floats) -> None:
        is_quiet = ~(self._transients.stood_out | self._stood_out_before)
        is_untaught = self._usual_slow.counts < _FIRST_EPOCHS
        if np.count_nonzero(is_untaught):
            # The lulls between its waves still show a noisy channel's level.
            lulls = np.quantile(slow_peaks**2, 0.25, axis=0)
            slow = np.where(is_quiet, slow, _OVER_LULLS * lulls)
        slow = np.minimum(slow, _LARGEST_EPOCH * self._usual_slow.levels + _LEAST_EPOCH)
        self._usual_slow.add(slow, self._outputs.measured & (is_quiet | is_untaught))

    def _learn_eyes(self, slow: Floats) -> None:
        moved = self._transients.stood_out[:N_EYE_TRACES]
        if np.count_nonzero(moved):
            shows_leftover = self._outputs.blinks_removed & self._has_subtracted
            self._eye_pattern.learn(slow, moved, ~shows_leftover)
            if self._has_subtracted:
                self._leftover_pattern.learn(slow, moved, shows_leftover)
            self._leftover_gains = self._find_leftover_gains()
        elif not np.count_nonzero(self._stood_out_before[:N_EYE_TRACES]):
            self._eye_traces.learn_quiet(slow)

    def _find_leftover_gains(self) -> Floats:
        """Return the size of the eyes' traces in each output, while a blink is being subtracted."""
        gains = self._eye_pattern.gains
        leftover = np.hypot(self._leftover_pattern.gains, _CHANCE_LEFTOVER * gains)
        return np.where(self._outputs.blinks_removed, leftover, gains)

    def _set_limits(self) -> None:
        slow = self._usual_slow
        muscle = self._usual_muscle
        own = self._usual_own.levels
        # A level that rests on few epochs may be too low.
        slow_levels = slow.levels * np.where(slow.counts > 0, 1 + 2 / (1 + slow.counts), 1.0)
        caution = 1 + 4 / (1 + muscle.counts)
        self._transients.set_limits(
            slow=slow_levels,
            muscle=muscle.levels * caution,
            own=own,
            eye_gains=self._eye_pattern.gains,
            leftover_gains=self._leftover_gains,
        )
        self._muscle.set_limits(muscle.levels, own, muscle.counts, caution)


@kernel
def _hold_until_change(
    found: NDArray[np.bool_],
    first: int,
    holds_s: Floats,
    left_s: Floats,
    in_epoch: NDArray[np.bool_],
    codes: np.ndarray,
    step_s: float,
) -> int:
    """Count down each finding's hold, and give each support the highest code that still holds.

    It begins at the block ``first``, and stops after one that changes a code. It returns the number
    of that block, or the number of blocks if none does.
    """
    for block in range(first, len(found)):
        has_changed = False
        for support in range(len(codes)):
            highest = 0
            for code in range(len(holds_s)):
                if found[block, support, code]:
                    left_s[support, code] = holds_s[code]
                else:
                    left_s[support, code] -= step_s
                if left_s[support, code] > 0:
                    highest = code
                    in_epoch[support, code] = True
            if highest >= WAVE:  # the faint wave was this one's beginning, which is taken back
                left_s[support, FAINT] = 0.0
            has_changed |= highest != codes[support]
            codes[support] = highest
        if has_changed:
            return block
    return len(found)
