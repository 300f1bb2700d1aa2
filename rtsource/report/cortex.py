"""Pictures of values on the cortex."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex

# For each view: its hemispheres, and the MNI directions that point right and up on the page.
_VIEWS = {
    "Left, outer": ((0,), (0, -1, 0), (0, 0, 1)),
    "From above": ((0, 1), (1, 0, 0), (0, 1, 0)),
    "Right, outer": ((1,), (0, 1, 0), (0, 0, 1)),
    "Left, inner": ((0,), (0, 1, 0), (0, 0, 1)),
    "From behind": ((0, 1), (1, 0, 0), (0, 0, 1)),
    "Right, inner": ((1,), (0, -1, 0), (0, 0, 1)),
}
_GYRUS_GREY = 0.86
_SULCUS_GREY = 0.68


def cortex_figure(
    cortex: Cortex,
    values: Floats,
    *,
    label: str = "",
    title: str = "",
    shown: np.ndarray | None = None,
    limit: float | None = None,
) -> Figure:
    """Draw one value for each source, from six sides.

    Values of both signs get a scale that is symmetric about zero. The cortex stays grey where a
    value is NaN, or where the mask ``shown`` is false. ``limit`` is the top of the scale.
    """
    known = np.isfinite(values)
    limit = limit or float(np.abs(values[known]).max(initial=0.0)) or 1.0
    if (values[known] < 0).any():
        scale = ScalarMappable(Normalize(-limit, limit), colormaps["RdBu_r"])
    else:
        scale = ScalarMappable(Normalize(0, limit), colormaps["YlOrRd"])
    # A vertex below the mean of its neighbours lies in a sulcus.
    sulcal = np.einsum("sx,sx->s", cortex.laplacian @ cortex.positions_mm, cortex.normals) > 0
    colours = np.where(sulcal, _SULCUS_GREY, _GYRUS_GREY)[:, None] * np.ones(3)
    painted = known if shown is None else known & shown
    colours[painted] = scale.to_rgba(values[painted])[:, :3] * colours[painted] ** 0.25

    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes = figure.subplots(2, 3, width_ratios=(4, 3, 4))
    for ax, (name, view) in zip(axes.flat, _VIEWS.items(), strict=True):
        _draw_view(ax, cortex, colours, *view)
        ax.set_title(name, fontsize=9)
    figure.colorbar(scale, ax=axes, label=label, shrink=0.7)
    if title:
        figure.suptitle(title, parse_math=False)
    return figure


def _draw_view(
    ax: Axes,
    cortex: Cortex,
    colours: Floats,
    hemispheres: tuple[int, ...],
    right: tuple[int, int, int],
    up: tuple[int, int, int],
) -> None:
    points = _drawn_positions(cortex) @ np.array([right, up, np.cross(right, up)]).T
    triangles = cortex.triangles[np.isin(cortex.hemisphere[cortex.triangles[:, 0]], hemispheres)]
    corners = points[triangles]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, facing[:, None])
    light = 0.6 + 0.4 * normals[:, 2].clip(0) / (np.linalg.norm(normals, axis=1) + 1e-12)

    far_to_near = np.argsort(corners[:, :, 2].mean(axis=1))
    visible = triangles[far_to_near[facing[far_to_near, 2] > 0]]
    mesh = TriMesh(Triangulation(points[:, 0], points[:, 1], visible), rasterized=True)
    mesh.set_facecolor(colours * light[:, None])
    ax.add_collection(mesh, autolim=False)
    low = corners.min(axis=(0, 1))
    high = corners.max(axis=(0, 1))
    ax.set(xlim=(low[0] - 2, high[0] + 2), ylim=(low[1] - 2, high[1] + 2), aspect="equal")
    ax.set_axis_off()


def _drawn_positions(cortex: Cortex) -> Floats:
    """Return the inflated hemispheres side by side, or the folded ones if there are none."""
    if cortex.inflated_mm is None:
        return cortex.positions_mm
    positions = cortex.inflated_mm.copy()
    left = cortex.hemisphere == 0
    positions[left, 0] -= positions[left, 0].max()
    positions[~left, 0] -= positions[~left, 0].min()
    return positions
