"""Choosing electrodes and penalties inside each fold, for many targets at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.core.threads import map_in_threads
from rtsource.methods.efp.maths.folds import Indices, OuterFold
from rtsource.methods.efp.maths.ridge import Matrix, Tuned, tune

# To count, an electrode must cut the inner error by this share, plus what chance would.
_LEAST_GAIN = 0.01
_CHANCE_GAIN_ROWS = 15.0
_EVIDENCE_OF_A_ROW = 0.15  # independent rows would give 0.5
_LEAST_SHARE = 0.1  # of the best model's


@dataclass(frozen=True)
class Selection:
    """What each fold chose for each target, and how that did on the outer tests.

    Attributes
    ----------
    electrode, penalty, mix
        Shape ``(n_folds, n_kept, n_targets)``, the best first. The model is the sum of those
        models, each times its ``mix``, which may be 0.
    error
        The best model's squared error on the inner tests, less the share that further electrodes
        have clearly taken off it. Shape ``(n_folds, n_targets)``.
    predictions
        Of the outer tests, one fold after another, shape ``(n_tested, n_targets)``.
    electrode_r, electrode_nmse
        The outer scores of every electrode alone, shape ``(n_electrodes, n_targets)``.
    """

    electrode: Indices
    penalty: Matrix
    mix: Floats
    error: Floats
    predictions: Matrix
    electrode_r: Floats
    electrode_nmse: Floats


def tested_rows(folds: Sequence[OuterFold]) -> Indices:
    """Return the rows of the outer tests, one fold after another."""
    return np.concatenate([fold.outer.test for fold in folds])


def scores(predictions: np.ndarray, truth: np.ndarray) -> tuple[Floats, Floats]:
    """Return each column's Pearson correlation, and squared error over the truth's variance."""
    predictions = predictions.astype(float)
    truth = truth.astype(float)
    covariance = ((predictions - predictions.mean(axis=0)) * truth).mean(axis=0)
    r = covariance / np.maximum(predictions.std(axis=0) * truth.std(axis=0), 1e-30)
    return r, ((predictions - truth) ** 2).mean(axis=0) / truth.var(axis=0)


def select(
    design_of: Callable[[int], Matrix],
    *,
    n_electrodes: int,
    penalties: Sequence[float],
    targets: Matrix,
    folds: Sequence[OuterFold],
    n_kept: int = 1,
    progress: Progress = no_progress,
) -> Selection:
    """Make every choice on inner splits alone, in three steps.

    1. Fit a model to each electrode's design, and keep the best ``n_kept``.
    2. Average these by their evidence: with little data, the single best is often a fluke.
    3. Add more of any of them that cuts the error by more than chance would.
    """
    kept = _Kept(folds, n_kept, targets.shape[1])
    truth = targets[tested_rows(folds)]

    def screen(electrode: int) -> Tuned:
        return tune(design_of(electrode), targets, folds, penalties)

    electrode_scores = []
    for electrode, tuned in enumerate(map_in_threads(screen, range(n_electrodes))):
        progress("Screening electrodes", electrode / n_electrodes)
        electrode_scores.append(scores(_outer_parts(tuned.predictions, folds), truth))
        kept.admit(electrode, tuned)
    kept.rank()

    mixes = []
    final_errors = []
    mixed_predictions = []
    for fold, errors, predictions in zip(folds, kept.error, kept.predictions, strict=True):
        rows = fold.inner_rows
        mix, share_left = _mix(predictions[:, : len(rows)], errors, targets[rows])
        final_errors.append(errors[0] * share_left)
        mixes.append(mix)
        mixed_predictions.append(np.einsum("kit,kt->it", predictions, mix.astype(np.float32)))
    electrode_r, electrode_nmse = np.swapaxes(electrode_scores, 0, 1)
    return Selection(
        electrode=kept.electrode,
        penalty=kept.penalty,
        mix=np.array(mixes),
        error=np.array(final_errors),
        predictions=_outer_parts(mixed_predictions, folds),
        electrode_r=electrode_r,
        electrode_nmse=electrode_nmse,
    )


class _Kept:
    """The best few models so far of each fold and target, with their predictions."""

    def __init__(self, folds: Sequence[OuterFold], n_kept: int, n_targets: int) -> None:
        shape = len(folds), n_kept, n_targets
        self.error = np.full(shape, np.inf, np.float32)
        self.penalty = np.zeros(shape, np.float32)
        self.electrode = np.zeros(shape, np.intp)
        self.predictions = [
            np.zeros((n_kept, len(fold.inner_rows) + len(fold.outer.test), n_targets), np.float32)
            for fold in folds
        ]

    def admit(self, electrode: int, tuned: Tuned) -> None:
        """Let a model replace the worst kept one, for each fold and target where it is better."""
        for fold, error in enumerate(self.error):
            improved = np.flatnonzero(tuned.error[fold] < error.max(axis=0))
            worst = error.argmax(axis=0)[improved]
            place = fold, worst, improved
            self.electrode[place] = electrode
            self.error[place] = tuned.error[fold, improved]
            self.penalty[place] = tuned.penalty[fold, improved]
            self.predictions[fold][worst, :, improved] = tuned.predictions[fold][:, improved].T

    def rank(self) -> None:
        """Sort the kept models, the best first."""
        order = self.error.argsort(axis=1)
        for table in (self.error, self.penalty, self.electrode):
            table[:] = np.take_along_axis(table, order, axis=1)
        for fold, predictions in enumerate(self.predictions):
            predictions[:] = np.take_along_axis(predictions, order[fold][:, None], axis=0)


def _least_gain(n_rows: int) -> float:
    return _LEAST_GAIN + _CHANCE_GAIN_ROWS / n_rows


def _outer_parts(predictions: Sequence[Matrix], folds: Sequence[OuterFold]) -> Matrix:
    """Return the outer tests' predictions, which are the last rows of each fold's."""
    parts = zip(predictions, folds, strict=True)
    return np.concatenate([part[len(part) - len(fold.outer.test) :] for part, fold in parts])


def _mix(predictions: Matrix, errors: Matrix, targets: Matrix) -> tuple[Floats, Floats]:
    """Return the weight of each kept model, ``(n_kept, n_targets)``: steps 2 and 3 of `select`.

    ``predictions`` are of the inner tests, ``(n_kept, n_rows, n_targets)``, the best model first.
    The share of that model's error that the mix leaves is returned too. It counts only the gain
    beyond what chance would give.
    """
    shares = (errors[0].astype(float) / errors) ** (_EVIDENCE_OF_A_ROW * len(targets))
    shares[shares <= _LEAST_SHARE] = 0.0
    shares /= shares.sum(axis=0)
    average = np.einsum("kit,kt->it", predictions, shares)

    # The average takes the best model's place, and the others may be added to it.
    weights, error = _forward_selection(np.vstack([[average], predictions[1:]]), targets)
    _, error_alone = _forward_selection(predictions[:1], targets)
    share_left = error / error_alone + _least_gain(len(targets))
    is_clear = (share_left < 1) & (weights[0] > 0)
    # An average that is no clear gain keeps the shrinkage of its members.
    is_plain_average = ~is_clear & ~weights[1:].any(axis=0)
    weights[0, is_plain_average] = 1.0
    mix = weights[0] * shares
    mix[1:] += weights[1:]
    return mix, np.where(is_clear, share_left, 1.0)


def _forward_selection(predictions: Matrix, targets: Matrix) -> tuple[Floats, Floats]:
    """Return the weights that combine ``(n_kept, n_rows, n_targets)`` predictions.

    It starts with the first alone. Each of the others joins if a least-squares fit with it cuts the
    error by more than chance would, and gives every member a positive weight. The fit's squared
    error is returned too.
    """
    n_kept, n_rows, n_targets = predictions.shape
    gram = np.einsum("jit,kit->tjk", predictions, predictions).astype(float)
    moments = np.einsum("kit,it->tk", predictions, targets).astype(float)
    total = np.square(targets).sum(axis=0, dtype=float)
    damping = 1e-9 * total[:, None, None] * np.eye(n_kept)

    def fit(used: np.ndarray) -> tuple[Floats, Floats]:
        system = gram * used[:, None] * used[..., None] + damping
        mix = np.linalg.solve(system, (moments * used)[..., None])[..., 0]
        return mix, total - (mix * moments).sum(axis=1)

    used = np.tile(np.arange(n_kept) == 0, (n_targets, 1))
    best, error = fit(used)
    for further in range(1, n_kept):
        trial = used | (np.arange(n_kept) == further)
        mix, trial_error = fit(trial)
        gain = 1 - trial_error / error
        helps = (gain > _least_gain(n_rows)) & ((mix > 0) == trial).all(axis=1)
        used[helps] = trial[helps]
        best[helps] = mix[helps]
        error[helps] = trial_error[helps]
    return best.T, error
