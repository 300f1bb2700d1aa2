"""The simpler models that a finger-print has to beat, scored on the same splits."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.folds import MARGIN_S, Indices, OuterFold
from rtsource.methods.efp.maths.priors import PENALTIES, canonical_response
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.selection import ModelFamily, scores, select

_LASSO_STRENGTHS = np.geomspace(0.3, 0.01, 8)


class Baseline(NamedTuple):
    """A rival's final electrode, and its predictions of the outer tests."""

    electrode: int
    predictions: np.ndarray

    def against(self, own: np.ndarray, data: Dataset, tested: Indices) -> dict[str, float]:
        """Return its ``r`` and ``nmse``, and the one-sided ``p`` of the print's lead in r.

        That is a paired t-test over people, or else over stretches of twice the margin. Their
        training sets overlap, which Nadeau and Bengio's (2003) correction allows for.
        """
        truth = data.target[tested]
        rows = data.rows
        r, nmse = scores(self.predictions, truth)
        ours, theirs = ((x - x.mean()) / max(x.std(), 1e-30) for x in (own, self.predictions))
        places = np.column_stack([rows.run, rows.time_s // (2 * MARGIN_S)])
        places = rows.person[:, np.newaxis] if rows.person.any() else places
        block = np.unique(places[tested], axis=0, return_inverse=True)[1].ravel()
        leads = np.bincount(block, (ours - theirs) * truth) / len(truth)
        error = leads.std(ddof=1) / np.sqrt(len(leads)) * np.sqrt(2) + 1e-12
        p = stdtr(len(leads) - 1, -leads.mean() / error)
        return {"r": float(r), "nmse": float(nmse), "p": float(p)}


def fixed_response_baselines(data: Dataset, nests: Sequence[OuterFold]) -> dict[str, Baseline]:
    """Fit theta over alpha, alpha, and ridge on all bands, each behind the canonical response.

    Like the finger-print, each has its electrode and its penalty chosen inside the folds.
    """

    def family(columns: Sequence[int], electrode: int) -> list[ModelFamily]:
        return [ModelFamily(data.convolved(electrode, columns, canonical_response()), PENALTIES)]

    n_bands = len(data.bands)
    baselines = {}
    features = {"theta_alpha": [n_bands], "alpha": [n_bands + 1], "fixed_response": range(n_bands)}
    for name, columns in features.items():
        chosen = select(partial(family, columns), data.n_electrodes, data.target[:, None], nests)
        baselines[name] = Baseline(chosen.electrode[-1, 0, 0], chosen.predictions[:, 0])
    return baselines


def lasso_baseline(data: Dataset, nests: Sequence[OuterFold], chosen: Indices) -> Baseline:
    """Fit the lasso to every band and delay, at the electrode that each nest has ``chosen``."""
    from sklearn.linear_model import lasso_path

    def predict(design: Matrix, train: Indices, test: Indices) -> Floats:
        path = lasso_path(design[train], data.target[train], alphas=_LASSO_STRENGTHS, tol=1e-2)
        return design[test] @ path[1]

    predictions = []
    for nest, electrode in zip(nests[:-1], chosen, strict=False):
        design = data.lagged(electrode)
        inner = np.concatenate([predict(design, split.train, split.test) for split in nest.inner])
        best = np.square(inner - data.target[nest.inner_rows, None]).sum(axis=0).argmin()
        predictions.append(predict(design, nest.outer.train, nest.outer.test)[:, best])
    return Baseline(chosen[-1], np.concatenate(predictions))
