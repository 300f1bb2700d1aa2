"""Brief artifacts and brief inhibits withhold the reward, and leave the value standing."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.protocol.feedback import NO_FEEDBACK
from rtsource.quality.verdict import BRIEF_ARTIFACTS
from tests.protocol.test_feedback import BLOCK, controller, play

PLAIN = 'feature = "alpha"\nrange = [0, 10]\ndwell_s = 0'
INHIBIT = 'inhibits = [{feature = "theta", threshold = 1, grace_s = 1}]'


@pytest.mark.parametrize("reason", sorted(BRIEF_ARTIFACTS))
def test_the_value_is_held_for_a_second_with_no_reward_and_is_then_invalid(reason):
    protocol = controller(PLAIN)
    assert play(protocol, 1, alpha=8)[-1] == (0.8, 9, 1, 1)
    during = play(protocol, 2, valid=False, reason=reason, alpha=math.nan)
    assert during == [(0.8, 9, 0, 1)] * 50 + [NO_FEEDBACK] * 50


def test_the_rise_that_an_artifact_caused_before_it_was_noticed_is_not_held():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=1)
    play(protocol, 1, alpha=4)
    play(protocol, 0.12, alpha=np.linspace(5, 9, 6))
    assert play(protocol, 0.1, valid=False, reason="blink", alpha=math.nan)[0].value == 0.4


@pytest.mark.parametrize(
    "reason", ["late samples", "marked as bad", "bad electrodes", "settling", "closed eyes", ""]
)
@pytest.mark.parametrize("blink_s", [0, 0.2])
def test_a_fault_is_invalid_at_once_and_no_hold_follows_it(reason, blink_s):
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    play(protocol, blink_s, valid=False, reason="blink", alpha=math.nan)
    assert play(protocol, 0.02, valid=False, reason=reason, alpha=8) == [NO_FEEDBACK]
    assert play(protocol, 0.02, valid=False, reason="blink", alpha=8) == [NO_FEEDBACK]


def test_through_a_corrected_blink_the_value_moves_but_not_past_where_it_was():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    during = play(protocol, 0.06, reason="corrected blink", alpha=[9, 6, 7])
    assert [(f.value, f.reward, f.valid) for f in during] == [(0.8, 1, 1), (0.6, 1, 1), (0.7, 1, 1)]
    assert [f.value for f in play(protocol, 0.4, alpha=9)] == [0.8] * 4 + [0.9] * 16


def test_a_reward_goes_on_through_a_corrected_blink_for_as_long_as_the_feature_passes():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    assert all(f.reward for f in play(protocol, 0.3, reason="corrected blink", alpha=8))
    assert protocol.status().slight_artifact == ""
    assert all(f.reward for f in play(protocol, 0.3, alpha=8))
    play(protocol, 0.02, reason="corrected blink", alpha=1)
    assert not any(f.reward for f in play(protocol, 0.3, reason="corrected blink", alpha=8))
    assert protocol.status().slight_artifact == "corrected blink"


def test_no_reward_begins_while_a_corrected_blink_is_still_in_the_features_window():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=1)
    play(protocol, 0.06, reason="corrected blink", alpha=8)
    assert [f.reward for f in play(protocol, 1, alpha=8)] == [0] * 29 + [1] * 21


def test_no_hold_spans_a_gap():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    protocol.skip(1)
    assert play(protocol, 0.02, valid=False, reason="blink", alpha=8) == [NO_FEEDBACK]


def test_the_hold_covers_a_window_that_is_refilling_but_no_feature_that_fails_by_itself():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    play(protocol, 0.3, valid=False, reason="muscle", alpha=math.nan)
    assert set(play(protocol, 0.5, alpha=math.nan)) == {(0.8, 9, 0, 1)}
    play(protocol, 1, alpha=8)
    assert play(protocol, 0.02, alpha=math.nan) == [NO_FEEDBACK]


def test_delayed_feedback_is_held_both_now_and_when_the_artifact_is_due():
    protocol = controller(PLAIN, "delay_s = 2")
    play(protocol, 3, alpha=8)
    shown = play(protocol, 0.4, valid=False, reason="blink", alpha=math.nan)
    shown += play(protocol, 3, alpha=8)
    assert {(f.value, f.valid) for f in shown} == {(0.8, 1)}
    assert sum(not f.reward for f in shown) == 40


def test_held_moments_are_no_clean_time_of_a_block():
    protocol = controller(PLAIN)
    play(protocol, 1, alpha=8)
    play(protocol, 0.5, valid=False, reason="blink", alpha=math.nan)
    assert (protocol.status().elapsed_s, protocol.status().clean_s) == (1.5, 1)


@given(st.lists(st.tuples(st.floats(0, 10), st.sampled_from(["", "", "blink", "late samples"]))))
def test_without_clean_input_the_value_never_rises_and_nothing_is_earned(steps):
    protocol = controller(PLAIN)
    before = NO_FEEDBACK
    for alpha, reason in steps:
        feedback = protocol.update({"alpha": alpha}, BLOCK, not reason, reason)
        if reason:
            assert feedback.value <= before.value
            assert not feedback.reward
        assert feedback.valid or feedback == NO_FEEDBACK
        before = feedback


def test_an_inhibit_withholds_the_reward_first_and_lowers_the_value_if_it_lasts():
    protocol = controller(PLAIN, INHIBIT)
    play(protocol, 1, alpha=8, theta=0)
    during = play(protocol, 3, alpha=10, theta=2)
    assert {(f.reward, f.valid) for f in during} == {(0, 1)}
    expected = np.interp(np.arange(1, 151) / 50, [1, 2], [0.8, 0])
    assert [f.value for f in during] == pytest.approx(expected)
    assert play(protocol, 0.02, alpha=10, theta=0) == [(1, 10, 1, 1)]
    assert play(protocol, 0.5, alpha=10, theta=2)[-1].value == 1


def test_a_blink_buys_an_inhibit_no_new_grace():
    protocol = controller(PLAIN, INHIBIT)
    play(protocol, 3, alpha=8, theta=2)
    play(protocol, 0.3, valid=False, reason="blink", alpha=math.nan, theta=2)
    assert play(protocol, 0.02, alpha=8, theta=2)[0].value == 0


@pytest.mark.parametrize(("catch_up", "expected"), [("true", 0.28), ("false", 0.18)])
def test_a_share_makes_up_for_the_rewards_that_slight_artifacts_withhold(catch_up, expected):
    protocol = controller('feature = "alpha"\ndwell_s = 0', f"catch_up = {catch_up}")
    rng = np.random.default_rng(0)
    shown = []
    for _ in range(72):
        shown += play(protocol, 3, alpha=rng.lognormal(size=150))
        shown += play(protocol, 2, reason="muscle tension", alpha=1.0)
    assert np.mean([f.reward for f in shown]) == pytest.approx(expected, abs=0.025)


def test_a_share_follows_a_lasting_decline_before_its_past_has_changed():
    protocol = controller('feature = "alpha"\ndwell_s = 0')
    rng = np.random.default_rng(0)
    play(protocol, 120, alpha=100 * rng.lognormal(sigma=0.2, size=6000))
    after = play(protocol, 60, alpha=rng.lognormal(sigma=0.2, size=3000))
    assert not any(f.reward for f in after[:500])
    assert np.mean([f.reward for f in after[2500:]]) == pytest.approx(0.3, abs=0.05)


def test_a_share_follows_a_lasting_rise_once_that_has_been_felt_for_a_minute():
    protocol = controller('feature = "alpha"\ndwell_s = 0')
    rng = np.random.default_rng(0)
    play(protocol, 180, alpha=rng.lognormal(sigma=0.2, size=9000))
    after = play(protocol, 120, alpha=3 * rng.lognormal(sigma=0.2, size=6000))
    assert np.mean([f.reward for f in after[:3000]]) > 0.99
    # The surplus is being paid back. The percentile that runs behind would alone still give 31%.
    assert 0.09 < np.mean([f.reward for f in after[4000:]]) < 0.2
