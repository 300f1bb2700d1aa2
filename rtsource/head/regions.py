"""Regions of interest: the atlas's, or spheres about MNI coordinates."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex, deep_structures
from rtsource.head.sphere import Sphere

Regions: TypeAlias = Mapping[str, NDArray[np.intp]]
"""The indexes of each region's sources, by name."""

NEARBY_MM = 30.0
_DEEP_RADIUS_MM = 15.0
_MOST_LEAKAGE = 0.5


def atlas_regions(cortex: Cortex) -> Regions:
    """Return every region of the atlas that has a source."""
    regions = {}
    for index, name in enumerate(cortex.region_names):
        members = np.flatnonzero(cortex.region_index == index)
        if len(members):
            regions[name] = members
    return regions


def find_regions(
    cortex: Cortex, names: Iterable[str], spheres: Mapping[str, Sphere] | None = None
) -> Regions:
    """Return the named regions.

    A name is a sphere's, an atlas region's (``cuneus_lh``), or the latter's without its side, for
    both sides together. A deep structure (``amygdala_rh``) stands for the cortex around it.
    """
    atlas = atlas_regions(cortex)
    spheres = spheres or {}
    deep = {
        name: Sphere(centre_mm=tuple(centre), radius_mm=_DEEP_RADIUS_MM)
        for name, centre in deep_structures().items()
    }

    def find(name: str) -> NDArray[np.intp]:
        if name in spheres:
            return _within(cortex, name, spheres[name])
        if name in atlas:
            return atlas[name]
        if name in deep:
            return _within(cortex, name, deep[name])
        if f"{name}_lh" in atlas or f"{name}_lh" in deep:
            return np.union1d(find(f"{name}_lh"), find(f"{name}_rh"))
        sided = [*atlas, *deep]
        both_sides = [known.rpartition("_")[0] for known in sided]
        cure = suggest(name, [*spheres, *sided, *both_sides])
        cure = cure or " Give a Desikan-Killiany name, such as 'cuneus_lh', or define a sphere."
        raise ConfigError(f"There is no region {name!r}.{cure}")

    return {name: find(name) for name in names}


def leakage(cortex: Cortex, members: NDArray[np.intp], sensitivity: Floats) -> float:
    """Return the share of a region's estimate that comes from more than 30 mm outside it.

    ``sensitivity`` is the power that the estimate takes from each source, when all sources are
    equally active and independent.
    """
    return float(sensitivity[_is_far(cortex, members)].sum() / sensitivity.sum())


def leakage_warning(leakages: Mapping[str, float]) -> str:
    """Return a sentence on the regions that are mostly leakage, or ``""`` if there is none."""
    worst = [f"{name} ({share:.0%})" for name, share in leakages.items() if share > _MOST_LEAKAGE]
    if not worst:
        return ""
    return (
        f"Most of the estimate of {list_some(worst)} leaks in from cortex more than "
        f"{NEARBY_MM:g} mm away: too deep, or too far from these electrodes, to be measured apart."
    )


def _is_far(cortex: Cortex, members: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Return for each source whether it lies over 30 mm from all of a region's."""
    everywhere = cortex.positions_mm
    inside = everywhere[members]
    # Most of the cortex lies outside a box about the region, and needs no distances.
    is_far = np.zeros(len(everywhere), bool)
    for axis in range(3):
        is_far |= everywhere[:, axis] < inside[:, axis].min() - NEARBY_MM
        is_far |= everywhere[:, axis] > inside[:, axis].max() + NEARBY_MM
    in_box = everywhere[~is_far]
    # The squared distance is |a|² - 2 a·b + |b|², and its last term is added after the minimum.
    squared = (-2 * inside) @ in_box.T
    squared += (inside**2).sum(axis=1, keepdims=True)
    is_far[~is_far] = squared.min(axis=0) + (in_box**2).sum(axis=1) > NEARBY_MM**2
    return is_far


def _within(cortex: Cortex, name: str, sphere: Sphere) -> NDArray[np.intp]:
    distances_mm = cortex.distances_mm(sphere.centre_mm)
    if distances_mm.min() > sphere.radius_mm:
        centre = ", ".join(f"{mm:.0f}" for mm in sphere.centre_mm)
        raise ConfigError(
            f"Region {name!r} holds no source: the nearest cortex is {distances_mm.min():.0f} mm "
            f"from ({centre}). Give MNI millimetres, or a radius over {sphere.radius_mm:g} mm."
        )
    return np.flatnonzero(distances_mm <= sphere.radius_mm)
