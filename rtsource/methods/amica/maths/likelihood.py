"""Each model's log-likelihood of EEG samples, and the probabilities that follow."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.methods.amica.maths.kernels import padded, row_table, score_rows, term_table
from rtsource.methods.amica.maths.model import AmicaModel

_LEAST_EXPONENT = -60.0  # nothing smaller counts, and subnormal numbers are slow


def combine(log_likelihoods: Floats, axis: int = -1) -> tuple[Floats, Floats]:
    """Return the mixture's log-likelihood, and each model's probability along ``axis``."""
    top = log_likelihoods.max(axis=axis, keepdims=True)
    shares = np.exp(np.maximum(log_likelihoods - top, _LEAST_EXPONENT))
    total = shares.sum(axis=axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), shares / total


def log_odds(probabilities: Floats) -> Floats:
    """Return the log odds of each model against all the others, from (n_samples, M), M > 1."""
    # Subtracting a probability from 1 would lose all digits where it is near 1.
    others = probabilities @ (1 - np.eye(probabilities.shape[1]))
    odds: Floats = np.log(probabilities / others)
    return odds


class Likelihood:
    """A function from volts (n_samples, N) to ``log(prior * density)`` (n_samples, M).

    It works in float32, which is accurate to about 1e-6 of the result.

    Parameters
    ----------
    missing
        Columns to ignore. Each model fills them in with its own best linear guess and pays for
        how unsure that guess is, which for Gaussian sources is exactly the marginal likelihood.
        A constant shared by all models keeps the result on its usual scale.
    """

    def __init__(self, model: AmicaModel, missing: Sequence[int] = ()) -> None:
        whitening = model.whitening
        mixture = model.mixture
        filters = model.filters()
        centres = mixture.source_centres()
        self._constants = mixture.model_constants() + whitening.log_determinant
        if len(missing):
            filters, centres, correction = _without(model, filters, centres, missing)
            self._constants += correction

        self._mean = np.array(whitening.mean, float)
        n = mixture.n_components
        filters = np.pad(filters, ((0, 0), (0, padded(n) - n), (0, 0)))
        self._filters = np.ascontiguousarray(filters.mT, np.float32)
        self._terms = row_table(term_table(mixture, centres))

    def __call__(self, volts: Samples) -> Floats:
        densities = np.empty((len(volts), len(self._constants)))
        score_rows(
            np.ascontiguousarray(volts, float),
            mean=self._mean,
            filters=self._filters,
            terms=self._terms,
            constants=self._constants,
            out=densities,
        )
        return densities


def _without(
    model: AmicaModel, filters: Floats, centres: Floats, missing: Sequence[int]
) -> tuple[Floats, Floats, Floats]:
    """Return filters and centres that ignore some channels, and what to add to each constant.

    A missing channel could move a model's sources along one direction, by any amount. Of all those
    amounts, the likeliest leaves the standardised sources with nothing along that direction. So it
    is projected out. A model that is surer of its guess had less room for the channel, and its
    constant falls accordingly.
    """
    mixture = model.mixture
    whitening = model.whitening.matrix
    directions, strengths, _ = np.linalg.svd(whitening[:, missing], full_matrices=False)
    directions = directions[:, strengths > 1e-9 * np.abs(whitening).max()]
    deviations = np.sqrt(mixture.source_variances())[:, :, None]
    reach, triangle = np.linalg.qr(mixture.unmixing @ directions / deviations)

    def along_reach(sources: Floats) -> Floats:
        return (reach * deviations) @ ((reach / deviations).mT @ sources)

    means = (centres + mixture.source_means())[:, :, None]
    certainty = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2))).sum(axis=1)
    correction = certainty @ mixture.priors - certainty - directions.shape[1] / 2
    return filters - along_reach(filters), centres - along_reach(means)[:, :, 0], correction
