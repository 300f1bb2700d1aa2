"""The figures of ``rtsource states``."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import cycle, product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from rtsource.core.signal import Floats
from rtsource.head.cortex import template_cortex
from rtsource.head.template import template_array
from rtsource.methods.amica.states.findings import (
    BrainState,
    Cluster,
    Components,
    Embedding,
    Findings,
)
from rtsource.report.page import COLOURS, literal, new_figure
from rtsource.report.scalp import draw_scalp

MAPS_PER_CLUSTER = 6

_PROBABILITY = colormaps["Blues"].with_extremes(bad="#e5e7eb")
_COURSES_PER_ROW = 3
_MOST_IN_A_LEGEND = 35
_AXES = ("x, left to right (mm)", "y, back to front (mm)", "z, upward (mm)")
# The MNI axes that point right and up on the page, by the view's name.
_VIEWS = {"From the right": (1, 2), "From behind": (0, 2), "From above": (0, 1)}


def profiles_figure(findings: Findings) -> Figure:
    """Draw each clustered model's mean probability in each period."""
    periods = findings.periods
    clusters = findings.clusters
    figure, ax = new_figure(height=min(9.0, 1.6 + 0.25 * len(periods)))
    profiles = np.array([state.profile for state in findings.clustered]).T
    image = ax.imshow(profiles, _PROBABILITY, aspect="auto", interpolation="none", vmin=0, vmax=1)
    edges = np.cumsum([0, *(len(cluster.states) for cluster in clusters)]) - 0.5
    ax.vlines(edges[1:-1], -0.5, len(periods) - 0.5, color="black", linewidth=0.8)
    ax.set_xticks((edges[:-1] + edges[1:]) / 2, [str(cluster.number) for cluster in clusters])
    ax.set_yticks(range(len(periods)), map(literal, periods))
    ax.set(xlabel="Models, by cluster", ylabel="Period")
    figure.colorbar(image, label="Mean probability")
    return figure


def courses_figure(clusters: Sequence[Cluster]) -> Figure:
    """Draw each cluster's models, and their mean, around the trials of its period."""
    n_columns = min(len(clusters), _COURSES_PER_ROW)
    n_rows = math.ceil(len(clusters) / n_columns)
    figure, axes = new_figure(
        n_rows, n_columns, height=0.6 + 1.7 * n_rows, sharey=True, squeeze=False
    )
    for ax in axes.flat[len(clusters) :]:
        ax.set_axis_off()
    for ax, cluster in zip(axes.flat, clusters, strict=False):
        times_s = (cluster.edges_s[:-1] + cluster.edges_s[1:]) / 2
        # Far from a short trial there are only other trials.
        is_near = (-cluster.end_s < times_s) & (times_s < 2 * cluster.end_s)
        shown = is_near & np.isfinite(cluster.courses).any(axis=0)
        courses = cluster.courses[:, shown]
        ax.axvspan(0, cluster.press_s, color=COLOURS[4], alpha=0.08, linewidth=0)
        ax.axvspan(cluster.press_s, cluster.end_s, color=COLOURS[4], alpha=0.22, linewidth=0)
        ax.plot(times_s[shown], courses.T, color=COLOURS[0], alpha=0.45, linewidth=0.7)
        ax.plot(times_s[shown], np.nanmean(courses, axis=0), color="black", linewidth=1.5)
        ax.set_title(f"{cluster.number}: {literal(cluster.period)}", fontsize=10)
        ax.set_ylim(-0.03, 1.03)
    figure.supxlabel("Warped time from the trial's start (s)", fontsize=10)
    figure.supylabel("Probability", fontsize=10)
    return figure


def maps_figure(cluster: Cluster) -> Figure | None:
    """Draw the largest kept components, taking one from each model before a second from any."""
    ranked = _rank_components(cluster)
    if not ranked:
        return None
    figure, axes = new_figure(1, MAPS_PER_CLUSTER, height=2.0)
    for ax in axes:
        ax.set_axis_off()
    for ax, (state, components, index) in zip(axes, ranked, strict=False):
        scalp_map = components.maps[:, index]
        values = scalp_map / scalp_map[np.abs(scalp_map).argmax()]
        draw_scalp(ax, components.channels, values, components.positions, limits=(-1, 1))
        name = f"{literal(state.participant[:16])}, {state.number}.{index + 1}"
        fit = f"{components.regions[index]}\n{components.residual_variance[index]:.1%}"
        ax.set_title(f"{name}\n{fit}", fontsize=7.5)
    return figure


def _rank_components(cluster: Cluster) -> list[tuple[BrainState, Components, int]]:
    """Return the kept components: each model's largest first, then each one's second, and so on."""
    ranked = []
    for state in cluster.states:
        components = state.components
        if components is None or not len(state.dipoles_mm):
            continue
        powers = np.square(components.maps).sum(axis=0)
        kept = np.flatnonzero(components.kept)
        for rank, index in enumerate(kept[np.argsort(-powers[kept], kind="stable")]):
            order = (rank, -powers[index])
            ranked.append((order, (state, components, index)))
    ranked.sort(key=lambda entry: entry[0])
    return [component for _, component in ranked]


def volume_figure(
    volume: np.ndarray, affine: Floats, *, signed: bool, marks_mm: Floats | None = None
) -> Figure:
    """Draw the most extreme voxel along each line of sight, from three sides of the head."""
    figure, axes = new_figure(1, 3, height=2.9, width_ratios=(5, 4, 4))
    per_cm3 = 100 * volume / (np.linalg.det(affine) / 1000)
    limit = float(np.abs(per_cm3).max()) or 1.0
    low_mm = affine @ np.array([-0.5, -0.5, -0.5, 1])
    high_mm = affine @ np.append(np.array(volume.shape) - 0.5, 1)
    for ax, (name, (right, up)) in zip(axes, _VIEWS.items(), strict=True):
        highest = per_cm3.max(axis=_depth_axis(right, up))
        lowest = per_cm3.min(axis=_depth_axis(right, up))
        extreme = np.where(highest >= -lowest, highest, lowest).T
        image = ax.imshow(
            extreme,
            alpha=(np.abs(extreme, dtype=float) / (0.15 * limit)).clip(0, 1),
            zorder=2,
            extent=(low_mm[right], high_mm[right], low_mm[up], high_mm[up]),
            origin="lower",
            cmap=colormaps["bwr"] if signed else colormaps["hot_r"],
            vmin=-limit if signed else 0,
            vmax=limit if signed else 1.3 * limit,
        )
        _draw_head(ax, right, up)
        ax.set_title(name, fontsize=9)
        if marks_mm is not None:
            ax.plot(*marks_mm[:, [right, up]].T, "o", color="black", fillstyle="none", ms=14)
    figure.colorbar(image, ax=axes, label="% of dipoles in a cm³", shrink=0.8)
    return figure


def _depth_axis(right: int, up: int) -> int:
    """Return the third of the axes 0, 1 and 2, along which the view looks."""
    return 3 - right - up


def _draw_head(ax: Axes, right: int, up: int) -> None:
    """Draw the skull's outline, and the cortex's triangles from the furthest to the nearest."""
    outline = _outline(right, up)
    ax.plot(*outline.T, color="black", linewidth=0.8)
    cortex = template_cortex()
    depth = _depth_axis(right, up)
    toward = -1 if depth == 1 else 1  # the view from behind looks along +y
    corners = cortex.positions_mm[cortex.triangles]
    facing = toward * cortex.normals[cortex.triangles, depth].mean(axis=1)
    order = np.argsort(toward * corners[..., depth].mean(axis=1))
    order = order[facing[order] > -0.2]
    greys = np.repeat(0.55 + 0.4 * facing[order, np.newaxis].clip(0, 1), 3, axis=1)
    faces = corners[order][..., [right, up]]
    ax.add_collection(PolyCollection(faces, facecolors=greys, antialiased=False, rasterized=True))
    low = outline.min(axis=0) - 5
    high = outline.max(axis=0) + 5
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set(xlabel=_AXES[right], ylabel=_AXES[up])


@cache
def _outline(right: int, up: int) -> Floats:
    points = template_array("inner_skull")[:, [right, up]]
    corners = ConvexHull(points).vertices
    return points[np.append(corners, corners[0])]


def embedding_figure(embedding: Embedding) -> Figure:
    """Draw the t-SNE twice: marked by period, and by participant."""
    figure, axes = new_figure(1, 2, height=4.2)
    participants = [state.participant for state in embedding.states]
    panels = {"By period": embedding.periods, "By participant": participants}
    for ax, (title, labels) in zip(axes, panels.items(), strict=True):
        names = list(dict.fromkeys(labels))
        styles = cycle(product("o^sDv", COLOURS))
        dots = [
            ax.scatter(*embedding.points[np.equal(labels, name)].T, s=24, c=colour, marker=shape)
            for name, (shape, colour) in zip(names, styles, strict=False)
        ]
        if len(names) <= _MOST_IN_A_LEGEND:
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08), "ncols": 4}
            ax.legend(dots, [literal(n[:14]) for n in names], frameon=False, fontsize=7, **place)
        ax.set_title(title, fontsize=10)
        ax.set(xticks=[], yticks=[], ylabel="t-SNE 2")
        ax.set_xlabel("t-SNE 1")
    return figure
