"""Where an evoked response lies on the cortex, moment by moment."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import Cortex
from rtsource.head.regions import atlas_regions
from rtsource.methods.sources.analysis.evoked import Average
from rtsource.methods.sources.analysis.imaging import ImagingSettings, in_display_units
from rtsource.methods.sources.maths.inverse import Estimate
from rtsource.methods.sources.maths.whitening import seen_through, whitening

if TYPE_CHECKING:
    import mne

_MOST_PEAKS = 3
_PEAKS_APART_S = 0.04
_LEAST_PEAK = 0.4
_SAMPLES_AT_ONCE = 500
_SLOWEST_HZ = 12.0
# More shrinkage means weaker whitening. The Kalman method standardises its sources, so it can take
# a strong one. MSP needs a weak one, since the response must still stand out from the noise.
_USUAL_SHRINKAGE = 0.3
_SHRINKAGES = {"kalman": 0.04, "msp": 30.0}
_SNR_RANGE = (0.5, 9.0)
_SHORTEST_BASELINE_S = 0.05


@dataclass(frozen=True, eq=False)
class Response:
    """Each source's strength over time.

    Attributes
    ----------
    strength
        ``(n_sources, n_samples)``, in ``unit``: the length of each source's vector.
    moments
        The samples to show. The first is the one that was asked for, or else the highest peak of
        the field power; the others are its further peaks.
    """

    average: Average
    method: str
    strength: Floats
    unit: str
    moments: tuple[int, ...]

    @property
    def times_s(self) -> Floats:
        """Each sample's time after the event."""
        return self.average.start_s + np.arange(len(self.average.volts)) / self.average.sfreq

    def peak(self, sample: int) -> dict[str, Any]:
        """Return the strongest source at one sample."""
        cortex = self.average.head.cortex
        source = cortex.peak(self.strength[:, sample])
        return {
            "peak_mni_mm": cortex.positions_mm[source].round(1).tolist(),
            "peak_region": cortex.region_of(source),
            "peak_time_s": round(float(self.times_s[sample]), 6),
            "peak_strength": float(self.strength[source, sample]),
        }

    def summary(self) -> dict[str, Any]:
        """Return the peak at each of the moments, and what it was found from."""
        average = self.average
        return {
            **self.peak(self.moments[0]),
            "unit": self.unit,
            "peaks": [self.peak(sample) for sample in sorted(self.moments)],
            "method": self.method,
            "band_hz": average.band_hz,
            "window_s": self.times_s[[0, -1]].round(6).tolist(),
            "n_trials": average.n_trials,
            "n_electrodes": len(average.head.channels),
            "simulated": average.simulated,
            "notes": average.notes,
        }

    def to_source_estimate(self) -> "mne.SourceEstimate":
        """Return the strength as MNE's source estimate."""
        from rtsource.head.forward import source_estimate

        average = self.average
        return source_estimate(average.head.cortex, self.strength, average.start_s, average.sfreq)


def region_means(cortex: Cortex, values: Floats) -> dict[str, Floats]:
    """Return each region's mean of ``(n_sources, n_samples)`` values."""
    return {name: values[members].mean(axis=0) for name, members in atlas_regions(cortex).items()}


def image_response(average: Average, settings: ImagingSettings, at_s: float | None) -> Response:
    """Estimate the sources. The average's own covariance whitens it, so no trials are needed."""
    sfreq = average.sfreq
    volts = average.volts
    head = average.head
    at = None if at_s is None else round((at_s - average.start_s) * sfreq)
    if at is not None and not 0 <= at < len(volts):
        raise ConfigError(
            f"`at_s={at_s:g}` lies outside the response, which lasts from {average.start_s:g} to "
            f"{average.start_s + (len(volts) - 1) / sfreq:g} s. Give a time within it, in seconds."
        )
    if not volts.std(axis=1).any():
        raise DataError(f"{average.name} is flat on every channel. Choose other EEG.")
    matrix = whitening(volts, _SHRINKAGES.get(settings.method, _USUAL_SHRINKAGE))
    own = {"snr": _snr(average)} if settings.method == "kalman" else {}
    method = settings.make_method(
        seen_through(head, matrix), sfreq, _own_band_hz(volts, sfreq), use="response", **own
    )
    estimate = in_display_units(method.solve(volts @ matrix))
    moments = _peaks(average)
    if at is not None:
        moments = [at, *(peak for peak in moments if peak != at)]
    return Response(
        average=average,
        method=settings.method,
        strength=_strength(estimate),
        unit=estimate.unit.strip("()"),
        moments=tuple(moments),
    )


def _strength(estimate: Estimate) -> Floats:
    """Return the length of each source's vector at each sample, worked out a piece at a time."""
    n_sources, n_orientations, n_courses = estimate.patterns.shape
    patterns = estimate.patterns.reshape(-1, n_courses)
    n_pieces = math.ceil(len(estimate.courses) / _SAMPLES_AT_ONCE)
    lengths = []
    for courses in np.array_split(estimate.courses, n_pieces):
        vectors = (patterns @ courses.T).reshape(n_sources, n_orientations, -1)
        lengths.append(np.linalg.norm(vectors, axis=1))
    return np.hstack(lengths)


def _snr(average: Average) -> float:
    """Return how far the power after the event passes that before it, if there is a before."""
    n_before = round(-average.start_s * average.sfreq)
    if not _SHORTEST_BASELINE_S * average.sfreq <= n_before < len(average.volts) - 1:
        return 1.0
    before = average.volts[:n_before].var(axis=1).mean()
    after = average.volts[n_before:].var(axis=1).mean()
    # Taking the baseline's mean out makes mere noise up to twice as strong after it.
    return float(np.clip(after / max(before, 1e-30) - 2, *_SNR_RANGE))


def _own_band_hz(volts: Samples, sfreq: float) -> tuple[float, float]:
    """Return the band that holds nine tenths of the power, so that a quick response stays quick."""
    referenced = volts - volts.mean(axis=1, keepdims=True)
    n = max(len(volts), round(sfreq))
    spectrum = (np.abs(np.fft.rfft(referenced, n, axis=0)[1:]) ** 2).sum(axis=1)
    cumulative = np.cumsum(spectrum)
    high_hz = (1 + np.searchsorted(cumulative, 0.9 * cumulative[-1])) * sfreq / n
    return 0.5, float(min(max(high_hz, _SLOWEST_HZ), 0.4 * sfreq))


def _peaks(average: Average) -> list[int]:
    """Return the highest peaks of the global field power after the event, the highest first."""
    from scipy.signal import find_peaks

    power = average.volts.std(axis=1)
    n_before = max(round(-average.start_s * average.sfreq), 0)
    power[: min(n_before, len(power) - 1)] = 0
    apart = max(1, _PEAKS_APART_S * average.sfreq)
    # The padding lets the first and the last sample be peaks too.
    padded_peaks, _ = find_peaks(np.pad(power, 1), height=_LEAST_PEAK * power.max(), distance=apart)
    peaks = sorted((padded_peaks - 1).tolist(), key=lambda sample: -power[sample])
    return peaks[:_MOST_PEAKS] or [0]
