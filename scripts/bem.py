"""MNE's boundary-element model on the template's layers.

The template's charges are fitted to it. It is slow, and serves tests and benchmarks as an
independent forward model, with other conductivities if need be.
"""

from collections.abc import Sequence

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

from rtsource.core.signal import Floats
from rtsource.head.surface import Surface
from rtsource.head.template import template_array

CONDUCTIVITIES = (0.3, 0.006, 0.3)
"""Brain, skull and scalp, in S/m."""

_LAYER_IDS = FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD


def coarse_layers() -> list[Surface]:
    """Return the template's layers at 642 vertices each, whose model takes seconds to solve."""
    layers = [template_array(name)[:642] for name in ("inner_skull", "outer_skull", "scalp")]
    directions = layers[0] - template_array("centre")
    triangles = sphere_triangles(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    return [Surface(vertices, triangles) for vertices in layers]


def sphere_triangles(points: Floats) -> np.ndarray:
    """Return the outward-facing triangles of points on the unit sphere."""
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


def solve_bem(
    layers: Sequence[Surface], conductivities: Sequence[float] = CONDUCTIVITIES
) -> mne.bem.ConductorModel:
    """Solve the model of the inner skull, the outer skull and the scalp, given in millimetres."""
    surfaces = [
        mne.surface.complete_surface_info(
            {
                "id": layer_id,
                "sigma": conductivity,
                "rr": 1e-3 * layer.vertices,
                "tris": np.array(layer.triangles),
                "np": len(layer.vertices),
                "ntri": len(layer.triangles),
                "coord_frame": FIFF.FIFFV_COORD_MRI,
            },
            verbose="error",
        )
        for layer, layer_id, conductivity in zip(layers, _LAYER_IDS, conductivities, strict=True)
    ]
    return mne.make_bem_solution(surfaces[::-1], verbose="error")


def bem_lead_field(
    bem: mne.bem.ConductorModel, electrodes_mm: Floats, sources_mm: Floats
) -> Floats:
    """Return V/(A·m), ``(n_electrodes, n_sources, 3)``, for sources inside the skull."""
    names = [f"E{index}" for index in range(len(electrodes_mm))]
    positions = dict(zip(names, 1e-3 * electrodes_mm, strict=True))
    info = mne.create_info(names, 100.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    upward = np.tile([0.0, 0.0, 1.0], (len(sources_mm), 1))
    space = mne.setup_volume_source_space(
        pos={"rr": 1e-3 * sources_mm, "nn": upward}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, space, bem, meg=False, verbose="error")
    return forward["sol"]["data"].reshape(len(names), len(sources_mm), 3)
