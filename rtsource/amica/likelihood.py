"""Each model's log-likelihood of EEG samples, in numpy alone: the live path compiles nothing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from rtsource.amica.model import MICROVOLTS, AmicaModel
from rtsource.core.signal import Floats, Samples

_LEAST_EXPONENT = -60.0  # nothing smaller counts, and subnormal numbers are slow
_DISTANCES = 1e-10, 1e10  # keeps the logarithm and the power finite in float32
_ELEMENTS_AT_ONCE = 2**16


def combine(log_likelihoods: Floats, axis: int = -1) -> tuple[Floats, Floats]:
    """Return the mixture's log-likelihood, and each model's probability along ``axis``."""
    top = log_likelihoods.max(axis=axis, keepdims=True)
    shares = np.exp(np.maximum(log_likelihoods - top, _LEAST_EXPONENT))
    total = shares.sum(axis=axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), shares / total


class Likelihood:
    """A function from volts (n_samples, N) to ``log(prior * density)`` (n_samples, M).

    Parameters
    ----------
    missing
        Columns to ignore. Each model fills them in with its own best linear guess and pays for
        how unsure that guess is, which for Gaussian sources is exactly the marginal likelihood.
        A constant shared by all models keeps the result on its usual scale.
    dtype
        float32 is accurate to about 1e-6 of the result, and twice as fast as float64.
    """

    def __init__(
        self, model: AmicaModel, missing: Sequence[int] = (), dtype: DTypeLike = np.float32
    ) -> None:
        whitening, mixture = model.whitening, model.mixture
        filters, centres = model.filters(), mixture.source_centres()
        self._constants = mixture.model_constants() + whitening.log_determinant
        if len(missing):
            filters, centres, correction = _without(model, filters, centres, missing)
            self._constants += correction

        def by_term(values: Floats) -> np.ndarray:
            return np.ascontiguousarray(values.reshape(-1, mixture.n_terms).T[:, None], dtype)

        self._mean = whitening.mean
        self._filters = np.ascontiguousarray(np.concatenate(filters).T, dtype)
        self._locations = by_term(mixture.locations + centres[:, :, None])
        self._sharpness = by_term(mixture.sharpness)
        self._exponents = by_term(mixture.shapes * np.log(2))
        self._peaks = by_term(mixture.term_constants())
        self._ones = np.ones(mixture.n_components, dtype)
        self._step = max(16, _ELEMENTS_AT_ONCE // self._peaks.size)

    def __call__(self, volts: Samples) -> Floats:
        if len(volts) > self._step:
            starts = range(0, len(volts), self._step)
            return np.concatenate([self(volts[start : start + self._step]) for start in starts])
        microvolts = (volts * MICROVOLTS - self._mean).clip(-_DISTANCES[1], _DISTANCES[1])
        terms = microvolts.astype(self._filters.dtype) @ self._filters - self._locations
        terms *= self._sharpness
        np.abs(terms, out=terms).clip(*_DISTANCES, out=terms)
        np.log2(terms, out=terms)  # log2 and exp are numpy's fastest pair
        terms *= self._exponents
        np.subtract(self._peaks, np.exp(terms, out=terms), out=terms)
        if len(terms) == 1:
            sources = terms[0]
        else:
            sources = terms.max(axis=0)
            terms -= sources
            np.exp(terms.clip(_LEAST_EXPONENT, 0, out=terms), out=terms)
            sources += np.log(terms.sum(axis=0))
        by_model = sources.reshape(-1, len(self._ones)) @ self._ones
        return by_model.reshape(-1, len(self._constants)) + self._constants


def _without(
    model: AmicaModel, filters: Floats, centres: Floats, missing: Sequence[int]
) -> tuple[Floats, Floats, Floats]:
    """Project the missing channels' reach out of each model's standardised sources."""
    mixture = model.mixture
    directions, strengths, _ = np.linalg.svd(model.whitening.matrix[:, missing], False)
    directions = directions[:, strengths > 1e-9 * np.abs(model.whitening.matrix).max()]
    deviations = np.sqrt(mixture.source_variances())[:, :, None]
    reach, triangle = np.linalg.qr(mixture.unmixing @ directions / deviations)
    out_of, into = reach * deviations, (reach / deviations).mT
    means = (centres + mixture.source_means())[:, :, None]
    certainty = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2))).sum(axis=1)
    return (
        filters - out_of @ (into @ filters),
        centres - (out_of @ (into @ means))[:, :, 0],
        certainty @ mixture.priors - certainty - directions.shape[1] / 2,
    )
