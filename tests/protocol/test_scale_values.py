"""The exact value that each scale gives, and the past that it rests on."""

import math

import numpy as np
import pytest

from rtsource.protocol.distribution import Distribution, SlowPast, recent_past
from rtsource.protocol.formula import Formula, unknown_features
from rtsource.protocol.scales import (
    FixedScale,
    PersonalScale,
    RankScale,
    as_probability,
    resolve_scale,
)
from rtsource.protocol.settings import FeedbackSettings


def hyperbola(distance):
    """The personal scale, at a distance from the median in units of the 90th percentile's."""
    return 0.5 + math.copysign(0.5, distance) / (1 + 9 / (16 * abs(distance)))


def personal(low, median, high, crossover=None):
    """Return a personal scale whose past has exactly these three percentiles."""
    scale = PersonalScale(crossover)
    scale.calibrate([low] * 3 + [median] * 4 + [high] * 3)
    return scale


def test_a_percentile_is_numpys_and_a_rank_counts_ties_half():
    values = np.random.default_rng(0).normal(size=17).tolist()
    past = Distribution([*values, math.nan])
    past.add(math.inf)
    for percent in (0, 10, 33, 50, 100):
        assert past.percentile(percent) == pytest.approx(np.percentile(values, percent))
    assert Distribution([1, 2, 2, 3]).rank(2) == 0.5
    assert Distribution([4]).rank(5) == 1
    assert Distribution([4]).percentile(30) == 4
    assert math.isnan(Distribution().rank(0))


def test_a_recent_past_answers_after_two_seconds_and_forgets_the_oldest():
    past = recent_past(5, range(19))
    assert math.isnan(past.percentile(50))
    assert math.isnan(past.rank(3))
    assert not past.is_settled
    past.add(19)
    assert (past.percentile(50), past.rank(19.5), past.is_settled) == (9.5, 1, True)
    for value in range(20, 60):
        past.add(value)
    assert (len(past), past.percentile(0)) == (50, 10)


def test_a_slow_past_is_filled_by_any_baseline_and_runs_a_minute_behind():
    past = SlowPast(120, [1.0])
    assert len(past) == 1200
    for _ in range(600):
        past.add(5.0)
    assert past.percentile(100) == 1
    past.add(5.0)
    assert past.rank(3) == 1199 / 1200


def test_with_no_baseline_the_first_minute_counts_at_once_and_the_second_waits():
    past = SlowPast(120, [])
    lengths = []
    for _ in range(1201):
        past.add(1.0)
        lengths.append(len(past))
    assert lengths == [*range(1, 601), *[600] * 600, 601]


def test_a_fixed_scale_spreads_its_range_evenly_or_by_ratios():
    even = FixedScale((2, 8), geometric=False)
    assert [even.middle, *map(even.place, (0, 3.5, 9))] == [5, 0, 0.25, 1]
    by_ratios = FixedScale((2, 32), geometric=True)
    assert [by_ratios.middle, by_ratios.place(4)] == pytest.approx([8, 0.25])


@pytest.mark.parametrize(("follows", "middle"), [(False, 350), (True, 700.5)])
def test_a_rank_scale_keeps_its_baseline_or_follows_the_last_minute(follows, middle):
    scale = RankScale(follows=follows)
    scale.calibrate(range(701))
    for value in range(701, 1001):
        scale.learn(value)
    assert (scale.middle, scale.place(middle)) == (middle, 0.5)


def test_a_personal_scale_places_a_positive_feature_by_its_ratio_to_the_median():
    scale = personal(low=0.1, median=0.2, high=0.8)
    assert scale.middle == 0.2
    assert [scale.place(x) for x in (0.1, 0.2, 0.8)] == pytest.approx([0.18, 0.5, 0.82])
    assert scale.place(0.4) == pytest.approx(hyperbola(0.5))
    assert scale.place(0.025) == pytest.approx(hyperbola(-3))
    assert scale.place(0) == scale.place(-1) == 0


@pytest.mark.parametrize("low", [-2.0, 0.0])
def test_it_places_any_other_feature_by_its_distance(low):
    scale = personal(low=low, median=low + 1, high=low + 5)
    places = [scale.place(low + step) for step in (0, 0.5, 3, 5)]
    assert places == pytest.approx([0.18, hyperbola(-0.5), hyperbola(0.5), 0.82])


def test_its_spread_is_from_the_10th_to_the_90th_percentile():
    scale = PersonalScale(None)
    scale.calibrate(np.linspace(-50, 50, 1200).tolist())
    assert [scale.place(x) for x in (-40, 40)] == pytest.approx([0.18, 0.82], abs=0.001)


def test_where_the_past_is_flat_on_one_side_the_other_side_gives_the_spread():
    assert personal(low=0, median=0, high=2).place(-2) == pytest.approx(0.18)
    assert personal(low=-2, median=0, high=0).place(2) == pytest.approx(0.82)


def test_a_usual_spread_stands_in_at_first_and_fades_over_fifteen_seconds():
    scale = PersonalScale(None)
    assert scale.place(3.0) == 0.5
    for _ in range(49):
        scale.learn(3.0)
    spread = 0.6 * (1 - 5 / 15)
    assert scale.place(3 * math.exp(spread)) == pytest.approx(0.82)
    assert scale.place(3 / math.exp(spread)) == pytest.approx(0.18)
    for value in [1.5, 6.0] * 12 + [3.0]:
        scale.learn(value)
    spread = (0.6 + math.log(2)) / 2
    assert scale.place(3 * math.exp(spread)) == pytest.approx(0.82)
    assert scale.place(3 / math.exp(spread)) == pytest.approx(0.18)


def test_a_signed_feature_stays_in_the_middle_until_two_seconds_are_known():
    scale = PersonalScale(None)
    for value in range(-10, 9):
        scale.learn(value)
    assert scale.place(100) == 0.5
    scale.learn(9)
    assert scale.place(100) > 0.9


def test_a_crossover_is_at_the_middle_and_each_side_is_stretched():
    scale = personal(low=-1, median=0, high=1, crossover=1)
    assert (scale.middle, scale.place(1)) == (1, pytest.approx(0.5))
    assert scale.place(0) == pytest.approx(0.5 * 0.5 / 0.82)
    assert scale.place(2) == pytest.approx(0.5 + 0.5 * (hyperbola(2) - 0.82) / 0.18)


@pytest.mark.parametrize(
    ("given", "has_baseline", "scale", "span"),
    [
        ({}, False, "personal", None),
        ({}, True, "baseline", None),
        ({"range": (0.5, 3)}, True, "geometric", (0.5, 3)),
        ({"range": (0, 3)}, True, "linear", (0, 3)),
        ({"range": (0.5, 3), "feature": "alpha"}, False, "linear", (0.5, 3)),
        ({"range": (0.5, 3), "standardize": True}, True, "linear", (0.5, 3)),
        ({"scale": "linear", "feature": "theta/alpha"}, False, "linear", (0.2, 2)),
        ({"scale": "recent"}, True, "recent", None),
    ],
)
def test_the_scale_that_applies_by_default(given, has_baseline, scale, span):
    resolved = resolve_scale(FeedbackSettings(**given), has_baseline)
    assert (resolved.scale, resolved.range) == (scale, span)
    if scale == "personal":
        assert (resolved.threshold.kind, resolved.threshold.percent) == ("share", 30)
    else:
        assert resolved.threshold is None


def test_a_probability_runs_from_0_to_1_unless_something_else_is_asked_for():
    plain = as_probability(FeedbackSettings(feature="amica_1"), has_baseline=False)
    assert (plain.scale, plain.range) == ("linear", (0, 1))
    assert as_probability(FeedbackSettings(), has_baseline=True) == FeedbackSettings()
    for given in ({"range": (0.2, 0.8)}, {"standardize": True}, {"scale": "recent"}):
        assert as_probability(FeedbackSettings(**given), False) == FeedbackSettings(**given)


def test_a_mix_is_weighted_and_can_be_standardised_term_by_term():
    mix = Formula({"a": 0.5, "b/a": -2, "c": 1})
    assert (mix.inputs, mix.label) == (("a", "b", "c"), "0.5 a − 2 b/a + 1 c")
    assert mix({"a": 4, "b": 12, "c": 1}) == 2 - 6 + 1
    assert Formula("a")({"a": 3}) == 3

    baseline = {"a": np.array([1, 5, np.nan]), "b": np.array([1, 35, 0]), "c": np.ones(3)}
    mix.take_baseline(baseline, standardize=True)
    expected = 0.5 * (7 - 3) / 2 - 2 * (10 - 4) / 3
    assert mix({"a": 7, "b": 70, "c": 9}) == pytest.approx(expected)
    row = {"a": np.array([7.0]), "b": np.array([70.0]), "c": np.array([9.0])}
    assert mix.series(row) == pytest.approx([expected])


def test_an_unknown_feature_gets_the_nearest_name_or_the_list():
    near, far = unknown_features("key", ["alfa", "theta", "zzz"], ["alpha", "theta"])
    assert near.text.endswith("Did you mean 'alpha'?")
    assert far.text.endswith("The features are alpha, theta.")
