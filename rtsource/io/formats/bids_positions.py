"""Electrode positions in BIDS, in the axes that ``coordsystem.json`` states.

The statements count in this order: the nasion and the ear points, the name of the coordinate
system, and last its free description.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.io.channels.positions import (
    NOSE_ON_X,
    NOSE_ON_Y,
    find_landmarks,
    is_axis_code,
    is_mirrored,
    table_positions,
    to_head_frame,
)
from rtsource.io.tables import read_table

_NOSE_ON_X_SYSTEM = r"(?:eeglab(?:-hj)?|ctf|4d/?bti|kit/?yokogawa)"
_NOSE_ON_Y_SYSTEM = (
    r"(?:captrak|elektaneuromag|neuromag\w*|chietiitab|acpc|scanras|talairach|mni\w*|fsaverage\w*"
    r"|icbm\w*)"
)
_AS_A_SYSTEM = r"(?:'s)? (?:head )?(?:coord|system|convention|frame|axes|orientation|space)"
_NOSE = re.compile(r"\b(nose|nasion|nas|anterior\w*|front|forwards?)\b")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# The distance between the ears, over the electrodes' mean distance from their centre.
_CREDIBLE_EAR_SPAN = (0.5, 5.0)


def read_bids_positions(
    electrodes: Path, system: Mapping[str, Any]
) -> tuple[dict[str, Floats] | None, list[Problem]]:
    """Return the positions in MNE's head frame, and any doubt about their axes."""
    points = table_positions(read_table(electrodes, required=("name", "x", "y", "z")))
    if len(points) < 4:
        return None, []
    if find_landmarks(points) is None:
        points = {**points, **_stated_landmarks(system, points)}
    if find_landmarks(points) is not None:
        return to_head_frame(points, electrodes.name), []
    axes = _stated_axes(system)
    problems = []
    if axes is None:
        text = (
            f"Nothing states the axes of {electrodes.name}. Unless its names say otherwise, x is "
            "taken to point to the right ear and y to the nose. If that is wrong, give "
            "EEGCoordinateSystem in coordsystem.json."
        )
        problems.append(Problem(severity="warning", text=text))
    elif is_mirrored(axes):
        text = (
            f"The axes of {electrodes.name} are stated as {axes}, which is left-handed and rare. "
            "Check that the left of the cap is on the left."
        )
        problems.append(Problem(severity="warning", text=text))
    return to_head_frame(points, electrodes.name, axes=axes or NOSE_ON_Y), problems


def _stated_landmarks(system: Mapping[str, Any], points: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the nasion and the ear points, if they are given in the electrodes' own system."""
    own_system = str(system.get("EEGCoordinateSystem", "")).casefold()
    own_unit = _METRES.get(str(system.get("EEGCoordinateUnits")))
    for kind in ("AnatomicalLandmark", "Fiducials"):
        stated_system = str(system.get(f"{kind}CoordinateSystem", own_system)).casefold()
        landmarks = find_landmarks(_points(system.get(f"{kind}Coordinates")))
        if landmarks is None or stated_system != own_system:
            continue
        unit = _METRES.get(str(system.get(f"{kind}CoordinateUnits")))
        if unit and own_unit:
            landmarks = landmarks * unit / own_unit
        if _fit_the_cap(landmarks, np.array(list(points.values()))):
            return dict(zip(("nasion", "lpa", "rpa"), landmarks, strict=True))
    return {}


def _points(listed: Any) -> dict[str, Floats]:
    """Return the entries of a JSON object that are three numbers."""
    if not isinstance(listed, dict):
        return {}
    points = {}
    for name, entry in listed.items():
        with suppress(TypeError, ValueError):
            point = np.array(entry, float)
            if point.shape == (3,) and np.isfinite(point).all():
                points[name] = point
    return points


def _fit_the_cap(landmarks: Floats, xyz: Floats) -> bool:
    """Return whether landmarks are of the cap's size, and no placeholders such as zeros."""
    _, left, right = landmarks
    size = np.linalg.norm(xyz - xyz.mean(axis=0), axis=1).mean()
    narrowest, widest = _CREDIBLE_EAR_SPAN
    return bool(narrowest * size < np.linalg.norm(right - left) < widest * size)


def _stated_axes(system: Mapping[str, Any]) -> str | None:
    """Return where x, y and z point, as in ``RAS``; None if nothing says."""
    name = str(system.get("EEGCoordinateSystem", ""))
    description = str(system.get("EEGCoordinateSystemDescription", ""))
    return (
        _named_axes(name)
        or _axis_code(name.upper())
        or _axis_code(description)
        or _described_axes(description)
        or _named_axes(description)
    )


def _named_axes(text: str) -> str | None:
    """Return the axes of a system that the text names as such, and does not merely mention."""
    text = text.strip(" .").casefold()
    for pattern, axes in ((_NOSE_ON_X_SYSTEM, NOSE_ON_X), (_NOSE_ON_Y_SYSTEM, NOSE_ON_Y)):
        if re.fullmatch(pattern, text) or re.search(rf"\b{pattern}{_AS_A_SYSTEM}", text):
            return axes
    return None


def _axis_code(text: str) -> str | None:
    """Return a code such as ``ALS``, if the text has just one."""
    codes = {word for word in re.findall(r"\b[A-Z]{3}\b", text) if is_axis_code(word)}
    return codes.pop() if len(codes) == 1 else None


def _described_axes(description: str) -> str | None:
    """Read a clause such as "x points to the nose"."""
    found = set()
    for clause in re.split(r"[.;,]| and ", description.casefold()):
        axis = re.search(r"\b[xy]\b", clause)
        if axis and _NOSE.search(clause):
            found.add(NOSE_ON_X if axis[0] == "x" else NOSE_ON_Y)
    return found.pop() if len(found) == 1 else None
