"""The simpler models that a finger-print has to beat, scored on the same splits."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.folds import MARGIN_S, Indices, OuterFold, Rows
from rtsource.methods.efp.maths.priors import PENALTIES, canonical_response
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.selection import Selection, scores, select

FIXED_RESPONSE_MODELS = ("theta_alpha", "alpha", "fixed_response")

_ROUNDING = 1e-5  # a print that is this very baseline must not lead it by its last digits
_LASSO_STRENGTHS = np.geomspace(0.3, 0.01, 8)


class Baseline(NamedTuple):
    """A rival's final electrode, and its predictions of the outer tests."""

    electrode: int
    predictions: np.ndarray

    def against(self, own: np.ndarray, data: Dataset, tested: Indices) -> dict[str, float]:
        """Return this rival's ``r`` and ``nmse``, and a one-sided ``p`` that ``own`` has more r.

        ``own`` are the finger-print's predictions of the ``tested`` rows. The test is a paired
        t-test over people or, for one person, over stretches of twice the margin. Their training
        sets overlap, which Nadeau and Bengio's (2003) correction allows for.
        """
        truth = data.target[tested]
        r, nmse = scores(self.predictions, truth)
        lead_by_row = (_standardised(own) - _standardised(self.predictions)) * truth
        leads = np.bincount(_blocks(data.rows, tested), weights=lead_by_row) / len(truth)
        error = max(leads.std(ddof=1) / np.sqrt(len(leads)) * np.sqrt(2), _ROUNDING)
        p = stdtr(len(leads) - 1, -leads.mean() / error)
        return {"r": float(r), "nmse": float(nmse), "p": float(p)}


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / max(values.std(), 1e-30)


def _blocks(rows: Rows, tested: Indices) -> Indices:
    """Number the tested rows by their person or, if there is only one, by their stretch of time."""
    if rows.person.any():
        places = rows.person[:, np.newaxis]
    else:
        places = np.column_stack([rows.run, rows.time_s // (2 * MARGIN_S)])
    _, blocks = np.unique(places[tested], axis=0, return_inverse=True)
    return blocks.ravel()


def baseline_design(name: str, data: Dataset, electrode: int) -> Matrix:
    """Return theta over alpha, alpha, or all the bands, behind the canonical response."""
    n_bands = len(data.bands)
    columns = {
        "theta_alpha": [n_bands],
        "alpha": [n_bands + 1],
        "fixed_response": list(range(n_bands)),
    }
    return data.convolved(electrode, columns[name], canonical_response())


def select_baseline(
    name: str, data: Dataset, folds: Sequence[OuterFold], targets: Matrix
) -> Selection:
    """Choose a baseline's electrode and its penalty inside the folds, as the print's are."""
    return select(
        partial(baseline_design, name, data),
        n_electrodes=data.n_electrodes,
        penalties=PENALTIES,
        targets=targets,
        folds=folds,
    )


def fixed_response_baselines(data: Dataset, folds: Sequence[OuterFold]) -> dict[str, Baseline]:
    """Fit each of the :data:`FIXED_RESPONSE_MODELS` to the real target."""
    baselines = {}
    for name in FIXED_RESPONSE_MODELS:
        chosen = select_baseline(name, data, folds, data.target[:, np.newaxis])
        final_electrode = chosen.electrode[-1, 0, 0]
        baselines[name] = Baseline(final_electrode, chosen.predictions[:, 0])
    return baselines


def lasso_baseline(data: Dataset, folds: Sequence[OuterFold], chosen: Indices) -> Baseline:
    """Fit the lasso to every band and delay, at the electrode that each fold has ``chosen``."""
    from sklearn.linear_model import lasso_path

    def predict(design: Matrix, train: Indices, test: Indices) -> Floats:
        path = lasso_path(design[train], data.target[train], alphas=_LASSO_STRENGTHS, tol=1e-2)
        return design[test] @ path[1]

    predictions = []
    for fold, electrode in zip(folds[:-1], chosen, strict=False):
        design = data.lagged(electrode)
        inner = np.concatenate([predict(design, split.train, split.test) for split in fold.inner])
        best = np.square(inner - data.target[fold.inner_rows, None]).sum(axis=0).argmin()
        predictions.append(predict(design, fold.outer.train, fold.outer.test)[:, best])
    return Baseline(chosen[-1], np.concatenate(predictions))
