"""Planting a change in a region's power, or in the connectivity of two regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.features.derivation import Derivation
from rtsource.features.planting import LaggedRhythm, Planting, Rhythm
from rtsource.features.settings import BandHz, FittedValues
from rtsource.head.model import Head
from rtsource.methods.sources.stages.connectivity import FEATURE_PREFIX, region_filters


@dataclass(frozen=True, eq=False)
class RegionPlanter:
    """Changes the person's own activity in a region, as the region's spatial filters find it."""

    make_head: Callable[
        [], Head
    ]  # a live session plants nothing, and should not hold a head for it
    sfreq: float
    band_hz: BandHz
    regions: Mapping[str, NDArray[np.intp]]
    pairs: Sequence[tuple[str, str]] = ()

    def power(self, name: str, personal: FittedValues) -> Planting | None:
        """Return the planting of a feature such as ``roi_precuneus``."""
        _, _, region = name.partition("_")
        if region not in self.regions:
            return None
        return Rhythm(self._site(region), self.band_hz)

    def connectivity(self, name: str, personal: FittedValues) -> Planting | None:
        """Return the planting of a feature such as ``conn_precuneus_insula``."""
        for first, second in self.pairs:
            if name == f"{FEATURE_PREFIX}{first}_{second}":
                return LaggedRhythm(self._site(first), self._site(second), self.band_hz)
        return None

    def _site(self, region: str) -> Derivation:
        """Return a region's courses, the strongest first."""
        head = self.make_head()
        filters = region_filters(head, self.sfreq, self.band_hz, [self.regions[region]])[0]
        outputs = tuple(f"{region} {number}" for number in range(filters.shape[1]))
        return Derivation(head.channels, outputs, filters[:, ::-1])
