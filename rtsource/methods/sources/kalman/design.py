"""The slow half of the live stage, which runs beside it: building filters, and drawing maps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import template_cortex
from rtsource.head.model import Head
from rtsource.head.regions import Regions, atlas_regions, find_regions, leakage
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.filter import KalmanFilter, make_filter
from rtsource.methods.sources.kalman.learning import learn
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.readout import RegionReadout, SourceMap, standardise
from rtsource.methods.sources.settings import KalmanSettings

V2_TO_UV2 = 1e12
_WEAKEST_COMPONENT = 1e-4  # halves the read-out, and changes no source by 1% of its power


@dataclass(frozen=True, eq=False)
class FilterDesign:
    """All that the stage needs for each sample."""

    tuning: Tuning
    filter: KalmanFilter
    readout: RegionReadout


@dataclass(frozen=True, eq=False)
class DesignRequest:
    """A request for a new design: the last tuning, the good channels, and EEG to learn from."""

    tuning: Tuning
    good: np.ndarray
    eeg: Samples | None


class Designer:
    """Builds the designs of one head and one set of settings. ``first`` needs no data."""

    def __init__(self, head: Head, sfreq: float, settings: KalmanSettings) -> None:
        self.settings = settings
        names = [*settings.regions, *settings.spheres]
        self.regions: Regions = (
            find_regions(head.cortex, names, settings.spheres)
            if names
            else atlas_regions(head.cortex)
        )
        self.space = SourceSpace(head)
        if settings.dynamics == "paper":
            dynamics = Dynamics.paper(sfreq)
        else:
            dynamics = Dynamics.for_band(settings.band_hz, sfreq)
        self.first = self.design(Tuning(dynamics, settings.band_hz, settings.snr))

    def __call__(self, job: DesignRequest) -> FilterDesign:
        settings, tuning = self.settings, job.tuning
        if job.eeg is None:
            # A channel that comes back has no learnt weight, and takes the mean.
            weights = 1.0 if tuning.weights is None else tuning.weights + (tuning.weights == 0)
            return self.design(replace(tuning, weights=weights * job.good))
        learnt = learn(
            self.space,
            replace(tuning, weights=job.good.astype(float)),
            job.eeg.astype(float),
            weighting=settings.weighting,
            fit=settings.dynamics == "fitted",
            sharpen=settings.sharpen,
        )
        return self.design(learnt)

    def design(self, tuning: Tuning) -> FilterDesign:
        kalman, sources = filter_and_map(self.space, tuning)
        return FilterDesign(tuning, kalman, RegionReadout.of(sources, list(self.regions.values())))

    def leakages(self) -> dict[str, float]:
        """Return each region's :func:`~rtsource.head.regions.leakage` under the first design."""
        cortex, (kalman, readout) = self.space.cortex, (self.first.filter, self.first.readout)
        response = kalman.response(
            sum(self.settings.band_hz) / 2 / self.first.tuning.dynamics.sfreq
        )
        to_components = readout.components @ response @ self.space.scalp_patterns
        fields = np.einsum("sxk,sx->sk", self.space.fields, cortex.normals).T
        shares = {}
        for (name, members), rows in zip(
            self.regions.items(), np.split(readout.rows, readout.ends[:-1]), strict=True
        ):
            gain = rows @ to_components
            sensitivity = ((np.vstack([gain.real, gain.imag]) @ fields) ** 2).sum(axis=0)
            shares[name] = leakage(cortex, members, sensitivity)
        return shares


def filter_and_map(space: SourceSpace, tuning: Tuning) -> tuple[KalmanFilter, SourceMap]:
    """Return a tuning's filter, and the map from its modes to standardised sources."""
    model = space.reduce(tuning)
    kalman, covariance = make_filter(model)
    return kalman, standardise(model, covariance, _WEAKEST_COMPONENT)


class Mapper:
    """Turns a snapshot of the stage into band power on the template's cortex, in µV².

    It runs the stage's filter again over the snapshot's EEG, so the stage keeps only that.
    """

    def __init__(self, space: SourceSpace) -> None:
        self._space = space
        self._key: bytes | None = None

    @cached_property
    def _drawn(self) -> np.ndarray | slice:
        cortex, template = self._space.cortex, template_cortex()
        is_template = np.array_equal(cortex.positions_mm, template.positions_mm)
        return slice(None) if is_template else cortex.nearest_sources(template)

    def __call__(self, snapshot: dict[str, Any]) -> Floats:
        eeg, window, tuning = snapshot["eeg"], snapshot["window"], snapshot["tuning"]
        if len(eeg) < window:
            return np.full(template_cortex().n_sources, np.nan)
        if tuning.fingerprint != self._key:
            self._filter, self._sources = filter_and_map(self._space, tuning)
            self._key = tuning.fingerprint
        modes = self._filter.run(eeg.astype(float), self._filter.rest())
        return V2_TO_UV2 * self._sources.power(modes[-window:])[self._drawn]
