"""The source space: a cortical mesh, with its regions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.head.template import template_array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_REGION = -1


@dataclass(frozen=True, eq=False)
class Cortex:
    """One source at each vertex of a mesh; the left hemisphere comes first.

    Attributes
    ----------
    positions_mm, normals
        ``(n_sources, 3)``, along the MNI axes. Normals point outward.
    triangles
        ``(n_triangles, 3)``, counter-clockwise when seen from outside.
    hemisphere
        0 for the left and 1 for the right.
    region_index
        Each source's index into ``region_names``, or `NO_REGION` on the medial wall.
    region_names
        Desikan-Killiany names, such as ``lateraloccipital_lh``.
    inflated_mm
        Positions for drawing, with the sulci opened, each hemisphere about its own origin.
    subject, vertex_numbers
        FreeSurfer's name of the brain, and each source's number in its hemisphere's full surface.
    """

    positions_mm: Floats
    normals: Floats
    triangles: NDArray[np.intp]
    hemisphere: NDArray[np.intp]
    region_index: NDArray[np.intp]
    region_names: tuple[str, ...]
    inflated_mm: Floats | None = None
    subject: str | None = None
    vertex_numbers: NDArray[np.intp] | None = None

    @property
    def n_sources(self) -> int:
        return len(self.positions_mm)

    @cached_property
    def adjacency(self) -> "csr_array":
        """1 where two sources share an edge."""
        from scipy.sparse import csr_array  # which a session's holder does without

        starts = self.triangles.ravel()
        ends = np.roll(self.triangles, 1, axis=1).ravel()
        shape = (self.n_sources, self.n_sources)
        edges = csr_array((np.ones(len(starts)), (starts, ends)), shape=shape)
        return ((edges + edges.T) > 0).astype(float)

    @cached_property
    def laplacian(self) -> "csr_array":
        """Adjacency minus degree, unscaled. Its eigenvalues lie in about [-9, 0]."""
        from scipy.sparse import diags_array

        return (self.adjacency - diags_array(self.adjacency.sum(axis=1))).tocsr()

    def region_of(self, source: int) -> str:
        """Return the name of a source's region; ``medial_wall`` if it has none."""
        index = self.region_index[source]
        return "medial_wall" if index == NO_REGION else self.region_names[index]

    def peak(self, values: Floats) -> int:
        """Return the source with the highest value, leaving out the medial wall."""
        return int(np.where(self.region_index == NO_REGION, -np.inf, values).argmax())

    def nearest_sources(self, other: "Cortex") -> NDArray[np.intp]:
        """Return, for each of the other's sources, the nearest of these on the same side."""
        from scipy.spatial import KDTree  # slow to import, and the template needs none of this

        nearest = np.empty(other.n_sources, np.intp)
        for side in (0, 1):
            ours = np.flatnonzero(self.hemisphere == side)
            theirs = other.hemisphere == side
            found = KDTree(self.positions_mm[ours]).query(other.positions_mm[theirs])[1]
            nearest[theirs] = ours[found]
        return nearest

    def distances_mm(self, point_mm: Floats | tuple[float, float, float]) -> Floats:
        """Return each source's straight distance from a point."""
        return np.linalg.norm(self.positions_mm - np.asarray(point_mm), axis=1)


@cache
def template_cortex() -> Cortex:
    """Return fsaverage's white surface at 5,124 sources, about 5.5 mm apart."""
    hemisphere = template_array("cortex_hemisphere")
    return Cortex(
        positions_mm=template_array("cortex_positions"),
        normals=template_array("cortex_normals"),
        triangles=template_array("cortex_triangles"),
        hemisphere=hemisphere,
        region_index=template_array("region_index"),
        region_names=tuple(template_array("region_names").tolist()),
        inflated_mm=template_array("cortex_inflated"),
        subject="fsaverage",
        # FreeSurfer lists the vertices of each coarser mesh first.
        vertex_numbers=np.arange(len(hemisphere)) % (len(hemisphere) // 2),
    )


def deep_structures() -> Mapping[str, Floats]:
    """Return the centre of each subcortical structure, such as ``amygdala_rh``, in MNI mm."""
    names = template_array("deep_names").tolist()
    return dict(zip(names, template_array("deep_positions"), strict=True))
