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
    """Currents in those few patches of cortex that make the EEG most probable.

    Each patch ``φ_p`` of a dictionary is given a variance ``γ_p``. The variances under which the
    EEG is most probable are found, and most of them come out as zero. The estimate is then the
    expected current under that prior::

        J = Q Lᵀ (ν I + L Q Lᵀ)⁻¹ Y,    Q = Σ γ_p φ_p φ_pᵀ

    ``Y`` is the EEG, ``L`` the lead field and ``ν`` the variance of the sensors' noise.

    Only the covariance of the EEG is used, so the cost hardly depends on its length.

    Parameters
    ----------
    noise_floor
        The least ``ν``, over the mean variance of the sensors. It stands for the error of the head
        model, which the evidence would otherwise explain with deep patches that cancel each other.
    variance_cost
        The rate of an exponential prior on each ``γ``, which makes current cost something. At 0,
        the plain evidence is best on clean simulations, but misplaces real alpha.
    """

    def __init__(self, head: Head, *, noise_floor: float = 0.2, variance_cost: float = 0.3) -> None:
        self._dictionary = patch_dictionary(head, depth=0.0)
        self._variance_cost = variance_cost
        self._noise_floor = noise_floor

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the currents normal to the cortex."""
        gain = self._dictionary.gain
        fields = self._dictionary.fields
        data = project(eeg, self._dictionary.basis)
        kernel = np.zeros(gain.T.shape)
        if data.any():
            covariance = data.T @ data / len(data)
            variances, noise = fit_variances(
                gain, covariance, self._noise_floor, self._variance_cost
            )
            weighted = gain * variances
            expected = weighted @ gain.T + noise * np.eye(len(gain))
            kernel[:] = np.linalg.solve(expected, weighted).T
        return Estimate((fields @ kernel)[:, np.newaxis, :], data)


def fit_variances(
    gain: Floats, covariance: Floats, noise_floor: float, variance_cost: float
) -> tuple[Floats, float]:
    """Return the variance of each column of ``gain``, and of white noise, that explain the data.

    They maximise the log evidence for each sample, with its prior::

        -(log|Σ| + tr Σ⁻¹C + variance_cost · tr Γ) / 2,    Σ = ν I + gain Γ gainᵀ

    ``Γ`` has the variances on its diagonal, and ``C`` is ``covariance`` at a mean variance of 1.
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
    last_cost = np.inf
    for _ in range(_MOST_STEPS):
        model = (gain * variances) @ gain.T + noise * np.eye(n_sensors)
        precision = np.linalg.inv(model)
        misfit = np.linalg.slogdet(model)[1] + np.vdot(precision, covariance)
        cost = (misfit + variance_cost * variances.sum()) / 2
        if abs(last_cost - cost) < _LEAST_GAIN:
            break
        last_cost = cost

        filters = precision @ gain
        seen = np.einsum("sp,sp->p", filters, covariance @ filters)
        predicted = np.einsum("sp,sp->p", filters, gain)
        variances = variances * seen / (predicted + variance_cost)
        noise *= np.vdot(precision, covariance @ precision) / np.trace(precision)
        noise = max(noise, noise_floor)

        keep = variances > _PRUNE_BELOW * noise
        alive = alive[keep]
        gain = gain[:, keep]
        variances = variances[keep]
    all_variances = np.zeros(n_patches)
    all_variances[alive] = variances
    return all_variances * level, float(noise * level)
