"""Smooth patches of cortex, the dictionary that the sparse methods draw on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtsource.core.signal import Floats
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.model import Head
from rtsource.methods.sources.maths.inverse import sensor_basis

N_PATCHES = 512
SMOOTHNESS = 0.6
DEPTH = 0.5

_NEGLIGIBLE = 1e-4
_GAUSSIAN_REACH = 3.5  # in widths


def smooth(cortex: Cortex, maps: Floats, smoothness: float = SMOOTHNESS) -> Floats:
    """Smooth each column of ``maps``, ``(n_sources, n_maps)``, along the cortical mesh.

    The smoothing is the Green's function ``exp(smoothness · (adjacency - degree))``, which spreads
    a map as heat spreads. The exponential is summed as a Taylor series.
    """
    adjacency = cortex.adjacency
    degree = adjacency.sum(axis=1)
    # Shifted by the largest degree, the series has no negative terms to cancel.
    rate = smoothness * degree.max()
    step = smoothness * (adjacency + sparse.diags_array(degree.max() - degree))
    n_terms = int(rate + 6 * np.sqrt(rate)) + 6
    term = maps * np.exp(-rate)
    total = term
    for order in range(1, n_terms):
        term = step @ term / order
        total = total + term
    return total


def spread_sources(cortex: Cortex, count: int) -> NDArray[np.intp]:
    """Choose ``count`` sources, as many in each hemisphere, each farthest from those before it.

    The medial wall closes the mesh but is not cortex, so none is chosen there.
    """
    on_cortex = cortex.region_index != NO_REGION
    if not on_cortex.any():  # a mesh with no atlas
        on_cortex = ~on_cortex
    sides = np.unique(cortex.hemisphere[on_cortex])
    chosen = []
    for side in sides:
        members = np.flatnonzero(on_cortex & (cortex.hemisphere == side))
        points = cortex.positions_mm[members]
        gaps = np.full(len(members), np.inf)
        for _ in range(min(count // len(sides), len(members))):
            farthest = gaps.argmax()
            chosen.append(members[farthest])
            offsets = points - points[farthest]
            np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets), out=gaps)
    return np.sort(chosen)


def green_patches(
    cortex: Cortex, centres: NDArray[np.intp], smoothness: float = SMOOTHNESS
) -> sparse.csc_array:
    """Return the Green's function's columns at ``centres``; each sums to about 1."""
    impulses = np.zeros((len(cortex.positions_mm), len(centres)))
    impulses[centres, np.arange(len(centres))] = 1.0
    patches = smooth(cortex, impulses, smoothness)
    return sparse.csc_array(np.where(patches > _NEGLIGIBLE * patches.max(axis=0), patches, 0.0))


def gaussian_fields(
    cortex: Cortex, centres: NDArray[np.intp], widths_mm: Sequence[float]
) -> sparse.csc_array:
    """Return a Gaussian of the distance along the cortex, for each width and each centre."""
    from scipy.sparse.csgraph import dijkstra

    starts, ends = (index.astype(np.int32) for index in cortex.adjacency.nonzero())
    lengths = np.linalg.norm(cortex.positions_mm[starts] - cortex.positions_mm[ends], axis=1)
    graph = sparse.csr_array((lengths, (starts, ends)), cortex.adjacency.shape)
    distances = dijkstra(graph, indices=centres, limit=_GAUSSIAN_REACH * max(widths_mm)).T
    near = np.nonzero(np.isfinite(distances))
    fields = []
    for width_mm in widths_mm:
        heights = np.exp(-0.5 * (distances[near] / width_mm) ** 2)
        fields.append(sparse.csc_array((heights, near), shape=distances.shape))
    return sparse.hstack(fields, format="csc")


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Patches, scaled by the size of their scalp patterns so that deep ones can compete.

    Attributes
    ----------
    basis
        The head's :func:`~rtsource.methods.sources.maths.inverse.sensor_basis`.
    gain
        The scalp patterns in that basis, ``(rank, n_patches)``; the longest has length 1.
    fields
        The currents that make them, ``(n_sources, n_patches)``.
    """

    basis: Floats
    gain: Floats
    fields: sparse.csc_array

    @classmethod
    def of(cls, lead_field: Floats, fields: sparse.csc_array, depth: float) -> "Dictionary":
        """Return the dictionary of the patches ``fields``, ``(n_sources, n_patches)``.

        A deep patch needs more current for the same EEG, so a penalty on current works against it.
        To make up for that, each patch of unit total current is divided by the length of its scalp
        pattern, raised to the power ``depth``. At 1 the patterns are equally long, and one deep
        patch then stands in for any broad activity above it. At 0 deep patches never win.
        """
        basis = sensor_basis(lead_field)
        fields = fields @ sparse.diags_array(1 / fields.sum(axis=0))
        gain = basis.T @ (lead_field @ fields)
        lengths = np.linalg.norm(gain, axis=0)
        scales = np.maximum(lengths / lengths.max(), _NEGLIGIBLE) ** -depth / lengths.max()
        scaled = (fields @ sparse.diags_array(scales)).tocsc()
        return cls(basis, np.ascontiguousarray(gain * scales), scaled)


def patch_dictionary(head: Head, depth: float = DEPTH) -> Dictionary:
    """Return :data:`N_PATCHES` columns of the Green's function, spread evenly over the cortex."""
    return Dictionary.of(head.normal_lead_field, _standard_patches(head.cortex), depth)


@lru_cache(maxsize=2)
def _standard_patches(cortex: Cortex) -> sparse.csc_array:
    return green_patches(cortex, spread_sources(cortex, N_PATCHES))
