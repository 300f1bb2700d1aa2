"""The scale and the threshold that fit each person."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from rtsource.protocol.scales import PersonalScale
from tests.protocol.test_feedback import BASELINE_THEN_FEEDBACK, controller, play

PERSONAL = 'scale = "personal"'


def wander(duration_s, seed=0):
    """Unit normal values, one for each update, that change over about a third of a second."""
    smooth = gaussian_filter1d(np.random.default_rng(seed).normal(size=round(50 * duration_s)), 8)
    return smooth / smooth.std()


def mean_of(feedback, name):
    return np.mean([getattr(each, name) for each in feedback])


@pytest.mark.parametrize(
    "person",
    [
        lambda z: 0.04 * np.exp(0.3 * z),
        lambda z: 3 * np.exp(1.2 * z),
        lambda z: 1e4 * z - 50,
        lambda z: 1 - 1e-3 * np.exp(z),
    ],
    ids=["low", "wide", "signed", "saturated"],
)
def test_by_default_anybody_spans_the_scale_and_is_rewarded_three_tenths_of_the_time(person):
    feedback = play(controller(), 400, theta_alpha=person(wander(400)))[1000:]
    deciles = np.percentile([each.value for each in feedback], [10, 50, 90])
    np.testing.assert_allclose(deciles, [0.18, 0.5, 0.82], atol=0.04)
    assert mean_of(feedback, "reward") == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(("percent", "dwell_s"), [(30, 0), (30, 0.25), (15, 0.6), (55, 0.2)])
def test_a_share_is_held_whatever_the_dwell_and_the_inhibits_take(direction, percent, dwell_s):
    protocol = controller(
        f'direction = "{direction}"\ndwell_s = {dwell_s}',
        f'threshold = {{kind = "share", percent = {percent}}}',
        'inhibits = [{feature = "alpha", threshold = 1}]',
    )
    feedback = play(protocol, 900, theta_alpha=wander(900), alpha=wander(900, seed=1))
    assert 100 * mean_of(feedback[5000:], "reward") == pytest.approx(percent, abs=3)


def test_where_inhibits_leave_too_little_time_a_reward_still_follows_the_feature():
    protocol = controller("dwell_s = 0", 'inhibits = [{feature = "alpha", threshold = -1}]')
    feature, alpha = wander(300), wander(300, seed=1)
    rewards = np.array([f.reward for f in play(protocol, 300, theta_alpha=feature, alpha=alpha)])
    late = np.arange(len(rewards)) > 3000
    assert rewards[late & (alpha < -1) & (feature > 0.5)].all()
    assert not rewards[late & (feature < -2)].any()


def test_a_success_is_felt_in_full_for_a_minute_and_taken_for_granted_after_five():
    protocol = controller(PERSONAL, BASELINE_THEN_FEEDBACK)
    play(protocol, 20, theta_alpha=np.exp(0.5 * wander(20)))
    threshold = protocol.status().threshold
    first = play(protocol, 60, theta_alpha=2 * np.exp(0.5 * wander(60, 1)))
    assert protocol.status().threshold == threshold
    assert mean_of(first, "value") > 0.75
    last = play(protocol, 400, theta_alpha=2 * np.exp(0.5 * wander(400, 2)))[-6000:]
    assert mean_of(last, "value") == pytest.approx(0.5, abs=0.08)


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=20, max_size=60),
    st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=10),
    st.none() | st.floats(-10, 10),
)
def test_a_personal_scale_rises_with_the_feature_within_its_ends(baseline, features, crossover):
    scale = PersonalScale(crossover)
    scale.calibrate(baseline)
    places = np.array([scale.place(feature) for feature in sorted(features)])
    assert ((places >= 0) & (places <= 1)).all()
    assert (np.diff(places) >= -1e-6).all()


@pytest.mark.parametrize("median", [0.05, 0.9, 4.0])
def test_a_crossover_stays_at_a_half_whoever_the_person_is(median):
    ratios = median * np.exp(0.6 * wander(120))
    feedback = play(controller(PERSONAL, "crossover = 1"), 120, theta_alpha=ratios)
    values = np.array([each.value for each in feedback])
    np.testing.assert_array_equal(values > 0.5, ratios > 1)
    assert np.ptp(np.percentile(values, [10, 90])) > 0.3
