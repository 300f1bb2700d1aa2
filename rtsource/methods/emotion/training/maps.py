"""The cortical maps that an emotion model keeps for its report."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtsource.core.signal import Floats
from rtsource.head.cortex import NO_REGION, template_cortex
from rtsource.methods.emotion.maths.regions import Regions
from rtsource.methods.emotion.maths.representations import Windows
from rtsource.methods.emotion.maths.targets import UNLABELLED, Labels
from rtsource.methods.sources.maths.statistics import one_sample_map, two_sample_map

_POWER_FLOOR = 1e-4  # of the mean: sparse methods give most sources no power, and so no logarithm


class Maps:
    """Gathers people's regions, and their source power by class."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._untestable: set[str] = set()
        self._regions: dict[str, list[Regions]] = defaultdict(list)
        # For each column and pair of classes: each person's log power in the one and the other.
        self._sides: dict[tuple[str, str, str], list[tuple[Floats, Floats]]] = defaultdict(list)

    def add(self, windows: Windows, found: Mapping[str, Regions]) -> None:
        """Take in one person, and the regions of each inverse method."""
        if not found:
            return
        for name, regions in found.items():
            self._regions[name].append(regions)
        power = _log_power(windows, found[self._method].kernel)
        for target, design in windows.designs.items():
            labels = design.labels
            if not design.is_testable:
                self._untestable.add(target.name)
            for positive in target.positives:
                rest = target.classes[0] if len(target.classes) == 2 else "the rest"
                is_rest = (labels != positive) & (labels != UNLABELLED)
                first = _by_group(power, design.units, labels == positive)
                second = _by_group(power, design.units, is_rest)
                self._sides[target.name, target.classes[positive], rest].append((first, second))

    def finish(self, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return the arrays and the details to store."""
        arrays: dict[str, Any] = {}
        contrasts: list[dict[str, Any]] = []
        for name, people in self._regions.items():
            # Several people's map shows how many share a source, and one person's its energy.
            maps = [regions.labels != NO_REGION for regions in people]
            if len(people) == 1:
                maps = [maps[0] * people[0].energy]
            arrays[f"regions_{name}"] = np.mean(maps, axis=0, dtype=np.float32)
        for (column, first, second), sides in self._sides.items():
            if len(sides) == 1 and column in self._untestable:
                continue
            if len(sides) == 1:
                t_map = two_sample_map(*sides[0], rng)
            else:
                differences = [one.mean(axis=0) - other.mean(axis=0) for one, other in sides]
                t_map = one_sample_map(np.array(differences), rng)
            arrays[f"t_{len(contrasts)}"] = t_map.t.astype(np.float32)
            contrasts.append(
                {
                    "column": column,
                    "classes": [first, second],
                    "method": self._method,
                    "n_people": len(sides),
                    "t_uncorrected": t_map.uncorrected_threshold,
                    "t_corrected": t_map.corrected_threshold,
                }
            )
        return arrays, {"contrasts": contrasts}


def describe_regions(regions: Regions | None) -> list[dict[str, Any]]:
    """Return the place, the size and the energy of each region."""
    if regions is None:
        return []
    cortex = template_cortex()
    return [
        {
            "peak_region": cortex.region_of(peak),
            "peak_mni_mm": cortex.positions_mm[peak].round(1).tolist(),
            "n_sources": int((regions.labels == number).sum()),
            "energy": round(float(regions.energy[peak]), 3),
        }
        for number, peak in enumerate(regions.peaks)
    ]


def _log_power(windows: Windows, kernel: Floats) -> Floats:
    """Return ``(n_trials, n_sources)``. The kernel is one for all trials, and knows no label."""
    powers = np.empty((len(windows.averaging), len(kernel)))
    for trial, power in enumerate(powers):
        eeg = np.vstack(windows.volts[windows.trial == trial], dtype=float)
        power[:] = np.einsum("sc,sc->s", kernel @ (eeg.T @ eeg / len(eeg)), kernel)
    floor = _POWER_FLOOR * powers.mean() + np.finfo(float).tiny
    return np.log(powers.clip(0) + floor) * (template_cortex().region_index != NO_REGION)


def _by_group(power: Floats, groups: Labels, chosen: np.ndarray) -> Floats:
    """Return the mean of the chosen trials in each group or stretch, which is one observation."""
    return np.array([power[chosen & (groups == g)].mean(axis=0) for g in np.unique(groups[chosen])])
