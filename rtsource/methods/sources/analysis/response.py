"""Where an evoked response lies on the cortex, moment by moment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import Cortex
from rtsource.head.regions import atlas_regions
from rtsource.methods.sources.analysis.evoked import Average
from rtsource.methods.sources.analysis.imaging import ImagingSettings, in_display_units
from rtsource.methods.sources.maths.whitening import seen_through, whitening

if TYPE_CHECKING:
    import mne

_MOST_PEAKS = 3
_PEAKS_APART_S = 0.04
_LEAST_PEAK = 0.4
_SAMPLES_AT_ONCE = 500
_SLOWEST_HZ = 12.0
# Standardising bears a strong whitening, and MSP needs the response to stand out from the noise.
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
    pieces = np.array_split(estimate.courses, -(-len(volts) // _SAMPLES_AT_ONCE))
    flat = estimate.patterns.reshape(-1, estimate.patterns.shape[2])
    shape = head.cortex.n_sources, estimate.patterns.shape[1], -1
    strength = np.hstack([np.linalg.norm((flat @ p.T).reshape(shape), axis=1) for p in pieces])
    moments = dict.fromkeys([*([] if at is None else [at]), *_peaks(average)])
    return Response(average, settings.method, strength, estimate.unit.strip("()"), tuple(moments))


def _snr(average: Average) -> float:
    """Return how far the power after the event passes that before it, if there is a before."""
    n_before = round(-average.start_s * average.sfreq)
    if not _SHORTEST_BASELINE_S * average.sfreq <= n_before < len(average.volts) - 1:
        return 1.0
    before, after = (part.var(axis=1).mean() for part in np.split(average.volts, [n_before]))
    # Taking the baseline's mean out makes mere noise up to twice as strong after it.
    return float(np.clip(after / max(before, 1e-30) - 2, *_SNR_RANGE))


def _own_band_hz(volts: Samples, sfreq: float) -> tuple[float, float]:
    """Return the band that holds nine tenths of the power, so that a quick response stays quick."""
    referenced = volts - volts.mean(axis=1, keepdims=True)
    n = max(len(volts), round(sfreq))
    cumulative = np.cumsum((np.abs(np.fft.rfft(referenced, n, axis=0)[1:]) ** 2).sum(axis=1))
    high_hz = (1 + np.searchsorted(cumulative, 0.9 * cumulative[-1])) * sfreq / n
    return 0.5, float(min(max(high_hz, _SLOWEST_HZ), 0.4 * sfreq))


def _peaks(average: Average) -> list[int]:
    """Return the highest peaks of the global field power after the event, the highest first."""
    from scipy.signal import find_peaks

    power = average.volts.std(axis=1)
    power[: min(max(round(-average.start_s * average.sfreq), 0), len(power) - 1)] = 0
    apart = max(1, _PEAKS_APART_S * average.sfreq)
    found = find_peaks(np.pad(power, 1), height=_LEAST_PEAK * power.max(), distance=apart)[0] - 1
    return sorted(found.tolist(), key=lambda sample: -power[sample])[:_MOST_PEAKS] or [0]
