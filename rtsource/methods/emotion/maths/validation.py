"""Folds, permutations and scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from rtsource.core.signal import Floats
from rtsource.methods.emotion.maths.targets import UNLABELLED, Labels

Indexes = NDArray[np.intp]

N_FOLDS = 10
MOST_GROUPS_LEFT_OUT_SINGLY = 64
MOST_WINDOWS_LEFT_OUT_SINGLY = 320

_ROUNDING = 1e-9


def make_folds(groups: Indexes, n_windows: int, rng: np.random.Generator) -> Indexes:
    """Return each trial's fold: its group alone, or with many, one of ten sets of groups."""
    numbers = np.unique(groups, return_inverse=True)[1]
    n_groups = numbers.max() + 1
    if n_groups <= MOST_GROUPS_LEFT_OUT_SINGLY and n_windows <= MOST_WINDOWS_LEFT_OUT_SINGLY:
        return numbers
    return rng.permutation(n_groups)[numbers] % N_FOLDS


def permute(labels: Labels, groups: Indexes, count: int, rng: np.random.Generator) -> Labels:
    """Return the labels, and below them ``count`` shuffles that respect the groups.

    Trials of one group are alike whatever their labels. So groups of one class trade labels whole,
    and a group of several classes is shuffled within itself.
    """
    rows = np.tile(labels, (count + 1, 1))
    labelled = labels != UNLABELLED
    pure = []
    for group in np.unique(groups[labelled]):
        members = np.flatnonzero(labelled & (groups == group))
        if np.ptp(labels[members]):
            rows[1:, members] = rng.permuted(rows[1:, members], axis=1)
        else:
            pure.append(members)
    traded = rng.permuted(rows[1:, [members[0] for members in pure]], axis=1)
    for members, column in zip(pure, traded.T, strict=True):
        rows[1:, members] = column[:, np.newaxis]
    return rows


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
        The balanced accuracy under each permutation of the labels.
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
        truly, said = labels[:, labelled] == classes, predicted[:, labelled] == classes
        hits, counts = (truly & said).sum(axis=2), truly.sum(axis=2)
        balanced = (hits / counts).mean(axis=0)
        majority = counts[:, 0].max() / labelled.sum()
        return cls(
            f1=float((2 * hits / (counts + said.sum(axis=2)))[:, 0].mean()),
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
        means: dict[str, Any] = {
            key: np.mean([vars(one)[key] for one in people], 0) for key in vars(people[0])
        }
        means["n_trials"] = sum(one.n_trials for one in people)
        return cls(**means)

    @property
    def p(self) -> float:
        """The chance of so high a balanced accuracy if the labels meant nothing."""
        n_as_high = (self.null >= self.balanced_accuracy - _ROUNDING).sum()
        return float((1 + n_as_high) / (1 + len(self.null)))

    def summary(self) -> dict[str, float]:
        """Return the scores by name, with the p-value in place of the null."""
        fields = {key: value for key, value in vars(self).items() if key != "null"}
        return dict(list(fields.items())[:3]) | {"p": self.p} | fields


def paired_test(differences: Floats) -> tuple[float, float]:
    """Return Student's t of two or more people's differences, and its two-sided p-value.

    Both are NaN if everybody differs by the same amount, as when all scores are perfect.
    """
    spread = differences.std(ddof=1)
    if spread < _ROUNDING:
        return np.nan, np.nan
    t = differences.mean() / spread * np.sqrt(len(differences))
    return float(t), float(2 * stdtr(len(differences) - 1, -abs(t)))
