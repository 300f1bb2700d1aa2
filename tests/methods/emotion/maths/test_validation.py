import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh
from scipy.stats import ttest_rel
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import Ridge as SklearnRidge
from sklearn.model_selection import cross_val_predict
from sklearn.svm import SVC

from rtsource.methods.emotion.maths.decoder import fit_slope
from rtsource.methods.emotion.maths.design import Design
from rtsource.methods.emotion.maths.ridge import Ridge
from rtsource.methods.emotion.maths.svm import fit_svms, rbf_kernel
from rtsource.methods.emotion.maths.tangent import TangentSpace
from rtsource.methods.emotion.maths.targets import Target, probability_names
from rtsource.methods.emotion.maths.validation import Scores, paired_test

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(8, 80), st.sampled_from([0.3, 1.0, 30.0]))
def test_the_svm_is_scikit_learns(seed, n, cost):
    rng = np.random.default_rng(seed)
    signs = np.append([1, -1], rng.choice([1, -1, -1, 0], n - 2)).astype(np.int8)
    rows, new = rng.normal(size=(n, 5)) + 0.4 * signs[:, None], rng.normal(size=(20, 5))
    weights, intercepts = fit_svms(rbf_kernel(rows, rows), signs[None], cost)
    svc = SVC(C=cost, gamma="auto", class_weight="balanced").fit(
        rows[signs != 0], signs[signs != 0]
    )
    found = weights[0] @ rbf_kernel(rows, new)
    np.testing.assert_allclose(found, svc.decision_function(new) - svc.intercept_, atol=0.02)
    # With every weight at its bound, a whole range of intercepts is as good.
    costs = svc.class_weight_[(signs > 0) * 1] * (signs != 0)
    ours, theirs = (
        costs @ (1 - signs * (weights[0] @ rbf_kernel(rows, rows) + intercept)).clip(0)
        for intercept in (intercepts, svc.intercept_)
    )
    assert ours <= theirs + 0.01 * n


def test_an_svm_that_has_seen_one_class_answers_it():
    weights, intercepts = fit_svms(np.eye(3), np.array([[1, 1, 0], [-1, -1, -1]], np.int8), 1.0)
    assert not weights.any()
    assert intercepts.tolist() == [1, -1]


def design_of(labels, groups, stretches=None):
    return Design.of(np.array(labels), np.array(groups), 0 * np.array(groups), stretches)


@given(seeds, st.integers(12, 200), st.integers(1, 9))
def test_folds_keep_groups_whole_and_classes_in_proportion(seed, n_groups, size):
    classes = np.random.default_rng(seed).permutation(np.arange(n_groups) % 2)
    groups = np.arange(n_groups).repeat(size)
    folds = design_of(classes[groups], groups).folds()
    assert len(set(zip(groups, folds, strict=True))) == n_groups
    for each in (0, 1):
        own = folds[classes[groups] == each]
        assert np.ptp(np.bincount(own, minlength=5)) <= size
        assert (np.diff(own) >= 0).all()


def test_shuffles_move_pure_groups_and_stretches_whole_and_stay_inside_mixed_groups():
    labels, groups = [0, 0, 1, 1, 1, 0, 0, 1, 2, -1], [0, 0, 1, 1, 1, 2, 3, 3, 3, 3]
    design, rng = design_of(labels, groups), np.random.default_rng(0)
    rows = design.permuted(design.folds(), 50, rng)
    assert (rows[0] == labels).all()
    assert not np.ptp(rows[:, :2], axis=1).any()
    assert not np.ptp(rows[:, 2:5], axis=1).any()
    assert (np.sort(rows[:, 6:]) == [-1, 0, 1, 2]).all()
    assert (rows[:, 9] == -1).all()
    assert np.ptp(rows[:, :9], axis=0).all()
    stretches = np.arange(40) // 5
    design = design_of(stretches % 2, np.arange(40), stretches)
    rows = design.permuted(design.folds(), 50, rng)
    assert not np.ptp(rows.reshape(51, 8, 5), axis=2).any()
    assert len(np.unique(rows, axis=0)) > 20


@given(seeds)
def test_ridges_inner_folds_are_scikit_learns_refits(seed):
    rng, signs, folds = np.random.default_rng(seed), np.resize([1, -1], 30), np.arange(30) // 10
    rows = rng.normal(size=(30, 50)) + 0.3 * signs[:, None]
    rival = SklearnRidge(0.1 * rows.var(axis=0).sum())
    expected = cross_val_predict(rival, rows, signs, cv=3)
    merit = Ridge(rows @ rows.T, signs[None]).merit(folds == fold for fold in range(3))
    assert merit == pytest.approx(np.corrcoef(expected, signs)[0, 1], abs=1e-3)


def test_a_tangent_vectors_length_is_the_riemannian_distance():
    rows = np.random.default_rng(0).normal(size=(6, 4, 20))
    covariances = rows @ rows.mT
    space = TangentSpace.fit(covariances)
    centre = np.linalg.inv(space.whitener @ space.whitener)
    ratios = eigvalsh(covariances[0] + space.loading * np.eye(4), centre)
    assert np.linalg.norm(space(covariances)[0]) == pytest.approx(np.linalg.norm(np.log(ratios)))


@given(seeds, st.integers(2, 4))
def test_the_scores_are_scikit_learns(seed, n_classes):
    rng = np.random.default_rng(seed)
    truth = np.append(np.arange(n_classes), rng.integers(-1, n_classes, 30))
    said = rng.integers(n_classes, size=len(truth))
    scores = Scores.of(np.array([truth, truth]), np.array([said, said]))
    truth, said = truth[truth >= 0], said[truth >= 0]
    commonest = DummyClassifier().fit(truth, truth).predict(truth)
    assert scores.f1 == pytest.approx(metrics.f1_score(truth, said, average="macro"))
    assert scores.accuracy == pytest.approx(metrics.accuracy_score(truth, said))
    assert scores.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(truth, said))
    assert scores.majority == pytest.approx(metrics.accuracy_score(truth, commonest))
    assert scores.majority_f1 == pytest.approx(metrics.f1_score(truth, commonest, average="macro"))
    assert scores.p == 1  # a tie counts against it


def test_the_paired_test_is_scipys():
    first, second = np.random.default_rng(0).normal(size=(2, 9))
    assert paired_test(first - second) == pytest.approx(tuple(ttest_rel(first, second)))


def test_calibration_recovers_the_true_odds():
    rng = np.random.default_rng(0)
    labels = (rng.random(4000) < 0.2).astype(int)
    # Unit normals at ±1 have log odds of 2x, which is a softmax of ±x.
    decisions = rng.normal(2 * labels - 1)[:, None] * [-1, 1]
    assert fit_slope(decisions, labels) == pytest.approx(1, rel=0.1)


def test_any_column_and_class_gives_a_distinct_feature_name():
    targets = [
        Target(name="Valence", classes=("low", "high"), is_rating=True),
        Target(name="My mood", classes=("-1", "1", "so/so", "so so")),
    ]
    assert [name.removeprefix("emotion_") for name in probability_names(targets)] == [
        "valence",
        *(f"my_mood_{end}" for end in ("minus_1", "1", "so_so", "so_so_2")),
    ]
