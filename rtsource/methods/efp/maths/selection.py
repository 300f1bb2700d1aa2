"""Choosing electrodes, prior and penalty inside each nest, for many targets at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.core.threads import map_in_threads
from rtsource.methods.efp.maths.folds import Indices, OuterFold
from rtsource.methods.efp.maths.ridge import Matrix, Tuned, tune

# To count, an electrode must cut the inner error by this share, plus what chance would.
_LEAST_GAIN = 0.01
_CHANCE_GAIN_ROWS = 15.0


@dataclass(frozen=True)
class ModelFamily:
    """One kind of model: its design matrix at any electrode, and the penalties to try."""

    design: Callable[[int], Matrix]
    penalties: Sequence[float]


@dataclass(frozen=True)
class Selection:
    """What each nest chose for each target, and how that did on the outer tests.

    Attributes
    ----------
    electrode, candidate, penalty, mix
        Shape ``(n_nests, n_kept, n_targets)``, best electrode first. The model is the sum of those
        electrodes' models, each times its ``mix``, which is 0 for most.
    predictions
        Of the outer tests, one nest after another, shape ``(n_tested, n_targets)``.
    electrode_r, electrode_nmse
        The outer scores of every electrode alone, shape ``(n_electrodes, n_targets)``.
    """

    electrode: Indices
    candidate: Indices
    penalty: Matrix
    mix: Floats
    predictions: Matrix
    electrode_r: Floats
    electrode_nmse: Floats


class _Contest(NamedTuple):
    """Another candidate at an electrode, which has ``won`` among these nests and targets."""

    electrode: int
    candidate: int
    nests: Indices
    columns: Indices
    won: np.ndarray


def tested_rows(nests: Sequence[OuterFold]) -> Indices:
    """Return the rows of the outer tests, one nest after another."""
    return np.concatenate([nest.outer.test for nest in nests])


def scores(predictions: np.ndarray, truth: np.ndarray) -> tuple[Floats, Floats]:
    """Return each column's Pearson correlation, and squared error over the truth's variance."""
    predictions, truth = predictions.astype(float), truth.astype(float)
    covariance = ((predictions - predictions.mean(axis=0)) * truth).mean(axis=0)
    r = covariance / np.maximum(predictions.std(axis=0) * truth.std(axis=0), 1e-30)
    return r, ((predictions - truth) ** 2).mean(axis=0) / truth.var(axis=0)


def select(
    candidates: Sequence[ModelFamily],
    n_electrodes: int,
    targets: Matrix,
    nests: Sequence[OuterFold],
    *,
    n_kept: int = 1,
    progress: Progress = no_progress,
) -> Selection:
    """Make every choice on inner splits alone, in three steps.

    1. Rank all electrodes under the first candidate, and keep the best ``n_kept``.
    2. If the best one beats predicting nothing by more than chance would, let any other candidate
       take over there that has less error.
    3. Add each further kept electrode that cuts the error by more than chance would.
    """
    kept = _Kept(nests, min(n_kept, n_electrodes), targets.shape[1])
    truth = targets[tested_rows(nests)]

    def screen(electrode: int) -> Tuned:
        return tune(candidates[0].design(electrode), targets, nests, candidates[0].penalties)

    def compare(contest: _Contest) -> Tuned:
        candidate, some = candidates[contest.candidate], [nests[n] for n in contest.nests]
        design = candidate.design(contest.electrode)
        return tune(design, targets[:, contest.columns], some, candidate.penalties)

    electrode_scores = []
    for electrode, tuned in enumerate(map_in_threads(screen, range(n_electrodes))):
        progress("Screening electrodes", electrode / n_electrodes)
        electrode_scores.append(scores(_outer_parts(tuned.predictions, nests), truth))
        kept.admit(electrode, tuned)
    kept.rank()

    to_beat = [
        np.square(targets[nest.inner_rows]).sum(axis=0) * (1 - _least_gain(len(nest.inner_rows)))
        for nest in nests
    ]
    contests = list(kept.contests(len(candidates), kept.error[:, 0] < to_beat))
    for done, tuned in enumerate(map_in_threads(compare, contests)):
        progress("Comparing priors", done / len(contests))
        kept.challenge(contests[done], tuned)

    mixes, mixed = [], []
    for nest, predictions in zip(nests, kept.predictions, strict=True):
        rows = nest.inner_rows
        mixes.append(_mix(predictions[:, : len(rows)], targets[rows]))
        mixed.append(np.einsum("kit,kt->it", predictions, mixes[-1].astype(np.float32)))
    electrode_r, electrode_nmse = np.swapaxes(electrode_scores, 0, 1)
    return Selection(
        kept.electrode,
        kept.candidate,
        kept.penalty,
        np.array(mixes),
        _outer_parts(mixed, nests),
        electrode_r,
        electrode_nmse,
    )


class _Kept:
    """The best few electrodes so far of each nest and target, with their predictions."""

    def __init__(self, nests: Sequence[OuterFold], n_kept: int, n_targets: int) -> None:
        shape = len(nests), n_kept, n_targets
        self.error = np.full(shape, np.inf, np.float32)
        self.penalty = np.zeros(shape, np.float32)
        self.electrode = np.zeros(shape, np.intp)
        self.candidate = np.zeros(shape, np.intp)
        self.predictions = [
            np.zeros((n_kept, len(nest.inner_rows) + len(nest.outer.test), n_targets), np.float32)
            for nest in nests
        ]

    def admit(self, electrode: int, tuned: Tuned) -> None:
        for nest, error in enumerate(self.error):
            (better,) = (tuned.error[nest] < error.max(axis=0)).nonzero()
            place = nest, error.argmax(axis=0)[better], better
            self._put(place, tuned, nest, better)
            self.electrode[place] = electrode

    def rank(self) -> None:
        order = self.error.argsort(axis=1)
        for table in (self.error, self.penalty, self.electrode):
            table[:] = np.take_along_axis(table, order, axis=1)
        for nest, predictions in enumerate(self.predictions):
            predictions[:] = np.take_along_axis(predictions, order[nest][:, None], axis=0)

    def contests(self, n_candidates: int, promising: np.ndarray) -> Iterator[_Contest]:
        for electrode in np.unique(self.electrode[:, 0][promising]).tolist():
            won = promising & (self.electrode[:, 0] == electrode)
            (nests,), (columns,) = won.any(axis=1).nonzero(), won.any(axis=0).nonzero()
            for candidate in range(1, n_candidates):
                yield _Contest(electrode, candidate, nests, columns, won[np.ix_(nests, columns)])

    def challenge(self, contest: _Contest, tuned: Tuned) -> None:
        _, candidate, nests, columns, won = contest
        for row, nest in enumerate(nests):
            (better,) = (won[row] & (tuned.error[row] < self.error[nest, 0, columns])).nonzero()
            place = nest, np.zeros_like(better), columns[better]
            self._put(place, tuned, row, better)
            self.candidate[place] = candidate

    def _put(
        self, place: tuple[int, Indices, Indices], tuned: Tuned, row: int, columns: Indices
    ) -> None:
        nest, slots, targets = place
        self.error[place] = tuned.error[row, columns]
        self.penalty[place] = tuned.penalty[row, columns]
        self.predictions[nest][slots, :, targets] = tuned.predictions[row][:, columns].T


def _least_gain(n_rows: int) -> float:
    return _LEAST_GAIN + _CHANCE_GAIN_ROWS / n_rows


def _outer_parts(predictions: Sequence[Matrix], nests: Sequence[OuterFold]) -> Matrix:
    parts = zip(predictions, nests, strict=True)
    return np.concatenate([part[len(part) - len(nest.outer.test) :] for part, nest in parts])


def _mix(predictions: Matrix, targets: Matrix) -> Floats:
    """Stack inner predictions, ``(n_kept, n_rows, n_targets)``, by forward selection."""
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
    best, error = used.astype(float), fit(used)[1]
    for further in range(1, n_kept):
        trial = used | (np.arange(n_kept) == further)
        mix, trial_error = fit(trial)
        gain = 1 - trial_error / error
        helps = (gain > _least_gain(n_rows)) & ((mix > 0) == trial).all(axis=1)
        used[helps], best[helps], error[helps] = trial[helps], mix[helps], trial_error[helps]
    return best.T
