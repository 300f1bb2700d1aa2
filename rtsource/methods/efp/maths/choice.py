"""The contest between the flexible print and two simple models, inside each fold.

With a few minutes of BOLD, a print of many weights can only approach a law that one weight states
exactly. So theta over alpha and alpha alone compete with it on the inner tests, and the winner is
taken outright.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.baselines import select_baseline
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.folds import Indices, OuterFold
from rtsource.methods.efp.maths.priors import PENALTIES, smooth_prior
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.selection import Selection, select

FLEXIBLE = "flexible"
MOST_ELECTRODES = 8

_MOST_PREDICTIONS = 2**26  # held at once; more targets than that allows are taken in turns


@dataclass(frozen=True)
class Choice:
    """Every model's selection, and which of them each fold took for each target.

    Attributes
    ----------
    winner
        Its place among the ``selections``, shape ``(n_folds, n_targets)``.
    predictions
        The winners' predictions of the outer tests, one fold after another.
    """

    selections: dict[str, Selection]
    winner: Indices
    predictions: Matrix

    def name_in(self, fold: int) -> str:
        """Return the model that a fold took for the first target. The last fold is the final."""
        return list(self.selections)[self.winner[fold, 0]]

    def electrode_in(self, fold: int) -> int:
        """Return the best electrode of that model."""
        return int(self.selections[self.name_in(fold)].electrode[fold, 0, 0])


def choose(
    data: Dataset,
    targets: Matrix,
    folds: Sequence[OuterFold],
    *,
    with_simple_models: bool = True,
    progress: Progress = no_progress,
) -> Choice:
    """Run the whole selection for each column of ``targets``."""
    basis = smooth_prior(data.bands, data.known)

    def select_flexible(some_targets: Matrix) -> Selection:
        return select(
            lambda electrode: data.lagged(electrode) @ basis,
            n_electrodes=data.n_electrodes,
            penalties=flexible_penalties(data),
            targets=some_targets,
            folds=folds,
            n_kept=MOST_ELECTRODES,
            progress=progress,
        )

    selections = {FLEXIBLE: _in_turns(select_flexible, targets, folds)}
    errors = [selections[FLEXIBLE].error]
    if with_simple_models:
        for name in ("theta_alpha", "alpha"):
            select_simple = partial(select_baseline, name, data, folds)
            selections[name] = _in_turns(select_simple, targets, folds)
        errors.append(selections["theta_alpha"].error * (1 - _head_start(data, folds)))
        errors.append(selections["alpha"].error)

    winner = np.argmin(errors, axis=0)
    winner_by_row = winner.repeat([len(fold.outer.test) for fold in folds], axis=0)
    predictions = np.choose(winner_by_row, [each.predictions for each in selections.values()])
    return Choice(selections=selections, winner=winner, predictions=predictions)


def flexible_penalties(data: Dataset) -> tuple[float, ...]:
    """Return the penalties that the flexible print tries."""
    # Rows between volumes repeat what their neighbours say, so they must not outvote the prior.
    repetition = len(data.rows) / data.rows.scored.sum()
    return tuple(penalty * repetition for penalty in PENALTIES)


def _head_start(data: Dataset, folds: Sequence[OuterFold]) -> Floats:
    """Return the share of its error that theta over alpha, which clinics train, is let off.

    The flexible print has more ways to fit the inner tests by luck. Its best luck grows with the
    logarithm of the number of electrodes tried, and matters less the more rows there are.
    """
    n_rows = np.array([[len(fold.inner_rows)] for fold in folds])
    return np.log(data.n_electrodes) / n_rows


def _in_turns(
    select_for: Callable[[Matrix], Selection], targets: Matrix, folds: Sequence[OuterFold]
) -> Selection:
    """Select for as many targets at a time as fit in memory."""
    n_targets = targets.shape[1]
    n_rows = sum(len(fold.inner_rows) + len(fold.outer.test) for fold in folds)
    n_predictions = MOST_ELECTRODES * n_rows * n_targets
    n_turns = min(1 + n_predictions // _MOST_PREDICTIONS, n_targets)
    parts = []
    for some_targets in np.array_split(targets, n_turns, axis=1):
        parts.append(select_for(np.ascontiguousarray(some_targets)))

    # The last axis of every field is that of the targets.
    joined = {}
    for field in fields(Selection):
        joined[field.name] = np.concatenate([getattr(part, field.name) for part in parts], axis=-1)
    return Selection(**joined)
