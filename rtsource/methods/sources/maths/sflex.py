"""Sparse basis field expansions, S-FLEX (Haufe and others, 2011)."""

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head
from rtsource.methods.sources.maths.inverse import Estimate, project
from rtsource.methods.sources.maths.patches import (
    DEPTH,
    N_PATCHES,
    Dictionary,
    gaussian_fields,
    spread_sources,
)
from rtsource.methods.sources.maths.penalties import GroupLasso
from rtsource.methods.sources.maths.sparse_solver import automatic_strength, solve_sparse

WIDTHS_MM = (5.0, 10.0, 15.0)

_TOLERANCE = 1e-4
_WINDOW = 256
_MOST_WINDOWS = 16
_STRENGTH_FACTOR = 1.5  # noise is taken in through all time, and not only where it peaks


class Sflex:
    """Currents as a sum of a few Gaussian fields, each with a time course of its own.

    ``Φ`` holds fields of three widths all over the cortex, and row ``h_p`` of ``H`` is the course
    of field ``p``. The penalty makes most rows zero::

        J = Φ H,    H = argmin ‖Y - L Φ H‖² + λ Σ_p ‖h_p‖₂

    ``Y`` is the EEG, ``(n_sensors, n_samples)``, and ``L`` the lead field.

    The penalty does not change when time is rotated, so the problem is solved exactly on the EEG's
    principal components, and the cost hardly depends on its length. The paper's fields are vectors
    in a volume; ours are normal to the cortex, like the sources of the other sparse methods.

    Parameters
    ----------
    strength
        ``λ``, as a fraction of the value at which the estimate is zero. None chooses it from the
        noise in the data.
    depth
        See :meth:`~rtsource.methods.sources.maths.patches.Dictionary.of`.
    """

    def __init__(self, head: Head, *, strength: float | None = None, depth: float = DEPTH) -> None:
        fields = gaussian_fields(head.cortex, spread_sources(head.cortex, N_PATCHES), WIDTHS_MM)
        self._dictionary = Dictionary.of(head.normal_lead_field, fields, depth)
        self._strength = strength

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the currents normal to the cortex."""
        gain = self._dictionary.gain
        fields = self._dictionary.fields
        data = project(eeg, self._dictionary.basis)
        if not data.any():
            return Estimate(np.zeros((fields.shape[0], 1, 0)), np.zeros((len(data), 0)))
        times, sizes, maps = np.linalg.svd(data, full_matrices=False)
        components = maps.T * sizes
        zero_at = 2 * np.linalg.norm(gain.T @ components, axis=1).max()
        strength = self._strength or _typical_strength(gain, data)
        solution = solve_sparse(gain, components, GroupLasso(strength * zero_at), _TOLERANCE)
        patterns = fields[:, solution.atoms].toarray()
        return Estimate(patterns[:, np.newaxis, :], times @ solution.rows.T)


def _typical_strength(gain: Floats, data: Floats) -> float:
    """Return the median of the automatic strengths of a few windows, spread over the data."""
    n_windows = min(max(len(data) // _WINDOW, 1), _MOST_WINDOWS)
    strengths = []
    for part in np.array_split(data, n_windows):
        correlations = (part[:_WINDOW] @ gain).T
        strengths.append(automatic_strength(correlations))
    return _STRENGTH_FACTOR * float(np.median(strengths))
