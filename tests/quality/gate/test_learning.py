"""What the gate holds, and what it learns as usual, when its measures and findings are scripted."""

from unittest.mock import Mock

import numpy as np
import pytest

from rtsource.core.signal import Signal
from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
from rtsource.quality.gate import artifact_gate
from rtsource.quality.gate.eyes import VERTICAL
from rtsource.quality.gate.traces import MUSCLE, OWN, SLOW
from rtsource.quality.settings import GateSettings
from rtsource.quality.verdict import BLINK, CLENCH, FAINT, LOOK, POP, TENSION, VERDICTS, WAVE

SIGNAL = Signal(64.0, ("Fp1", "Oz"))
BLOCK = np.zeros((4, 2))  # so half a second, an epoch, has eight blocks
UV2 = 1e-12


class ScriptedGate:
    """A gate of one support, on Oz. Its last column is that electrode's."""

    def __init__(self, monkeypatch, blinks_removed=False, **settings):
        self.traces = Mock()
        self.waves = Mock(blink_limit=1e-6)
        self.muscle = Mock()
        self.found = None

        def make_traces(sfreq, derivations, *others):
            self.traces.powers = np.zeros((4, derivations.shape[1]))
            self.traces.peaks = np.zeros((2, derivations.shape[1]))
            self.waves.stood_out = np.zeros(derivations.shape[1], bool)
            return self.traces

        def measure(samples, without_blinks, block_size):
            return np.array([self.traces.powers]), np.array([self.traces.peaks])

        def find(powers, step_s, found):
            if self.found:
                found[0, 0, self.found] = True

        self.traces.measure = measure
        self.muscle.find = find
        monkeypatch.setattr(artifact_gate, "ArtifactTraces", make_traces)
        monkeypatch.setattr(artifact_gate, "Transients", Mock(return_value=self.waves))
        monkeypatch.setattr(artifact_gate, "Muscle", Mock(return_value=self.muscle))
        support = Support(("Oz",), blinks_removed=blinks_removed)
        self.gate = artifact_gate.ArtifactGate(
            SIGNAL, [support], GateSettings(**settings), standard_positions()
        )

    def blocks(self, count, found=None, **given):
        """Return the reason of the verdict on each block."""
        self.found = found
        reasons = []
        for _ in range(count):
            self.gate.judge(BLOCK, **given)
            self.gate.learn()
            reasons.append(self.gate.verdicts[0].reason)
        return reasons

    def epochs(self, count, power=0.0, found=None, stands_out=None, **given):
        """Give epochs in which every trace has this power, in µV²."""
        self.traces.powers[[SLOW, MUSCLE, OWN]] = power * UV2
        for _ in range(count):
            if stands_out is not None:
                self.waves.stood_out[stands_out] = True
            self.blocks(8, found, **given)
        return self

    def usual(self, name):
        """Return a level as the detector of waves was last given it, in µV²."""
        return pytest.approx(self.waves.set_limits.call_args.kwargs[name][-1] / UV2)

    @property
    def usual_muscle(self):
        return pytest.approx(self.muscle.set_limits.call_args.args[0][-1] / UV2)


@pytest.fixture
def settled(monkeypatch):
    def make(**options):
        scripted = ScriptedGate(monkeypatch, **options)
        assert scripted.blocks(8) == ["settling"] * 8
        return scripted

    return make


@pytest.mark.parametrize(
    ("code", "n_blocks"), [(WAVE, 8), (POP, 8), (TENSION, 8), (LOOK, 7), (BLINK, 7), (FAINT, 20)]
)
def test_each_finding_is_held_for_its_own_time(settled, code, n_blocks):
    scripted = settled(hold_s=0.5)
    reasons = scripted.blocks(1, found=code) + scripted.blocks(24)
    assert reasons == [VERDICTS[code].reason] * n_blocks + [""] * (25 - n_blocks)


@pytest.mark.parametrize("code", [WAVE, BLINK])
def test_with_no_hold_a_finding_still_counts_for_its_own_block(settled, code):
    scripted = settled(hold_s=0)
    assert scripted.blocks(1, found=code) + scripted.blocks(1) == [VERDICTS[code].reason, ""]


@pytest.mark.parametrize(("code", "afterwards"), [(WAVE, ""), (TENSION, VERDICTS[FAINT].reason)])
def test_a_faint_wave_is_taken_back_if_it_was_a_full_ones_beginning(settled, code, afterwards):
    scripted = settled(hold_s=0)
    scripted.blocks(1, found=FAINT)
    assert scripted.blocks(1, found=code) + scripted.blocks(1) == [
        VERDICTS[code].reason,
        afterwards,
    ]


def test_it_tells_of_each_change_and_of_nothing_else(settled):
    gate = settled().gate
    given = [{}, {}, {"fault": "gaps"}, {"fault": "gaps"}, {}, {"bad": frozenset({"Oz"})}]
    changes = [(bool(gate.judge(BLOCK, **each)), *gate.verdicts[0]) for each in given]
    assert [changed for changed, _, _ in changes] == [True, False, True, False, True, True]
    assert changes[2][1:] == (False, "gaps")


def test_a_reset_forgets_what_was_held_and_settles_again(settled):
    scripted = settled(hold_s=9)
    scripted.blocks(1, found=WAVE)
    scripted.gate.reset()
    assert scripted.blocks(9) == ["settling"] * 8 + [""]


def test_the_first_levels_are_cautious_and_less_so_with_each_epoch(settled):
    scripted = settled()
    assert [scripted.usual(name) for name in ("slow", "muscle", "own")] == [144, 5 * 400, 0]
    scripted.epochs(3, power=100)
    assert [scripted.usual(name) for name in ("slow", "muscle", "own")] == [150, 200, 100]


def test_the_usual_levels_are_medians_of_a_minute_and_a_low_quantile_of_half_a_minute(settled):
    scripted = settled()
    for epoch in range(130):
        scripted.epochs(1, power=100 + epoch)
    assert scripted.usual("own") == scripted.usual_muscle == 110 + 59
    assert scripted.usual("slow") == (170 + 17) * (1 + 2 / 131)


@pytest.mark.parametrize(
    ("found", "muscle", "own"),
    [(FAINT, 9, 9), (TENSION, 1, 9), (WAVE, 9, 1), (CLENCH, 1, 1), (BLINK, 9, 1)],
)
def test_no_artifact_is_learned_into_a_level_that_it_raises(settled, found, muscle, own):
    scripted = settled().epochs(4, power=1).epochs(9, power=9, found=found)
    assert (scripted.usual_muscle, scripted.usual("own")) == (muscle, own)


def test_the_first_four_epochs_are_learned_whatever_is_in_them(settled):
    scripted = settled()
    for power in (4, 3, 2, 1, 0, 0):
        scripted.epochs(1, power, found=CLENCH)
    assert (scripted.usual_muscle, scripted.usual("own")) == (2, 2)
    scripted.gate.accept_muscle()
    assert scripted.epochs(1, power=7, found=CLENCH).usual_muscle == 7
    scripted.muscle.forget_lowest.assert_called_once()


@pytest.mark.parametrize("given", [{"fault": "gaps"}, {"bad": frozenset({"Oz"})}])
def test_nothing_is_learned_from_a_fault_or_a_bad_electrode(settled, given):
    scripted = settled().epochs(2, power=1, **given)
    assert (scripted.usual("slow"), scripted.usual_muscle, scripted.usual("own")) == (144, 400, 0)


def test_a_wave_and_the_epoch_after_it_are_left_out_of_the_slow_level(settled):
    scripted = settled().epochs(4, power=100)
    scripted.epochs(3, power=1, stands_out=-1).epochs(1, power=1)
    assert scripted.usual("slow") == 100 * (1 + 2 / 5)
    assert scripted.epochs(1, power=100).usual("slow") == 100 * (1 + 2 / 6)


def test_a_first_epoch_counts_as_three_times_the_usual_at_most_or_by_its_lulls(settled):
    assert settled().epochs(1, power=9999).usual("slow") == (3 * 144 + 4) * 2
    noisy = settled()
    for height in (1, 2, 2, 9, 9, 9, 9, 9):
        noisy.traces.peaks[SLOW] = height * 1e-6
        noisy.waves.stood_out[-1] = True
        noisy.blocks(1)
    assert noisy.usual("slow") == 5 * 2**2 * 2


@pytest.mark.parametrize("is_subtracting", [False, True])
def test_a_blink_teaches_its_reach_or_else_what_its_subtraction_leaves(settled, is_subtracting):
    scripted = settled(blinks_removed=True)

    def gains():
        given = scripted.waves.set_limits.call_args.kwargs
        return given["eye_gains"][VERTICAL, -1], given["leftover_gains"][VERTICAL, -1]

    guess, leftover = gains()
    assert leftover == pytest.approx(guess * np.hypot(0.1, 0.05))
    scripted.traces.peaks[SLOW, [VERTICAL, -1]] = 1.0, 0.5
    scripted.epochs(1, stands_out=VERTICAL, is_subtracting=np.array([is_subtracting]))
    if is_subtracting:
        assert gains() == pytest.approx((guess, np.hypot(0.5, 0.05 * guess)))
    else:
        assert gains() == pytest.approx((0.5, np.hypot(0.1 * guess, 0.05 * 0.5)))


def test_a_blink_shows_open_eyes_only_while_closed_ones_are_expected(settled):
    scripted = settled()
    gate = scripted.gate

    def blink():
        for height in (2e-6, -2e-6):
            scripted.traces.peaks[SLOW, VERTICAL] = height
            changed = bool(gate.judge(BLOCK))
        return changed, gate.eyes_verdict.reason

    assert blink() == (False, "")
    gate.expect_eyes("closed")
    assert blink() == (True, "open eyes")
    gate.expect_eyes("closed")
    assert gate.eyes_verdict.reason == "open eyes"
    gate.expect_eyes("open")
    assert blink() == (False, "")
