import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rtsource.head.cortex import template_cortex
from rtsource.report.cortex import cortex_figure
from rtsource.report.scalp import draw_scalp
from tests.planted import CAP_32, LEFT_HAND_MM


def red_share(figure, ax):
    """Return the share of red pixels in the left and in the right half of the axes."""
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    left, bottom, right, top = ax.get_window_extent().extents.astype(int)
    red = pixels[bottom:top, left:right, 0] > pixels[bottom:top, left:right, 2] + 40
    return [half.mean() for half in np.array_split(red, 2, axis=1)]


def test_the_left_hand_area_shows_on_the_left_and_is_hidden_from_the_right():
    cortex = template_cortex()
    near = cortex.distances_mm(LEFT_HAND_MM) < 15
    figure = cortex_figure(cortex, near.astype(float), shown=near)
    FigureCanvasAgg(figure).draw()
    shares = {ax.get_title(): red_share(figure, ax) for ax in figure.axes}
    assert shares["From above"][0] > 0.02 > shares["From above"][1] == 0
    assert sum(shares["Left, outer"]) > 0.02
    assert sum(shares["Right, outer"]) == sum(shares["Left, inner"]) == 0


def test_the_left_forehead_is_at_the_top_left():
    values = np.array([name == "F3" for name in CAP_32], float)
    grid = draw_scalp(Figure().subplots(), CAP_32, values).get_array()
    up, across = np.array(np.unravel_index(grid.argmax(), grid.shape)) / len(grid)
    assert grid.max() == pytest.approx(1, abs=0.05)
    assert across < 0.4 < 0.6 < up


def test_a_few_electrodes_are_dots_and_no_map_is_invented():
    ax = Figure().subplots()
    image = draw_scalp(ax, ["Cz", "Oz", "Pz", "unplaced"], [1, 2, np.nan, 9])
    assert image.get_array().mask.all()
    assert len(ax.collections[0].get_offsets()) == 2
