"""Where electrodes sit: by their 10-05 names, or by given positions fitted to the template."""

from collections.abc import Mapping, Sequence
from functools import cache
from types import MappingProxyType

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats
from rtsource.head.conductor import template_surface
from rtsource.head.template import head_to_mni, mni_to_head, template_array

Positions = Mapping[str, Floats]
"""Metres in MNE's head frame, by channel name."""

FEWEST_ELECTRODES = 16

_EQUATOR = ("Fpz", "T7", "T8", "Oz")
_BELOW_EQUATOR_M = 0.02  # the outline is drawn here, so that Fpz and Oz fall inside it
_FIT_ROUNDS = 4
_FLATTEST = 0.02  # a cap's least extent over its greatest


@cache
def standard_positions() -> Positions:
    """Return the 10-05 positions on the template's scalp, with M1, M2, A1 and A2."""
    positions = mni_to_head(template_array("electrode_positions"))
    positions.flags.writeable = False
    names = template_array("electrode_names").tolist()
    return MappingProxyType(dict(zip(names, positions, strict=True)))


def placed_channels(channels: Sequence[str], positions: Positions | None = None) -> tuple[str, ...]:
    """Return the channels that have a position: a given one, or else one by their 10-05 name."""
    known = standard_positions() if positions is None else positions
    return tuple(name for name in channels if name in known and _is_position(known[name]))


def imaging_channels(
    channels: Sequence[str], positions: Positions | None = None
) -> tuple[tuple[str, ...], str]:
    """Return the channels that source imaging can use, and a sentence on any that it cannot."""
    placed = placed_channels(channels, positions)
    unplaced = [name for name in channels if name not in placed]
    cure = "Give 10-05 names with `labels=`, or positions with `montage=`."
    # A numbered cap has a few names (A1, C3) that mean other places in the 10-05 system.
    if positions is None and len(unplaced) > len(placed) and len(channels) >= FEWEST_ELECTRODES:
        raise DataError(
            f"Source imaging needs to know where the electrodes are, but {len(unplaced)} of the "
            f"{len(channels)} have no 10-05 name ({list_some(unplaced, 4)}). {cure}"
        )
    if len(placed) < FEWEST_ELECTRODES:
        if len(channels) < FEWEST_ELECTRODES:
            count = len(channels)
            advice = "Use a denser cap."
        else:
            count = len(placed)
            advice = f"{list_some(unplaced)} have none. {cure}"
        raise DataError(
            f"Source imaging needs at least {FEWEST_ELECTRODES} electrodes with positions, and "
            f"there are {count}: fewer cannot tell regions apart. {advice}"
        )
    note = ""
    if unplaced:
        note = f"Source imaging leaves out {list_some(unplaced)}, for lack of a position. {cure}"
    return placed, note


def template_electrodes(channels: Sequence[str], positions: Positions | None = None) -> Floats:
    """Return the channels' places on the template's scalp, in MNI millimetres.

    Given positions may come from a head of any size, or from a sphere: they keep their directions
    from the centre of the sphere that fits them best, so a cap that sat askew stays askew.
    """
    placed = placed_channels(channels, positions)
    if unplaced := [name for name in channels if name not in placed]:
        raise DataError(
            f"There is no position for {list_some(unplaced)}. "
            "Give 10-05 names with `labels=`, or positions with `montage=`."
        )
    if positions is None:
        return head_to_mni(np.array([standard_positions()[name] for name in channels]))
    # The whole montage is fitted, so that a channel's place does not depend on the others chosen.
    names = placed_channels(list(positions), positions)
    points = np.array([positions[name] for name in names])
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(points) < 4 or extents[2] <= _FLATTEST * extents[0]:
        raise DataError(
            f"The {len(points)} electrode positions lie in one plane, so they cannot be fitted "
            "to a head. Give three-dimensional positions with `montage=`."
        )
    on_scalp = _fit_to_scalp(head_to_mni(_match_equator(names, points)))
    return on_scalp[[names.index(name) for name in channels]]


def scalp_layout(channels: Sequence[str], positions: Positions | None = None) -> Floats:
    """Return placed channels on the page, ``(n_channels, 2)``; the head's outline has radius 1."""
    standard = standard_positions()
    known = standard if positions is None else positions
    everywhere = np.array([known[name] for name in placed_channels(list(known), known)])
    if positions is None or len(everywhere) < 8:
        centre = np.mean([standard[name] for name in _EQUATOR], axis=0)
    else:
        centre = fit_sphere(everywhere)[0]
    centre[2] -= _BELOW_EQUATOR_M
    points = np.array([known[name] for name in channels]).reshape(-1, 3)
    polar, azimuth = _angles(points - centre)
    from_vertex = polar / (np.pi / 2)
    return from_vertex[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    """Return the centre and the radius of the least-squares sphere."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return centre, float(np.linalg.norm(points - centre, axis=1).mean())


def _is_position(position: Floats) -> bool:
    # MNE marks an unknown position with NaN, or with zeros.
    return bool(np.isfinite(position).all() and np.any(position))


def _angles(offsets: Floats) -> tuple[Floats, Floats]:
    """Return each vector's angle from the vertex, and its angle around the vertical axis."""
    x, y, z = offsets.T
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def _match_equator(names: Sequence[str], points: Floats) -> Floats:
    """Correct 10-05 positions that are given on a perfect sphere, and leave any others alone.

    Some programs put such a sphere's equator through Fpz, and others through Nz. So the angles
    from the vertex are scaled until, on average, they equal those on the template's head.
    """
    standard = standard_positions()
    centre, radius = fit_sphere(points)
    offsets = points - centre
    is_ideal = np.ptp(np.linalg.norm(offsets, axis=1)) < 0.01 * radius
    named = [row for row, name in enumerate(names) if name in standard]
    if not is_ideal or 2 * len(named) <= len(names):
        return points
    expected = np.array([standard[names[row]] for row in named])
    expected -= fit_sphere(np.array(list(standard.values())))[0]
    expected_polar, _ = _angles(expected)
    polar, azimuth = _angles(offsets)
    polar *= expected_polar.sum() / polar[named].sum()
    x = np.sin(polar) * np.cos(azimuth)
    y = np.sin(polar) * np.sin(azimuth)
    return centre + radius * np.column_stack([x, y, np.cos(polar)])


def _fit_to_scalp(points_mm: Floats) -> Floats:
    """Put points on the template's scalp, in their directions from their own sphere's centre.

    On the scalp, that centre depends on where the points land, so it is found in a few rounds.
    """
    scalp = template_surface("scalp")
    directions = points_mm - fit_sphere(points_mm)[0]
    centre = template_array("centre")
    for _ in range(_FIT_ROUNDS):
        on_scalp = scalp.project(centre, directions)
        centre = fit_sphere(on_scalp)[0]
    return on_scalp
