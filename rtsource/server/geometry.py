"""The shapes that the dashboard draws: the cortex, and the cap seen from above."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex, template_cortex
from rtsource.head.electrodes import Positions, placed_channels, scalp_layout
from rtsource.server.schema import CortexMesh

_INFLATION = 0.5  # enough to see into the sulci, and little enough to know the gyri
_INFLATED_SCALE = 0.8
_TRUE_RADII = (0, 0.9, 1.15, 1.5)
_DRAWN_RADII = (0, 0.88, 1.04, 1.1)


@cache
def cortex_mesh() -> CortexMesh:
    """Return the mesh whose vertices are the sources."""
    cortex = template_cortex()
    assert cortex.inflated_mm is not None
    inflated = _INFLATED_SCALE * cortex.inflated_mm
    for side in (0, 1):
        own = cortex.hemisphere == side
        inflated[own] += cortex.positions_mm[own].mean(axis=0) - inflated[own].mean(axis=0)
        # Each hemisphere's inner face goes to the midline.
        inflated[own, 0] -= inflated[own, 0].min() if side else inflated[own, 0].max()
    positions = cortex.positions_mm + _INFLATION * (inflated - cortex.positions_mm)
    positions -= (positions.min(axis=0) + positions.max(axis=0)) / 2
    hollowness = _smooth(cortex, (cortex.laplacian @ cortex.positions_mm * cortex.normals).sum(1))
    return CortexMesh(
        positions_mm=positions.round(1).tolist(),
        normals=_normals(positions, cortex.triangles).round(2).tolist(),
        triangles=cortex.triangles.tolist(),
        hemisphere=cortex.hemisphere.tolist(),
        sulcal_depth=(0.5 + 0.5 * np.tanh(2 * hollowness / hollowness.std())).round(2).tolist(),
        region=cortex.region_index.tolist(),
        region_names=cortex.region_names,
    )


def scalp_positions(channels: Sequence[str], positions: Positions | None) -> dict[str, list[float]]:
    """Return the placed channels on a head of radius 1, with the lowest rows drawn closer in."""
    names = placed_channels(channels, positions)
    if not names:
        return {}
    flat = scalp_layout(names, positions)
    radii = np.linalg.norm(flat, axis=1, keepdims=True).clip(1e-9)
    flat *= np.interp(radii, _TRUE_RADII, _DRAWN_RADII) / radii
    return dict(zip(names, flat.round(3).tolist(), strict=True))


def _smooth(cortex: Cortex, values: Floats) -> Floats:
    return (2 * values + cortex.adjacency @ values) / (2 + cortex.adjacency.sum(axis=1))


def _normals(positions: Floats, triangles: np.ndarray) -> Floats:
    first, second, third = positions[triangles.T]
    normals = np.zeros_like(positions)
    np.add.at(normals, triangles, np.cross(second - first, third - first)[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
