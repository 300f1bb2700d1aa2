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
    """A filter with its read-out: all that the live stage needs to turn EEG into region power."""

    tuning: Tuning
    filter: KalmanFilter
    readout: RegionReadout
    background: Background | None = None

    def reference_power(self, background: Background) -> Floats:
        """Return the power that this design gives each region in a background's reference EEG."""
        cycles_per_sample = sub_bands_hz(self.tuning.band_hz) / self.tuning.dynamics.sfreq
        gains = np.array([self.filter.response(each) for each in cycles_per_sample])
        covariances = [part @ background.reference @ part.mT for part in (gains.real, gains.imag)]
        return self.readout.mean_power(np.sum(covariances, axis=(0, 1)))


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
    """Builds the filters of one head and one set of settings.

    Attributes
    ----------
    regions
        The sources of each region that is estimated.
    first
        The design that a session starts with. It needs no EEG.
    """

    def __init__(self, head: Head, sfreq: float, settings: KalmanSettings) -> None:
        self.settings = settings
        names = [*settings.regions, *settings.spheres]
        self.regions: Regions
        if names:
            self.regions = find_regions(head.cortex, names, settings.spheres)
        else:
            self.regions = atlas_regions(head.cortex)
        self.space = SourceSpace(head)
        dynamics = Dynamics.named(settings.dynamics, settings.band_hz, sfreq)
        self.first = self.design(Tuning(dynamics, settings.band_hz, settings.snr))

    def __call__(self, job: DesignRequest) -> FilterDesign:
        """Return the design that a request asks for."""
        if job.eeg is None:
            return self._with_other_channels(job)
        return self._learnt_from(job.eeg.astype(float), job)

    def design(self, tuning: Tuning, background: Background | None = None) -> FilterDesign:
        """Return the filter and the read-out of a tuning.

        A filter that is weighted by a background's covariance has a scale of its own. So each
        region is rescaled, to the power that ``first`` gives it in the background's reference EEG.
        """
        kalman, sources = filter_and_map(self.space, tuning)
        has_covariance = tuning.noise is not None
        readout = RegionReadout.of(sources, list(self.regions.values()), focus=has_covariance)
        design = FilterDesign(tuning=tuning, filter=kalman, readout=readout, background=background)
        if background is None or not has_covariance:
            return design
        factors = self.first.reference_power(background) / design.reference_power(background)
        return replace(design, readout=readout.scaled(factors))

    def leakages(self) -> dict[str, float]:
        """Return each region's :func:`~rtsource.head.regions.leakage` under the first design."""
        cortex = self.space.cortex
        readout = self.first.readout
        centre_hz = sum(self.settings.band_hz) / 2
        response = self.first.filter.response(centre_hz / self.first.tuning.dynamics.sfreq)
        to_components = readout.components @ response @ self.space.scalp_patterns
        fields = np.einsum("sxk,sx->sk", self.space.fields, cortex.normals).T
        # Single precision is quicker, and enough for a share. The scale has no effect on one.
        fields = (fields / np.abs(fields).max()).astype(np.float32)
        rows_by_region = np.split(readout.rows, readout.ends[:-1])
        shares = {}
        for (name, members), rows in zip(self.regions.items(), rows_by_region, strict=True):
            gain = rows @ to_components
            amplitudes = np.vstack([gain.real, gain.imag], dtype=np.float32) @ fields
            sensitivity = np.einsum("rs,rs->s", amplitudes, amplitudes)
            shares[name] = leakage(cortex, members, sensitivity)
        return shares

    def _with_other_channels(self, job: DesignRequest) -> FilterDesign:
        """Keep what has been learnt, and change only which channels are used."""
        weights = np.ones(len(job.good))
        if job.tuning.weights is not None:
            # A channel that comes back has no learnt weight, and takes the typical one.
            weights = np.where(job.tuning.weights == 0, 1.0, job.tuning.weights)
        noise = None
        if job.background:
            noise = noise_covariance(job.background.products, job.good)
        tuning = replace(job.tuning, weights=weights * job.good, noise=noise)
        return self.design(tuning, job.background)

    def _learnt_from(self, eeg: Samples, job: DesignRequest) -> FilterDesign:
        settings = self.settings
        background = job.background
        if settings.weighting == "covariance":
            background = background or Background.empty(len(job.good))
            sfreq = job.tuning.dynamics.sfreq
            background = background.with_eeg(eeg[-job.n_new :], sfreq, settings.band_hz)
        learnt = learn(
            self.space,
            replace(job.tuning, weights=job.good.astype(float), noise=None),
            eeg,
            weighting=settings.weighting,
            fit=settings.dynamics == "fitted",
            sharpen=settings.sharpen,
            background=background.products if background else None,
        )
        return self.design(learnt, background)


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
        """The source that stands for each of the template's, since the dashboard draws those."""
        cortex = self._space.cortex
        template = template_cortex()
        is_template = np.array_equal(cortex.positions_mm, template.positions_mm)
        return slice(None) if is_template else cortex.nearest_sources(template)

    def __call__(self, snapshot: dict[str, Any]) -> Floats:
        eeg = snapshot["eeg"]
        window = snapshot["window"]
        # Under the weighting "covariance" each place has a scale of its own, so places could not be
        # compared. The map is drawn without it, on the scale that the regions are brought to.
        tuning = replace(snapshot["tuning"], noise=None)
        if len(eeg) < window:
            return np.full(template_cortex().n_sources, np.nan)
        if tuning.fingerprint != self._key:
            self._filter, self._sources = filter_and_map(self._space, tuning)
            self._key = tuning.fingerprint
        modes = self._filter.run(eeg.astype(float), self._filter.rest())
        return V2_TO_UV2 * self._sources.power(modes[-window:])[self._drawn]
