"""The p-values of a finger-print, and its comparison with simpler models."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Lasso

from rtsource.core.errors import DataError
from rtsource.methods.efp.maths.baselines import Baseline, fixed_response_baselines, lasso_baseline
from rtsource.methods.efp.maths.chance import discoveries, rank_p, shifted_rows, spread_p
from rtsource.methods.efp.maths.dataset import Dataset, Run
from rtsource.methods.efp.maths.folds import Rows, make_outer_folds
from rtsource.methods.efp.maths.priors import canonical_response
from rtsource.methods.efp.maths.selection import tested_rows as rows_tested


def rows_of(*lengths):
    """Return one run of so many volumes, 2 s apart, for each person."""
    person = np.repeat(np.arange(len(lengths)), lengths)
    time_s = np.concatenate([2.0 * np.arange(length) for length in lengths])
    return Rows(person=person, run=person, time_s=time_s, scored=np.ones(len(person), bool))


def test_a_rank_p_counts_the_observed_value_and_ties():
    null = np.array([[0.3, 0.1], [0.2, 0.4]])
    assert rank_p(np.array([0.0, 0.2, 0.35, 0.9]), null).tolist() == [5 / 5, 4 / 5, 2 / 5, 1 / 5]


def test_a_spread_p_is_students_with_half_a_degree_of_freedom_for_each_shift():
    null = np.array([[0.3, -0.3] * 10, [0.1, -0.7] * 10])
    expected = 2 * stats.t.sf([0.9 / 0.3, 0.25 / 0.5], df=10)
    np.testing.assert_allclose(spread_p(np.array([-0.9, 0.25]), null), expected)


def test_discoveries_are_those_of_benjamini_and_hochberg():
    # The limits of four tests are 0.0125, 0.025, 0.0375 and 0.05.
    assert discoveries(np.array([[0.02, 0.9], [0.024, 0.04]])).tolist() == [[1, 0], [1, 0]]
    assert discoveries(np.array([0.05])).all()


def test_each_person_is_rotated_alone_by_every_amount_that_exceeds_the_margin():
    orders = shifted_rows(rows_of(40, 60), n_shifts=99, rng=np.random.default_rng(0))
    assert orders[:, 0].tolist() == list(range(100))
    # The margin of 16 s is eight volumes, in either direction.
    assert sorted(orders[0, 1:]) == list(range(9, 32))
    assert (orders[:40] == (np.arange(40)[:, None] + orders[0]) % 40).all()
    shifts = orders[40] - 40
    assert (orders[40:] == 40 + (np.arange(60)[:, None] + shifts) % 60).all()
    assert len(set(shifts)) == 24


def test_twenty_shifts_are_the_fewest_that_can_give_a_p_under_five_percent():
    assert shifted_rows(rows_of(37), 99, np.random.default_rng(0)).shape == (37, 21)
    with pytest.raises(DataError, match=r"only 72 s of usable volumes, and a p-value needs 76 s"):
        shifted_rows(rows_of(100, 36), 99, np.random.default_rng(0))


@pytest.mark.parametrize(("lengths", "block_length"), [((96,), 16), ((24, 24, 24, 24), 24)])
def test_a_lead_is_tested_over_people_or_stretches_with_twice_the_variance(lengths, block_length):
    rng = np.random.default_rng(0)
    truth = stats.zscore(rng.normal(size=96))
    own = 0.2 * (truth + rng.normal(size=96)) + 5
    rivals = 0.1 * (truth + 2 * rng.normal(size=96)) - 1
    data = SimpleNamespace(target=truth, rows=rows_of(*lengths))

    found = Baseline(0, rivals).against(own, data, np.arange(96))

    leads = ((stats.zscore(own) - stats.zscore(rivals)) * truth).reshape(-1, block_length).sum(1)
    t = stats.ttest_1samp(leads, 0).statistic / np.sqrt(2)
    assert found["p"] == pytest.approx(stats.t.sf(t, len(leads) - 1))
    assert found["r"] == pytest.approx(np.corrcoef(rivals, truth)[0, 1])
    assert found["nmse"] == pytest.approx(np.mean((rivals - truth) ** 2))


@pytest.fixture(scope="module")
def planted():
    """BOLD that follows alpha at electrode 2, less so a band at 1, and theta over alpha at 0."""
    rng = np.random.default_rng(0)
    features = rng.lognormal(0, 0.3, (4000, 3, 4)).astype(np.float32)
    features[:, 0, 3] = 1.0
    features[:, 2, 2] = features[:, 2, 3]
    neural = features[:, 2, 3] + features[:, 1, 1] + features[:, 0, 2]
    bold = np.convolve(neural - neural.mean(), canonical_response())[:4000:8]
    data = Dataset([Run(features, 2.0 * np.arange(500), bold)], [(4, 7), (14, 25)], upsample=False)
    return data, make_outer_folds(data.rows, repeats=1)


def test_each_baseline_finds_the_electrode_where_its_own_feature_matters(planted):
    data, folds = planted
    baselines = fixed_response_baselines(data, folds)
    electrodes = {name: baseline.electrode for name, baseline in baselines.items()}
    assert electrodes == {"theta_alpha": 0, "alpha": 2, "fixed_response": 1}
    for baseline in baselines.values():
        assert np.corrcoef(baseline.predictions, data.target[rows_tested(folds)])[0, 1] > 0.35


def test_the_lasso_predicts_at_each_folds_own_electrode(planted):
    data, folds = planted
    lasso = lasso_baseline(data, folds, chosen=np.array([1, 1, 1, 1, 1, 2]))
    assert lasso.electrode == 2
    truth = data.target[rows_tested(folds)]
    assert np.mean((lasso.predictions - truth) ** 2) < 0.9


def test_the_lassos_strength_is_the_best_of_eight_in_the_inner_splits(planted):
    data, folds = planted
    design = data.lagged(1)
    fold = folds[0]

    def predict(strength, split):
        lasso = Lasso(strength, fit_intercept=False, tol=1e-3)
        return lasso.fit(design[split.train], data.target[split.train]).predict(design[split.test])

    def inner_error(strength):
        errors = [predict(strength, split) - data.target[split.test] for split in fold.inner]
        return np.square(np.concatenate(errors)).sum()

    expected = predict(min(np.geomspace(0.3, 0.01, 8), key=inner_error), fold.outer)
    found = lasso_baseline(data, [fold, folds[-1]], chosen=np.array([1, 1]))
    assert found.predictions == pytest.approx(expected, abs=0.01)
