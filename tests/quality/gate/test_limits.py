"""The size from which each detector finds an artifact, given what is usual.

The detectors get their measures directly, and a search finds the smallest that they react to.
"""

import numpy as np
import pytest

from rtsource.core.support import Support
from rtsource.quality.gate.eyes import HORIZONTAL, VERTICAL
from rtsource.quality.gate.muscle import Muscle
from rtsource.quality.gate.outputs import Outputs
from rtsource.quality.gate.reach import blink_energy_s, muscle_gain, step_energy_s
from rtsource.quality.gate.traces import MUSCLE, SLOW, THETA
from rtsource.quality.gate.transients import Transients
from rtsource.quality.verdict import (
    BLINK,
    CLENCH,
    CORRECTED,
    FAINT,
    LOOK,
    POP,
    TENSION,
    VERDICTS,
    WAVE,
)

UV = 1e-6
STEP_S = 0.05
BAND_HZ = (4.0, 8.0)
CHANNELS = tuple("abcdefghijkl")
ELECTRODE = 2  # the columns after those of the eyes, for a support of one electrode
CONTRAST = 3


def outputs_of(n_electrodes=1, blinks_removed=False):
    support = Support(CHANNELS[:n_electrodes], BAND_HZ, blinks_removed=blinks_removed)
    return Outputs(CHANNELS, {}, np.zeros((len(CHANNELS), 2)), [support])


def smallest(reacts):
    """Return the size, from 0.1 to 100,000, at which ``reacts(size)`` becomes true."""
    low = 0.1
    high = 1e5
    for _ in range(15):
        middle = (low * high) ** 0.5
        if reacts(middle):
            high = middle
        else:
            low = middle
    return pytest.approx(high, rel=2e-3)


class Waves:
    """The detector of single waves. All sizes are in µV, and usual levels are rms."""

    def __init__(self, slow=10, muscle=2, own=0, tolerance=1, sees_blinks=True, **support):
        outputs = outputs_of(**support)
        self._ones = np.ones(len(outputs.owners))
        self.detector = Transients(outputs, tolerance, sees_blinks=sees_blinks)
        self.detector.set_limits(
            slow=self._ones * (slow * UV) ** 2,
            muscle=self._ones * (muscle * UV) ** 2,
            own=self._ones * (own * UV) ** 2,
            eye_gains=np.outer([0.5, 0.25], self._ones),
            leftover_gains=np.outer([0.1, 0.1], self._ones),
        )

    def show(self, heights, spike=0, theta=0, step_s=STEP_S, is_subtracting=False):
        """Return the codes that one block sets off. ``heights`` has slow waves by column."""
        peaks = np.zeros((2, len(self._ones)))
        peaks[SLOW, list(heights)] = UV * np.array(list(heights.values()))
        peaks[MUSCLE] = -spike * UV
        powers = np.zeros((4, len(self._ones)))
        powers[THETA] = (theta * UV) ** 2
        found = np.zeros((1, len(VERDICTS)), bool)
        self.detector.find(
            powers[None],
            peaks[None],
            step_s,
            found[None],
            is_subtracting=np.array([is_subtracting]),
        )
        return set(np.flatnonzero(found).tolist())

    def after(self, *blocks, pause_s=0.0, **measures):
        for heights in blocks:
            self.show(heights, **measures)
        for _ in range(round(pause_s / 0.1)):
            self.show({}, step_s=0.1)
        return self


HARMLESS = np.sqrt(0.03 / blink_energy_s(BAND_HZ))  # the height that adds 3% to 1 µV² for a second


@pytest.mark.parametrize(
    ("column", "sign", "code", "usual", "limit"),
    [
        (ELECTRODE, 1, WAVE, {}, 70),
        (ELECTRODE, -1, WAVE, {"tolerance": 2}, 140),
        (ELECTRODE, 1, WAVE, {"sees_blinks": False}, 55),
        (ELECTRODE, 1, WAVE, {"slow": 1}, 25),
        (ELECTRODE, 1, WAVE, {"slow": 100}, 300),
        (ELECTRODE, 1, WAVE, {"own": 50}, 50 * HARMLESS),
        (ELECTRODE, 1, WAVE, {"n_electrodes": 12}, 70 * 4**0.17),
        (ELECTRODE, 1, WAVE, {"n_electrodes": 2, "own": 50}, 50 * HARMLESS * 2**0.375),
        (VERTICAL, 1, BLINK, {"n_electrodes": 12}, 45),
        (VERTICAL, -1, BLINK, {}, 60),
        (VERTICAL, 1, BLINK, {"slow": 1}, 18),
        (VERTICAL, 1, BLINK, {"slow": 100}, 110),
        (VERTICAL, 1, BLINK, {"own": 50, "tolerance": 2}, 2 * 50 * HARMLESS / 0.5),
        (HORIZONTAL, -1, LOOK, {}, 65),
        (HORIZONTAL, 1, LOOK, {"own": 50}, 50 * HARMLESS / 0.25),
    ],
)
def test_a_wave_must_stand_out_and_be_a_share_of_the_feature(column, sign, code, usual, limit):
    assert smallest(lambda size: Waves(**usual).show({column: sign * size}) == {code}) == limit


def test_a_wave_in_a_contrast_counts_only_if_it_lies_in_the_electrode_too():
    def found(own, contrast):
        return Waves(sees_blinks=False).show({ELECTRODE: own, CONTRAST: contrast})

    assert smallest(lambda size: found(size, 100)) == 40
    assert smallest(lambda size: found(size / 2, size)) == 70


@pytest.mark.parametrize(
    ("column", "theta", "limit"),
    [(ELECTRODE, 25, 25 * 2), (ELECTRODE, 99, 80), (VERTICAL, 99, 50)],
)
def test_the_crest_of_a_theta_rhythm_is_no_wave_up_to_a_height(column, theta, limit):
    # In 0.2 s, the recent power of theta goes half of the way. A wave's square is eight times that.
    assert (
        smallest(lambda size: Waves(slow=1).show({column: size}, theta=theta, step_s=0.2)) == limit
    )


@pytest.mark.parametrize(("sign", "share"), [(-1, 1.3), (1, 0.3)])
def test_the_filters_rebound_from_a_wave_is_no_new_wave_and_fades_in_a_second(sign, share):
    def reacts(size):
        return Waves().after({ELECTRODE: 1000}, pause_s=0.2).show({ELECTRODE: sign * size})

    assert smallest(reacts) == share * 1000 * 0.9**2 * 0.95


@pytest.mark.parametrize(
    ("usual", "spike", "limit"),
    [
        ({}, 50, 35),
        ({"slow": 1}, 50, 15),
        ({"own": 20}, 50, 20 * np.sqrt(0.03 / step_energy_s(BAND_HZ))),
    ],
)
def test_a_pop_is_a_smaller_step(usual, spike, limit):
    assert smallest(lambda size: Waves(**usual).show({ELECTRODE: size}, spike=spike)) == limit
    assert Waves(**usual).show({ELECTRODE: 1.1 * limit}, spike=spike) == {POP}


@pytest.mark.parametrize(("height", "limit"), [(40, 4.5 * 2), (60, 0.2 * 60)])
def test_a_pop_begins_with_a_spike_that_stands_out_and_is_sharp(height, limit):
    assert smallest(lambda size: Waves().show({ELECTRODE: height}, spike=size)) == limit

    def reacts_later(size):
        return Waves().after({}, spike=size).show({ELECTRODE: height}, step_s=0.1)

    assert smallest(reacts_later) == limit / (1 - 0.1 / 0.3)


def test_a_small_blink_is_found_by_its_whole_swing():
    def swings(rise, fall):
        return Waves().after({VERTICAL: rise}).show({VERTICAL: -fall}, step_s=0.08) == {BLINK}

    assert smallest(lambda fall: swings(30, fall)) == 1.35 * 45 - 0.9 * 30
    assert smallest(lambda rise: rise > 40 or swings(rise, 55)) == 0.4 * 45 / 0.9

    def swings_again(fall):
        waves = Waves().after({VERTICAL: 43}, pause_s=5).after({VERTICAL: 30})
        return waves.show({VERTICAL: -fall}, step_s=0.08) == {BLINK}

    assert smallest(swings_again) == 1.15 * 45 - 0.9 * 30


@pytest.mark.parametrize(("column", "limit"), [(ELECTRODE, 70), (HORIZONTAL, 65)])
def test_once_waves_near_the_limit_recur_fainter_ones_withhold_the_reward(column, limit):
    def wary(size, count=2, pause_s=3):
        waves = Waves()
        for _ in range(count):
            waves.after({column: size * limit}, pause_s=3)
        return waves.after(pause_s=pause_s - 3)

    def is_wary(waves):
        return waves.show({column: 0.8 * limit}) == {FAINT}

    assert smallest(lambda size: wary(1.2).show({column: size})) == 0.6 * limit
    assert [is_wary(wary(size)) for size in (0.85, 0.95, 1.75, 1.85)] == [False, True, True, False]
    assert not is_wary(wary(1.2, count=1))
    # The count is at most 2.2, and halves in 12 ln 2 = 8.3 s.
    assert is_wary(wary(1.2, count=5, pause_s=8))
    assert not is_wary(wary(1.2, count=5, pause_s=8.6))


def test_pops_that_recur_make_fainter_ones_count():
    def reacts(size):
        waves = Waves()
        for _ in range(2):
            waves.after({ELECTRODE: 36}, spike=50, pause_s=2)
        assert waves.detector.stood_out.tolist() == [False, False, True, False]
        return waves.show({ELECTRODE: size}, spike=50)

    assert smallest(reacts) == 0.8 * 35


@pytest.mark.parametrize(
    ("own", "is_subtracting", "slight_from", "blink_from"),
    [
        (20, True, 20 * HARMLESS / 0.1, 1.5 * 20 * HARMLESS / 0.1),
        (20, False, 20 * HARMLESS / 0.5, 20 * HARMLESS / 0.5),
        (12.5 / HARMLESS, False, 45, 2.5 * 25),
        (25 / HARMLESS, False, 50, 1.8 * 45),
    ],
)
def test_where_blinks_are_removed_a_slight_one_only_withholds_the_reward(
    own, is_subtracting, slight_from, blink_from
):
    def found(size):
        waves = Waves(own=own, blinks_removed=True)
        return waves.show({VERTICAL: size}, is_subtracting=is_subtracting)

    assert smallest(lambda size: found(size) - {CORRECTED}) == slight_from
    assert smallest(lambda size: found(size) - {CORRECTED} == {BLINK}) == blink_from


def test_a_subtracted_blink_is_marked_wherever_it_would_have_been_found():
    def is_marked(size):
        waves = Waves(own=20, blinks_removed=True)
        return CORRECTED in waves.show({VERTICAL: size}, is_subtracting=True)

    assert smallest(is_marked) == 20 * HARMLESS / 0.5


def test_a_reset_forgets_the_last_wave():
    waves = Waves().after({ELECTRODE: 1000})
    assert waves.detector.blink_limit == pytest.approx(45 * UV)
    waves.detector.reset()
    assert not waves.detector.stood_out.any()
    assert waves.show({ELECTRODE: -80}) == {WAVE}


class Rises:
    """The detector of muscle. All powers are in µV²."""

    def __init__(self, usual=100, own=0, tolerance=1, caution=1):
        self.detector = Muscle(outputs_of(), tolerance)
        self.learn(usual, own=own, caution=caution)

    def learn(self, usual, count=1, own=0, caution=1):
        self._usual = usual
        ones = np.ones(4)
        self.detector.set_limits(
            usual * UV**2 * ones, own * UV**2 * ones, count * ones, caution * ones
        )
        return self

    def show(self, rise, step_s=1e6, in_contrast=0):
        """Return the codes that one block sets off. By default it outlasts every average."""
        powers = np.zeros((4, 4))
        powers[MUSCLE, [ELECTRODE, CONTRAST]] = (
            self._usual + np.array([rise, in_contrast])
        ) * UV**2
        found = np.zeros((1, len(VERDICTS)), bool)
        self.detector.find(powers[None], step_s, found[None])
        return set(np.flatnonzero(found).tolist())


OWN = 1000 * muscle_gain(BAND_HZ)  # a feature that a rise of 1000 µV² would double


@pytest.mark.parametrize(
    ("usual", "step_s", "tense_from", "clenched_from"),
    [
        ({}, 1e6, 50, 200),
        ({}, 0.3, 120 * 2, 250 * 2),
        ({}, 0.03, 300 * 3, 500 * 3),
        ({"tolerance": 3}, 1e6, 9 * 50, 9 * 200),
        ({"caution": 2}, 1e6, 200, 500),
        ({"usual": 1}, 1e6, 9, 9),
        ({"usual": 1, "own": OWN}, 1e6, 25, 300),
        ({"usual": 40, "own": OWN}, 1e6, 40, 300),
        ({"usual": 80, "own": OWN}, 1e6, 50, 300),
        ({"usual": 70, "own": OWN}, 0.3, 100 * 2, 350 * 2),
        ({"usual": 70, "own": OWN}, 0.03, 300 * 3, 600 * 3),
    ],
)
def test_muscle_must_be_beyond_chance_and_a_share_of_the_feature(
    usual, step_s, tense_from, clenched_from
):
    assert smallest(lambda rise: Rises(**usual).show(rise, step_s)) == tense_from
    assert smallest(lambda rise: CLENCH in Rises(**usual).show(rise, step_s)) == clenched_from


def test_tension_shows_sooner_against_the_neighbours_if_it_is_the_electrodes_own():
    assert smallest(lambda rise: Rises().show(45, in_contrast=min(rise, 100))) == 1.5 * 115 - 100
    assert smallest(lambda rise: Rises().show(rise, in_contrast=100)) == 40


def test_lasting_tension_is_released_at_half_its_limit():
    def stays(rise):
        rises = Rises()
        assert rises.show(60) == {TENSION}
        return rises.show(rise)

    assert smallest(stays) == 25


def test_a_huge_burst_is_forgotten_as_soon_as_one_of_four_times_the_limit():
    rises = Rises()
    rises.show(1e9)
    found = [rises.show(0, step_s=0.03) for _ in range(6)]
    # Its 2000 µV² fall by a third with each block, to under 500 and then under 300.
    assert found == [{TENSION, CLENCH}] * 3 + [{TENSION}] + [set()] * 2


@pytest.mark.parametrize(("count", "usual"), [(20, 200), (19, 1000)])
def test_a_settled_level_can_at_most_double(count, usual):
    def reacts(level):
        return Rises().learn(100, count).learn(1000, count).show(level - 1000)

    assert smallest(reacts) == 1.5 * usual


def test_a_new_baseline_accepts_any_level_up_to_100_microvolts():
    def reacts(level):
        rises = Rises().learn(100, count=20)
        rises.detector.forget_lowest()
        return rises.learn(50_000, count=20).show(level - 50_000)

    assert smallest(reacts) == 1.5 * 100**2
