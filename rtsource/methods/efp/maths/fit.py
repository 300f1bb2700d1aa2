"""Fitting a finger-print, and finding out how good it is."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.methods.efp.maths import chance
from rtsource.methods.efp.maths.baselines import (
    Baseline,
    fixed_response_baselines,
    lasso_baseline,
)
from rtsource.methods.efp.maths.dataset import Dataset, standardise_runs
from rtsource.methods.efp.maths.features import FOURTH_ROOT
from rtsource.methods.efp.maths.folds import OuterFold, make_outer_folds
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.efp.maths.priors import Prior, make_priors
from rtsource.methods.efp.maths.ridge import Matrix, ridge_path
from rtsource.methods.efp.maths.selection import ModelFamily, Selection, scores, select, tested_rows
from rtsource.methods.efp.maths.validation import Validation

MOST_ELECTRODES = 8
_MOST_PREDICTIONS = 2**26  # held at once; more targets than that allows are taken in turns


@dataclass(frozen=True)
class ValidatedPrint:
    """A finger-print fitted to all the data, and the held-out scores of that procedure.

    Attributes
    ----------
    scores
        ``electrode``, ``r``, ``nmse``, ``p``, ``baselines`` and more, ready for JSON.
    null_r
        The held-out correlation of each shifted target.
    prediction
        The held-out prediction of each scored row, averaged over the repeats.
    electrode_r, electrode_nmse, electrode_passes
        Every electrode's held-out scores, and whether it passes false-discovery control.
    weight_passes
        The same for each weight.
    """

    model: FingerPrint
    scores: dict[str, Any]
    null_r: Floats
    prediction: Floats
    electrode_r: Floats
    electrode_nmse: Floats
    electrode_passes: np.ndarray
    weight_passes: np.ndarray


def fit_print(
    data: Dataset,
    electrodes: Sequence[str],
    validation: Validation,
    *,
    start: FingerPrint | None = None,
    progress: Progress = no_progress,
) -> ValidatedPrint:
    """Choose, fit and score a finger-print.

    The real target is column 0 of a matrix, whose other columns are shifted in time. Every column
    goes through the very same choices, so the others show what chance would score.

    With ``start``, whose electrodes and bands the data must have, only the departure from that
    finger-print is fitted. The penalty then shrinks towards it, not towards zero.
    """
    rng = np.random.default_rng(validation.seed)
    inner_rng = rng if validation.paper_nesting else None
    folds = make_outer_folds(data.rows, repeats=validation.repeats, random_inner=inner_rng)
    tested = tested_rows(folds)
    shifted = data.target[chance.shifted_rows(data.rows, validation.shifts, rng)]
    targets = standardise_runs(shifted, data.rows)

    offset = _predict(data, _starting_weights(data, start))[:, None]
    selection = choose(data, targets - offset, folds, progress)
    predictions = selection.predictions + offset[tested]
    r, nmse = scores(predictions, targets[tested])

    progress("Fitting the baselines", 0.0)
    rivals = fixed_response_baselines(data, folds)
    if validation.lasso:
        rivals["lasso"] = lasso_baseline(data, folds, selection.electrode[:, 0, 0])
    if start is not None:
        rivals["unadapted"] = Baseline(0, offset[tested, 0])
    baselines = {}
    for name, rival in rivals.items():
        comparison = rival.against(predictions[:, 0], data, tested)
        baselines[name] = {"electrode": electrodes[rival.electrode], **comparison}

    model, weight_p = _final_print(data, electrodes, selection, targets - offset, start)
    summary = {
        "electrode": model.electrodes[0],
        "r": float(r[0]),
        "nmse": float(nmse[0]),
        "p": float(chance.rank_p(r[0], r[1:])),
        "chance_r": float(np.quantile(r[1:], 1 - chance.ALPHA)),
        "baselines": baselines,
        "electrodes": list(model.electrodes),
        "prior": _priors(data)[selection.family[-1, 0, 0]].name,
        "fold_electrodes": [electrodes[e] for e in selection.electrode[:-1, 0, 0]],
    }
    electrode_r = selection.electrode_r
    electrode_p = chance.rank_p(electrode_r[:, 0], electrode_r[:, 1:])
    return ValidatedPrint(
        model=model,
        scores=summary,
        null_r=r[1:],
        prediction=_mean_by_row(predictions[:, 0], tested),
        electrode_r=electrode_r[:, 0],
        electrode_nmse=selection.electrode_nmse[:, 0],
        electrode_passes=chance.discoveries(electrode_p),
        weight_passes=chance.discoveries(weight_p),
    )


def choose(
    data: Dataset, targets: Matrix, folds: Sequence[OuterFold], progress: Progress = no_progress
) -> Selection:
    """Run the whole selection for each column of ``targets``."""
    priors = _priors(data)

    def families(electrode: int) -> list[ModelFamily]:
        lagged = data.lagged(electrode)
        return [ModelFamily(lagged @ prior.basis, prior.penalties) for prior in priors]

    n_targets = targets.shape[1]
    n_rows = sum(len(fold.inner_rows) + len(fold.outer.test) for fold in folds)
    n_predictions = MOST_ELECTRODES * n_rows * n_targets
    n_turns = min(1 + n_predictions // _MOST_PREDICTIONS, n_targets)
    parts = []
    for some_targets in np.array_split(targets, n_turns, axis=1):
        part = select(
            families,
            n_electrodes=data.n_electrodes,
            targets=np.ascontiguousarray(some_targets),
            folds=folds,
            n_kept=MOST_ELECTRODES,
            progress=progress,
        )
        parts.append(part)

    # The last axis of every field is that of the targets.
    joined = {}
    for field in fields(Selection):
        joined[field.name] = np.concatenate([getattr(part, field.name) for part in parts], axis=-1)
    return Selection(**joined)


def personal_prints(data: Dataset, electrode: int) -> Floats:
    """Return each person's own weights at one electrode, scaled to unit length."""
    basis = _priors(data)[0].basis
    design = data.lagged(electrode) @ basis
    prints = np.zeros((data.rows.person.max() + 1, *data.known.shape))
    for person, weights in enumerate(prints):
        own = data.rows.person == person
        fitted = basis @ ridge_path(design[own], data.target[own, None], [2.0]).ravel()
        weights[data.known] = fitted / (np.linalg.norm(fitted) + 1e-30)
    return prints


def _priors(data: Dataset) -> list[Prior]:
    # Rows between volumes repeat what their neighbours say, so they must not outvote the prior.
    repetition = len(data.rows) / data.rows.scored.sum()
    priors = []
    for prior in make_priors(data.bands, data.known):
        penalties = tuple(penalty * repetition for penalty in prior.penalties)
        priors.append(prior._replace(penalties=penalties))
    return priors


def _final_print(
    data: Dataset,
    electrodes: Sequence[str],
    selection: Selection,
    targets: Matrix,
    start: FingerPrint | None,
) -> tuple[FingerPrint, Floats]:
    """Return the real target's finger-print, and each weight's p against the shifted ones'."""
    weights = _starting_weights(data, start)
    p = np.ones_like(weights)
    for electrode, fitted in _final_weights(data, selection, targets).items():
        weights[electrode, data.known] += fitted[:, 0]
        p[electrode, data.known] = chance.spread_p(fitted[:, 0], fitted[:, 1:])
    best, *others = dict.fromkeys([*selection.electrode[-1, :, 0], *range(len(weights))])
    used = [best, *(electrode for electrode in others if weights[electrode].any())]
    model = FingerPrint(
        electrodes=tuple(electrodes[electrode] for electrode in used),
        bands=data.bands,
        weights=weights[used],
        mean=data.mean[used],
        scale=data.scale[used],
        exponent=FOURTH_ROOT if start is None else start.exponent,
        spread=float(_predict(data, weights).std()) or 1.0,
    )
    return model, p[used]


def _final_weights(data: Dataset, selection: Selection, targets: Matrix) -> dict[int, Floats]:
    """Fit the last fold's choices to all rows: ``(n_known, n_targets)`` for each electrode."""
    fitted: dict[int, Floats] = {}
    priors = _priors(data)
    for slot in np.flatnonzero(selection.mix[-1, :, 0]):
        place = -1, slot, 0
        electrode = int(selection.electrode[place])
        basis = priors[selection.family[place]].basis
        path = ridge_path(data.lagged(electrode) @ basis, targets, [selection.penalty[place]])
        fitted[electrode] = fitted.get(electrode, 0) + selection.mix[place] * basis @ path[:, 0]
    return fitted


def _predict(data: Dataset, weights: Floats) -> Matrix:
    total = np.zeros(len(data.rows), np.float32)
    for electrode in np.flatnonzero(weights.any(axis=(1, 2))).tolist():
        total += data.lagged(electrode) @ weights[electrode, data.known]
    return total


def _starting_weights(data: Dataset, start: FingerPrint | None) -> Floats:
    """Return the weights of ``start``, or zeros, ``(n_electrodes, n_bands, n_delays)``.

    A weight at a delay that cannot be known yet moves to the shortest delay that can, since the
    live stage uses that value in its place.
    """
    known = data.known
    weights = np.zeros((data.n_electrodes, *known.shape))
    if start is not None:
        weights[..., : start.weights.shape[2]] = start.weights
    early = (weights * ~known).sum(axis=2)
    weights *= known
    weights[:, np.arange(len(known)), known.argmax(axis=1)] += early
    return weights


def _mean_by_row(predictions: Matrix, rows: np.ndarray) -> Floats:
    _, place, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return np.bincount(place, predictions) / counts
