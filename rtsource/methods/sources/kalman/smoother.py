"""The steady-state Kalman smoother, which also uses the samples that follow.

Far from the ends of a recording the smoother is a fixed zero-phase filter (Wiener's), so it is
applied frequency by frequency, with no Riccati equation. With ``S`` the modes' spectra on a
diagonal and ``H`` the observation matrix::

    modes(f) = S(f) Hᵀ (H S(f) Hᵀ + I)⁻¹ whitener eeg(f)
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtsource.core.signal import Floats, Samples
from rtsource.methods.sources.kalman.model import ReducedModel

_MEMORY_WIDTHS = 3.0  # a resonance decays by exp(-3π) in this many inverse widths
_SEGMENT_MARGINS = 8


def smooth(model: ReducedModel, eeg: Samples) -> Samples:
    """Return the modes at each sample. The EEG is taken as zero beyond its ends.

    It is filtered in overlapping segments, whose margins are thrown away.
    """
    dynamics = model.tuning.dynamics
    margin = min(len(eeg), int(np.ceil(_MEMORY_WIDTHS * dynamics.sfreq / dynamics.width_hz)))
    hop = min(len(eeg), (_SEGMENT_MARGINS - 2) * margin)
    length = hop + 2 * margin
    to_whole_hops = -len(eeg) % hop
    padded = np.pad(eeg @ model.whitener.T, ((margin, margin + to_whole_hops), (0, 0)))
    windows = sliding_window_view(padded, length, axis=0)[::hop]
    spectra = np.fft.rfft(windows.T, axis=0)  # (n_frequencies, n_rows, n_segments)

    modes = np.empty((len(spectra), len(model.modes.eigenvalues), spectra.shape[2]), complex)
    for index, hz in enumerate(np.fft.rfftfreq(length, 1 / dynamics.sfreq)):
        cross, scalp = _covariances(model, hz)
        # The gain is real, so the real and the imaginary parts pass through it side by side.
        parts = np.ascontiguousarray(spectra[index]).view(float)
        modes[index] = (cross @ np.linalg.solve(scalp, parts)).view(complex)
    segments = np.fft.irfft(modes, length, axis=0)[margin:-margin]
    return segments.transpose(2, 0, 1).reshape(-1, modes.shape[1])[: len(eeg)]


def smoother_gain(model: ReducedModel, hz: float) -> Floats:
    """Return the real matrix that takes EEG at one frequency to the modes."""
    cross, scalp = _covariances(model, hz)
    return cross @ np.linalg.solve(scalp, model.whitener)


def smoother_covariance(model: ReducedModel) -> Floats:
    """Return the covariance that the model gives the smoothed modes within the band."""
    pairs = [_covariances(model, hz) for hz in model.tuning.band_nodes_hz]
    return np.mean([cross @ np.linalg.solve(scalp, cross.T) for cross, scalp in pairs], axis=0)


def _covariances(model: ReducedModel, hz: float) -> tuple[Floats, Floats]:
    """Return the cross-spectrum of the modes with the whitened EEG, and the latter's own."""
    response = model.tuning.dynamics.response(np.array([hz]), model.modes.eigenvalues)
    cross = np.abs(response.T) ** 2 * model.observation.T
    return cross, model.observation @ cross + np.eye(len(model.observation))
