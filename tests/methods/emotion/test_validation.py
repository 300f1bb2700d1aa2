import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.svm import SVC

from rtsource.methods.emotion.maths.decoder import fit_slope
from rtsource.methods.emotion.maths.svm import fit_svms, rbf_kernel
from rtsource.methods.emotion.maths.targets import Target, probability_names
from rtsource.methods.emotion.maths.validation import Scores, make_folds, paired_test, permute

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


@given(seeds, st.integers(2, 200), st.integers(1, 9))
def test_a_group_is_never_split_between_folds(seed, n_groups, size):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.arange(n_groups * size) // size)
    folds = make_folds(groups, len(groups), rng)
    assert len(set(zip(groups, folds, strict=True))) == n_groups
    assert len(set(folds)) == (n_groups if n_groups <= 64 and len(groups) <= 320 else 10)


def test_shuffles_move_pure_groups_whole_and_stay_inside_mixed_ones():
    labels, groups = (
        np.array([0, 0, 1, 1, 1, 0, 0, 1, 2, -1]),
        np.array([0, 0, 1, 1, 1, 2, 3, 3, 3, 3]),
    )
    rows = permute(labels, groups, 50, np.random.default_rng(0))
    assert (rows[0] == labels).all()
    assert not np.ptp(rows[:, :2], axis=1).any()
    assert not np.ptp(rows[:, 2:5], axis=1).any()
    assert (np.sort(rows[:, 6:]) == [-1, 0, 1, 2]).all()
    assert (rows[:, 9] == -1).all()
    assert np.ptp(rows[:, :9], axis=0).all()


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
