"""The live z-scores: what a window's spectra become, given the norms of such windows."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import ObservingStage
from rtsource.features.derivation import Derivation, on_derivation
from rtsource.features.segments import Spectra, power_of
from rtsource.features.settings import BandHz
from rtsource.features.spectral_measure import SpectralMeasure
from rtsource.methods.norms.maths.bands import decibels

_SQUARE_MICROVOLTS = 1e12  # in one V²
_LEAST_POWER = 1e-12  # in µV², so that a flat channel has a logarithm


@dataclass(frozen=True, eq=False)
class WindowScorer:
    """Turns a window's spectra into z-scores, and those into one feature.

    Attributes
    ----------
    span_hz
        The whole frequencies that cover all the bands.
    weights
        ``(n_bands, n_hz)``, from a density at each whole frequency in that span to band powers.
    means_db, sds_db
        ``(n_bands, n_channels)``; or one column, for the mean power of all the channels.
    limit
        With one, the feature is the share of the z-scores within it. Otherwise it is the only one.
    """

    span_hz: BandHz
    weights: Floats
    means_db: Floats
    sds_db: Floats
    limit: float | None

    def __call__(self, hz: Floats, spectra: Spectra) -> float:
        powers = _SQUARE_MICROVOLTS * self.weights @ power_of(spectra).mean(axis=0)
        if self.limit is None:
            return self._z(powers.mean(axis=1, keepdims=True)).item()
        scores = self._z(powers)
        scores = scores[np.isfinite(scores)]  # a bad channel's are NaN
        if not len(scores):
            return math.nan
        return float(np.mean(np.abs(scores) <= self.limit))

    def _z(self, powers: Floats) -> Floats:
        return (decibels(np.maximum(powers, _LEAST_POWER)) - self.means_db) / self.sds_db


def make_z_stage(
    signal: Signal,
    *,
    name: str,
    unit: str,
    electrodes: Derivation,
    scorer: WindowScorer,
    window_s: float,
) -> ObservingStage:
    """Return the stage of one feature. ``signal`` is in the reference of the norms."""
    make = partial(
        SpectralMeasure,
        name=name,
        measure=scorer,
        band_hz=scorer.span_hz,
        step_hz=1.0,
        window_s=window_s,
        needs_every_channel=scorer.limit is None,
        keeps_channels=True,
    )
    stage = on_derivation(signal, electrodes, make)
    stage.output = replace(stage.output, unit=unit)
    return stage
