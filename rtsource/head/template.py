"""The arrays of the template head, which ``scripts/make_template_head.py`` makes from fsaverage."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats


@cache
def template_array(name: str) -> NDArray[Any]:
    """Return one read-only array of the template. Lengths are MNI305 millimetres."""
    array = stored_array(name)
    if array.dtype.kind == "f":
        array = array.astype(np.float64)
    elif array.dtype.kind == "i":
        array = array.astype(np.intp)
    array.flags.writeable = False
    return array


def stored_array(name: str) -> NDArray[Any]:
    """Read an array in the narrow type that the file has. Unlike the above, this keeps nothing."""
    with (files(__package__) / "data" / "fsaverage.npz").open("rb") as file, np.load(file) as data:
        array: NDArray[Any] = data[name]
    return array


def head_to_mni(positions_m: Floats) -> Floats:
    """Convert metres in MNE's head frame to MNI millimetres."""
    transform = template_array("head_to_mni")
    return 1e3 * np.asarray(positions_m) @ transform[:3, :3].T + transform[:3, 3]


def mni_to_head(positions_mm: Floats) -> Floats:
    """Convert MNI millimetres to metres in MNE's head frame."""
    transform = template_array("head_to_mni")
    return 1e-3 * (np.asarray(positions_mm) - transform[:3, 3]) @ np.linalg.inv(transform[:3, :3]).T
