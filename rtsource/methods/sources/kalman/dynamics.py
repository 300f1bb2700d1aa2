"""How sources are expected to move: a damped oscillation, coupled to the neighbours'."""

from dataclasses import dataclass

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.signal import Floats

LAPLACIAN_SCALE = 1 / 6
LOWEST_EIGENVALUE = -1.5  # of the scaled Laplacian of a mesh with six neighbours to a vertex

# The coupling lowers the restoring force by this much (in rad²/s²) for each unit of eigenvalue.
_COUPLING = 0.002 * 250.0**2


@dataclass(frozen=True)
class Dynamics:
    """``x[t] = (a1 + b1 L) x[t-1] + a2 x[t-2] + noise``, with L the mesh's Laplacian over 6.

    ``a1`` and ``a2`` set the frequency and the width of a source's resonance. ``b1`` couples it to
    its neighbours. Along an eigenvector of L (a mode), L is one number, so each mode is an
    oscillator of its own.
    """

    a1: float
    b1: float
    a2: float
    sfreq: float

    def __post_init__(self) -> None:
        # A second-order recursion is stable if a2 > -1 and |feedback| < 1 - a2, for every mode.
        strongest = np.abs(self.feedback(np.array([LOWEST_EIGENVALUE, 0]))).max()
        if self.a2 <= -1 or strongest >= 1 - self.a2:
            raise ConfigError(
                f"Sources with a1 = {self.a1:.4g}, b1 = {self.b1:.4g} and a2 = {self.a2:.4g} grow "
                f"without bound. Choose a band further from 0 and from {self.sfreq / 2:g} Hz."
            )

    @classmethod
    def paper(cls, sfreq: float) -> "Dynamics":
        """Return the paper's constants, which resonate at 0.14 of the sampling rate."""
        return cls(a1=1.2, b1=0.05, a2=-0.9, sfreq=sfreq)

    @classmethod
    def resonant(cls, centre_hz: float, width_hz: float, sfreq: float) -> "Dynamics":
        """Return a resonance that is ``width_hz`` wide at half power."""
        radius = np.exp(-np.pi * width_hz / sfreq)
        a1 = 2 * radius * np.cos(2 * np.pi * centre_hz / sfreq)
        return cls(a1=float(a1), b1=_COUPLING / sfreq**2, a2=float(-(radius**2)), sfreq=sfreq)

    @classmethod
    def for_band(cls, band_hz: tuple[float, float], sfreq: float) -> "Dynamics":
        """Return the resonance that fills a band."""
        return cls.resonant(sum(band_hz) / 2, band_hz[1] - band_hz[0], sfreq)

    @classmethod
    def named(cls, name: str, band_hz: tuple[float, float], sfreq: float) -> "Dynamics":
        """Return the dynamics that a setting starts from."""
        if name == "paper":
            return cls.paper(sfreq)
        return cls.for_band(band_hz, sfreq)

    @property
    def centre_hz(self) -> float:
        cosine = np.clip(self.a1 / (2 * np.sqrt(-self.a2)), -1, 1)
        return float(np.arccos(cosine) * self.sfreq / (2 * np.pi))

    @property
    def width_hz(self) -> float:
        return float(-np.log(-self.a2) * self.sfreq / (2 * np.pi))

    def feedback(self, eigenvalues: Floats) -> Floats:
        """Return the weight of ``x[t-1]`` for modes with these eigenvalues of L."""
        return self.a1 + self.b1 * eigenvalues

    def response(self, hz: Floats, eigenvalues: Floats) -> np.ndarray:
        """Return each mode's response to its driving noise, ``(n_frequencies, n_modes)``."""
        delay = np.exp(-2j * np.pi * hz / self.sfreq)[:, None]
        return 1 / (1 - self.feedback(eigenvalues) * delay - self.a2 * delay**2)

    def spectrum(self, hz: Floats) -> Floats:
        """Return the power spectrum of a smooth source driven by unit noise."""
        return np.abs(self.response(hz, np.zeros(1))[:, 0]) ** 2

    def stationary(self, eigenvalues: Floats) -> tuple[Floats, Floats]:
        """Return each mode's autocovariance at lags 0 and 1, when driven by unit noise."""
        a = self.feedback(eigenvalues)
        a2 = self.a2
        variance = (1 - a2) / ((1 + a2) * ((1 - a2) ** 2 - a**2))
        return variance, variance * a / (1 - a2)
