"""The comparison of arms, against textbook formulas and against known truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.comparison import compare, holm
from rtsource.study.scoring.earlier_tests import compare_as_created
from rtsource.study.scoring.outcomes import Measure

HADS = Measure("HADS", direction="lower")


def sample_of(**by_arm):
    arms = [arm for arm, values in by_arm.items() for _ in values]
    return Sample(np.array(arms), np.concatenate(list(by_arm.values()), dtype=float))


def trial(seed, sizes=(12, 12), effect=0.0, spreads=(3, 3, 3), missing=0.0):
    """Arm a gets the effect. The score before and the site both matter."""
    rng = np.random.default_rng(seed)
    arms = np.repeat(list("abc"[: len(sizes)]), sizes)
    site = rng.choice(["x", "y", "z"], size=len(arms), p=[0.6, 0.3, 0.1])
    before = rng.normal(20, 5, len(arms))
    noise = rng.normal(0, np.repeat(spreads[: len(sizes)], sizes))
    after = 0.7 * before + 6 * (site == "y") + effect * (arms == "a") + noise
    after[rng.random(len(arms)) < missing] = np.nan
    return Sample(arms, after, before, {"site": site.tolist()})


def textbook_ancova(sample, level):
    """Return a minus b, its interval and its p, by the normal equations with b as the reference."""
    rows = np.isfinite(sample.values)
    site = np.array(sample.strata["site"])
    columns = [np.ones(len(rows)), sample.arms == "a", sample.arms == "c", sample.before]
    columns += [site == "y", site == "z"]
    design = np.column_stack([column for column in columns if column[rows].any()])[rows]
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ sample.values[rows]
    df = len(design) - len(slopes)
    error = np.sqrt(np.sum((sample.values[rows] - design @ slopes) ** 2) / df * inverse[1, 1])
    low, high = stats.t.interval(level, df, slopes[1], error)
    return slopes[1], low, high, 2 * stats.t.sf(abs(slopes[1] / error), df)


@pytest.mark.parametrize(("sizes", "level"), [((12, 12), 0.95), ((9, 9, 9), 1 - 0.05 / 3)])
def test_the_estimate_and_its_interval_are_the_textbooks_ancova(sizes, level):
    sample = trial(1, sizes, effect=-5, missing=0.15)
    found = compare(HADS, sample, list("abc"[: len(sizes)]), pooled=True)[0]
    assert found.covariates == ("the score before treatment", "site")
    figures = [found.difference, found.low, found.high, found.p]
    np.testing.assert_allclose(figures, textbook_ancova(sample, level))


def test_with_their_own_variances_and_no_covariates_it_is_welchs_test_widened_for_three_pairs():
    arms = {"a": [3.0, 5.0, 4.5, 7.0], "b": [1.0, 2.0, 0.5, 2.5], "c": [2.0, 6.0, 1.0]}
    today = compare(HADS, sample_of(**arms), list(arms), pooled=False)
    earlier = compare_as_created(HADS, sample_of(**arms), list(arms), format_version=2)
    for found, as_created in zip(today, earlier, strict=True):
        test = stats.ttest_ind(*(arms[name] for name in found.arms), equal_var=False)
        interval = test.confidence_interval(1 - 0.05 / 3)
        np.testing.assert_allclose([found.low, found.high, found.p], [*interval, test.pvalue])
        np.testing.assert_allclose([as_created.low, as_created.high], interval)
        assert found.p_corrected == pytest.approx(min(3 * test.pvalue, 1))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([(4, 5), (8, 4, 4)]), st.booleans())
def test_the_test_and_the_interval_always_agree(seed, sizes, pooled):
    sample = trial(seed, sizes, effect=-6, missing=0.2)
    for found in compare(HADS, sample, list("abc"[: len(sizes)]), pooled=pooled):
        assert found.differs == (found.low > 0 or found.high < 0)
        assert (found.better is not None) == found.differs


@pytest.mark.parametrize(("direction", "better"), [("lower", "a"), ("higher", "b"), (None, None)])
def test_the_better_arm_follows_the_outcomes_direction(direction, better):
    measure = Measure("HADS", direction=direction)
    (found,) = compare(measure, trial(2, effect=-25), ["a", "b"], pooled=True)
    assert found.differs
    assert found.better == better


def test_a_small_arm_that_varies_more_is_not_taken_for_an_effect():
    def differs(seed, effect):
        sample = trial(seed, (20, 10, 10), effect=effect, spreads=(2, 6, 2), missing=0.15)
        return any(each.differs for each in compare(HADS, sample, list("abc"), pooled=False))

    assert sum(differs(seed, effect=0) for seed in range(200)) <= 14
    assert sum(differs(seed, effect=-5) for seed in range(20)) >= 17


def test_somebody_who_lacks_the_score_before_stays_in_the_analysis():
    sample = trial(3, effect=-5)
    sample.before[[0, 5, 20]] = np.nan
    (found,) = compare(HADS, sample, ["a", "b"], pooled=True)
    assert found.n == (12, 12)
    assert found.low < -5 < found.high


def test_at_the_tipping_point_the_missing_scores_take_away_the_intervals_distance_from_zero():
    sample = sample_of(a=[10, 12, 11, 9, np.nan, np.nan], b=[20, 22, 19, 21, 18, 20])
    (found,) = compare(HADS, sample, ["a", "b"], pooled=True)
    assert found.missing == (2, 0)
    # Two of six are missing, so the arm's mean moves by a third of their shift.
    assert found.tipping_point == ("a", pytest.approx(-3 * found.high))
    assert found.extremes == pytest.approx(((42 + 2 * 9) / 6 - 20, (42 + 2 * 22) / 6 - 20))


def test_somebody_who_has_no_score_at_all_weighs_at_the_extremes_like_anybody():
    sample = trial(4, effect=-8)
    sample.values[0] = np.nan
    sample.before[0] = np.nan
    (found,) = compare(HADS, sample, ["a", "b"], pooled=True)
    seen = sample.values[1:]
    assert np.ptp(found.extremes) == pytest.approx(np.ptp(seen) / 12, rel=0.25)


@pytest.mark.parametrize(
    "arms", [{"a": [1], "b": [2, 3]}, {"a": [1, 1], "b": [2, 2]}, {"a": [np.nan], "b": [2, 3]}]
)
def test_there_is_no_test_without_two_people_in_each_arm_and_some_spread(arms):
    (found,) = compare(HADS, sample_of(**arms), ["a", "b"], pooled=True)
    assert np.isnan(found.p)
    assert found.better is None


def test_a_lone_arm_is_tested_on_its_change():
    sample = replace(sample_of(a=[10, 13, 9, 12]), before=np.array([15.0, 16, 15, 19]))
    (found,) = compare(HADS, sample, ["a"], pooled=True)
    assert found.p == pytest.approx(stats.ttest_rel(sample.values, sample.before).pvalue)
    assert found.better is None


def test_the_test_of_format_2_is_an_exact_count_and_g_is_hedgess():
    real = [3.0, 5.0, 4.5, 7.0]
    sham = [1.0, 2.0, 0.5, 2.5]
    sample = sample_of(real=real, sham=sham)
    (found,) = compare_as_created(HADS, sample, ["real", "sham"], format_version=2)
    assert found.p == pytest.approx(2 / 70)
    assert found.g == pytest.approx(stats.ttest_ind(real, sham).statistic / 2**0.5 * 20 / 23)


def test_the_test_of_format_1_permutes_the_difference_of_the_means():
    sample = sample_of(real=[9.0, 1.0], sham=[0.0, 0.2, 0.4, 2.0])
    (found,) = compare_as_created(HADS, sample, ["real", "sham"], format_version=1)
    assert found.p == pytest.approx(2 * 2 / 15)  # of 15 pairs, only 9 with 2 has as high a mean


def test_holms_correction_steps_down_and_passes_over_what_was_not_tested():
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03]), [0.06, np.nan, 0.03, 0.06])
