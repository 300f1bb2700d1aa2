"""LORETA, as the minimum norm under a spatially smooth prior."""

import numpy as np

from rtsource.core.signal import Samples
from rtsource.head.model import Head
from rtsource.methods.sources.maths.inverse import Estimate, project, sensor_basis
from rtsource.methods.sources.maths.patches import smooth


class Loreta:
    """The smoothest currents that explain the EEG.

    Many patterns of current give the same EEG. LORETA chooses among them by expecting neighbouring
    sources to be alike::

        J = G Lᵀ (ν I + L G Lᵀ)⁻¹ Y

    ``Y`` is the EEG, ``(n_sensors, n_samples)``, and ``L`` the lead field,
    ``(n_sensors, n_sources)``. ``G`` smooths along the cortical mesh (its Green's function).

    The operator does not depend on the data, so the estimates of two recordings can be compared.

    Parameters
    ----------
    snr
        The expected ratio of signal to noise amplitude: ``ν`` is the mean eigenvalue of ``L G Lᵀ``
        over its square.
    """

    def __init__(self, head: Head, *, snr: float = 3.0) -> None:
        self._basis = sensor_basis(head.normal_lead_field)
        gain = self._basis.T @ head.normal_lead_field
        smoothed = smooth(head.cortex, gain.T)
        covariance = gain @ smoothed
        covariance += np.eye(len(gain)) * np.trace(covariance) / len(gain) / snr**2
        kernel = np.linalg.solve(covariance, smoothed.T).T
        self._patterns = np.ascontiguousarray(kernel)[:, np.newaxis, :]

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the currents normal to the cortex."""
        return Estimate(self._patterns, project(eeg, self._basis))
