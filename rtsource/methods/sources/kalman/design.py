"""The slow half of the live stage, which runs beside it: building filters, and drawing maps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import template_cortex
from rtsource.head.model import Head
from rtsource.head.regions import Regions, atlas_regions, find_regions, leakage
from rtsource.methods.sources.kalman.background import Background, noise_covariance, sub_bands_hz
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
    background: Background | None = None

    def reading(self, background: Background) -> Floats:
        """Return each region's summed power over a background's reference EEG."""
        cycles = sub_bands_hz(self.tuning.band_hz) / self.tuning.dynamics.sfreq
        gains = np.array([self.filter.response(each) for each in cycles])
        parts = (part @ background.reference @ part.mT for part in (gains.real, gains.imag))
        return self.readout.mean_power(np.sum(list(parts), axis=(0, 1)))


@dataclass(frozen=True, eq=False)
class DesignRequest:
    """A request for a new design: the last tuning, the good channels, and EEG to learn from.

    The last ``n_new`` rows of the EEG are not yet in the ``background``.
    """

    tuning: Tuning
    good: np.ndarray
    eeg: Samples | None
    background: Background | None = None
    n_new: int = 0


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
        dynamics = Dynamics.named(settings.dynamics, settings.band_hz, sfreq)
        self.first = self.design(Tuning(dynamics, settings.band_hz, settings.snr))

    def __call__(self, job: DesignRequest) -> FilterDesign:
        settings = self.settings
        tuning = job.tuning
        background = job.background
        if job.eeg is None:
            # A channel that comes back has no learnt weight, and takes the mean.
            weights = 1.0 if tuning.weights is None else tuning.weights + (tuning.weights == 0)
            noise = noise_covariance(background.products, job.good) if background else None
            return self.design(replace(tuning, weights=weights * job.good, noise=noise), background)
        eeg = job.eeg.astype(float)
        if settings.weighting == "covariance":
            background = (background or Background.empty(len(job.good))).with_eeg(
                eeg[-job.n_new :], tuning.dynamics.sfreq, settings.band_hz
            )
        learnt = learn(
            self.space,
            replace(tuning, weights=job.good.astype(float), noise=None),
            eeg,
            weighting=settings.weighting,
            fit=settings.dynamics == "fitted",
            sharpen=settings.sharpen,
            background=background.products if background else None,
        )
        return self.design(learnt, background)

    def design(self, tuning: Tuning, background: Background | None = None) -> FilterDesign:
        """With a background, each region reads its reference EEG as the first design does."""
        kalman, sources = filter_and_map(self.space, tuning)
        is_full = tuning.noise is not None
        readout = RegionReadout.of(sources, list(self.regions.values()), focus=is_full)
        design = FilterDesign(tuning, kalman, readout, background)
        if background is None or not is_full:
            return design
        factors = self.first.reading(background) / design.reading(background)
        return replace(design, readout=readout.scaled(factors))

    def leakages(self) -> dict[str, float]:
        """Return each region's :func:`~rtsource.head.regions.leakage` under the first design."""
        cortex = self.space.cortex
        kalman, readout = (self.first.filter, self.first.readout)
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
        cortex = self._space.cortex
        template = template_cortex()
        is_template = np.array_equal(cortex.positions_mm, template.positions_mm)
        return slice(None) if is_template else cortex.nearest_sources(template)

    def __call__(self, snapshot: dict[str, Any]) -> Floats:
        eeg = snapshot["eeg"]
        window = snapshot["window"]
        # A full weighting has no scale that places share, and the regions take theirs from this.
        tuning = replace(snapshot["tuning"], noise=None)
        if len(eeg) < window:
            return np.full(template_cortex().n_sources, np.nan)
        if tuning.fingerprint != self._key:
            self._filter, self._sources = filter_and_map(self._space, tuning)
            self._key = tuning.fingerprint
        modes = self._filter.run(eeg.astype(float), self._filter.rest())
        return V2_TO_UV2 * self._sources.power(modes[-window:])[self._drawn]
