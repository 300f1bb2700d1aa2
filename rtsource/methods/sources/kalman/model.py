"""The state-space model, reduced from 15,000 coupled currents to a few hundred independent modes.

Whatever the data, the estimate stays in span{Mᵀ, L Mᵀ, L² Mᵀ, ...}, where M is the lead field and
L the Laplacian. A few such blocks hold nearly all of it. Diagonalising L within them leaves modes
that each follow their own second-order recursion, and meet only at the electrodes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rtsource.core.signal import Floats, Singles
from rtsource.head.model import Head
from rtsource.methods.sources.kalman.dynamics import LAPLACIAN_SCALE, Dynamics
from rtsource.methods.sources.maths.inverse import sensor_basis

MOST_SCALP_PATTERNS = 64  # finer patterns barely pass the skull, so dense caps cost no more
_BAND_NODES = (8, 64)
_ROWS_AT_ONCE = 384  # keeps the working arrays in the processor's cache


@dataclass(frozen=True, eq=False)
class Tuning:
    """Everything about the model that is chosen, or learnt from data.

    Attributes
    ----------
    band_hz
        Where ``snr`` holds, and where the estimate is standardised.
    snr
        The ratio of the sources' power to the noise's at the electrodes.
    weights
        One for each channel; 0 leaves a channel out. None is uniform.
    variances
        The relative variance of each source, with a mean of 1. None is uniform.
    noise
        The noise's covariance between the channels that have weight, as a multiple of what ``snr``
        says. None is the identity.
    """

    dynamics: Dynamics
    band_hz: tuple[float, float]
    snr: float
    weights: Floats | None = None
    variances: Floats | None = None
    noise: Floats | None = None

    @property
    def band_nodes_hz(self) -> Floats:
        """Frequencies whose mean stands for the band."""
        n_widths = (self.band_hz[1] - self.band_hz[0]) / self.dynamics.width_hz
        n_nodes = int(np.clip(1.5 * n_widths, *_BAND_NODES))
        return np.linspace(*self.band_hz, 2 * n_nodes + 1)[1::2]

    @property
    def fingerprint(self) -> bytes:
        """Bytes that are equal for equal tunings."""
        parts = [repr((self.dynamics, self.band_hz, self.snr)).encode()]
        for array in (self.weights, self.variances, self.noise):
            if array is not None:
                parts.append(array.tobytes())
        return b"".join(parts)


@dataclass(frozen=True, eq=False)
class Modes:
    """Orthonormal current patterns that the Laplacian does not mix."""

    basis: Singles  # (n_sources, 3, n_modes)
    eigenvalues: Floats
    lead_field: Floats  # (n_scalp_patterns, n_modes)


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """``whitener @ eeg = observation @ state + noise``; both noises have unit variance.

    Attributes
    ----------
    whitener
        Applies the weights, and removes whichever reference the EEG has.
    current_scale
        ``current_scale * sqrt(variances) * (modes.basis @ state)`` is in A·m.
    """

    tuning: Tuning
    modes: Modes
    whitener: Floats
    observation: Floats
    current_scale: float


class SourceSpace:
    """A head prepared for the Kalman filter. It builds the reduced model of any tuning."""

    def __init__(self, head: Head) -> None:
        self.cortex = head.cortex
        self.channels = head.channels
        self.scalp_patterns = sensor_basis(head.lead_field)[:, :MOST_SCALP_PATTERNS]
        flat = head.lead_field.reshape(len(head.channels), -1)
        self.fields: Floats = (flat.T @ self.scalp_patterns).reshape(head.cortex.n_sources, 3, -1)
        """The lead field in the scalp patterns, ``(n_sources, 3, n_scalp_patterns)``."""
        self._laplacian = LAPLACIAN_SCALE * head.cortex.laplacian
        self._uniform_modes: dict[int, Modes] = {}

    def reduce(self, tuning: Tuning) -> ReducedModel:
        """Return the model of a tuning. Only new source variances make this slow."""
        modes = self._modes(tuning)
        whitener = self.whitener(tuning)
        observation = whitener @ self.scalp_patterns @ modes.lead_field
        response = tuning.dynamics.response(tuning.band_nodes_hz, modes.eigenvalues)
        # The ratio to the noise holds at the electrodes, before any full matrix mixes them.
        at_electrodes = self._weighting(tuning) @ self.scalp_patterns @ modes.lead_field
        power = (at_electrodes**2).sum(axis=0) @ (np.abs(response) ** 2).mean(axis=0)
        scale = float(np.sqrt(tuning.snr * n_measured(whitener) / power))
        return ReducedModel(
            tuning=tuning,
            modes=modes,
            whitener=whitener,
            observation=scale * observation,
            current_scale=scale,
        )

    def forget_fields(self) -> None:
        """Free the lead field. Only learning needs it once a tuning has been reduced."""
        del self.fields

    def whitener(self, tuning: Tuning) -> Floats:
        """Return the map from EEG to what it says about the sources, under white noise.

        The reference is an unknown signal common to all channels, so it is projected out after
        the weighting. A channel without weight then has no effect, even through the average.
        """
        weighting = self._weighting(tuning, tuning.noise)
        seen, strengths, _ = np.linalg.svd(weighting @ self.scalp_patterns, full_matrices=False)
        return seen[:, strengths > 1e-8 * strengths[0]].T @ weighting

    def _weighting(self, tuning: Tuning, noise: Floats | None = None) -> Floats:
        """Return the matrix that weights channels, whitens ``noise`` and drops the reference."""
        weights = np.ones(len(self.channels)) if tuning.weights is None else tuning.weights
        weighting = np.diag(weights)[weights > 0]
        if noise is not None:
            weighting = np.linalg.solve(np.linalg.cholesky(noise), weighting)
        common = weighting.sum(axis=1)
        return weighting - np.outer(common, common @ weighting) / (common @ common)

    def _modes(self, tuning: Tuning) -> Modes:
        n_blocks = _blocks_needed(tuning.dynamics)
        if tuning.variances is not None:
            fields = self.fields * np.sqrt(tuning.variances)[:, None, None]
            return find_modes(fields, self._laplacian, n_blocks)
        if n_blocks not in self._uniform_modes:
            self._uniform_modes[n_blocks] = find_modes(self.fields, self._laplacian, n_blocks)
        return self._uniform_modes[n_blocks]


def n_measured(whitener: Floats) -> int:
    """Return how many channels have any weight."""
    return int(whitener.any(axis=0).sum())


def _blocks_needed(dynamics: Dynamics) -> int:
    """Return the fewest blocks that keep the estimate within 1e-3 of the full-size filter's."""
    # The error grows with how far the coupling moves the resonance, compared with its width.
    sine = np.sin(2 * np.pi * dynamics.centre_hz / dynamics.sfreq)
    detuning = dynamics.b1 / ((1 + dynamics.a2) * sine)
    if detuning < 0.15:
        return 2
    if detuning < 0.45:
        return 3
    return 4


def find_modes(fields: Floats, laplacian: sparse.csr_array, n_blocks: int) -> Modes:
    """Return the modes of a lead field, ``(n_sources, 3, n_scalp_patterns)``.

    The first block of currents is the lead field itself, and each further block is the Laplacian
    of the one before. The modes are the eigenvectors of the Laplacian within the space that
    ``n_blocks`` of them span (the Rayleigh-Ritz method, in a block Krylov space).
    """
    n_sources, _, width = fields.shape
    flat = fields.reshape(-1, width)
    blocks = [flat @ _orthonormaliser(flat.T @ flat)]
    for _ in range(n_blocks):
        image = laplacian @ blocks[-1].reshape(n_sources, -1)
        blocks.append(image.reshape(blocks[0].shape))
    pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(flat), _ROWS_AT_ONCE)]

    # One product holds the inner products of the blocks, and those of their images under L.
    shift = blocks[0].shape[1]
    products = np.zeros((len(blocks) * shift, len(blocks) * shift))
    for rows in pieces:
        krylov = np.hstack([block[rows] for block in blocks])
        products += krylov.T @ krylov
    mixing = _orthonormaliser(products[:-shift, :-shift])
    eigenvalues, rotation = np.linalg.eigh(mixing.T @ products[:-shift, shift:] @ mixing)
    to_modes = mixing @ rotation

    basis = np.empty((len(flat), len(eigenvalues)), np.float32)
    lead_field = np.zeros((width, len(eigenvalues)))
    for rows in pieces:
        currents = np.hstack([block[rows] for block in blocks[:-1]]) @ to_modes
        basis[rows] = currents
        lead_field += flat[rows].T @ currents
    return Modes(
        basis=basis.reshape(n_sources, 3, -1), eigenvalues=eigenvalues, lead_field=lead_field
    )


def _orthonormaliser(products: Floats) -> Floats:
    """Return the mixing that makes vectors with these inner products orthonormal."""
    scale = np.diag(products) ** -0.5
    sizes, directions = np.linalg.eigh(products * np.outer(scale, scale))
    independent = sizes > 1e-10 * sizes[-1]
    return scale[:, None] * directions[:, independent] / np.sqrt(sizes[independent])
