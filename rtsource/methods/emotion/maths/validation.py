"""Held-out scores, and their tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.targets import UNLABELLED, Labels

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Scores:
    """Held-out scores of trials.

    Attributes
    ----------
    f1
        The macro average over classes.
    majority, majority_f1
        The accuracy and the F1 of always answering the commonest class.
    null
        The balanced accuracy under each permutation of the labels; empty if there is no test.
    """

    f1: float
    accuracy: float
    balanced_accuracy: float
    majority: float
    majority_f1: float
    chance: float
    n_trials: int
    null: Floats

    @classmethod
    def of(cls, labels: Labels, predicted: Labels) -> "Scores":
        """Score the first row of ``(1 + n_permutations, n_trials)`` against the others."""
        labelled = labels[0] != UNLABELLED
        classes = np.unique(labels[0, labelled])[:, np.newaxis, np.newaxis]
        # These are (n_classes, n_labellings, n_trials), and the first labelling is the true one.
        truly = labels[:, labelled] == classes
        said = predicted[:, labelled] == classes
        hits = (truly & said).sum(axis=2)
        counts = truly.sum(axis=2)
        balanced = (hits / counts.clip(1)).mean(axis=0)
        majority = counts[:, 0].max() / labelled.sum()
        f1_by_class = 2 * hits / (counts + said.sum(axis=2)).clip(1)
        return cls(
            f1=float(f1_by_class[:, 0].mean()),
            accuracy=float(hits[:, 0].sum() / labelled.sum()),
            balanced_accuracy=float(balanced[0]),
            majority=float(majority),
            majority_f1=float(2 * majority / (1 + majority) / len(classes)),
            chance=1 / len(classes),
            n_trials=int(labelled.sum()),
            null=balanced[1:],
        )

    @classmethod
    def mean(cls, people: list["Scores"]) -> "Scores":
        """Average over people. The null is then that of the mean, and the trials are summed."""
        n_null = min(len(one.null) for one in people)
        each = [vars(one) | {"null": one.null[:n_null]} for one in people]
        means: dict[str, Any] = {key: np.mean([one[key] for one in each], 0) for key in each[0]}
        means["n_trials"] = sum(one.n_trials for one in people)
        return cls(**means)

    @property
    def p(self) -> float | None:
        """The chance of so high a balanced accuracy if the labels meant nothing."""
        if not len(self.null):
            return None
        n_as_high = (self.null >= self.balanced_accuracy - _ROUNDING).sum()
        return float((1 + n_as_high) / (1 + len(self.null)))

    def summary(self) -> dict[str, Any]:
        """Return the scores by name, with the p-value in place of the null."""
        return {
            "f1": self.f1,
            "accuracy": self.accuracy,
            "balanced_accuracy": self.balanced_accuracy,
            "p": self.p,
            "majority": self.majority,
            "majority_f1": self.majority_f1,
            "chance": self.chance,
            "n_trials": self.n_trials,
        }


def paired_test(differences: Floats) -> tuple[float, float]:
    """Return Student's t of two or more people's differences, and its two-sided p-value.

    Both are NaN if everybody differs by the same amount, as when all scores are perfect.
    """
    spread = differences.std(ddof=1)
    if spread < _ROUNDING:
        return np.nan, np.nan
    t = differences.mean() / spread * np.sqrt(len(differences))
    return float(t), float(2 * stdtr(len(differences) - 1, -abs(t)))
