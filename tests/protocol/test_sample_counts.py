"""The parts of a rule that count samples, each checked to the sample."""

import math

import pytest

from rtsource.protocol.bridge import Bridge
from rtsource.protocol.delay import DelayLine
from rtsource.protocol.inhibits import Inhibits
from rtsource.protocol.settings import Inhibit, Threshold
from rtsource.protocol.thresholds import Dwell, RewardBalance, RunningThreshold, ShareThreshold

NAN = pytest.approx(math.nan, nan_ok=True)


def test_a_delay_line_gives_nothing_until_the_first_value_is_due():
    line = DelayLine(n_samples=4)
    found = [line.step(value, reward=True, n_samples=2) for value in range(5)]
    assert found == [(NAN, False), (NAN, False), (0, True), (1, True), (2, True)]
    assert line.step(5, reward=False, n_samples=9) == (4, True)
    line.clear()
    assert line.step(6, reward=True, n_samples=2) == (NAN, False)


def test_a_bridge_holds_the_lowest_value_since_the_artifact_may_have_begun():
    bridge = Bridge(longest_s=0.2, sfreq=100)
    assert not bridge.is_holding
    assert bridge.hold(5) == NAN
    for value in (0.1, 0.4, 0.6, 0.5, 0.9):
        bridge.follow(value, 5)
    assert [bridge.hold(10), bridge.hold(10), bridge.is_holding] == [0.4, 0.4, True]
    assert [bridge.hold(1), bridge.is_holding] == [NAN, False]
    bridge.follow(0.7, 5)
    assert bridge.hold(20) == 0.7
    bridge.follow(0.8, 5)
    assert not bridge.is_holding


def test_a_reward_needs_its_dwell_and_waits_out_the_refractory_time():
    dwell = Dwell(dwell_s=0.2, refractory_s=0.6, sfreq=10)
    starts = ""
    states = ""
    for holds in "1110111110110":
        starts += str(int(dwell.update(holds == "1", 1)))
        states += str(int(dwell.on))
    assert starts == "0100000100000"
    assert states == "0110000110000"


def shown(inhibits, value, muscle):
    inhibits.measure({"muscle": muscle})
    return inhibits.restrain(value, n_samples=1)


def test_an_inhibit_caps_the_value_in_its_grace_and_then_lets_it_glide_to_zero():
    inhibits = Inhibits([Inhibit(feature="muscle", threshold=5, grace_s=0.2)], sfreq=10)
    assert (inhibits.allow_reward, inhibits.labels) == (True, ())
    assert shown(inhibits, 0.6, muscle=5) == 0.6
    assert inhibits.allow_reward
    values = [shown(inhibits, value, muscle=6) for value in (0.9, 0.4, 0.9, 0.9, 0.9)]
    assert values == pytest.approx([0.6, 0.4, 0.3, 0, 0])
    assert (inhibits.allow_reward, inhibits.labels) == (False, ("muscle",))
    assert shown(inhibits, 0.8, muscle=1) == 0.8
    assert [shown(inhibits, 0.7, muscle=6) for _ in range(3)] == [0.7, 0.7, 0.35]


def test_an_inhibit_with_no_value_withholds_the_reward_and_an_artifact_buys_no_new_grace():
    inhibits = Inhibits([Inhibit(feature="muscle", threshold=5, grace_s=0.2)], sfreq=10)
    assert [shown(inhibits, 1.0, muscle=6) for _ in range(2)] == [1, 1]
    inhibits.interrupt()
    assert shown(inhibits, 0.9, muscle=math.nan) == 0.9
    assert (inhibits.allow_reward, inhibits.labels) == (False, ())
    assert shown(inhibits, 1.0, muscle=6) == 0.45
    (inhibit,) = inhibits.each
    assert [inhibit.bars_reward({"muscle": x}) for x in (5, 6, math.nan)] == [False, True, True]


@pytest.mark.parametrize(("downward", "expected"), [(False, 70), (True, 30)])
@pytest.mark.parametrize("kind", ["percentile", "adaptive"])
def test_a_percentile_is_the_share_that_fails_in_either_direction(kind, downward, expected):
    threshold = RunningThreshold(Threshold(kind=kind, percentile=70), downward=downward)
    assert threshold.value == NAN
    threshold.calibrate(range(101))
    assert threshold.value == pytest.approx(expected)
    for value in range(101, 201):
        threshold.learn(value)
    assert threshold.value == pytest.approx(2 * expected if kind == "adaptive" else expected)


def test_missed_rewards_are_made_up_over_35_seconds_and_within_a_limit():
    balance = RewardBalance(0.2)
    assert balance.aim == 0.2
    balance.count(False, step_s=9)
    assert balance.aim == pytest.approx(0.2 + 0.2 * 9 / 35)
    balance.count(False, step_s=900)
    assert balance.aim == pytest.approx(0.2 + 1.3 * 0.2)
    generous = RewardBalance(0.9)
    generous.count(False, step_s=900)
    assert generous.aim == pytest.approx(0.9 + 0.7 * 0.1)


def test_too_many_rewards_lower_the_aim_only_a_minute_later():
    balance = RewardBalance(0.5)
    aims = []
    for _ in range(2 * 150):
        balance.count(True, step_s=0.5)
        aims.append(balance.aim)
    assert aims[2 * 60 - 1] == 0.5
    assert aims[2 * 69 - 1] == pytest.approx(0.5 - 0.5 * 9 / 90)
    assert aims[-1] == pytest.approx(0.5 - 0.7 * 0.5)


def share_threshold(values, percent=30, dwell_s=0.0, downward=False, follows=True):
    threshold = ShareThreshold(Threshold(kind="share", percent=percent), dwell_s, downward=downward)
    threshold.calibrate((value, follows) for value in values)
    return threshold.value


def test_a_share_is_of_all_clean_time_so_inhibited_moments_lower_the_threshold():
    assert share_threshold(range(1200)) == pytest.approx(0.7 * 1199)
    assert share_threshold(range(1200), downward=True) == pytest.approx(0.3 * 1199)
    assert share_threshold([*range(600), *[math.nan] * 600]) == pytest.approx(0.4 * 599, abs=0.5)
    assert share_threshold([*range(300), *[math.nan] * 900]) == pytest.approx(0.1 * 299, abs=0.5)
    assert share_threshold(range(1200), percent=95) == pytest.approx(0.05 * 1199)


def test_a_share_counts_the_worst_moment_of_each_dwell_time():
    saw = [10, 20, 30, 40] * 300
    assert share_threshold(saw, percent=10) == 40
    assert share_threshold(saw, percent=10, dwell_s=0.2) == 20
    assert share_threshold(saw, percent=10, dwell_s=0.125) == pytest.approx(27.5)
    assert share_threshold(saw, dwell_s=0.2, follows=False) == NAN
