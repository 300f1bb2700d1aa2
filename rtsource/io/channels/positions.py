"""Electrode positions, from a montage's name or a file."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.signal import Floats
from rtsource.head.electrodes import fit_sphere, standard_positions
from rtsource.io import text
from rtsource.io.channels.labels import standard_name
from rtsource.io.channels.layouts import biosemi_sockets
from rtsource.io.tables import Table, read_table

_HEAD_RADIUS_M = 0.095
_HEAD_RADII_M = (0.05, 0.125)
_TEMPLATE_NAMES = ("10-05", "10-10", "10-20", "standard_1005", "standard_1010", "standard_1020")
_MNE_SUFFIXES = (".bvef", ".csd", ".elc", ".elp", ".fif")
# MNE reads tables too, but not as people save them: with decimal commas, a title, or in UTF-16.
_POLAR_SUFFIXES = (".loc", ".locs", ".eloc")
_NAME_COLUMNS = ("name", "label", "labels", "ch_name", "channel", "electrode", "site")
_LANDMARKS = (
    ("nasion", "nas", "fidnz", "nz"),
    ("lpa", "fidt9", "leftear", "left"),
    ("rpa", "fidt10", "rightear", "right"),
)
_FEWEST_SITES = 6
_MOST_ASKEW_DEG = 35.0


def read_positions(name_or_file: str | Path) -> dict[str, Floats]:
    """Return positions in metres in MNE's head frame, by name in 10-05 spelling.

    A file may be in any unit. Its axes are found from its nasion and ear points, or else from its
    10-05 names; with neither, x points to the right ear and y to the nose.
    """
    path = Path(name_or_file)
    if str(name_or_file).casefold() in _TEMPLATE_NAMES:
        return dict(standard_positions())
    if not path.is_file():
        return _built_in(str(name_or_file))
    if path.suffix.casefold() in _MNE_SUFFIXES:
        return to_head_frame(_read_with_mne(path), path.name)
    is_spaced = path.suffix.casefold() in (*_POLAR_SUFFIXES, ".sfp", ".xyz")
    table = read_table(path, header=None, separator=text.SPACES if is_spaced else None)
    if path.suffix.casefold() in _POLAR_SUFFIXES:
        return to_head_frame(_by_name(table, *_polar(table)), path.name)
    nose_on_x = path.suffix.casefold() == ".ced"
    return to_head_frame(_by_name(table, *_in_space(table)), path.name, nose_on_x=nose_on_x)


def table_positions(table: Table) -> dict[str, Floats]:
    """Return the points of a table with names and x, y and z, as they stand."""
    return _by_name(table, *_in_space(table))


def to_head_frame(
    points: Mapping[str, Floats], origin: str, *, nose_on_x: bool = False
) -> dict[str, Floats]:
    """Turn and scale points into MNE's head frame, and drop the landmarks among them."""
    folded = {name.casefold(): point for name, point in points.items()}
    landmarks = [next((folded[n] for n in names if n in folded), None) for names in _LANDMARKS]
    dropped = {name for names in _LANDMARKS for name in names}
    names = [name for name in points if name.casefold() not in dropped]
    xyz = np.array([points[name] for name in names]).reshape(-1, 3)
    if len(xyz) < 4 or np.linalg.matrix_rank(xyz - xyz.mean(axis=0)) < 3:
        raise DataError(
            f"{origin} has {len(xyz)} positions, and they do not span a head. "
            "Give four or more, in three dimensions."
        )
    names = [standard_name(name) for name in names]
    if all(point is not None for point in landmarks):
        xyz = _by_landmarks(xyz, np.array(landmarks), origin)
    else:
        xyz = _by_sites(names, xyz @ _quarter_turn(nose_on_x), origin)
    radius = fit_sphere(xyz)[1]
    fitting = (u for u in (1.0, 0.01, 0.001) if _HEAD_RADII_M[0] < radius * u < _HEAD_RADII_M[1])
    return dict(zip(names, xyz * next(fitting, _HEAD_RADIUS_M / radius), strict=True))


def _built_in(name: str) -> dict[str, Floats]:
    import mne

    known = {montage.casefold(): montage for montage in mne.channels.get_builtin_montages()}
    if name.casefold() not in known:
        cure = suggest(name, known.values()) or f" The names are {', '.join(known.values())}."
        raise ConfigError(f"`montage={name}` is neither a file nor a montage's name.{cure}")
    with mne.use_log_level("error"):
        montage = mne.channels.make_standard_montage(known[name.casefold()])
        points = mne.channels.transform_to_head(montage).get_positions()["ch_pos"]
    return {standard_name(label): point for label, point in points.items()}


def _read_with_mne(path: Path) -> dict[str, Floats]:
    import mne

    from rtsource.io.mne_errors import blaming

    is_fif = path.suffix.casefold() == ".fif"
    with blaming(path.name):
        montage = (mne.channels.read_dig_fif if is_fif else mne.channels.read_custom_montage)(path)
    found = montage.get_positions()
    landmarks = {name: found[name] for name in ("nasion", "lpa", "rpa") if found[name] is not None}
    # BrainVision gives the radius 0 to an electrode that has no position.
    points = {**found["ch_pos"], **landmarks}.items()
    return {name: point for name, point in points if np.isfinite(point).all() and point.any()}


def _polar(table: Table) -> tuple[list[str], Floats]:
    """Read EEGLAB's number, degrees from the nose, half turns from the vertex, and name."""
    if len(table.columns) != 4:
        raise DataError(f"{table.where(0)}: a number, an angle, a radius and a name were expected.")
    table = dataclasses.replace(table, columns=("number", "angle", "radius", "name"))
    azimuth = np.pi / 2 - np.radians(table.numbers("angle"))
    return table.texts("name"), _on_sphere(np.pi * table.numbers("radius"), azimuth)


def _in_space(table: Table) -> tuple[list[str], Floats]:
    def numbers(column: str) -> Floats:
        return table.numbers(column, allow_missing=True)

    worded = [column for column in table.columns if column and not table.is_numeric(column)]
    name = next(filter(table.has, _NAME_COLUMNS), worded[0] if worded else None)
    # A heading may carry its unit, as in 'x (mm)'.
    headings = {c.split()[0].split("(")[0].casefold(): c for c in table.columns if c}
    axes = [headings[axis] for axis in "xyz" if axis in headings]
    if text.is_number(table.columns[0]):
        axes = [column for column in table.columns if column not in worded][-3:]
    if name and len(axes) == 3:
        return table.texts(name), np.column_stack([numbers(axis) for axis in axes])
    if name and table.has("theta") and table.has("phi"):
        return table.texts(name), _on_sphere(*np.radians([numbers("theta"), numbers("phi")]))
    raise DataError(
        f"{table.path.name} is not a table of positions: its columns are "
        f"{list_some(table.columns)}. Give each electrode a name and x, y and z, or theta and phi."
    )


def _on_sphere(polar: Floats, azimuth: Floats) -> Floats:
    across = np.sin(polar)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)])


def _by_name(table: Table, names: list[str], points: Floats) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for row, (name, point) in enumerate(zip(names, points, strict=True)):
        if not np.isfinite(point).all() or not point.any() or name.casefold() == "headshape":
            continue
        if name in found:
            raise DataError(f"{table.where(row)}: {name} has a position already. Remove one.")
        found[name] = point
    return found


def _quarter_turn(turned: bool) -> Floats:
    return np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]) if turned else np.eye(3)


def _by_landmarks(xyz: Floats, landmarks: Floats, origin: str) -> Floats:
    nasion, left, right = landmarks
    up = np.cross(right - left, nasion - left)
    if not up.any():
        raise DataError(f"{origin} has its nasion and ear points in one line. Correct them.")
    axes = np.array([right - left, np.cross(up, right - left), up])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return (xyz - left - axes[0] * (axes[0] @ (nasion - left))) @ axes.T


def _by_sites(names: list[str], xyz: Floats, origin: str) -> Floats:
    """Return the points, with the nose moved from x to y if their 10-05 names call for it."""
    standard = standard_positions()
    sites = [row for row, name in enumerate(names) if name in standard]
    if len(sites) < _FEWEST_SITES or biosemi_sockets(names):
        return xyz
    expected = np.array([standard[names[row]] for row in sites])
    expected -= fit_sphere(np.array(list(standard.values())))[0]
    for turned in (False, True):
        found = (xyz[sites] - fit_sphere(xyz)[0]) @ _quarter_turn(turned)
        lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(expected, axis=1)
        cosines = (found * expected).sum(axis=1) / lengths
        if np.median(cosines) > np.cos(np.radians(_MOST_ASKEW_DEG)):
            return xyz @ _quarter_turn(turned)
    raise DataError(
        f"The positions in {origin} are far from where their 10-05 names belong. Make x point to "
        "the right ear, y to the nose and z up, or add the points nasion, lpa and rpa."
    )
