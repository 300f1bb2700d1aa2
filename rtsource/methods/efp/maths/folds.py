"""Nested splits of time series into training and test rows, with a margin between them."""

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


def make_nests(
    rows: Rows, *, repeats: int, random_inner: np.random.Generator | None = None
) -> list[OuterFold]:
    """Return a nest for each outer fold, and last the nest of the final model, which tests nothing.

    The outer folds are whole people if there are several, and otherwise five long blocks whose
    edges move with each repeat. The other outer folds serve as inner folds, so that two nests
    share each training set; ``random_inner`` draws the paper's 30 random 80/20 splits instead.
    """
    n_people = len(np.unique(rows.person))
    if n_people > 1:
        partitions = [rows.person]
    else:
        place = np.arange(len(rows)) * N_FOLDS / len(rows)
        partitions = [(place + r / repeats).astype(np.intp) % N_FOLDS for r in range(repeats)]
    held_out = [(folds, folds == fold) for folds in partitions for fold in np.unique(folds)]
    held_out.append((partitions[0], np.zeros(len(rows), bool)))
    nests = []
    for folds, test in held_out:
        inner = _random_tests(~test, random_inner) if random_inner else _other_folds(folds, ~test)
        splits = tuple(_split(rows, part, part | test, away_from=test) for part in inner)
        nests.append(OuterFold(splits, _split(rows, test, test)))
    fewest = min(len(split.train) for nest in nests for split in nest.inner)
    if fewest < _LEAST_TRAINING_ROWS:
        raise DataError(
            f"That is too little data: of {len(rows)} rows, an inner split keeps {fewest} to train "
            f"on, once a margin of {MARGIN_S:g} s around its tests is left out. Add runs."
        )
    return nests


def _other_folds(folds: Indices, kept: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    others = np.unique(folds[kept])
    if len(others) == 1:
        folds = (np.cumsum(kept) - 1) * N_FOLDS // kept.sum()
    elif len(others) > N_FOLDS:
        folds = folds % N_FOLDS
    return [kept & (folds == fold) for fold in np.unique(folds[kept])]


def _random_tests(kept: NDArray[np.bool_], rng: np.random.Generator) -> list[NDArray[np.bool_]]:
    blocks = (np.cumsum(kept) - 1) * _RANDOM_BLOCKS // kept.sum()
    draws = (rng.permutation(_RANDOM_BLOCKS)[: _RANDOM_BLOCKS // 5] for _ in range(_RANDOM_SPLITS))
    return [kept & np.isin(blocks, draw) for draw in draws]


def _split(
    rows: Rows,
    test: NDArray[np.bool_],
    untrained: NDArray[np.bool_],
    away_from: NDArray[np.bool_] | None = None,
) -> Split:
    if away_from is not None:
        test = test & ~_near(rows, away_from)
    return Split(np.flatnonzero(~_near(rows, untrained)), np.flatnonzero(test & rows.scored))


def _near(rows: Rows, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    clock = rows.time_s + rows.run * (rows.time_s.max() + 2 * MARGIN_S)
    first = np.searchsorted(clock[chosen], clock - MARGIN_S)
    return np.searchsorted(clock[chosen], clock + MARGIN_S, "right") > first
