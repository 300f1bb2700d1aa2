"""Smooth patches of cortex, the dictionary that the sparse methods draw on."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex

N_PATCHES = 512
SMOOTHNESS = 0.6

_NEGLIGIBLE = 1e-4


def smooth(cortex: Cortex, maps: Floats, smoothness: float = SMOOTHNESS) -> Floats:
    """Apply the Green's function ``exp(smoothness · (adjacency - degree))`` to each column."""
    adjacency = sparse.csr_array(cortex.adjacency, dtype=float)
    degree = adjacency.sum(axis=1)
    # Shifted by the largest degree, the series has no negative terms to cancel.
    rate = smoothness * degree.max()
    step = smoothness * (adjacency + sparse.diags_array(degree.max() - degree))
    term = total = maps * np.exp(-rate)
    for order in range(1, int(rate + 6 * np.sqrt(rate)) + 6):
        term = step @ term / order
        total = total + term
    return total


def spread_sources(cortex: Cortex, count: int) -> NDArray[np.intp]:
    """Choose about ``count`` sources, as many in each hemisphere, each farthest from the others."""
    sides = np.unique(cortex.hemisphere)
    chosen = []
    for side in sides:
        members = np.flatnonzero(cortex.hemisphere == side)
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
