"""The edges of comparing arms, and the arithmetic of the outcomes, worked out by other means."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rtsource.study.learner import Learner
from rtsource.study.scoring.analysis import analyse, shares_one_variance
from rtsource.study.scoring.ancova import BASELINE, Ancova, Sample
from rtsource.study.scoring.comparison import compare, holm
from rtsource.study.scoring.earlier_tests import compare_as_created
from rtsource.study.scoring.outcomes import Measure
from tests.study.on_paper import ARMS, PaperStudy, session

HADS = Measure("HADS", direction="lower")


def sample_of(before=None, strata=None, **by_arm):
    arms = np.array([arm for arm, own in by_arm.items() for _ in own])
    values = np.concatenate(list(by_arm.values())).astype(float)
    return Sample(arms, values, None if before is None else np.array(before, float), strata or {})


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_two_people_in_each_arm_give_students_test_in_any_unit(unit):
    sample = sample_of(a=[unit, 2 * unit], b=[4 * unit, 7 * unit])
    (found,) = compare(HADS, sample, "ab", pooled=True)
    assert found.p == pytest.approx(stats.ttest_ind([1, 2], [4, 7]).pvalue)
    assert found.g == pytest.approx(-4 / math.sqrt(2.5) * (1 - 3 / 7))
    assert (found.n, found.missing, found.extremes) == ((2, 2), (0, 0), None)
    assert Ancova(sample).df == 2


def test_a_covariate_is_used_only_if_it_says_something_and_leaves_a_degree_of_freedom():
    def covariates(**more):
        return Ancova(sample_of(a=[1, 2], b=[4, 7], **more)).covariates

    assert covariates(before=[1, 3, 2, 9]) == [BASELINE]
    assert covariates(before=[5, 5, 5, 5], strata={"site": list("xyxy"), "age": list("oooo")}) == [
        "site"
    ]
    assert covariates(before=[1, 3, 2, 9], strata={"site": list("xyxy")}) == [BASELINE]
    assert covariates(before=[math.nan] * 4, strata={"site": list("xxyy")}) == []


def test_a_third_arms_spread_gives_two_constant_arms_no_test_of_their_own():
    sample = sample_of(a=[1, 1], b=[2, 2], c=[0, 9])
    ab, ac, _ = compare(HADS, sample, "abc", pooled=False)
    assert (ab.difference, math.isnan(ab.p)) == (pytest.approx(-1), True)
    assert ac.p_corrected == 1
    assert math.isnan(compare(HADS, sample, "abc", pooled=True)[0].g)
    assert math.isnan(compare(HADS, sample, "ad", pooled=True)[0].difference)


def test_missing_scores_are_set_to_the_extremes_that_were_seen():
    nan = math.nan
    sample = sample_of(a=[1, 2, 3, nan], b=[7, 8, 9, 8, nan, nan])
    (found,) = compare(HADS, sample, "ab", pooled=True)
    assert (found.missing, found.means) == ((1, 2), (2, 8))
    assert found.extremes == pytest.approx((7 / 4 - 50 / 6, 15 / 4 - 34 / 6))
    assert found.tipping_point == ("b", pytest.approx(found.high * 3))
    assert compare(Measure("success"), sample, "ab", pooled=True)[0].extremes is None
    (level,) = compare(HADS, sample_of(a=[1, 9, nan], b=[2, 7]), "ab", pooled=True)
    assert (level.extremes is None, level.tipping_point) == (False, None)


def test_a_lone_arm_with_no_score_before_is_tested_against_zero_and_differs_from_nothing():
    (found,) = compare(HADS, sample_of(a=[10, 10.2], before=[math.nan] * 2), "a", pooled=True)
    test = stats.ttest_1samp([10, 10.2], 0)
    assert (found.p, found.low) == pytest.approx((test.pvalue, test.confidence_interval().low))
    assert (found.p_corrected, found.covariates, found.differs) == (found.p, (), False)
    for values in ([3], [3, 3]):
        assert math.isnan(compare(HADS, sample_of(a=values), "a", pooled=True)[0].p)


def test_holms_correction_gives_ties_the_same_p_and_none_over_one():
    assert holm([0.01, 0.01, 0.6, 0.7]) == pytest.approx([0.04, 0.04, 1, 1])


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_format_has_welchs_interval_widened_for_three_pairs(version):
    sample = sample_of(a=[1, 2], b=[4, 7, 9], c=[5])
    ab, ac, _ = compare_as_created(HADS, sample, "abc", format_version=version)
    interval = stats.ttest_ind([1, 2], [4, 7, 9], equal_var=False).confidence_interval(1 - 0.05 / 3)
    assert (ab.low, ab.high) == pytest.approx(tuple(interval))
    assert (ac.difference, math.isnan(ac.p)) == (-3.5, True)
    (lone,) = compare_as_created(HADS, sample, "b", format_version=version)
    assert lone.p == pytest.approx(stats.ttest_1samp([4, 7, 9], 0).pvalue)


@pytest.mark.parametrize("first", [[-3, 9, 20], [8, 9, 10], [1, 2, 6]])
def test_a_small_study_of_format_2_counts_every_split_by_welchs_t(first):
    second = [0, 1, 2, 4, 5, 6]

    def size_of_t(one, other, axis):
        return abs(stats.ttest_ind(one, other, axis=axis, equal_var=False).statistic)

    exact = stats.permutation_test((first, second), size_of_t, alternative="greater")
    (found,) = compare_as_created(HADS, sample_of(a=first, b=second), "ab", format_version=2)
    assert found.p == pytest.approx(exact.pvalue)


def test_a_large_study_of_format_2_draws_twenty_thousand_shuffles():
    rng = np.random.default_rng(0)
    first = rng.normal(0.8, 2, 8)
    second = rng.normal(0, 1, 12)
    (found,) = compare_as_created(HADS, sample_of(a=first, b=second), "ab", format_version=2)
    shuffled = rng.permuted(np.tile(np.append(first, second), (5000, 1)), axis=1)
    null = stats.ttest_ind(shuffled[:, :8], shuffled[:, 8:], axis=1, equal_var=False).statistic
    observed = stats.ttest_ind(first, second, equal_var=False).statistic
    assert found.p == pytest.approx(np.mean(abs(null) >= abs(observed)), abs=0.02)
    apart = sample_of(a=np.arange(15) + 100, b=np.arange(15))
    assert compare_as_created(HADS, apart, "ab", format_version=2)[0].p == 1 / 20_000


def test_arms_share_one_variance_only_for_a_clinical_outcome_and_equal_shares():
    equal = PaperStudy().record.design
    unequal = PaperStudy(arms=(ARMS[0] | {"ratio": 2}, ARMS[1])).record.design
    assert shares_one_variance(HADS, equal)
    assert not shares_one_variance(HADS, unequal)
    assert not shares_one_variance(Measure("success"), equal)


def test_each_outcome_of_the_feedback_is_of_its_own_blocks():
    sessions = [session(1, [0, 2], 1), session(2, [1, 5], 50, setup=2), session(4, [2, 2], 7)]
    person = PaperStudy().people(A=sessions)[0]
    expected = {
        "success": 2,
        "gain": 58 / 3,
        "slope_between": 2,
        "slope_within": 2,
        "transfer": 7,
        "rewarded": 0.25,
        "clean_feedback": 0.75,
        "clean_baseline": 0.5,
    }
    assert {name: person.outcome(name) for name in expected} == pytest.approx(expected)
    assert math.isnan(replace(person, sessions=()).outcome("slope_between"))


@pytest.mark.parametrize("version", [2, 3])
def test_the_primary_outcome_comes_first_and_only_the_others_are_corrected_together(version):
    outcomes = {"BDI": "lower", "HADS": "lower", "SF": "higher"}
    study = PaperStudy("ABCDEF", format_version=version, outcomes=outcomes, primary="HADS")
    for outcome in outcomes:
        for who, score in zip("ABCDEF", [1, 20, 2, 22, 3, 21], strict=True):
            study.score(who, score, outcome)
    study.end()
    analysis = analyse(study, study.people())
    primary, bdi, sf = analysis.comparisons
    assert (primary.outcome, analysis.of_primary, analysis.is_confirmatory) == (
        "HADS",
        [primary],
        1,
    )
    assert math.isnan(primary.p_over_outcomes)
    assert primary.p_corrected == primary.p
    assert bdi.p_over_outcomes == 2 * bdi.p
    if version == 3:
        assert ([each.better for each in (primary, sf)], analysis.exploratory) == (
            ["real", "sham"],
            [],
        )
    else:
        assert (primary.p, bdi.p_corrected, len(analysis.exploratory)) == (2 / 20, 4 / 20, 3)


def test_a_lone_arms_shares_are_not_tested_against_zero():
    study = PaperStudy(arms=ARMS[:1], open_label=True)
    people = study.people(A=[session(1, [0, 4], 0)], B=[session(1, [1, 4], 1)])
    analysis = analyse(study, people)
    assert list(analysis.measures) == ["success", "gain", "slope_within", "transfer"]
    assert not analysis.is_confirmatory


def test_a_learner_keeps_more_of_an_effort_that_paid_the_more_it_trusts_the_feedback():
    learner = Learner(learning=2, rng=np.random.default_rng(0))
    assert learner.effort("transfer") == 0
    skill = 0.0
    expected = None
    payoffs = []
    trusts = set()
    for _ in range(40):
        trial = learner.effort("feedback") - learner.effort("transfer")
        assert (abs(trial), learner.effort("rest")) == (pytest.approx(0.6), 0)
        outcome = 0.5 + 0.5 * trial
        # The first three steps are spent waiting, so their values must not count.
        for values in ([], [9], [9], [outcome - 0.1], [outcome], [outcome + 0.1]):
            learner.see(values)
        if expected is None:
            expected = outcome
        payoffs.append((outcome - expected) * np.sign(trial))
        standard_errors = sum(payoffs) / max(np.linalg.norm(payoffs), 0.1)
        trust = np.clip((standard_errors - 1) / 1.5, 0, 1)
        trusts.add(trust)
        skill = np.clip(skill + 2 * trust * payoffs[-1], 0, 1.5 * trust)
        expected = 0.7 * expected + 0.3 * outcome
        assert learner.skill == pytest.approx(skill)
    assert trusts > {0, 1}
    assert skill == 1.5
