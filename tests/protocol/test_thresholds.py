import math

import numpy as np
import pytest

from rtsource.protocol.settings import Threshold
from rtsource.protocol.thresholds import Dwell, RewardBalance, RunningThreshold, ShareThreshold

RAMP = np.linspace(0, 100, 1200)


def share_threshold(percent=30, dwell_s=0.0, downward=False):
    return ShareThreshold(Threshold(kind="share", percent=percent), dwell_s, downward=downward)


def unbroken(values):
    return [(value, True) for value in values]


@pytest.mark.parametrize(("downward", "expected"), [(False, 70), (True, 30)])
def test_a_share_leaves_that_much_on_the_rewarded_side(downward, expected):
    threshold = share_threshold(downward=downward)
    threshold.calibrate(unbroken(RAMP))
    assert threshold.value == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("downward", [False, True])
@pytest.mark.parametrize("dwell_s", [0.1, 0.3])
def test_a_share_allows_for_the_dwell_in_either_direction(downward, dwell_s):
    values = np.convolve(np.random.default_rng(0).normal(size=1209), np.ones(10), "valid")
    threshold = share_threshold(dwell_s=dwell_s, downward=downward)
    threshold.calibrate(unbroken(values))
    passes = values < threshold.value if downward else values > threshold.value
    dwelt = np.lib.stride_tricks.sliding_window_view(passes, round(dwell_s * 10) + 1)
    assert dwelt.all(axis=1).mean() == pytest.approx(0.3, abs=0.005)


def test_a_dwell_between_two_steps_of_history_is_interpolated():
    found = []
    for dwell_s in (0.2, 0.225, 0.3):
        threshold = share_threshold(dwell_s=dwell_s)
        threshold.calibrate(unbroken(np.resize(np.arange(100.0), 1200)))
        found.append(threshold.value)
    assert found[1] == pytest.approx(0.75 * found[0] + 0.25 * found[2], abs=0.8)
    assert found[2] < found[1] < found[0]


def test_no_dwell_spans_a_break():
    threshold = share_threshold(percent=5, dwell_s=0.1)
    stretch = [(1.0, False), (1.0, True), (1.0, True), (9.0, False), (9.0, False)]
    threshold.calibrate(stretch * 240)
    assert threshold.value == 1


@pytest.mark.parametrize(("n_inhibited", "expected"), [(1, 40), (3, 10)])
def test_inhibited_time_is_made_up_for_with_at_most_nine_tenths_of_the_rest(n_inhibited, expected):
    values = np.full((1200 // (n_inhibited + 1), n_inhibited + 1), math.nan)
    values[:, 0] = np.linspace(0, 100, len(values))
    threshold = share_threshold()
    threshold.calibrate(unbroken(values.ravel()))
    assert threshold.value == pytest.approx(expected, abs=0.5)


def test_a_share_ignores_a_success_for_a_minute_and_has_followed_it_after_three():
    threshold = share_threshold()
    threshold.calibrate(unbroken(RAMP))
    before = threshold.value
    found = []
    for value in np.resize(RAMP, 1800) + 1000:
        threshold.learn(value, True)
        found.append(threshold.value)
    assert set(found[:600]) == {before}
    assert found[-1] == pytest.approx(1070, abs=0.2)


@pytest.mark.parametrize(("downward", "expected"), [(False, 80), (True, 20)])
@pytest.mark.parametrize(("kind", "follows"), [("percentile", False), ("adaptive", True)])
def test_only_an_adaptive_percentile_leaves_the_baseline(kind, follows, downward, expected):
    settings = Threshold(kind=kind, percentile=80, window_s=120)
    threshold = RunningThreshold(settings, downward=downward)
    assert math.isnan(threshold.value)
    threshold.calibrate(RAMP.tolist())
    assert threshold.value == pytest.approx(expected)
    for value in RAMP + 500:
        threshold.learn(value)
    assert threshold.value == pytest.approx(expected + 500 if follows else expected)


def test_a_fixed_threshold_never_moves():
    threshold = RunningThreshold(Threshold(kind="fixed", value=3))
    threshold.calibrate(RAMP.tolist())
    threshold.learn(50.0)
    assert threshold.value == 3


def test_a_dwell_starts_at_its_very_sample_and_not_within_the_refractory_time():
    dwell = Dwell(dwell_s=0.3, refractory_s=1.0, sfreq=10)
    holds = [True] * 4 + [False] + [True] * 10
    starts = [number for number, each in enumerate(holds) if dwell.update(each, 1)]
    assert starts == [2, 12]


def test_missed_rewards_are_made_up_for_at_once_and_a_surplus_only_after_a_minute():
    starved = RewardBalance(0.3)
    spoilt = RewardBalance(0.3)
    aims = []
    for _ in range(2000):
        starved.count(False, 0.1)
        spoilt.count(True, 0.1)
        aims.append((starved.aim, spoilt.aim))
    assert aims[349] == pytest.approx((0.6, 0.3))
    assert aims[590][1] == 0.3
    assert aims[-1] == pytest.approx((0.69, 0.09))
