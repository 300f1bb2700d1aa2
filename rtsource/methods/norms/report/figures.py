"""The pictures of an assessment and of norms."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from rtsource.core.signal import Floats
from rtsource.features.aperiodic import Background
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.z_score import ASSESSED_BANDS_HZ
from rtsource.head.electrodes import Positions, placed_channels, scalp_layout
from rtsource.methods.norms.analysis.description import BACKGROUND_HZ
from rtsource.methods.norms.maths.bands import HZ
from rtsource.report.page import COLOURS, format_value, new_figure
from rtsource.report.scalp import draw_scalp

BAND_TITLES = [
    f"{band.capitalize()}, {band_in_words(band_hz)}" for band, band_hz in ASSESSED_BANDS_HZ.items()
]
COLOUR_OF_EYES = {"open": COLOURS[1], "closed": COLOURS[0], "not stated": COLOURS[0]}

_TICKS_HZ = (2, 4, 8, 13, 20, 40)
# The maps are laid out by hand, in inches, since a layout engine would take most of the time.
_MAP_SIZE = 1.7
_COLUMN_WIDTH = 2.1
_ROW_HEIGHT = 2.1
_LABEL_WIDTH = 0.45
_TITLE_HEIGHT = 0.35
_MARGIN = 0.06


class ScalpMap(NamedTuple):
    """One value for each channel. Without ``limits``, the colours span the values."""

    values: Floats
    limits: tuple[float, float] | None = None
    marked: Sequence[str] = ()


class Curve(NamedTuple):
    """One spectrum for each channel, ``(n_hz, n_channels)``, and how to draw their mean.

    ``peers`` has the same for each person of the norms.
    """

    label: str
    density: Floats
    colour: str
    style: str = "-"
    peers: Floats | None = None


def scalp_maps(
    channels: Sequence[str],
    positions: Positions | None,
    titles: Sequence[str],
    rows: Mapping[str, Sequence[ScalpMap]],
) -> Figure:
    """Return a grid of maps: a labelled row for each key, with a map under each title."""
    width = _LABEL_WIDTH + _COLUMN_WIDTH * len(titles)
    height = _TITLE_HEIGHT + _ROW_HEIGHT * len(rows)
    figure = Figure(figsize=(width, height))

    def axes_at(left: float, top: float, own_width: float, own_height: float) -> Axes:
        bottom = height - top - own_height
        return figure.add_axes(
            (left / width, bottom / height, own_width / width, own_height / height)
        )

    for column, title in enumerate(titles):
        centre = _LABEL_WIDTH + _COLUMN_WIDTH * (column + 0.5)
        figure.text(centre / width, 1 - _MARGIN / height, title, ha="center", va="top", size=10)
    for row, (label, maps) in enumerate(rows.items()):
        top = _TITLE_HEIGHT + _ROW_HEIGHT * row
        middle = 1 - (top + _MAP_SIZE / 2) / height
        figure.text(_MARGIN / width, middle, label, rotation=90, va="center", ma="center", size=10)
        for column, scalp_map in enumerate(maps):
            left = _LABEL_WIDTH + _COLUMN_WIDTH * column + (_COLUMN_WIDTH - _MAP_SIZE) / 2
            ax = axes_at(left, top, _MAP_SIZE, _MAP_SIZE)
            _draw_map(ax, channels, positions, scalp_map)
    return figure


def _draw_map(
    ax: Axes, channels: Sequence[str], positions: Positions | None, scalp_map: ScalpMap
) -> None:
    """Draw a head, and under it a bar of its colours with a number at each end."""
    image = draw_scalp(ax, channels, scalp_map.values, positions, limits=scalp_map.limits)
    marked = placed_channels(scalp_map.marked, positions)
    if marked:
        points = scalp_layout(marked, positions)
        ax.plot(*points.T, "o", color="white", markeredgecolor="black", markersize=4.5)
    low, high = image.get_clim()
    x_limits = ax.get_xlim()
    y_limits = ax.get_ylim()
    ax.imshow(
        np.linspace(0, 1, 64)[np.newaxis],
        cmap=image.get_cmap(),
        extent=(0.27, 0.73, -0.075, -0.025),
        transform=ax.transAxes,
        clip_on=False,
    )
    ax.set(xlim=x_limits, ylim=y_limits)
    for x, value, side in ((0.24, low, "right"), (0.76, high, "left")):
        ax.text(
            x, -0.055, format_value(value), ha=side, va="center", size=8, transform=ax.transAxes
        )


def spectra(regions: Mapping[str, Sequence[int]], curves: Sequence[Curve]) -> Figure:
    """Return a panel for each region, with each curve's mean over the channels there."""
    figure, axes = new_figure(1, len(regions), height=3.0, sharey=True, squeeze=False)
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.17, top=0.9, wspace=0.16)
    for ax, (region, columns) in zip(axes[0], regions.items(), strict=True):
        for curve in curves:
            if curve.peers is not None:
                people = _mean_spectrum(curve.peers[..., list(columns)])
                people = people[np.isfinite(people[:, 0])]
                if len(people):
                    low, high = np.percentile(people, [10, 90], axis=0)
                    ax.fill_between(HZ, low, high, color=curve.colour, alpha=0.15, linewidth=0)
            own = _mean_spectrum(curve.density[:, list(columns)])
            ax.plot(HZ, own, curve.style, color=curve.colour, label=curve.label)
        ax.set_title(region.capitalize(), size=10)
        _style_spectrum(ax)
    axes[0, 0].set_ylabel("µV²/Hz")
    if len(curves) > 1:
        axes[0, 0].legend(frameon=False, fontsize=8)
    return figure


def draw_background(ax: Axes, background: Background, colour: str) -> None:
    """Add an aperiodic background to a panel of spectra, over the range of its fit."""
    hz = np.array(BACKGROUND_HZ)
    ax.plot(hz, background.density(hz), ":", color=colour, linewidth=1.2)


def _mean_spectrum(density: Floats) -> Floats:
    """Return the geometric mean over the channels that have a value; NaN if none has."""
    has_value = np.isfinite(density)
    counts = has_value.sum(axis=-1)
    logarithms = np.log(density).sum(axis=-1, where=has_value)
    return np.asarray(np.exp(logarithms / np.where(counts > 0, counts, np.nan)))


def _style_spectrum(ax: Axes) -> None:
    ax.set(xscale="log", yscale="log", xlim=(HZ[0], HZ[-1]), xlabel="Hz", xticks=_TICKS_HZ)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
