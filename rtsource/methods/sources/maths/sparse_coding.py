"""Dynamic sparse coding (Martínez-Vargas, Giraldo and Castellanos-Domínguez)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtsource.core.signal import Floats, Samples
from rtsource.head.model import Head
from rtsource.methods.sources.maths.inverse import Estimate, project
from rtsource.methods.sources.maths.patches import DEPTH, patch_dictionary
from rtsource.methods.sources.maths.penalties import FusedLasso
from rtsource.methods.sources.maths.sparse_solver import Solution, automatic_strength, solve_sparse
from rtsource.methods.sources.settings import Ratio, SparseCodingSettings

RATIOS: tuple[Ratio, ...] = get_args(Ratio)

TOLERANCE = 1e-3
LONG_TOLERANCE = 1e-2

_FUSION_ALONE_FACTOR = 4.0  # with no help from sparsity, it takes more fusion to reject noise
_WINDOW = 256
_MARGIN = 12
_HIGHEST_RATE_HZ = 256.0


@dataclass(frozen=True, eq=False)
class SparseCoder:
    """Explains one window of EEG by a few patches, whose activity seldom changes.

    ``Y`` is the EEG, and ``H`` has each patch's time course in a row. The first penalty keeps most
    of ``H`` at zero (sparsity), and the second keeps it level in time (fusion)::

        H = argmin ‖Y - A H‖² + λs ‖H‖₁ + λt Σ_t ‖h_{t+1} - h_t‖₁

    Attributes
    ----------
    gain
        ``A``, of shape ``(n_sensors, n_patches)``.
    tolerance
        It stops once the duality gap proves the objective within this fraction of the optimum.
    """

    gain: Floats
    settings: SparseCodingSettings
    tolerance: float = TOLERANCE

    def __call__(self, data: Floats) -> Solution:
        """Code ``data``, of shape ``(n_sensors, n_samples)``.

        Fusion alone leaves a constant free to take any size, so it codes the data less their mean.
        """
        if self.settings.ratio == "0:90":
            data = data - data.mean(axis=1, keepdims=True)
        return solve_sparse(self.gain, data, self.penalty(data), self.tolerance)

    def penalty(self, data: Floats) -> FusedLasso:
        """Return ``λs`` and ``λt`` for these data."""
        sparsity, fusion = (int(share) / 90 for share in self.settings.ratio.split(":"))
        correlations = 2 * self.gain.T @ data
        factor = 1.0 if sparsity else _FUSION_ALONE_FACTOR
        strength = self.settings.strength or factor * automatic_strength(correlations)
        weight = strength * float(np.abs(correlations).max())
        return FusedLasso(weight * sparsity, weight * fusion)


class DynamicSparseCoding:
    """Currents ``J = Φ H``: patches ``Φ``, with the courses ``H`` that :class:`SparseCoder` finds.

    EEG of any length is coded in windows of up to 256 samples, each with its own ``λ`` and with a
    margin that is thrown away. One window is solved to :data:`TOLERANCE`, and each of several to
    :data:`LONG_TOLERANCE`. Above 256 Hz, runs of samples share one value of ``H``: fusion is
    charged by the sample, and would otherwise fade as the rate rises.

    Parameters
    ----------
    depth
        See :meth:`patches.Dictionary.of`; the paper's unit columns are 1.
    """

    def __init__(
        self,
        head: Head,
        sfreq: float,
        settings: SparseCodingSettings | None = None,
        *,
        depth: float = DEPTH,
    ) -> None:
        self._dictionary = patch_dictionary(head, depth)
        self._settings = settings or SparseCodingSettings()
        self._samples_per_value = math.ceil(sfreq / _HIGHEST_RATE_HZ)

    def solve(self, eeg: Samples) -> Estimate:
        """Estimate the currents normal to the cortex."""
        data = project(eeg, self._dictionary.basis)
        starts = np.arange(0, len(data), self._samples_per_value)
        counts = np.diff(starts, append=len(data))
        pooled = (np.add.reduceat(data, starts) / counts[:, np.newaxis]).T
        return self._assemble(list(self._code_windows(pooled)), len(data))

    def _code_windows(self, data: Floats) -> Iterator[tuple[NDArray[np.intp], sparse.csr_array]]:
        """Yield the active patches of each window, and their courses without its margins."""
        n_windows = math.ceil(data.shape[1] / _WINDOW)
        tolerance = TOLERANCE if n_windows == 1 else LONG_TOLERANCE
        coder = SparseCoder(self._dictionary.gain, self._settings, tolerance)
        for start, stop in pairwise(np.linspace(0, data.shape[1], n_windows + 1).astype(int)):
            first = max(start - _MARGIN, 0)
            solution = coder(np.ascontiguousarray(data[:, first : stop + _MARGIN]))
            without_margins = solution.rows[:, start - first : stop - first]
            yield solution.atoms, sparse.csr_array(without_margins)

    def _assemble(
        self, windows: list[tuple[NDArray[np.intp], sparse.csr_array]], n_samples: int
    ) -> Estimate:
        """Put the windows' courses end to end, at the rate of the EEG."""
        used = np.unique(np.concatenate([atoms for atoms, _ in windows]))
        courses = np.zeros((n_samples, len(used)))
        start = 0
        for atoms, rows in windows:
            held = np.repeat(rows.toarray().T, self._samples_per_value, axis=0)[: n_samples - start]
            courses[start : start + len(held), np.searchsorted(used, atoms)] = held
            start += len(held)
        patterns = self._dictionary.fields[:, used].toarray()
        return Estimate(patterns[:, np.newaxis, :], courses)
