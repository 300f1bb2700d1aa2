"""A mixture of ICA models (AMICA; Palmer and others, 2008), and what follows from its parameters.

Sizes: N channels, n components, M models, K terms in each source's density.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats

MICROVOLTS = 1e6
"""In a volt. Likelihoods are densities over microvolts, as the reference program reports them."""

MAX_MODELS = 64
MAX_TERMS = 8
MAX_COMPONENTS = 512

FEWEST_EPISODES = 5
"""How often each named state must come, for a test to tell it from drift."""

Owners: TypeAlias = NDArray[np.int8]
"""For each sample, the index of the model that it is given to, or :data:`NO_OWNER`."""
NO_OWNER = -1

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True)
class Whitening:
    """The map ``x = matrix @ (microvolts - mean)``, with shapes (n, N) and (N,)."""

    mean: Floats
    matrix: Floats

    @property
    def log_determinant(self) -> float:
        """The sum of the logarithms of the singular values."""
        return float(np.log(np.linalg.svd(self.matrix, compute_uv=False)).sum())

    def apply(self, volts: NDArray[np.floating]) -> Floats:
        """Return whitened samples, (n_samples, n)."""
        return (np.multiply(volts, MICROVOLTS, dtype=float) - self.mean) @ self.matrix.T


@dataclass(frozen=True)
class Mixture:
    """The density of whitened samples.

    Model h has the independent sources ``b = unmixing[h] @ (x - centres[h])``. The density of each
    is a sum of generalised Gaussians, ``weight * exp(-|sharpness * (b - location)| ** shape)``,
    each normalised.

    Attributes
    ----------
    priors
        (M,), summing to 1.
    centres
        (M, n).
    unmixing
        (M, n, n).
    weights, locations, sharpness, shapes
        (M, n, K): the papers' alpha, mu, beta (an inverse scale) and rho.
    """

    priors: Floats
    centres: Floats
    unmixing: Floats
    weights: Floats
    locations: Floats
    sharpness: Floats
    shapes: Floats

    @property
    def n_models(self) -> int:
        return self.weights.shape[0]

    @property
    def n_components(self) -> int:
        return self.weights.shape[1]

    @property
    def n_terms(self) -> int:
        return self.weights.shape[2]

    @property
    def arrays(self) -> dict[str, Floats]:
        """Every parameter, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def model_constants(self) -> Floats:
        """Return ``log(prior * |det(unmixing)|)``, (M,)."""
        return np.log(self.priors) + np.linalg.slogdet(self.unmixing)[1]

    def term_constants(self) -> Floats:
        """Return the logarithm of each weighted term at its peak, (M, n, K)."""
        return np.log(self.weights * self.sharpness / 2) - _log_gamma(1 + 1 / self.shapes)

    def source_centres(self) -> Floats:
        """Return ``unmixing @ centre`` of each model, (M, n)."""
        return np.einsum("hik,hk->hi", self.unmixing, self.centres)

    def source_means(self) -> Floats:
        """Return each source's mean, (M, n)."""
        return (self.weights * self.locations).sum(axis=2)

    def source_variances(self) -> Floats:
        """Return each source's variance, (M, n)."""
        within = np.exp(_log_gamma(3 / self.shapes) - _log_gamma(1 / self.shapes))
        power = self.weights * (self.locations**2 + within / self.sharpness**2)
        return power.sum(axis=2) - self.source_means() ** 2

    def covariances(self) -> Floats:
        """Return the covariance of whitened samples under each model, (M, n, n)."""
        mixing = np.linalg.inv(self.unmixing)
        return mixing * self.source_variances()[:, None, :] @ mixing.mT

    def select(self, models: NDArray[np.intp]) -> "Mixture":
        """Return the mixture of these models, in this order."""
        chosen = Mixture(**{name: array[models] for name, array in self.arrays.items()})
        return replace(chosen, priors=chosen.priors / chosen.priors.sum())

    def with_equal_priors(self) -> "Mixture":
        """Return the same models, none of which is favoured."""
        return replace(self, priors=np.full(self.n_models, 1 / self.n_models))

    def scale_sources(self, factors: Floats) -> "Mixture":
        """Return the same density, with each source multiplied by a positive factor, (M, n)."""
        factors = factors[:, :, None]
        return replace(
            self,
            unmixing=self.unmixing * factors,
            locations=self.locations * factors,
            sharpness=self.sharpness / factors,
        )

    def order_sources(self, order: NDArray[np.intp]) -> "Mixture":
        """Return the same density, with each model's sources in the given order, (M, n)."""
        moved = {
            name: np.take_along_axis(array, order[:, :, None], axis=1)
            for name, array in self.arrays.items()
            if array.ndim == 3
        }
        return replace(self, **moved)


@dataclass(frozen=True)
class AmicaModel:
    """A fitted mixture of ICA models over a cap's channels.

    Attributes
    ----------
    names
        For each model, its named state, or the period that it dominated in training, or ``""``.
    fit_range
        No model fits a window whose mean log density, for each whitened sample and component,
        lies outside this range.
    """

    whitening: Whitening
    mixture: Mixture
    names: tuple[str, ...]
    fit_range: tuple[float, float]

    @property
    def labels(self) -> tuple[str, ...]:
        """What to call each model: its feature, and its name if it has one."""
        labels = []
        for number, name in enumerate(self.names, 1):
            labels.append(f"amica_{number} ({name})" if name else f"amica_{number}")
        return tuple(labels)

    def filters(self) -> Floats:
        """Return the rows that give each source from microvolts, (M, n, N)."""
        return self.mixture.unmixing @ self.whitening.matrix

    def maps(self) -> Floats:
        """Return each source's scalp map in microvolts for one standard deviation, (M, N, n)."""
        deviations = np.sqrt(self.mixture.source_variances())
        return np.linalg.pinv(self.filters()) * deviations[:, None, :]
