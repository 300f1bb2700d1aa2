"""From modes to standardised sources, and to the power of regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf, dsyev

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Singles
from rtsource.methods.sources.kalman.model import ReducedModel

_REGION_POWER_LOST = 0.01


@dataclass(frozen=True, eq=False)
class SourceMap:
    """``patterns @ components @ modes`` gives the standardised sources, in volts.

    Under the model the components are uncorrelated, with equal variance.
    """

    patterns: Singles  # (n_sources, 3, n_components)
    components: Floats  # (n_components, n_modes)

    def power(self, modes: Samples) -> Floats:
        """Return each source's mean square, summed over its three currents."""
        courses = (self.components @ modes.T).astype(np.float32)
        currents = self.patterns.reshape(-1, len(courses)) @ courses
        by_source = currents.reshape(len(self.patterns), -1)
        return np.einsum("st,st->s", by_source, by_source).astype(float) / len(modes)


def standardise(model: ReducedModel, covariance: Floats, weakest: float = 1e-6) -> SourceMap:
    """Divide each source by the root of its own 3 × 3 covariance, which removes the depth bias.

    ``covariance`` is what the model expects of the estimated modes. Where the model holds, a
    source's power then equals the mean power at an electrode, times its relative variance.
    Components with under ``weakest`` of the largest one's variance are left out.
    """
    sizes, directions = np.linalg.eigh(covariance)
    kept = sizes > weakest * sizes[-1]
    deviations = np.sqrt(sizes[kept])
    directions = directions[:, kept]
    basis = model.modes.basis
    patterns = basis.reshape(-1, basis.shape[2]) @ (directions * deviations).astype(np.float32)
    patterns = whiten_currents(patterns.reshape(len(basis), 3, -1))
    variances: float | Floats = 1.0
    if model.tuning.variances is not None:
        variances = model.tuning.variances[:, None, None]
    patterns *= np.sqrt((model.tuning.snr + 1) * variances / 3, dtype=np.float32)
    return SourceMap(patterns, np.ascontiguousarray((directions / deviations).T))


def whiten_currents(patterns: Singles) -> Singles:
    """Make each source's three rows orthonormal, in place, by Gram and Schmidt's method.

    The shape is ``(n_sources, 3, k)``. Each row loses its share of the rows before it, and is then
    scaled to unit length.
    """
    for row in range(3):
        currents = patterns[:, row]
        for other in range(row):
            earlier = patterns[:, other]
            currents -= np.vecdot(currents, earlier)[:, None] * earlier
        lengths = np.sqrt(np.vecdot(currents, currents))
        currents /= np.where(lengths > 0, lengths, 1)[:, None]
    return patterns


@dataclass(frozen=True, eq=False)
class RegionReadout:
    """The mean power of each region's sources, as a short sum of squares.

    Neighbouring sources are estimated almost alike, so a region's hundreds of currents need not be
    computed. About ten mixtures of the components (``rows``) hold 99% of its power::

        power = sum((rows_of_the_region @ components @ modes) ** 2)

    Attributes
    ----------
    components
        ``(n_components, n_modes)``, as in :class:`SourceMap`.
    rows
        ``(n_rows, n_components)``: those of the first region, then those of the second, and so on.
    ends
        Where each region's rows end.
    """

    components: Singles
    rows: Singles
    ends: NDArray[np.intp]

    @classmethod
    def of(
        cls, sources: SourceMap, regions: Sequence[NDArray[np.intp]], *, focus: bool = False
    ) -> "RegionReadout":
        """Compress the map; each region is given by the indexes of its sources.

        With ``focus``, each row's power is weighted by its share of the region. The rows that few
        of its sources share are those at its rim, and hold the most from outside it.
        """
        rows = [_compress(sources.patterns.take(members, axis=0)) for members in regions]
        if focus:
            rows = [_focused(region) for region in rows]
        return cls(
            components=sources.components.astype(np.float32),
            rows=np.ascontiguousarray(np.vstack(rows), np.float32),
            ends=np.cumsum([len(region) for region in rows], dtype=np.intp),
        )

    def power(self, modes: Samples) -> Samples:
        """Return each region's instantaneous power, in V²."""
        power = np.empty((len(modes), len(self.ends)))
        _power(self.components, self.rows, self.ends, modes, power)
        return power

    def mean_power(self, covariance: Floats) -> Floats:
        """Return each region's power, if the modes have this covariance."""
        by_row = self.rows @ (self.components @ covariance @ self.components.T) * self.rows
        return np.add.reduceat(by_row.sum(axis=1), np.r_[0, self.ends[:-1]])

    def scaled(self, factors: Floats) -> "RegionReadout":
        """Return the read-out with each region's power multiplied by its factor."""
        by_row = np.sqrt(factors).repeat(np.diff(self.ends, prepend=0))
        return replace(self, rows=self.rows * by_row[:, None].astype(np.float32))


def _focused(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * lengths / lengths.max()


def _compress(patterns: Singles) -> Floats:
    """Return the few rows whose squared outputs sum to 99% of these sources' mean power."""
    flat = patterns.reshape(-1, patterns.shape[2])
    products = np.divide(flat.T @ flat, len(patterns), dtype=float)
    total = products.trace()
    # A pivoted Cholesky factor finds the few directions that matter sooner than an eigensolver.
    factor, pivots, rank, _ = dpstrf(products, tol=_REGION_POWER_LOST * total / len(products))
    rows = np.empty((rank, len(products)))
    rows[:, pivots - 1] = factor[:rank] * _upper_triangle(len(products))[:rank]
    sizes, mixing, _ = dsyev(rows @ rows.T)
    # The weakest directions go, for as long as all that is lost stays within the limit.
    up_to_here = sizes.cumsum()
    lost_by_factor = total - up_to_here[-1]
    kept = up_to_here + lost_by_factor > _REGION_POWER_LOST * total
    return mixing[:, kept].T @ rows


@cache
def _upper_triangle(size: int) -> Floats:
    return np.triu(np.ones((size, size)))


@kernel(fastmath={"reassoc", "contract"})
def _power(
    components: Singles, rows: Singles, ends: NDArray[np.intp], modes: Samples, out: Samples
) -> None:
    """Write each region's power at each sample. :class:`RegionReadout` has the equation."""
    courses = np.empty(components.shape[0], np.float32)
    for sample in range(modes.shape[0]):
        for component in range(components.shape[0]):
            course = 0.0
            for mode in range(components.shape[1]):
                course += components[component, mode] * modes[sample, mode]
            courses[component] = course
        start = 0
        for region in range(ends.shape[0]):
            power = 0.0
            for row in range(start, ends[region]):
                current = np.float32(0.0)
                for component in range(rows.shape[1]):
                    current += rows[row, component] * courses[component]
                power += np.float64(current) ** 2
            out[sample, region] = power
            start = ends[region]
