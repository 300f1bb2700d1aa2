"""Folds, shuffles and the choice among methods, on vectors whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from rtsource.methods.emotion.maths.comparison import CrossValidation
from rtsource.methods.emotion.maths.design import Design
from rtsource.methods.emotion.maths.representations import View, Windows
from rtsource.methods.emotion.maths.ridge import Ridge
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.maths.tangent import TangentSpace
from rtsource.methods.emotion.maths.targets import Target
from rtsource.methods.emotion.maths.validation import Scores, paired_test

TARGET = Target(name="state", classes=("a", "b"))
LABELS = np.random.default_rng(0).permutation(np.arange(60) % 2)


def design_of(labels, groups=None, people=None):
    groups = np.arange(len(labels)) if groups is None else np.array(groups)
    people = np.zeros(len(labels), int) if people is None else np.array(people)
    return Design.of(np.array(labels), groups, people)


class Vectors:
    """A method that gives each trial's one window a vector, shifted by ``effect`` for its class."""

    def __init__(self, effect, seed, *, is_trusted=True, usable=None):
        self.vectors = np.random.default_rng(seed).normal(size=(60, 3))
        self.vectors[:, 0] += effect * LABELS
        self.is_trusted = is_trusted
        self.usable = np.ones(60, bool) if usable is None else usable

    def views(self, trainings):
        for training in trainings:
            yield View(
                training=training,
                filters=np.eye(3),
                transform=TangentSpace(loading=0.0, whitener=np.eye(3)),
                vectors=self.vectors,
                kernel=self.vectors @ self.vectors[training].T,
            )


def compare(methods, **settings):
    windows = Windows(
        volts=None,
        covariances=None,
        is_clean=np.ones(60, bool),
        trial=np.arange(60),
        designs={TARGET: design_of(LABELS)},
    )
    training = EmotionTraining(permutations=39, **settings)
    return CrossValidation(windows, TARGET, training, np.random.default_rng(0)).compare(methods)


def test_a_methods_score_is_that_of_fitting_each_fold_apart():
    method = Vectors(effect=1.0, seed=1)
    folds = design_of(LABELS).folds()
    said = np.empty(60, int)
    for fold in range(5):
        train = method.vectors[folds != fold]
        ridge = Ridge(train @ train.T, 2 * LABELS[None, folds != fold] - 1)
        decisions = ridge.weights @ train @ method.vectors[folds == fold].T + ridge.intercepts
        said[folds == fold] = decisions[0] > 0
    found = compare({"tangent": method}, method="tangent")
    assert list(found.scores) == ["tangent"]
    assert found.scores["tangent"].balanced_accuracy == balanced_accuracy_score(LABELS, said)
    assert (found.n_folds, len(found.scores["tangent"].null)) == (5, 39)


def test_a_much_better_method_is_chosen_and_kept_as_the_readout():
    better = Vectors(effect=6.0, seed=2)
    found = compare({"tangent": Vectors(effect=0.0, seed=1), "loreta": better})
    assert found.chosen == "loreta"
    assert found.scores["auto"].accuracy == found.scores["loreta"].accuracy == 1
    assert found.scores["auto"].p == 1 / 40
    assert abs(found.scores["auto"].null.mean() - 0.5) < 0.05
    classifier = found.readout.classifier
    decisions = better.vectors @ classifier.weights[0] + classifier.intercepts[0]
    assert ((decisions > 0) == LABELS).all()
    assert found.readout.slope > 1


@pytest.mark.parametrize(("lead", "chosen"), [(1.85, "tangent"), (2.0, "loreta")])
def test_the_first_method_is_kept_unless_another_leads_by_two_standard_errors(lead, chosen):
    folds = design_of(LABELS).folds()

    def merit(method):
        ridge = Ridge(method.vectors @ method.vectors.T, 2 * LABELS[None] - 1)
        return np.arctanh(ridge.merit(folds == fold for fold in range(5)))

    first = Vectors(effect=1.0, seed=1)
    rivals = (Vectors(effect, seed=1) for effect in np.arange(1, 3, 0.02))
    rival = next(each for each in rivals if merit(each) > merit(first) + lead / np.sqrt(60))
    assert compare({"tangent": first, "loreta": rival}).chosen == chosen


def test_the_method_that_is_kept_is_the_winner_on_all_trials_whichever_won_the_folds(monkeypatch):
    winners = np.zeros((5 + 1, 1 + 39), int)
    winners[-1, 0] = 1
    monkeypatch.setattr(CrossValidation, "_winners", lambda *arguments: winners)
    found = compare({"tangent": Vectors(0.0, 1), "loreta": Vectors(6.0, 2)})
    assert found.chosen == "loreta"
    assert found.scores["auto"].accuracy == found.scores["tangent"].accuracy


def test_a_method_that_uses_artifacts_is_scored_but_never_chosen():
    found = compare({"tangent": Vectors(0.0, 1), "loreta": Vectors(6.0, 2, is_trusted=False)})
    assert (found.chosen, found.scores["loreta"].accuracy) == ("tangent", 1)
    assert found.scores["auto"].accuracy == found.scores["tangent"].accuracy


def test_only_usable_windows_are_scored_unless_a_fold_would_have_none_to_train_on():
    most = np.arange(60) % 10 > 0
    one_fold = design_of(LABELS).folds() == 0
    methods = {"tangent": Vectors(6.0, 1, usable=most), "loreta": Vectors(6.0, 1, usable=one_fold)}
    scores = compare(methods, method="tangent").scores
    assert (scores["tangent"].n_trials, scores["loreta"].n_trials) == (54, 60)


@pytest.mark.parametrize(("n_runs", "count", "n_folds"), [(10, None, 10), (11, None, 5), (6, 3, 3)])
def test_up_to_ten_runs_are_left_out_one_by_one(n_runs, count, n_folds):
    runs = np.arange(4 * n_runs) // 4
    folds = design_of(np.arange(4 * n_runs) % 2, runs).folds(count)
    assert sorted(set(folds)) == list(range(n_folds))
    assert len(set(zip(runs, folds, strict=True))) == n_runs


def test_folds_take_neighbouring_trials_of_each_class_and_no_fold_is_empty():
    assert design_of([0, 1] * 5).folds(2).tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 1, 1]
    assert design_of([0, 1] * 3).folds().tolist() == [0, 0, 1, 1, 2, 2]
    assert design_of([0, 1, 2]).folds().max() == 1
    assert design_of([0, 1] * 3).folds(6).tolist() == [0, 1, 2, 3, 4, 5]


def test_people_are_held_out_whole_and_trade_no_labels_with_each_other():
    people = np.arange(12) // 6
    design = design_of([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1], people=people)
    assert design.folds().tolist() == people.tolist()
    rows = design.permuted(design.folds(), 30, np.random.default_rng(0))
    assert (rows[:, :6].sum(axis=1) == 1).all()
    assert np.ptp(rows, axis=0).all()


@pytest.mark.parametrize(("n_trials", "stays_in_its_fold"), [(20, True), (19, False)])
def test_labels_are_shuffled_within_folds_that_have_four_trials(n_trials, stays_in_its_fold):
    design = design_of(np.arange(n_trials) % 2)
    folds = design.folds()
    rows = design.permuted(folds, 30, np.random.default_rng(0))
    counts = np.array([rows[:, folds == fold].sum(axis=1) for fold in range(5)])
    assert (not np.ptp(counts, axis=1).any()) == stays_in_its_fold


def test_a_run_of_both_classes_trades_no_labels_with_runs_of_one():
    labels = [0, 1, 0, 1, *np.arange(40) % 2]
    design = design_of(labels, groups=[0, 0, 0, 0, *range(1, 41)])
    rows = design.permuted(design.folds(), 30, np.random.default_rng(0))
    assert (rows[:, :4].sum(axis=1) == 2).all()
    assert np.ptp(rows, axis=0).all()


def test_a_design_that_allows_no_test_has_no_shuffles_and_no_p():
    design = replace(design_of(LABELS), is_testable=False)
    rows = design.permuted(design.folds(), 30, np.random.default_rng(0))
    assert rows.tolist() == [LABELS.tolist()]
    assert Scores.of(rows, rows).p is None


def test_each_shuffle_is_scored_against_its_own_labels():
    labels = np.array([[0, 0, 1, 1, 2], [0, 1, 2, 1, 0], [2, 1, 0, 0, 1], [1, 1, 2, 0, 0]])
    said = np.array([[0, 1, 1, 1, 0], [0, 1, 2, 1, 0], [0, 0, 1, 1, 2], [1, 0, 0, 0, 1]])
    scores = Scores.of(labels, said)
    assert scores.null == pytest.approx([1, 0, 1 / 3])
    assert scores.summary() == pytest.approx(
        {
            "f1": (0.5 + 0.8 + 0) / 3,
            "accuracy": 3 / 5,
            "balanced_accuracy": 1 / 2,
            "p": 2 / 4,
            "majority": 2 / 5,
            "majority_f1": 4 / 21,
            "chance": 1 / 3,
            "n_trials": 5,
        }
    )


def test_a_groups_null_is_the_mean_of_its_peoples():
    one = Scores.of(np.array([[0, 1]] * 3), np.array([[0, 1], [0, 0], [1, 0]]))
    other = Scores.of(np.array([[0, 1]] * 4), np.array([[0, 0], [0, 1], [0, 0], [0, 1]]))
    group = Scores.mean([one, other])
    assert (group.accuracy, group.n_trials, group.null.tolist()) == (0.75, 4, [0.75, 0.25])


def test_equal_differences_cannot_be_tested_but_small_ones_can():
    assert np.isnan(paired_test(np.full(4, 0.1))).all()
    assert paired_test(np.array([0.001, 0.003]))[0] == pytest.approx(2)
