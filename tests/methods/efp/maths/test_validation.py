import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control
from sklearn.linear_model import Ridge

from rtsource.core.errors import DataError
from rtsource.methods.efp.maths import chance
from rtsource.methods.efp.maths.folds import MARGIN_S, Rows, make_outer_folds
from rtsource.methods.efp.maths.ridge import ridge_path, tune
from rtsource.methods.efp.maths.selection import select
from rtsource.methods.efp.maths.target import nuisance_basis, remove_nuisance

PENALTIES = (0.5, 4.0, 64.0)


def make_rows(lengths, people=None, tr_s=2.0):
    run = np.repeat(np.arange(len(lengths)), lengths)
    person = np.array(people or [0] * len(lengths))[run]
    time_s = np.concatenate([12 + tr_s * np.arange(n) for n in lengths])
    return Rows(person, run, time_s, np.ones(len(run), bool))


def near(rows, some, others):
    same_run = rows.run[some, None] == rows.run[others]
    return (same_run & (np.abs(rows.time_s[some, None] - rows.time_s[others]) <= MARGIN_S)).any()


@given(
    st.lists(st.integers(110, 160), min_size=2, max_size=8),
    st.integers(1, 8),
    st.booleans(),
)
def test_nothing_that_chooses_or_trains_comes_near_a_test(lengths, n_people, paper):
    rows = make_rows(lengths, sorted(n % n_people for n in range(len(lengths))), tr_s=3.0)
    folds = make_outer_folds(
        rows, repeats=2, random_inner=np.random.default_rng(0) if paper else None
    )
    for fold in folds:
        assert not near(rows, fold.outer.train, fold.outer.test)
        for split in fold.inner[:5]:
            assert not near(rows, split.train, split.test)
            assert not near(rows, np.append(split.train, split.test), fold.outer.test)
        if n_people > 1:
            assert not set(rows.person[fold.outer.train]) & set(rows.person[fold.outer.test])
    tested = np.bincount(np.concatenate([fold.outer.test for fold in folds]))
    assert set(tested) == {1 if n_people > 1 else 2}


@pytest.mark.parametrize("width", [20, 300])
def test_ridge_agrees_with_scikit_learn(width):
    rng = np.random.default_rng(0)
    design, targets = (rng.normal(size=(150, n)).astype(np.float32) for n in (width, 3))
    unit = np.square(design).sum() / len(design)
    for penalty, ours in zip(
        PENALTIES, ridge_path(design, targets, PENALTIES).swapaxes(0, 1), strict=True
    ):
        theirs = Ridge(penalty * unit, fit_intercept=False).fit(design, targets).coef_.T
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("width", [20, 450])
def test_outer_predictions_are_scikit_learns_whatever_the_designs_shape(width):
    rng = np.random.default_rng(0)
    design, targets = (rng.normal(size=(500, n)).astype(np.float32) for n in (width, 2))
    fold = make_outer_folds(make_rows([500]), repeats=1)[0]
    train, test = fold.outer.train, fold.outer.test
    unit = np.square(design[train]).sum() / len(train)
    theirs = Ridge(0.5 * unit, fit_intercept=False).fit(design[train], targets[train])
    (ours,) = tune(design, targets, [fold], [0.5]).predictions
    np.testing.assert_allclose(ours[-len(test) :], theirs.predict(design[test]), atol=1e-4)


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    designs = rng.normal(size=(8, 400, 12)).astype(np.float32)
    targets = rng.normal(size=(400, 4)).astype(np.float32)
    targets[:, 0] += designs[5, :, 0]
    targets[:, 1] += designs[2, :, 0] + 0.8 * designs[7, :, 1]
    folds = make_outer_folds(make_rows([400]), repeats=1)

    def choose(targets):
        options = {"n_electrodes": 8, "penalties": PENALTIES, "folds": folds, "n_kept": 4}
        return select(designs.__getitem__, targets=targets, **options)

    return choose, targets, folds


def test_further_electrodes_are_kept_only_where_they_help(problem):
    choose, targets, _ = problem
    chosen = choose(targets)
    used = [chosen.electrode[-1, chosen.mix[-1, :, n] > 0, n].tolist() for n in range(2)]
    assert used == [[5], [2, 7]]


def test_targets_do_not_affect_each_other(problem):
    choose, targets, _ = problem
    alone = np.hstack([choose(targets[:, [n]]).predictions for n in range(4)])
    np.testing.assert_allclose(choose(targets).predictions, alone, atol=1e-4)


def test_a_folds_prediction_knows_nothing_of_its_own_targets(problem):
    choose, targets, folds = problem
    test, changed = folds[0].outer.test, targets.copy()
    changed[test] = 50 * changed[test][::-1]
    before, after = choose(targets).predictions, choose(changed).predictions
    np.testing.assert_allclose(after[: len(test)], before[: len(test)], atol=1e-5)
    assert not np.allclose(after[len(test) :], before[len(test) :], atol=0.1)


def test_shifts_are_distinct_long_and_within_each_person():
    rows = make_rows([60, 40, 70], [0, 0, 1])
    orders = chance.shifted_rows(rows, 199, np.random.default_rng(0))
    np.testing.assert_array_equal(orders[:, 0], np.arange(170))
    assert (rows.person[orders] == rows.person[:, None]).all()
    assert sorted(orders[100, 1:] - 100) == list(range(9, 62))


def test_a_person_with_too_few_volumes_to_shift_is_refused():
    with pytest.raises(DataError, match=r"only 30 s.* needs 76 s"):
        chance.shifted_rows(make_rows([100, 15], [0, 1]), 199, np.random.default_rng(0))


def test_p_counts_the_observed_value_among_the_null_ones():
    assert chance.rank_p(np.array([0.5, 0.2, -1]), np.array([0.1, 0.2, 0.3])).tolist() == [
        0.25,
        0.75,
        1,
    ]


@given(st.lists(st.floats(1e-4, 1), min_size=1, max_size=40))
def test_discoveries_agree_with_scipy(p):
    p = np.array(p) ** 3
    np.testing.assert_array_equal(chance.discoveries(p), false_discovery_control(p) <= 0.05)


def test_drifts_and_confounds_leave_the_target_and_the_signal_stays():
    t, motion = 2.0 * np.arange(300), np.random.default_rng(0).normal(size=300)
    signal = np.sin(2 * np.pi * t / 30)
    raw = 1000 + t / 100 + 3 * np.cos(2 * np.pi * t / 400) + 5 * motion + signal
    basis = nuisance_basis(np.arange(300), 2.0, np.column_stack([motion, motion, np.ones(300)]))
    assert np.corrcoef(remove_nuisance(raw, basis), signal)[0, 1] > 0.98
