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
    """Finds the place of the one dipole that best explains each scalp map.

    At a given place, the best moment follows by projection, so only the place is searched for. The
    search begins at the best point of a grid of shells within the skull. Gauss-Newton steps then
    refine it. Each map has its own limit on the step's length, which grows after a step that helps
    and shrinks after one that does not. All maps are fitted at once.
    """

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
        places, residuals = self._refine(self._best_on_grid(maps), maps)
        return places, np.where(maps.any(axis=1), np.square(residuals).sum(axis=1), 1.0)

    def _best_on_grid(self, maps: Floats) -> Floats:
        explained = np.square(self._grid_bases @ maps.T).reshape(-1, 3, len(maps)).sum(axis=1)
        return self._grid_mm[explained.argmax(axis=0)]

    def _refine(self, places: Floats, maps: Floats) -> tuple[Floats, Floats]:
        """Return the places after Gauss-Newton steps, and what they leave of each map."""
        residuals = self._residuals(places, maps)
        limits_mm = np.full(len(maps), _LONGEST_STEP_MM)
        for _ in range(_MOST_STEPS):
            moving = np.flatnonzero(limits_mm > _SHORTEST_STEP_MM)
            if not len(moving):
                break
            steps = self._steps(places[moving], maps[moving], residuals[moving])
            wanted_mm = np.linalg.norm(steps, axis=1).clip(1e-12)
            lengths_mm = np.minimum(wanted_mm, limits_mm[moving])
            tried = _confine(places[moving] + steps * (lengths_mm / wanted_mm)[:, None])
            left = self._residuals(tried, maps[moving])
            is_better = np.square(left).sum(axis=1) < np.square(residuals[moving]).sum(axis=1)

            moved_mm = np.linalg.norm(tried - places[moving], axis=1)
            grown_mm = (2 * moved_mm).clip(max=_LONGEST_STEP_MM)
            limits_mm[moving] = np.where(is_better, grown_mm, lengths_mm / 3)
            places[moving[is_better]] = tried[is_better]
            residuals[moving[is_better]] = left[is_better]
        return places, residuals

    def _bases(self, places_mm: Floats) -> Floats:
        """Return orthonormal columns that span the maps of a dipole at each place, (n, N, 3)."""
        return np.linalg.qr(self._conductor.lead_field(places_mm).swapaxes(0, 1))[0]

    def _residuals(self, places_mm: Floats, maps: Floats) -> Floats:
        bases = self._bases(places_mm)
        return maps - (bases @ (bases.mT @ maps[:, :, None]))[:, :, 0]

    def _steps(self, places_mm: Floats, maps: Floats, residuals: Floats) -> Floats:
        """Return each place's Gauss-Newton step, with slopes by finite differences."""
        nudged = [self._residuals(places_mm + nudge, maps) for nudge in _NUDGE_MM * np.eye(3)]
        slopes = np.stack([each - residuals for each in nudged], axis=2) / _NUDGE_MM
        return -(np.linalg.pinv(slopes) @ residuals[:, :, None])[:, :, 0]


def _confine(places_mm: Floats) -> Floats:
    """Pull places that lie too far outside the skull back towards the head's centre."""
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
