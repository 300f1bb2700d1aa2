"""Fitting a finger-print, and finding out how good it is."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from rtsource.methods.efp.maths.choice import FLEXIBLE, choose
from rtsource.methods.efp.maths.dataset import Dataset, standardise_runs
from rtsource.methods.efp.maths.final import final_print, starting_weights
from rtsource.methods.efp.maths.folds import make_outer_folds
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.efp.maths.priors import smooth_prior
from rtsource.methods.efp.maths.ridge import Matrix, ridge_path
from rtsource.methods.efp.maths.selection import scores, tested_rows
from rtsource.methods.efp.maths.validation import Validation

_FORM_IN_WORDS = {
    FLEXIBLE: "smooth over delays and bands",
    "theta_alpha": "theta over alpha, canonical response",
    "alpha": "alpha, canonical response",
}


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
        The held-out scores of a flexible print at each electrode, and whether it passes
        false-discovery control.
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

    offset = data.predict(starting_weights(data, start))[:, None]
    choice = choose(
        data, targets - offset, folds, with_simple_models=start is None, progress=progress
    )
    selection = choice.selections[FLEXIBLE]
    predictions = choice.predictions + offset[tested]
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

    model, weight_p = final_print(data, electrodes, choice, targets - offset, start)
    summary = {
        "electrode": model.electrodes[0],
        "r": float(r[0]),
        "nmse": float(nmse[0]),
        "p": float(chance.rank_p(r[0], r[1:])),
        "chance_r": float(np.quantile(r[1:], 1 - chance.ALPHA)),
        "baselines": baselines,
        "electrodes": list(model.electrodes),
        "prior": _FORM_IN_WORDS[choice.name_in(-1)],
        "fold_electrodes": [electrodes[choice.electrode_in(n)] for n in range(len(folds) - 1)],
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


def personal_prints(data: Dataset, electrode: int) -> Floats:
    """Return each person's own weights at one electrode, scaled to unit length."""
    basis = smooth_prior(data.bands, data.known)
    design = data.lagged(electrode) @ basis
    prints = np.zeros((data.rows.person.max() + 1, *data.known.shape))
    for person, weights in enumerate(prints):
        own = data.rows.person == person
        fitted = basis @ ridge_path(design[own], data.target[own, None], [2.0]).ravel()
        weights[data.known] = fitted / (np.linalg.norm(fitted) + 1e-30)
    return prints


def _mean_by_row(predictions: Matrix, rows: np.ndarray) -> Floats:
    _, place, counts = np.unique(rows, return_inverse=True, return_counts=True)
    return np.bincount(place, predictions) / counts
