"""Fitting an average pulse artifact to one heartbeat, which is never quite like the others."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples

# How much one beat is expected to differ from the average.
_SIZE_SPREAD = 0.1
_SHAPE_SPREAD = 0.06
_TIMING_SPREAD_S = 0.008
_SLOPE_STEP_S = 0.012  # a finer one would amplify the fast EEG that is left in the template
_MOST_PATTERNS = 3  # a head nods, turns and tilts
_INDEPENDENT_HZ = 12.0  # how many samples of slow EEG in a second tell something new
_ENOUGH_HZ = 100.0


def thinned(n_rows: int, sfreq: float) -> NDArray[np.intp]:
    """Return as few of the rows as sums over so slow an artifact need."""
    return np.arange(0, n_rows, max(1, int(sfreq // _ENOUGH_HZ)))


def whitener(covariance: Floats, sfreq: float) -> Floats:
    """Return a matrix after which the EEG's squares, summed over time, count independent values."""
    damping = 1e-3 * np.trace(covariance) / len(covariance) + 1e-30
    root = np.linalg.cholesky(covariance + damping * np.eye(len(covariance)))
    return np.linalg.inv(root).T * np.sqrt(_INDEPENDENT_HZ / sfreq)


class Variations:
    """The ways in which a beat differs from a template: in size, timing, width and shape.

    The shape changes as the template's strongest scalp patterns take on each other's time courses.
    """

    def __init__(self, template: Samples, sfreq: float) -> None:
        self._template = template
        self._step = round(_SLOPE_STEP_S * sfreq)
        self._shift = _TIMING_SPREAD_S * sfreq / self._step
        sample = template[thinned(len(template), sfreq)]
        energies, patterns = np.linalg.eigh(sample.T @ sample)
        self._patterns = patterns[:, -_MOST_PATTERNS:]
        scales = np.maximum(energies[-_MOST_PATTERNS:], 1e-9 * energies[-1] + 1e-300) ** 0.25
        spreads = _SHAPE_SPREAD * scales / scales[:, None]
        self._exchanges = spreads[..., None] * self._patterns.T

    def at(self, rows: NDArray[np.intp]) -> Floats:
        """Return what a usual amount of each adds to these rows: (n_rows, n_ways, n_channels)."""
        earlier, now, later = (
            self._template.take(rows + n, axis=0, mode="clip") for n in (-self._step, 0, self._step)
        )
        timing = self._shift * (later - earlier) / 2
        width = self._shift**2 * (later + earlier - 2 * now) / np.sqrt(2)
        whole = np.stack([_SIZE_SPREAD * now, timing, width], axis=1)
        shapes = (now @ self._patterns)[:, :, None, None] * self._exchanges
        return np.concatenate([whole, shapes.reshape(len(rows), -1, now.shape[1])], axis=1)


def evidence(shapes: Floats, residual: Samples, whitening: Floats) -> Floats:
    """Return each row's part of the variations' normal equations: (n_rows, n_ways, n_ways + 1)."""
    both = np.concatenate([shapes, residual[:, None]], axis=1)
    white = (both.reshape(-1, both.shape[2]) @ whitening).reshape(both.shape)
    return white[:, :-1] @ white.transpose(0, 2, 1)


def most_likely(equations: Floats, shapes: Floats) -> Samples:
    """Return what the variations add to the rows, at their posterior mean."""
    prior = np.eye(shapes.shape[1])
    amounts = np.linalg.solve(equations[..., :-1] + prior, equations[..., -1:])
    return np.asarray(amounts.swapaxes(-1, -2) @ shapes, float)[:, 0]
