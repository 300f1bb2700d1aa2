"""A column's folds, and the shuffles of its labels that drift cannot tell from the true ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtsource.methods.emotion.maths.targets import UNLABELLED, Labels

Indexes = NDArray[np.intp]

N_FOLDS = 5
MOST_RUNS_LEFT_OUT_SINGLY = 10

_MIXED = -2
_FEWEST_IN_A_FOLD = 4  # with fewer, shuffles within the folds would be too few


@dataclass(frozen=True, eq=False)
class Design:
    """One column's trials, in the order of time.

    Attributes
    ----------
    units
        Trials of one unit are one observation, and change their label together.
    blocks
        Trials of one block stay on one side of every split. Each unit lies in one block.
    is_testable
        False if the classes come in too few stretches for a p-value.
    """

    labels: Labels
    units: Indexes
    blocks: Indexes
    is_testable: bool = True

    @classmethod
    def of(
        cls, labels: Labels, groups: Indexes, people: Indexes, stretches: Indexes | None = None
    ) -> "Design":
        """Hold out whole people if there are several, and else whole groups and stretches."""
        is_mixed = _class_of(labels, groups)[groups] == _MIXED
        units = np.where(is_mixed, len(groups) + np.arange(len(groups)), groups)
        units = units if stretches is None else stretches
        return cls(labels, units, _joined(people if np.ptp(people) else groups, units))

    def folds(self, count: int | None = None) -> Indexes:
        """Return each trial's fold: neighbouring blocks, with a like share of every class.

        Leaving one trial out would tilt the training set against that trial's class.
        """
        classes = _class_of(self.labels, self.blocks)
        kinds = [np.flatnonzero(classes == each) for each in np.unique(classes)]
        kinds = [blocks for blocks in kinds if classes[blocks[0]] != UNLABELLED]
        n_blocks = sum(map(len, kinds))
        are_runs = len(kinds) == 1
        if n_blocks <= (count or are_runs * MOST_RUNS_LEFT_OUT_SINGLY):
            return self.blocks
        count = max(2, min(count or N_FOLDS, max(map(len, kinds))))
        folds = 0 * classes
        for blocks in kinds:
            folds[blocks] = (np.arange(len(blocks)) + 0.5) * count // len(blocks)
        return folds[self.blocks]

    def permuted(self, folds: Indexes, count: int, rng: np.random.Generator) -> Labels:
        """Return the labels, and below them ``count`` shuffles, or none if there is no test.

        Blocks of one class trade labels whole, and a mixed block's units trade within it.
        """
        labelled = self.labels != UNLABELLED
        classes = _class_of(self.labels, self.blocks)
        rows = np.tile(self.labels, (1 + count * self.is_testable, 1))
        is_pure = classes[self.blocks] != _MIXED
        by_fold = (classes >= 0).sum() >= _FEWEST_IN_A_FOLD * len(set(folds[labelled]))
        strata = np.where(is_pure, -1 - folds * by_fold, self.blocks)
        traders = np.where(is_pure, self.blocks, self.units)
        for stratum in np.unique(strata[labelled]):
            members = np.flatnonzero(labelled & (strata == stratum))
            _, first, trader = np.unique(traders[members], return_index=True, return_inverse=True)
            rows[1:, members] = rng.permuted(rows[1:, members[first]], axis=1)[:, trader]
        return rows


def _class_of(labels: Labels, sets: Indexes) -> Labels:
    """Return each set's one class, or that it is mixed or unlabelled."""
    found = [set(labels[sets == each].tolist()) - {UNLABELLED} for each in range(sets.max() + 1)]
    return np.array([_MIXED if len(own) > 1 else min(own, default=UNLABELLED) for own in found])


def _joined(first: Indexes, second: Indexes) -> Indexes:
    """Number the sets that arise if trials with either number in common belong together."""
    from scipy.sparse.csgraph import connected_components

    others = first.max() + 1 + second
    links = sparse.csr_array((np.ones(len(first)), (first, others)), (others.max() + 1,) * 2)
    return np.unique(connected_components(links, directed=False)[1][first], return_inverse=True)[1]
