"""One step uphill, from the sums of one pass over the data.

The model is that of Palmer and others (2008), but the steps differ from the reference program's.
Each pair of sources takes a Newton step from the first iteration on. If the pair's 2 x 2 Hessian is
not positive definite, it is made so, where the reference falls back on the natural gradient for the
whole model. The sources' densities move by Fisher scoring.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import digamma, zeta

from rtsource.core.signal import Floats
from rtsource.methods.amica.maths.kernels import POWER, POWER_LOG, SHARE, SLOPE, SLOPE_SQUARED
from rtsource.methods.amica.maths.model import Mixture
from rtsource.methods.amica.maths.statistics import Statistics

SHAPES = 1.0, 2.0
_SHARPNESS = 1e-3, 1e4  # with rows of unit length, the upper limit bounds the likelihood
_LEAST_WEIGHT = 1e-6
_LEAST_CURVATURE = 0.1
_MOST_TURN = 0.5
_TINY = 1e-12


@dataclass(frozen=True)
class ParameterStep:
    """A change to each parameter of a :class:`Mixture`, in terms that ignore the sources' scales.

    ``priors``, ``weights`` and ``sharpness`` change the logarithms. ``locations`` is in units of
    each term's width, and ``unmixing`` multiplies sources of unit variance from the left.
    """

    priors: Floats
    unmixing: Floats
    weights: Floats
    locations: Floats
    sharpness: Floats
    shapes: Floats

    def __add__(self, other: "ParameterStep") -> "ParameterStep":
        return ParameterStep(
            *(getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        )

    def __mul__(self, factor: float) -> "ParameterStep":
        return ParameterStep(*(getattr(self, f.name) * factor for f in fields(self)))


def propose(mixture: Mixture, sums: Statistics) -> ParameterStep:
    """Return the step that would reach the maximum if the parameters did not interact."""
    counts = sums.counts + _TINY
    shares = sums.terms[..., SHARE] + _TINY
    slopes = sums.terms[..., SLOPE] * mixture.shapes
    slopes_squared = sums.terms[..., SLOPE_SQUARED] * mixture.shapes**2 + _TINY
    sharpness, shapes = _scale_and_shape(mixture.shapes, sums.terms, shares)
    return ParameterStep(
        priors=np.log(counts / counts.sum() / mixture.priors),
        unmixing=_newton(mixture, sums, slopes, slopes_squared),
        weights=np.log(np.maximum(shares / counts[:, None, None], _LEAST_WEIGHT) / mixture.weights),
        locations=np.clip(slopes / slopes_squared, -1, 1),
        sharpness=sharpness,
        shapes=shapes,
    )


def take(mixture: Mixture, sums: Statistics, step: ParameterStep) -> Mixture:
    """Return the mixture after a step, centred on its samples and with rows of unit length."""
    means, deviations = _moments(sums)
    turn = step.unmixing * deviations[:, :, None] / deviations[:, None, :]
    unmixing = mixture.unmixing + turn @ mixture.unmixing
    shift = (mixture.source_centres() - means)[:, :, None]
    lengths = np.linalg.norm(unmixing, axis=2, keepdims=True)
    priors = mixture.priors * np.exp(step.priors)
    weights = np.maximum(mixture.weights * np.exp(step.weights), _LEAST_WEIGHT)
    return Mixture(
        priors=priors / priors.sum(),
        centres=np.linalg.solve(mixture.unmixing, means[:, :, None])[:, :, 0].astype(float),
        unmixing=unmixing / lengths,
        weights=weights / weights.sum(axis=2, keepdims=True),
        locations=(mixture.locations + shift + step.locations / mixture.sharpness) / lengths,
        sharpness=np.clip(mixture.sharpness * np.exp(step.sharpness) * lengths, *_SHARPNESS),
        shapes=np.clip(mixture.shapes + step.shapes, *SHAPES),
    )


def _moments(sums: Statistics) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each source, (M, n)."""
    counts = sums.counts[:, None] + _TINY
    means = sums.sources[:, :, -2] / counts
    squares = sums.sources[:, :, -1] / counts
    return means, np.sqrt(np.maximum(squares - means**2, 1e-6 * squares + _TINY))


def _newton(mixture: Mixture, sums: Statistics, slopes: Floats, slopes_squared: Floats) -> Floats:
    """Return how much of each source to add to each other one, (M, n, n).

    Near independence, the Hessian couples entry (i, k) only with entry (k, i). So each pair has a
    2 x 2 system of its own, and with ``G`` the gradient and ``c`` each source's curvature::

        turn[i, k] = (c[k] G[i, k] - G[k, i]) / (c[i] c[k] - 1)
    """
    counts = sums.counts[:, None] + _TINY
    means, deviations = _moments(sums)
    scores = (slopes * mixture.sharpness).sum(axis=2)
    uncentred = sums.sources[:, :, :-2] @ mixture.unmixing.mT
    products = uncentred - scores[:, :, None] * means[:, None, :]
    gradient = -products / counts[:, :, None] * deviations[:, :, None] / deviations[:, None, :]

    # The Hessian of sources i and k is [[c[i], 1], [1, c[k]]], and c is 1 for a Gaussian.
    curvature = (slopes_squared * mixture.sharpness**2).sum(axis=2) / counts * deviations**2
    own = curvature[:, :, None]
    other = curvature[:, None, :]
    least_eigenvalue = (own + other) / 2 - np.sqrt((own - other) ** 2 / 4 + 1)
    lift = np.maximum(_LEAST_CURVATURE - least_eigenvalue, 0)
    own = own + lift
    other = other + lift
    turn = (other * gradient - gradient.mT) / (own * other - 1)
    turn *= 1 - np.eye(mixture.n_components)  # a source's scale is left to its density
    longest = np.linalg.norm(turn, axis=2).max(axis=1)[:, None, None]
    return turn * _MOST_TURN / np.maximum(longest, _MOST_TURN)


def _scale_and_shape(shapes: Floats, terms: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Return the steps of log sharpness and of shape, which are found together as they interact.

    With k = 1 / shape, |y| ** shape has a gamma distribution of order k, which gives their Fisher
    information in closed form.
    """
    k = 1 / shapes
    power = shapes * (terms[..., POWER] + _TINY) / shares
    psi = digamma(1 + k)
    to_scale = -np.log(power) * k
    # The slope along the shape, once the scale is at its best.
    slope = k**2 * psi - terms[..., POWER_LOG] / shares / power - k * to_scale
    coupling = k**2 * (psi + 1)
    information = k**3 * ((k + 1) * zeta(2, k + 1) - 1)
    wanted_shapes = shapes + np.clip(slope / information, -0.2, 0.2)
    to_shape = np.clip(wanted_shapes, *SHAPES) - shapes
    return np.clip(to_scale - coupling * to_shape, -1, 1), to_shape
