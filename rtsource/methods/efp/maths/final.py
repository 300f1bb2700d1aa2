"""The print that is saved: the last fold's choice, fitted to all the rows."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths import chance
from rtsource.methods.efp.maths.baselines import baseline_design
from rtsource.methods.efp.maths.choice import FLEXIBLE, Choice
from rtsource.methods.efp.maths.dataset import RHYTHMS, Dataset
from rtsource.methods.efp.maths.features import FOURTH_ROOT
from rtsource.methods.efp.maths.model import N_DELAYS, FingerPrint
from rtsource.methods.efp.maths.priors import canonical_response, smooth_prior
from rtsource.methods.efp.maths.ridge import Matrix, ridge_path
from rtsource.methods.efp.maths.selection import Selection
from rtsource.methods.efp.maths.stockwell import delay_frames


def final_print(
    data: Dataset,
    electrodes: Sequence[str],
    choice: Choice,
    targets: Matrix,
    start: FingerPrint | None,
) -> tuple[FingerPrint, Floats]:
    """Return the real target's finger-print, and each weight's p against the shifted ones'."""
    name = choice.name_in(-1)
    selection = choice.selections[name]
    if name == FLEXIBLE:
        return _flexible_print(data, electrodes, selection, targets, start)
    return _simple_print(name, data, electrodes, selection, targets)


def starting_weights(data: Dataset, start: FingerPrint | None) -> Floats:
    """Return the weights of ``start``, or zeros, ``(n_electrodes, n_bands, n_delays)``.

    A weight at a delay that cannot be known yet moves to the shortest delay that can, since the
    live stage uses that value in its place.
    """
    known = data.known
    if start is None:
        return np.zeros((data.n_electrodes, *known.shape))
    n_delays = start.weights.shape[2]
    weights = np.zeros((data.n_electrodes, len(known), max(n_delays, N_DELAYS)))
    weights[..., :n_delays] = start.weights
    if start.is_logarithmic:
        # A ratio holds on any amplifier, so it must outlast the scaling of each band to the person.
        weights *= (data.scale / start.scale)[..., np.newaxis]
    recent = weights[..., :N_DELAYS]
    early = (recent * ~known).sum(axis=2)
    recent *= known
    recent[:, np.arange(len(known)), known.argmax(axis=1)] += early
    return weights


def _flexible_print(
    data: Dataset,
    electrodes: Sequence[str],
    selection: Selection,
    targets: Matrix,
    start: FingerPrint | None,
) -> tuple[FingerPrint, Floats]:
    weights = starting_weights(data, start)
    p = np.ones_like(weights)
    basis = smooth_prior(data.bands, data.known)
    bands, delays = data.known.nonzero()
    for slot in np.flatnonzero(selection.mix[-1, :, 0]):
        place = (-1, slot, 0)
        electrode = int(selection.electrode[place])
        path = ridge_path(data.lagged(electrode) @ basis, targets, [selection.penalty[place]])
        fitted = selection.mix[place] * basis @ path[:, 0]
        weights[electrode, bands, delays] += fitted[:, 0]
        p[electrode, bands, delays] = chance.spread_p(fitted[:, 0], fitted[:, 1:])
    best, *others = dict.fromkeys([*selection.electrode[-1, :, 0], *range(len(weights))])
    used = [best, *(electrode for electrode in others if weights[electrode].any())]
    model = FingerPrint(
        electrodes=tuple(electrodes[electrode] for electrode in used),
        bands=data.bands,
        weights=weights[used],
        mean=data.mean[used],
        scale=data.scale[used],
        exponent=FOURTH_ROOT if start is None else start.exponent,
        spread=float(data.predict(weights).std()) or 1.0,
        is_logarithmic=start is not None and start.is_logarithmic,
        removes_drift=True,
    )
    return model, p[used]


def _simple_print(
    name: str, data: Dataset, electrodes: Sequence[str], selection: Selection, targets: Matrix
) -> tuple[FingerPrint, Floats]:
    """Write theta over alpha, or alpha, as a print whose weights are the canonical response."""
    electrode = int(selection.electrode[-1, 0, 0])
    design = baseline_design(name, data, electrode)
    slopes = ridge_path(design, targets, [selection.penalty[-1, 0, 0]])[0, 0]

    theta, alpha = RHYTHMS
    # The faster bands get no weight. They are there to show muscle, as they did in training.
    bands = (theta, alpha, *(band for band in data.bands if band[0] > alpha[1]))
    response = canonical_response()
    weights = np.zeros((1, len(bands), len(response)))
    mean = np.zeros((1, len(bands)))
    scale = np.ones((1, len(bands)))
    is_ratio = name == "theta_alpha"
    if is_ratio:
        first = delay_frames(theta)
        weights[0, 0, first:] = slopes[0] * response[first:]
        weights[0, 1] = -weights[0, 0]
        mean[0, 0] = data.rhythm_mean[electrode, 0]
        scale[0, :2] = data.rhythm_scale[electrode, 0]
    else:
        first = delay_frames(alpha)
        weights[0, 1, first:] = slopes[0] * response[first:]
        mean[0, 1] = data.rhythm_mean[electrode, 1]
        scale[0, 1] = data.rhythm_scale[electrode, 1]
    model = FingerPrint(
        electrodes=(electrodes[electrode],),
        bands=bands,
        weights=weights,
        mean=mean,
        scale=scale,
        exponent=FOURTH_ROOT,
        spread=float((slopes[0] * design).std()) or 1.0,
        is_logarithmic=is_ratio,
        removes_drift=True,
    )
    return model, np.where(weights != 0, chance.spread_p(slopes[0], slopes[1:]), 1.0)
