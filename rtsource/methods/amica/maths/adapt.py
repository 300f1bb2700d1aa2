"""Carrying a model over to another day, when the cap sits and conducts a little differently."""

from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.methods.amica.maths.model import AmicaModel, Whitening

LEAST_BASELINE_S = 10.0
_SHRINKAGE = 0.05


class Baseline:
    """The running mean and covariance of a model's whitened samples."""

    def __init__(self, model: AmicaModel) -> None:
        n = model.mixture.n_components
        self._model = model
        self._sum = np.zeros(n)
        self._products = np.zeros((n, n))
        self.n_samples = 0

    def add(self, volts: Samples) -> None:
        """Take in more of the baseline."""
        whitened = self._model.whitening.apply(volts)
        self._sum += whitened.sum(axis=0)
        self._products += whitened.T @ whitened
        self.n_samples += len(volts)

    def adapted(self, state: int | None = None) -> tuple[AmicaModel, int]:
        """Return the model under which the baseline looks like one state, and that state's index.

        Only the whitening changes, by the linear map that moves the channels least (optimal
        transport between two Gaussians). That undoes changed gains exactly. Without ``state``,
        the state is taken whose covariance is most like the baseline's, apart from its scale.
        """
        whitening = self._model.whitening
        mixture = self._model.mixture
        mean = self._sum / self.n_samples
        seen = self._products / self.n_samples - np.outer(mean, mean)
        known = mixture.covariances()
        if state is None:
            state = _nearest(seen, known)
        # A direction that the baseline hardly fills, such as an interpolated channel's, would
        # otherwise be blown up.
        seen = (1 - _SHRINKAGE) * seen + _SHRINKAGE * known[state]

        # The map should move the channels least, so it is found in their units, not whitened ones.
        left, lengths, _ = np.linalg.svd(whitening.matrix, full_matrices=False)
        to_sensors = (left / lengths).T
        from_sensors = left * lengths
        transport = _optimal_transport(
            source=to_sensors @ seen @ to_sensors.T,
            target=to_sensors @ known[state] @ to_sensors.T,
        )
        matrix = from_sensors @ transport @ to_sensors @ whitening.matrix

        # The baseline's mean is moved onto the state's centre.
        baseline_mean = np.linalg.pinv(whitening.matrix) @ mean
        state_centre = np.linalg.pinv(matrix) @ mixture.centres[state]
        adapted = Whitening(mean=whitening.mean + (baseline_mean - state_centre), matrix=matrix)
        return replace(self._model, whitening=adapted), state


def _optimal_transport(source: Floats, target: Floats) -> Floats:
    """Return the symmetric ``T`` for which ``T @ source @ T`` is the covariance ``target``."""
    root = _power(source, 0.5)
    inverse_root = _power(source, -0.5)
    return inverse_root @ _power(root @ target @ root, 0.5) @ inverse_root


def _nearest(seen: Floats, known: Floats) -> int:
    """Return the index of the known covariance that is most nearly a multiple of ``seen``.

    For an exact multiple, the ratio of their variances is the same in every direction.
    """
    roots = np.linalg.inv(np.linalg.cholesky(known))
    ratios = np.linalg.eigvalsh(roots @ seen @ roots.mT)
    ratios = np.maximum(ratios, 1e-3 * ratios.mean() + 1e-30)
    return int(np.log(ratios).var(axis=1).argmin())


def _power(symmetric: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * np.maximum(values, 1e-30 * values[-1]) ** exponent @ vectors.T
