import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.io.trials import Trial
from rtsource.methods.amica.scores import AmicaScores
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity, unwarp
from rtsource.methods.amica.states.clusters import cluster_profiles


def trial_of(name, start_s, press_s, stop_s):
    return Trial(None, start_s, stop_s, name, press_s=press_s)


TRIALS = [trial_of("sad", 0, 20, 300), trial_of("joy", 350, 400, 500)]


def timeline(spans_s, trials=TRIALS, delay_s=0.0):
    """Return 600 s in which each model is certain during its span."""
    times_s = np.arange(6000) / 10 - delay_s
    active = np.column_stack([(a <= times_s) & (times_s < b) for a, b in spans_s]).astype(float)
    return ProbabilityCourse.of(AmicaScores(10.0, delay_s, active, active, active), trials)


def test_a_profile_counts_from_the_press_on_the_scalps_clock():
    activity = StateActivity([timeline([(350, 425)], delay_s=2.0)])
    profile = activity.profiles(["sad", "joy", "absent"])[0]
    np.testing.assert_allclose(profile, [0, 0.25, np.nan], atol=1e-9)


def test_a_type_is_the_first_phase_that_a_model_dominates():
    spans_s = (410, 500), (360, 500), (310, 500), (230, 500), (480, 500), (0, 170)
    assert StateActivity([timeline(spans_s)]).types("joy") == ["I", "II", "III", "IV", "", ""]


def test_the_first_trial_of_the_only_recording_follows_none():
    assert StateActivity([timeline([(15, 600)])]).types("sad") == ["I"]


@pytest.mark.parametrize("period", ["rest", "sums"])
def test_a_model_that_fills_both_recordings_marks_neither(period):
    runs = [timeline([(0, 600)], [trial_of(name, 0, 0, 600)]) for name in ("rest", "sums")]
    assert StateActivity(runs).types(period) == ["IV"]


def test_a_repeat_of_the_same_period_is_no_earlier_state():
    trials = [trial_of("joy", 0, 0, 100), trial_of("joy", 100, 100, 200)]
    assert StateActivity([timeline([(0, 200)], trials)]).types("joy") == ["I"]


def test_a_course_rises_at_the_median_press_and_falls_at_the_median_end():
    edges_s = np.arange(-120, 481, 5.0)
    course = StateActivity([timeline([(400, 500)])]).courses("joy", edges_s, 30, 200)[:, 0]
    starts_s = edges_s[:-1]
    expected = np.where(starts_s < 300, (starts_s >= 30) & (starts_s < 200), np.nan)
    np.testing.assert_allclose(course, expected, atol=1e-9)


@given(*[st.sampled_from([0.0, 1.0, 7.5, 60.0])] * 2, *[st.floats(1, 300)] * 2)
def test_warping_never_turns_time_back_and_keeps_its_rate_outside(delay, press, length, median):
    trial = trial_of("joy", 100, 100 + delay, 100 + delay + length)
    times_s = np.array([-9, 0, press, press + median, press + median + 9])
    found = unwarp(times_s, trial, press, press + median)
    assert (np.diff(found) >= 0).all()
    assert found[[0, 2, 3, 4]] == pytest.approx([91, trial.press_s, trial.stop_s, trial.stop_s + 9])


def test_profiles_cluster_by_their_shape_whatever_their_height_or_gaps():
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat(np.arange(18), 5))
    profiles = np.eye(18)[truth] * rng.uniform(0.3, 1, (90, 1)) + rng.uniform(0, 0.05, (90, 18))
    profiles[truth == 3, 7] = np.nan
    found = {column: sorted(rows) for column, rows in cluster_profiles(profiles)}
    assert found == {column: np.flatnonzero(truth == column).tolist() for column in range(18)}


def test_alike_lone_or_flat_profiles_are_not_split_to_fill_the_count():
    assert len(cluster_profiles(np.array([[0.9, 0.1], [0.7, 0.2], [0.4, 0.0]]))) == 1
    assert cluster_profiles(np.array([[0.1, 0.9]])) == [(1, [0])]
    assert len(cluster_profiles(np.array([[1.0, 1.0], [0.9, 0.1], [0.8, 0.1]]))) == 2
