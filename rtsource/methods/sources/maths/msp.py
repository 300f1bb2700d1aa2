"""Multiple sparse priors (Friston and others, 2008)."""

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head
from rtsource.methods.sources.maths.inverse import Estimate, project
from rtsource.methods.sources.maths.patches import patch_dictionary

_LEAST_GAIN = 1e-4  # of the log evidence, for each sample
_MOST_STEPS = 300
_PRUNE_BELOW = 1e-5


class MultipleSparsePriors:
    """``J = Q Lᵀ (ν I + L Q Lᵀ)⁻¹ Y`` with ``Q = Σ γ_p φ_p φ_pᵀ``, at the greatest evidence.

    Only the covariance of the EEG is used, so the cost hardly depends on its length.

    Parameters
    ----------
    noise_floor
        The least ``ν``, over the mean variance of the sensors. It stands for the error of the head
        model, which the evidence would otherwise explain with deep patches that cancel each other.
    thrift
        The rate of an exponential prior on each ``γ``, which makes current cost something. At 0,
        the plain evidence is best on clean simulations, but misplaces real alpha.
    """

    def __init__(self, head: Head, *, noise_floor: float = 0.2, thrift: float = 0.3) -> None:
        self._dictionary = patch_dictionary(head, depth=0.0)
        self._thrift = thrift
        self._noise_floor = noise_floor

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the currents normal to the cortex."""
        gain = self._dictionary.gain
        fields = self._dictionary.fields
        data = project(eeg, self._dictionary.basis)
        kernel = np.zeros(gain.T.shape)
        if data.any():
            covariance = data.T @ data / len(data)
            variances, noise = fit_variances(gain, covariance, self._noise_floor, self._thrift)
            weighted = gain * variances
            kernel[:] = np.linalg.solve(weighted @ gain.T + noise * np.eye(len(gain)), weighted).T
        return Estimate((fields @ kernel)[:, np.newaxis, :], data)


def fit_variances(
    gain: Floats, covariance: Floats, noise_floor: float, thrift: float
) -> tuple[Floats, float]:
    """Return the variance of each column of ``gain``, and of white noise, that explain the data.

    They maximise ``-(log|Σ| + tr Σ⁻¹C + thrift · tr Γ) / 2``, the log evidence for each sample
    with its prior, where ``Σ = ν I + gain Γ gainᵀ`` and ``C`` is scaled to a mean variance of 1.
    Each variance is multiplied by the ratio of the power that its component sees in the data to
    the power that the model predicts (MacKay's update), and those that die away are pruned. This
    is the paper's relevance determination, which needs no search over sets of patches.
    """
    n_sensors, n_patches = gain.shape
    level = float(np.trace(covariance)) / n_sensors
    covariance = covariance / level
    alive = np.arange(n_patches)
    variances = np.full(n_patches, n_sensors / n_patches)
    noise = max(noise_floor, 0.5)
    before = np.inf
    for _ in range(_MOST_STEPS):
        model = (gain * variances) @ gain.T + noise * np.eye(n_sensors)
        precision = np.linalg.inv(model)
        misfit = np.linalg.slogdet(model)[1] + np.vdot(precision, covariance)
        cost = (misfit + thrift * variances.sum()) / 2
        if abs(before - cost) < _LEAST_GAIN:
            break
        before = cost
        filters = precision @ gain
        seen = np.einsum("sp,sp->p", filters, covariance @ filters)
        variances = variances * seen / (np.einsum("sp,sp->p", filters, gain) + thrift)
        noise *= np.vdot(precision, covariance @ precision) / np.trace(precision)
        noise = max(noise, noise_floor)
        keep = variances > _PRUNE_BELOW * noise
        alive = alive[keep]
        gain = gain[:, keep]
        variances = variances[keep]
    every = np.zeros(n_patches)
    every[alive] = variances
    return every * level, float(noise * level)
