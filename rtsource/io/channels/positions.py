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

NOSE_ON_Y = "RAS"
"""MNE's axes: x points right, y anterior, and z superior."""
NOSE_ON_X = "ALS"
"""EEGLAB's axes: x points anterior, y left, and z superior."""

_DIRECTIONS = {
    "R": (1, 0, 0),
    "L": (-1, 0, 0),
    "A": (0, 1, 0),
    "P": (0, -1, 0),
    "S": (0, 0, 1),
    "I": (0, 0, -1),
}
_METRES_IN_UNITS = (1.0, 0.01, 0.001)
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
    suffix = path.suffix.casefold()
    if suffix in _MNE_SUFFIXES:
        return to_head_frame(_read_with_mne(path), path.name)
    is_spaced = suffix in (*_POLAR_SUFFIXES, ".sfp", ".xyz")
    table = read_table(path, header=None, separator=text.SPACES if is_spaced else None)
    if suffix in _POLAR_SUFFIXES:
        return to_head_frame(_by_name(table, *_polar(table)), path.name)
    axes = NOSE_ON_X if suffix == ".ced" else NOSE_ON_Y
    return to_head_frame(table_positions(table), path.name, axes=axes)


def table_positions(table: Table) -> dict[str, Floats]:
    """Return the points of a table with names and x, y and z, as they stand."""
    return _by_name(table, *_in_space(table))


def to_head_frame(
    points: Mapping[str, Floats], origin: str, *, axes: str = NOSE_ON_Y
) -> dict[str, Floats]:
    """Turn and scale points into MNE's head frame, and drop the landmarks among them.

    ``axes`` says where their x, y and z point. Landmarks, and failing those 10-05 names that
    contradict it, overrule that. ``origin`` is the file's name, for messages.
    """
    landmark_names = {name for spellings in _LANDMARKS for name in spellings}
    names = [name for name in points if name.casefold() not in landmark_names]
    xyz = np.array([points[name] for name in names]).reshape(-1, 3)
    if len(xyz) < 4 or np.linalg.matrix_rank(xyz - xyz.mean(axis=0)) < 3:
        raise DataError(
            f"{origin} has {len(xyz)} positions, and they do not span a head. "
            "Give four or more, in three dimensions."
        )
    names = [standard_name(name) for name in names]
    landmarks = find_landmarks(points)
    if landmarks is None:
        xyz = _by_sites(names, xyz, axes, origin)
    else:
        xyz = _by_landmarks(xyz, landmarks, origin)
    return dict(zip(names, xyz * _metres_in_unit(xyz), strict=True))


def find_landmarks(points: Mapping[str, Floats]) -> Floats | None:
    """Return the nasion and the left and right ear points, if all three are among these."""
    folded = {name.casefold(): point for name, point in points.items()}
    landmarks = []
    for spellings in _LANDMARKS:
        found = [folded[name] for name in spellings if name in folded]
        if not found:
            return None
        landmarks.append(found[0])
    return np.array(landmarks)


def is_axis_code(word: str) -> bool:
    """Return whether a word such as ``RAS`` gives three different axes a direction each."""
    if len(word) != 3 or not set(word) <= _DIRECTIONS.keys():
        return False
    return bool(np.linalg.det(_turn_from(word)))


def is_mirrored(axes: str) -> bool:
    """Return whether these axes are left-handed."""
    return bool(np.linalg.det(_turn_from(axes)) < 0)


def _turn_from(axes: str) -> Floats:
    """Return the matrix by which rows of points in these axes are multiplied to get MNE's."""
    return np.array([_DIRECTIONS[letter] for letter in axes], float)


def _metres_in_unit(xyz: Floats) -> float:
    """Return the unit that gives a head of a human size. Failing all, scale it to a usual head."""
    radius = fit_sphere(xyz)[1]
    smallest, largest = _HEAD_RADII_M
    for metres in _METRES_IN_UNITS:
        if smallest < radius * metres < largest:
            return metres
    return _HEAD_RADIUS_M / radius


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

    with blaming(path.name):
        if path.suffix.casefold() == ".fif":
            montage = mne.channels.read_dig_fif(path)
        else:
            montage = mne.channels.read_custom_montage(path)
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
    name_columns = [column for column in _NAME_COLUMNS if table.has(column)] + worded
    name = name_columns[0] if name_columns else None
    # A heading may carry its unit, as in 'x (mm)'.
    headings = {
        heading.split()[0].split("(")[0].casefold(): heading for heading in table.columns if heading
    }
    axes = [headings[axis] for axis in "xyz" if axis in headings]
    if text.is_number(table.columns[0]):
        axes = [column for column in table.columns if column not in worded][-3:]
    if name and len(axes) == 3:
        return table.texts(name), np.column_stack([numbers(axis) for axis in axes])
    if name and table.has("theta") and table.has("phi"):
        return table.texts(name), _on_sphere(
            np.radians(numbers("theta")), np.radians(numbers("phi"))
        )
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


def _by_landmarks(xyz: Floats, landmarks: Floats, origin: str) -> Floats:
    """Put x through the ears, and y through the nasion at a right angle to that."""
    nasion, left, right = landmarks
    up = np.cross(right - left, nasion - left)
    if not up.any():
        raise DataError(f"{origin} has its nasion and ear points in one line. Correct them.")
    axes = np.array([right - left, np.cross(up, right - left), up])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return (xyz - left - axes[0] * (axes[0] @ (nasion - left))) @ axes.T


def _by_sites(names: list[str], xyz: Floats, axes: str, origin: str) -> Floats:
    """Turn the points from these axes, or from the usual ones that their 10-05 names call for."""
    standard = standard_positions()
    sites = [row for row, name in enumerate(names) if name in standard]
    if len(sites) < _FEWEST_SITES or biosemi_sockets(names):
        return xyz @ _turn_from(axes)
    expected = np.array([standard[names[row]] for row in sites])
    expected -= fit_sphere(np.array(list(standard.values())))[0]
    from_centre = xyz[sites] - fit_sphere(xyz)[0]
    for candidate in (axes, NOSE_ON_Y, NOSE_ON_X):
        found = from_centre @ _turn_from(candidate)
        lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(expected, axis=1)
        cosines = (found * expected).sum(axis=1) / lengths
        if np.median(cosines) > np.cos(np.radians(_MOST_ASKEW_DEG)):
            return xyz @ _turn_from(candidate)
    raise DataError(
        f"The positions in {origin} are far from where their 10-05 names belong. Make x point to "
        "the right ear, y to the nose and z up, or add the points nasion, lpa and rpa."
    )
