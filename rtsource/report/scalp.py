"""Maps of values over the electrodes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from rtsource.core.signal import Floats
from rtsource.head.electrodes import Positions, placed_channels, scalp_layout

_PIXELS = 96
_FEWEST_TO_INTERPOLATE = 6
_REACH = 0.55  # in head radii: the map is left blank further than this from every electrode


def draw_scalp(
    ax: Axes,
    channels: Sequence[str],
    values: Floats,
    positions: Positions | None = None,
    *,
    limits: tuple[float, float] | None = None,
    mark: Sequence[str] = (),
    ring: Sequence[str] = (),
) -> AxesImage:
    """Draw the head from above, nose up, and return the image, for a colour bar.

    Channels with no position, or with NaN, are left out. Values of both signs get a scale that is
    symmetric about zero, unless ``limits`` are given. The channels in ``mark`` are named, and
    those in ``ring`` are ringed.
    """
    by_name = dict(zip(channels, np.asarray(values, float), strict=True))
    names = [name for name in placed_channels(channels, positions) if np.isfinite(by_name[name])]
    points = scalp_layout(names, positions)
    known = np.array([by_name[name] for name in names])
    if limits is None:
        low, high = (known.min(), known.max()) if names else (0.0, 1.0)
        limits = (-max(-low, high), max(-low, high)) if low < 0 < high else (low, high)

    radius = max(1.0, 1.03 * np.linalg.norm(points, axis=1).max(initial=0.0))
    image = ax.imshow(
        _interpolate(points, known, radius),
        extent=(-radius, radius, -radius, radius),
        origin="lower",
        interpolation="bilinear",
        cmap="RdBu_r" if limits[0] < 0 < limits[1] else "viridis",
        vmin=limits[0],
        vmax=limits[1],
    )
    image.set_clip_path(Circle((0, 0), radius, transform=ax.transData))
    _draw_head(ax, radius)
    if len(names) < _FEWEST_TO_INTERPOLATE:
        ax.scatter(points[:, 0], points[:, 1], s=120, c=image.to_rgba(known), edgecolors="black")
    else:
        ax.plot(*points.T, ".", color="black", markersize=1.5)
    if not names:
        ax.text(0, 0, "no positions", ha="center", va="center", fontsize=8)
    for name, point in zip(names, points, strict=True):
        if name in ring:
            ax.plot(*point, "o", fillstyle="none", color="black", markersize=5)
        if name in mark:
            ax.plot(*point, "o", color="white", markeredgecolor="black", markersize=5)
            box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8}
            ax.text(point[0] + 0.09, point[1] + 0.09, name, fontsize=8, bbox=box, parse_math=False)
    return image


def scalp_images(channels: Sequence[str], values: Floats, positions: Positions | None) -> Floats:
    """Return a disc of pixels for each column of ``values``, with the first row at the back."""
    names = placed_channels(channels, positions)
    points = scalp_layout(names, positions)
    known = values[[channels.index(n) for n in names]]
    radius = max(1.0, 1.03 * np.linalg.norm(points, axis=1).max())
    grid = _grid(radius)
    if len(names) < _FEWEST_TO_INTERPOLATE:
        images = known[cdist(grid, points).argmin(axis=1)]
    else:
        images = _spline(points, known, grid)
    images[np.linalg.norm(grid, axis=1) > radius] = np.nan
    return images.T.reshape(-1, _PIXELS, _PIXELS)


def _grid(radius: float) -> Floats:
    axis = np.linspace(-radius, radius, _PIXELS)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def _interpolate(points: Floats, values: Floats, radius: float) -> Floats:
    if len(points) < _FEWEST_TO_INTERPOLATE:
        return np.full((_PIXELS, _PIXELS), np.nan)
    weights = _pixel_weights(tuple(map(tuple, points)), radius)
    # Beyond the outermost electrodes the spline runs on, to values that nobody measured.
    pixels = np.clip(weights @ values, values.min(), values.max())
    return np.asarray(pixels).reshape(_PIXELS, _PIXELS)


@lru_cache(maxsize=2)
def _pixel_weights(points: tuple[tuple[float, ...], ...], radius: float) -> Floats:
    """Return each electrode's weight in each pixel. A page draws many maps of one cap."""
    return _spline(np.array(points), np.eye(len(points)), _grid(radius))


def _spline(points: Floats, values: Floats, grid: Floats) -> Floats:
    """Return a thin-plate spline through each column of values."""

    def terms(at: Floats) -> Floats:
        distances = cdist(at, points)
        return np.column_stack([xlogy(distances**2, distances), np.ones(len(at)), at])

    rows = terms(points)
    system = np.vstack([rows, np.pad(rows[:, -3:].T, ((0, 0), (0, 3)))])
    surface = terms(grid) @ np.linalg.lstsq(system, np.pad(values, ((0, 3), (0, 0))))[0]
    surface[cdist(grid, points).min(axis=1) > _REACH] = np.nan
    return surface


def _draw_head(ax: Axes, radius: float) -> None:
    turn = np.linspace(0, 2 * np.pi, 100)
    half = np.linspace(-np.pi / 2, np.pi / 2, 20)
    ear_x = 0.99 + 0.08 * np.cos(half)
    ear_y = 0.16 * np.sin(half)
    lines = [
        (np.cos(turn), np.sin(turn)),
        (np.array([-0.13, 0, 0.13]), np.array([0.99, 1.14, 0.99])),
        (ear_x, ear_y),
        (-ear_x, ear_y),
    ]
    for x, y in lines:
        ax.plot(x, y, color="black", linewidth=0.8)
    edge = max(1.16, radius + 0.02)
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    ax.set_axis_off()
