"""The interface that every offline inverse method shares."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats, Samples

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Estimate:
    """Source activity as a sum of spatial patterns, each with its time course.

    A minute of 15,000 currents would fill gigabytes; every method needs only a few hundred
    patterns.

    Attributes
    ----------
    patterns
        Shape ``(n_sources, n_components, n_patterns)``. A source has one component, normal to the
        cortex, or three.
    courses
        Shape ``(n_samples, n_patterns)``.
    unit
        The unit of their product.
    """

    patterns: Floats
    courses: Floats
    unit: str = "A·m"

    def power(self) -> Floats:
        """Return each source's mean square, summed over its components."""
        flat = self.patterns.reshape(np.prod(self.patterns.shape[:2]), -1)
        moments = self.courses.T @ self.courses / len(self.courses)
        power = np.einsum("ij,ij->i", flat @ moments, flat)
        return np.maximum(power, 0.0).reshape(len(self.patterns), -1).sum(axis=1)

    def series(self, sources: ArrayLike | slice = slice(None)) -> Floats:
        """Return the chosen sources' activity, of shape ``(n_samples, n_chosen, n_components)``."""
        if not isinstance(sources, slice):
            sources = np.atleast_1d(sources)
        return np.tensordot(self.courses, self.patterns[sources], axes=(1, 2))


class InverseMethod(Protocol):
    """A method prepared for one head. Building it may be slow; it then solves many times."""

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the sources of ``eeg``, which is in volts, with the head's channels in order.

        The reference does not matter, and the length is free. Filter first: an offset or a drift
        is localised like anything else. Scaling ``eeg`` scales the estimate.
        """


def sensor_basis(lead_field: Floats) -> Floats:
    """Return the lead field's left singular vectors under the average reference, strongest first.

    The shape is ``(n_channels, rank)``. Projecting data and lead field onto them removes the
    reference from both, and keeps white noise white.
    """
    flat = lead_field.reshape(len(lead_field), -1)
    flat = flat - flat.mean(axis=0)
    variances, vectors = np.linalg.eigh(flat @ flat.T)
    keep = variances > _RANK_TOLERANCE**2 * variances[-1]
    return np.ascontiguousarray(vectors[:, keep][:, ::-1])


def project(eeg: Samples, basis: Floats) -> Floats:
    """Check EEG that is about to be localised, and return it in the :func:`sensor_basis`."""
    if eeg.ndim != 2 or eeg.shape[1] != len(basis) or len(eeg) == 0:
        raise DataError(
            f"The EEG has shape {eeg.shape}, but this head needs (n_samples, {len(basis)}). "
            "Give at least one sample of the channels that the head was made for."
        )
    if not np.isfinite(eeg).all():
        raise DataError("The EEG has values that are not finite. Cut them out before localising.")
    return eeg @ basis
