"""The tests behind the evidence, against independent implementations and known truth."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from rtsource.results.evidence import drift
from rtsource.results.evidence.drift import fit_through_drift
from rtsource.results.evidence.estimate import Estimate, average_over_models
from rtsource.results.evidence.shuffling import compare_shuffled
from rtsource.results.evidence.trend import fit_trend

TIMES_S = 5.0 * np.arange(60)
IN_FEEDBACK = (np.arange(60) // 6 % 2).astype(float)
PREDICTORS = np.column_stack([IN_FEEDBACK, np.ones(60), TIMES_S / 300])


def wandering(generator, memory_s=30.0):
    decay = np.exp(-5 / memory_s)
    slow = lfilter([np.sqrt(1 - decay**2)], [1, -decay], generator.normal(size=160))[100:]
    return slow + 0.5 * generator.normal(size=60)


def test_the_fit_is_that_of_generalised_least_squares_with_whole_matrices():
    generator = np.random.default_rng(0)
    times_s = np.cumsum(generator.uniform(2, 9, 60))
    weights = generator.uniform(0.3, 1.5, 60)
    values = wandering(generator) + IN_FEEDBACK

    effects, errors, log_likelihoods = [], [], []
    for memory_s in np.geomspace(4, np.ptp(times_s), 7):
        for size in drift._WANDERING_SIZES:
            covariance = size * np.exp(-np.abs(times_s - times_s[:, None]) / memory_s)
            covariance += np.diag(1 / weights)
            precision = np.linalg.inv(covariance)
            information = PREDICTORS.T @ precision @ PREDICTORS
            fitted = np.linalg.solve(information, PREDICTORS.T @ precision @ values)
            residuals = values - PREDICTORS @ fitted
            squares = residuals @ precision @ residuals
            effects.append(fitted[0])
            errors.append(np.sqrt(squares / 57 * np.linalg.inv(information)[0, 0]))
            determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
            log_likelihoods.append(-(determinants + 57 * np.log(squares)) / 2)
    shares = np.exp(log_likelihoods) / np.exp(log_likelihoods).sum()

    found = fit_through_drift(times_s, values, weights, PREDICTORS)
    assert found.value == pytest.approx(shares @ effects)
    assert found.p == pytest.approx(2 * shares @ stats.t.cdf(0, 57, effects, errors))
    for edge, below in zip(found.interval, (0.025, 0.975), strict=True):
        assert shares @ stats.t.cdf(edge, 57, effects, errors) == pytest.approx(below)


def test_drift_that_fools_a_t_test_does_not_fool_it():
    generator = np.random.default_rng(1)
    cases = [wandering(generator) for _ in range(200)]
    ours = [
        fit_through_drift(TIMES_S, case + TIMES_S / 50, np.ones(60), PREDICTORS) for case in cases
    ]
    naive = [stats.linregress(IN_FEEDBACK, case).pvalue for case in cases]
    assert 0.01 <= np.mean([each.is_significant for each in ours]) <= 0.08
    assert np.mean(np.less(naive, 0.05)) > 0.12
    assert all(each.is_significant == (each.interval[0] * each.interval[1] > 0) for each in ours)


@pytest.mark.parametrize(
    ("values", "predictors"),
    [
        (np.ones(60), PREDICTORS),
        (np.sin(TIMES_S), np.column_stack([IN_FEEDBACK, IN_FEEDBACK])),
        (np.sin(TIMES_S[4:9]), PREDICTORS[4:9]),
    ],
    ids=["no variation", "no way to tell the predictors apart", "too few bins"],
)
def test_data_that_cannot_give_an_effect_give_none(values, predictors):
    n_bins = len(values)
    assert fit_through_drift(TIMES_S[:n_bins], values, np.ones(n_bins), predictors) is None


def test_doubt_about_the_model_adds_to_the_error():
    found = average_over_models(np.array([1.0, 3.0]), np.array([0.5, 0.5]), np.zeros(2), 10)
    assert (found.value, found.standard_error) == pytest.approx((2.0, np.sqrt(1.25)))


def test_the_other_sign_turns_the_interval_round():
    assert Estimate(1.0, 0.5, (0.1, 2.0), 0.03).times(-2) == Estimate(-2.0, 1.0, (-4.0, -0.2), 0.03)


@pytest.mark.parametrize("seed", range(6))
def test_shuffling_is_the_exact_permutation_test_and_its_interval_agrees(seed):
    generator = np.random.default_rng(seed)
    first = generator.normal(seed / 2 - 1, size=5)
    second = generator.normal(size=7)

    def exact_p(effect):
        values = np.concatenate([first - effect, second])
        sums = np.array([sum(chosen) for chosen in combinations(values, 5)]) - values[:5].sum()
        return 2 * min(np.mean(sums <= 1e-12), np.mean(sums >= -1e-12))

    found = compare_shuffled(first, second)
    low, high = found.interval
    assert found.value == pytest.approx(first.mean() - second.mean())
    assert found.p == pytest.approx(min(exact_p(0), 1))
    assert max(exact_p(low - 1e-6), exact_p(high + 1e-6)) < 0.05
    assert min(exact_p(low + 1e-6), exact_p(high - 1e-6)) >= 0.05


def test_many_trials_are_shuffled_by_sample_and_a_handful_not_at_all():
    generator = np.random.default_rng(0)
    first = generator.normal(0.5, size=30)
    second = generator.normal(size=30)
    found = compare_shuffled(first, second)
    assert found.p == pytest.approx(stats.ttest_ind(first, second).pvalue, abs=0.02)
    assert found.standard_error == pytest.approx(np.hypot(stats.sem(first), stats.sem(second)))
    assert compare_shuffled(first[:3], second[:3]) is None
    assert compare_shuffled(first[:4], second[:4]) is not None


def test_a_trend_is_a_line_through_the_visits():
    visits = np.array([1.0, 2, 4, 5, 6])
    values = np.array([0.1, 0.0, 0.5, 0.4, 0.9])
    found = fit_trend(visits, values, np.full(5, 0.1))
    line = stats.linregress(visits, values)
    assert (found.value, found.p) == pytest.approx((line.slope, line.pvalue))
    assert found.interval[1] == pytest.approx(line.slope + stats.t.ppf(0.975, 3) * line.stderr)
    assert fit_trend(visits[:2], values[:2], np.full(2, 0.1)) is None
    assert fit_trend(visits[:3], values[:3], np.full(3, 0.1)) is not None


def test_a_perfect_line_that_is_far_smaller_than_each_visits_error_is_no_trend():
    visits = np.arange(6.0)
    assert not fit_trend(visits, 0.001 * visits, np.full(6, 0.1)).is_significant


def test_a_poorly_measured_visit_counts_for_less():
    visits = np.arange(5.0)
    values = np.array([0.1, 0.9, 2.2, 2.9, 0.0])
    found = fit_trend(visits, values, np.array([0.1, 0.1, 0.1, 0.1, 3.0]))
    assert found.value == pytest.approx(np.polyfit(visits[:4], values[:4], 1)[0], abs=0.01)
