"""The single dipole that best explains each scalp map, in the template head."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from rtsource.core.signal import Floats
from rtsource.head.conductor import Conductor, depth_mm
from rtsource.head.cortex import NO_REGION, deep_structures, template_cortex
from rtsource.head.template import template_array

_SHELLS = (0.15, 0.35, 0.55, 0.7, 0.82, 0.93)  # of the inner skull's size
_SHELL_VERTICES = 642  # the first vertices of the skull's mesh cover it evenly
_FURTHEST_OUT_MM = 3.0  # the lead field still extends smoothly to here
_LONGEST_STEP_MM = 12.0
_SHORTEST_STEP_MM = 0.05
_NUDGE_MM = 0.01
_MOST_STEPS = 30
_FURTHEST_FROM_A_REGION_MM = 15.0


class DipoleFitter:
    """Searches a grid, then takes Gauss-Newton steps, for all maps at once."""

    def __init__(self, conductor: Conductor) -> None:
        self._conductor = Conductor(conductor.strengths - conductor.strengths.mean(axis=0))
        centre = template_array("centre")
        rays = template_array("inner_skull")[:_SHELL_VERTICES] - centre
        self._grid_mm = np.concatenate([centre + size * rays for size in _SHELLS])
        self._grid_bases = self._bases(self._grid_mm).mT.reshape(-1, len(conductor.strengths))

    def fit(self, maps: Floats) -> tuple[Floats, Floats]:
        """Return MNI millimetres, (n, 3), and residual variances, for maps (N, n) of any reference.

        A map that no source in the brain explains, such as a blink's, may end outside the skull.
        """
        maps = (maps - maps.mean(axis=0)).T
        maps = maps / np.linalg.norm(maps, axis=1, keepdims=True).clip(1e-300)
        explained = np.square(self._grid_bases @ maps.T).reshape(-1, 3, len(maps)).sum(axis=1)
        places = self._grid_mm[explained.argmax(axis=0)]
        residuals = self._residuals(places, maps)
        reach = np.full(len(maps), _LONGEST_STEP_MM)
        for _ in range(_MOST_STEPS):
            if not len(moving := np.flatnonzero(reach > _SHORTEST_STEP_MM)):
                break
            steps = self._steps(places[moving], maps[moving], residuals[moving])
            wanted = np.linalg.norm(steps, axis=1).clip(1e-12)
            lengths = np.minimum(wanted, reach[moving])
            tried = _confine(places[moving] + steps * (lengths / wanted)[:, None])
            left = self._residuals(tried, maps[moving])
            better = np.square(left).sum(axis=1) < np.square(residuals[moving]).sum(axis=1)
            moved = np.linalg.norm(tried - places[moving], axis=1)
            reach[moving] = np.where(better, (2 * moved).clip(max=_LONGEST_STEP_MM), lengths / 3)
            places[moving[better]], residuals[moving[better]] = tried[better], left[better]
        return places, np.where(maps.any(axis=1), np.square(residuals).sum(axis=1), 1.0)

    def _bases(self, places_mm: Floats) -> Floats:
        """Return orthonormal columns that span the maps of a dipole at each place, (n, N, 3)."""
        return np.linalg.qr(self._conductor.lead_field(places_mm).swapaxes(0, 1))[0]

    def _residuals(self, places_mm: Floats, maps: Floats) -> Floats:
        bases = self._bases(places_mm)
        return maps - (bases @ (bases.mT @ maps[:, :, None]))[:, :, 0]

    def _steps(self, places_mm: Floats, maps: Floats, residuals: Floats) -> Floats:
        nudged = [self._residuals(places_mm + nudge, maps) for nudge in _NUDGE_MM * np.eye(3)]
        slopes = np.stack([each - residuals for each in nudged], axis=2) / _NUDGE_MM
        return -(np.linalg.pinv(slopes) @ residuals[:, :, None])[:, :, 0]


def _confine(places_mm: Floats) -> Floats:
    offsets = places_mm - template_array("centre")
    excess = (-depth_mm(places_mm) - _FURTHEST_OUT_MM).clip(0)
    return places_mm - offsets * (excess / np.linalg.norm(offsets, axis=1).clip(1))[:, None]


def name_regions(places_mm: Floats) -> tuple[str, ...]:
    """Return the nearest cortical region or deep structure. The atlas has no cerebellum."""
    tree, names = _atlas()
    nearest = tree.query(places_mm, distance_upper_bound=_FURTHEST_FROM_A_REGION_MM)[1]
    return tuple(names[index] for index in nearest)


@cache
def _atlas() -> tuple[KDTree, list[str]]:
    cortex = template_cortex()
    deep = deep_structures()
    sources = np.flatnonzero(cortex.region_index != NO_REGION)
    tree = KDTree(np.vstack([cortex.positions_mm[sources], *deep.values()]))
    # A query that finds nothing returns the index after the last.
    return tree, [*map(cortex.region_of, sources.tolist()), *deep, "outside_the_atlas"]
