"""The simpler models that a finger-print has to beat, scored on the same splits."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.folds import Indices, OuterFold
from rtsource.methods.efp.maths.priors import PENALTIES
from rtsource.methods.efp.maths.ridge import Matrix
from rtsource.methods.efp.maths.selection import ModelFamily, scores, select, tested_rows
from rtsource.methods.efp.maths.stockwell import FRAME_HZ

_LASSO_STRENGTHS = np.geomspace(0.3, 0.01, 8)


def canonical_response(step_s: float = 1 / FRAME_HZ) -> Floats:
    """Return 32 s of the usual double-gamma haemodynamic response, which peaks at 5 s."""
    t = np.arange(0, 32, step_s)
    return np.exp(-t) * (t**5 / 120 - t**15 / 1_307_674_368_000 / 6)


def fixed_response_baselines(
    data: Dataset, nests: Sequence[OuterFold], electrodes: Sequence[str]
) -> dict[str, dict[str, float | str]]:
    """Score theta over alpha, alpha, and ridge on all bands, each behind the canonical response.

    Like the finger-print, each has its electrode and its penalty chosen inside the folds.
    """
    n_bands = len(data.bands)
    features = {"theta_alpha": [n_bands], "alpha": [n_bands + 1], "fixed_response": range(n_bands)}
    target = data.target[:, None]
    results = {}
    for name, columns in features.items():
        design = partial(data.convolved, columns=columns, response=canonical_response())
        chosen = select([ModelFamily(design, PENALTIES)], data.n_electrodes, target, nests)
        electrode = electrodes[chosen.electrode[-1, 0, 0]]
        results[name] = baseline_scores(chosen.predictions[:, 0], data, nests, electrode)
    return results


def lasso_baseline(
    data: Dataset, nests: Sequence[OuterFold], chosen: Indices, electrodes: Sequence[str]
) -> dict[str, float | str]:
    """Score the lasso on every band and delay, at the electrode that each nest has ``chosen``."""
    from sklearn.linear_model import lasso_path

    def predict(design: Matrix, train: Indices, test: Indices) -> Floats:
        weights = lasso_path(design[train], data.target[train], alphas=_LASSO_STRENGTHS, tol=1e-2)[
            1
        ]
        return design[test] @ weights

    predictions = []
    for nest, electrode in zip(nests[:-1], chosen, strict=False):
        design = data.lagged(electrode)
        inner = np.concatenate([predict(design, split.train, split.test) for split in nest.inner])
        best = np.square(inner - data.target[nest.inner_rows, None]).sum(axis=0).argmin()
        predictions.append(predict(design, nest.outer.train, nest.outer.test)[:, best])
    return baseline_scores(np.concatenate(predictions), data, nests, electrodes[chosen[-1]])


def baseline_scores(
    predictions: np.ndarray, data: Dataset, nests: Sequence[OuterFold], electrode: str
) -> dict[str, float | str]:
    """Score predictions of the outer tests."""
    r, nmse = scores(predictions, data.target[tested_rows(nests)])
    return {"electrode": electrode, "r": float(r), "nmse": float(nmse)}
