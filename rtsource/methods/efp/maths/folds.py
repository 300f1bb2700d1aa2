"""Nested splits of time series into training and test rows, with a margin between them.

A score is honest only if its test rows played no part in any choice. So each outer fold sets some
rows aside, and splits the rest again into inner folds, on which the electrode and the penalty are
chosen. EEG and BOLD change slowly, so rows near a test row are kept out of its training set too.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats

Indices: TypeAlias = NDArray[np.intp]

N_FOLDS = 5
MARGIN_S = 16.0
"""No training row is this near a test row: it covers the history and the windows around it."""

_LEAST_TRAINING_ROWS = 5
_RANDOM_SPLITS = 30
_RANDOM_BLOCKS = 20


@dataclass(frozen=True)
class Rows:
    """Where each row of a regression comes from. Rows are in order of person, run and time.

    ``scored`` marks those at a volume's time, the only ones that are ever tested.
    """

    person: Indices
    run: Indices
    time_s: Floats
    scored: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.run)


@dataclass(frozen=True)
class Split:
    """The rows to train on, and the rows to test."""

    train: Indices
    test: Indices


@dataclass(frozen=True)
class OuterFold:
    """Inner splits, which make every choice, and the outer split that scores those choices."""

    inner: tuple[Split, ...]
    outer: Split

    @property
    def inner_rows(self) -> Indices:
        return np.concatenate([split.test for split in self.inner])


def make_outer_folds(
    rows: Rows, *, repeats: int, random_inner: np.random.Generator | None = None
) -> list[OuterFold]:
    """Return the outer folds, and last one more for the final model, which holds nothing out.

    The outer folds are whole people if there are several, and otherwise five long blocks whose
    edges move with each repeat. The other outer folds serve as inner folds, so that two outer folds
    share each training set. With ``random_inner``, the paper's 30 random 80/20 splits are drawn
    instead.
    """
    partitions = _partitions(rows, repeats)
    folds = []
    for parts in partitions:
        for part in np.unique(parts):
            folds.append(_outer_fold(rows, parts, test=parts == part, rng=random_inner))
    nothing = np.zeros(len(rows), bool)
    folds.append(_outer_fold(rows, partitions[0], test=nothing, rng=random_inner))

    fewest = min(len(split.train) for fold in folds for split in fold.inner)
    if fewest < _LEAST_TRAINING_ROWS:
        raise DataError(
            f"That is too little data: of {len(rows)} rows, an inner split keeps {fewest} to train "
            f"on, once a margin of {MARGIN_S:g} s around its tests is left out. Add runs."
        )
    return folds


def _partitions(rows: Rows, repeats: int) -> list[Indices]:
    """Return, for each repeat, the number of the part that each row belongs to."""
    if len(np.unique(rows.person)) > 1:
        return [rows.person]
    place = np.arange(len(rows)) * N_FOLDS / len(rows)
    return [(place + repeat / repeats).astype(np.intp) % N_FOLDS for repeat in range(repeats)]


def _outer_fold(
    rows: Rows, parts: Indices, test: NDArray[np.bool_], rng: np.random.Generator | None
) -> OuterFold:
    if rng:
        inner_tests = _random_tests(~test, rng)
    else:
        inner_tests = _other_parts(parts, ~test)
    near_test = _near(rows, test)
    inner = []
    for inner_test in inner_tests:
        train = ~_near(rows, inner_test | test)
        inner.append(_split(rows, train=train, test=inner_test & ~near_test))
    return OuterFold(inner=tuple(inner), outer=_split(rows, train=~near_test, test=test))


def _other_parts(parts: Indices, kept: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    """Return the inner tests: the kept parts, cut up if there is one, and pooled if many."""
    n_parts = len(np.unique(parts[kept]))
    if n_parts == 1:
        parts = (np.cumsum(kept) - 1) * N_FOLDS // kept.sum()
    elif n_parts > N_FOLDS:
        parts = parts % N_FOLDS
    return [kept & (parts == part) for part in np.unique(parts[kept])]


def _random_tests(kept: NDArray[np.bool_], rng: np.random.Generator) -> list[NDArray[np.bool_]]:
    blocks = (np.cumsum(kept) - 1) * _RANDOM_BLOCKS // kept.sum()
    draws = (rng.permutation(_RANDOM_BLOCKS)[: _RANDOM_BLOCKS // 5] for _ in range(_RANDOM_SPLITS))
    return [kept & np.isin(blocks, draw) for draw in draws]


def _split(rows: Rows, *, train: NDArray[np.bool_], test: NDArray[np.bool_]) -> Split:
    return Split(train=np.flatnonzero(train), test=np.flatnonzero(test & rows.scored))


def _near(rows: Rows, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return which rows lie within the margin of a chosen row of the same run."""
    # All the runs are put on one clock, further apart than the margin.
    clock = rows.time_s + rows.run * (rows.time_s.max() + 2 * MARGIN_S)
    first = np.searchsorted(clock[chosen], clock - MARGIN_S)
    stop = np.searchsorted(clock[chosen], clock + MARGIN_S, side="right")
    return stop > first
