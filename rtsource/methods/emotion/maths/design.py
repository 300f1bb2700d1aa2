"""How one column's trials are split into folds, and how its labels are shuffled.

Trials that are close in time are alike whatever their labels, because EEG drifts. If they fell on
both sides of a split, drift alone would be decoded. So they are held out together. For the same
reason a shuffle moves labels in the same stretches as they came in, and drift then helps the
shuffled labels as much as the true ones.
"""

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
        """Hold out whole people if there are several, and else whole groups and stretches.

        Each argument has a number for every trial. The units are the ``stretches``, if given.
        Otherwise a group of one class is a unit, and so is each trial of a mixed group.
        """
        if stretches is None:
            is_mixed = _class_of(labels, groups)[groups] == _MIXED
            own_numbers = len(groups) + np.arange(len(groups))
            units = np.where(is_mixed, own_numbers, groups)
        else:
            units = stretches
        has_several_people = np.ptp(people) > 0
        held_out_together = people if has_several_people else groups
        return cls(labels=labels, units=units, blocks=_joined(held_out_together, units))

    def folds(self, count: int | None = None) -> Indexes:
        """Return each trial's fold: neighbouring blocks, with a like share of every class.

        Leaving one trial out would tilt the training set against that trial's class.
        """
        classes = _class_of(self.labels, self.blocks)
        blocks_by_class = [
            np.flatnonzero(classes == each) for each in np.unique(classes) if each != UNLABELLED
        ]
        sizes = [len(blocks) for blocks in blocks_by_class]
        if count:
            is_fold_a_block = sum(sizes) <= count
        else:
            # Blocks that all mix the classes are runs, and a few runs are left out one by one.
            are_runs = len(blocks_by_class) == 1
            is_fold_a_block = are_runs and sum(sizes) <= MOST_RUNS_LEFT_OUT_SINGLY
        if is_fold_a_block or not sizes:
            return self.blocks

        count = max(2, min(count or N_FOLDS, max(sizes)))
        fold_of_block = np.zeros_like(classes)
        for blocks in blocks_by_class:
            fold_of_block[blocks] = (np.arange(len(blocks)) + 0.5) * count // len(blocks)
        return fold_of_block[self.blocks]

    def permuted(self, folds: Indexes, count: int, rng: np.random.Generator) -> Labels:
        """Return the labels, and below them ``count`` shuffles, or none if there is no test.

        Blocks of one class trade their labels whole, within their fold if it has enough of them.
        In a block that mixes classes, the units trade labels among themselves.
        """
        labelled = self.labels != UNLABELLED
        classes = _class_of(self.labels, self.blocks)
        is_pure = classes[self.blocks] != _MIXED

        # Labels move only within a stratum. Those of pure blocks are numbered below zero.
        n_pure_blocks = (classes >= 0).sum()
        if n_pure_blocks >= _FEWEST_IN_A_FOLD * len(set(folds[labelled])):
            strata = np.where(is_pure, -1 - folds, self.blocks)
        else:
            strata = np.where(is_pure, -1, self.blocks)
        traders = np.where(is_pure, self.blocks, self.units)

        n_shuffles = count if self.is_testable else 0
        rows = np.tile(self.labels, (1 + n_shuffles, 1))
        for stratum in np.unique(strata[labelled]):
            members = np.flatnonzero(labelled & (strata == stratum))
            _, first, trader = np.unique(traders[members], return_index=True, return_inverse=True)
            shuffled = rng.permuted(rows[1:, members[first]], axis=1)
            rows[1:, members] = shuffled[:, trader]
        return rows


def _class_of(labels: Labels, sets: Indexes) -> Labels:
    """Return each set's one class, or else ``_MIXED`` or ``UNLABELLED``."""
    classes = np.full(sets.max() + 1, UNLABELLED)
    for number in range(len(classes)):
        found = set(labels[sets == number].tolist()) - {UNLABELLED}
        if len(found) > 1:
            classes[number] = _MIXED
        elif found:
            classes[number] = found.pop()
    return classes


def _joined(first: Indexes, second: Indexes) -> Indexes:
    """Number the sets that arise if trials with either number in common belong together."""
    from scipy.sparse.csgraph import connected_components

    # In this graph every number is a node, and every trial links its two numbers.
    second_nodes = first.max() + 1 + second
    n_nodes = second_nodes.max() + 1
    links = sparse.csr_array((np.ones(len(first)), (first, second_nodes)), shape=(n_nodes, n_nodes))
    _, component = connected_components(links, directed=False)
    _, numbers = np.unique(component[first], return_inverse=True)
    return numbers
