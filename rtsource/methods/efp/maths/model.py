"""A finger-print: the weights that turn the last 12 s of band energies into one number."""

from dataclasses import dataclass

import numpy as np

from rtsource.core.signal import Floats
from rtsource.methods.efp.maths.bands import SAMPLES_PER_CYCLE, Band
from rtsource.methods.efp.maths.stockwell import FRAME_HZ, delay_frames

HISTORY_S = 12.0
N_DELAYS = round(HISTORY_S * FRAME_HZ)


@dataclass(frozen=True)
class FingerPrint:
    """The prediction ``sum(weights * (features - mean) / scale)``.

    Attributes
    ----------
    weights
        Shape ``(n_electrodes, n_bands, n_delays)``. Entry ``d`` weighs the EEG of ``d`` quarter
        seconds ago. For delays too short for a band to be known yet, its newest value stands in.
    mean, scale
        Of each feature during training, shape ``(n_electrodes, n_bands)``.
    exponent
        The features are energies in µV², to this power.
    spread
        The standard deviation of the prediction during training.
    is_logarithmic
        Whether the logarithm of those features is taken, as a ratio of two bands needs.
    removes_drift
        Whether each feature's recent level takes the place of ``mean``; see :mod:`.drift`. EEG that
        is older than :data:`HISTORY_S` and is not known then counts as being at that level.
    """

    electrodes: tuple[str, ...]
    bands: tuple[Band, ...]
    weights: Floats
    mean: Floats
    scale: Floats
    exponent: float
    spread: float = 1.0
    is_logarithmic: bool = False
    removes_drift: bool = False

    @property
    def lowest_sfreq(self) -> float:
        """The lowest sampling rate that carries all the bands."""
        return SAMPLES_PER_CYCLE * max(high for _, high in self.bands)

    @property
    def delays_s(self) -> Floats:
        """The delay of each column of weights."""
        return np.arange(self.weights.shape[2]) / FRAME_HZ

    def ages(self) -> np.ndarray:
        """Return how many rows of features back each band and delay is found."""
        late = np.array([delay_frames(band) for band in self.bands])
        return np.maximum(np.arange(self.weights.shape[2]) - late[:, None], 0)
