"""Closed surfaces that are wholly visible from a point inside, such as the skull and the scalp."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """A triangle mesh."""

    vertices: Floats
    triangles: NDArray[np.intp]

    def cast(self, origin: Floats, directions: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Find where rays from ``origin`` first meet the surface.

        Returns
        -------
        corners, weights
            Both ``(n_rays, 3)``: the vertices of the triangle met, and the point's barycentric
            coordinates in it.
        """
        to_corner_basis = np.linalg.inv(self.vertices[self.triangles] - origin)
        by_corner = np.ascontiguousarray(to_corner_basis.transpose(2, 0, 1))
        corners = np.empty((len(directions), 3), np.intp)
        weights = np.empty((len(directions), 3))
        for ray, direction in enumerate(directions):
            # A ray passes through a triangle if it is a positive mix of the rays to its corners.
            mix = by_corner @ direction
            nearness = np.where(mix.min(axis=0) >= -1e-12, mix.sum(axis=0), -np.inf)
            met = nearness.argmax()
            corners[ray] = self.triangles[met]
            weights[ray] = mix[:, met] / nearness[met]
        return corners, weights

    def project(self, origin: Floats, directions: Floats) -> Floats:
        """Return the points at which rays from ``origin`` first meet the surface."""
        corners, weights = self.cast(origin, directions)
        return np.einsum("rc,rcx->rx", weights, self.vertices[corners])
