"""The z-scores of a small sample, against theory and against SciPy's regression."""

import numpy as np
import pytest
from scipy import stats

from rtsource.methods.norms.maths.prediction import left_out_z, predict, unusual_limit


def test_new_peoples_z_are_standard_normal_though_the_sample_is_eight():
    values = np.random.default_rng(0).normal(3, 2, size=(9, 40_000))
    z = predict(values[:8]).z(values[8])
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.05, abs=0.004)
    assert stats.kstest(z, "norm").pvalue > 0.01


def test_they_stay_so_at_the_edge_of_the_ages():
    ages = np.linspace(8, 40, 10)
    noise = np.random.default_rng(1).normal(size=(10, 40_000))
    z = left_out_z(noise - 5 * np.log(ages)[:, np.newaxis], ages)
    assert np.mean(np.abs(z[0]) > 1.96) == pytest.approx(0.05, abs=0.004)
    assert abs(z[0].mean()) < 0.02


def test_the_expected_value_at_an_age_is_that_of_a_regression_on_its_logarithm():
    generator = np.random.default_rng(2)
    ages = generator.uniform(18, 70, 12)
    values = generator.normal(size=12)
    line = stats.linregress(np.log(ages), values)
    assert predict(values, ages, 30).mean == pytest.approx(line.intercept + line.slope * np.log(30))


def test_people_of_one_age_are_as_people_of_no_age():
    values = np.random.default_rng(3).normal(size=(8, 3))
    with_age = predict(values, np.full(8, 20.0), 21)
    np.testing.assert_allclose(with_age, predict(values))


def test_a_person_without_a_value_is_left_out_of_that_measure_alone():
    values = np.random.default_rng(4).normal(size=(8, 3))
    holed = values.copy()
    holed[0, 0] = np.nan
    holed[:4, 1] = np.nan
    z = predict(holed).z(np.ones(3))
    assert z[0] == pytest.approx(predict(values[1:]).z(np.ones(3))[0])
    assert np.isnan(z[1])
    assert z[2] == pytest.approx(predict(values).z(np.ones(3))[2])


def test_one_person_in_twenty_passes_the_limit_among_independent_measures():
    largest = np.abs(np.random.default_rng(5).normal(size=(20_000, 76))).max(axis=1)
    assert np.mean(largest > unusual_limit(76)) == pytest.approx(0.05, abs=0.005)
