"""Connectivity that leakage cannot fake: the imaginary part of coherency (Nolte and others, 2004).

One source leaks into every region at once, with no lag, which adds only to the real part. The
measure is from 0 to 1, and is taken between the strongest time course of each region.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.head.model import Head
from rtsource.head.regions import Regions
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.readout import standardise
from rtsource.methods.sources.kalman.smoother import smoother_covariance, smoother_gain
from rtsource.methods.sources.maths.inverse import Estimate
from rtsource.methods.sources.settings import ConnectivitySettings, KalmanSettings
from rtsource.methods.sources.stages.clean_band import CleanBand, RecentRows

FEATURE_PREFIX = "conn_"

_COURSES_PER_REGION = 6
_UPDATE_S = 0.1


def imaginary_coherence(series: Samples) -> Floats:
    """Return the measure between all columns of band-passed series; 0 for a silent one."""
    spectra = np.fft.rfft(series, axis=0)
    cross = spectra.conj().T @ spectra
    amplitudes = np.sqrt(cross.diagonal().real)
    scale = np.outer(amplitudes, amplitudes)
    return np.divide(np.abs(cross.imag), scale, out=np.zeros(scale.shape), where=scale > 0)


def chance_coherence(band_hz: tuple[float, float], duration_s: float) -> float:
    """Return the mean measure between independent noises that fill the band."""
    return float((np.pi * (band_hz[1] - band_hz[0]) * duration_s) ** -0.5)


def coherence_by_chance(series: Samples) -> Floats:
    """Return the mean measure between columns with these spectra, if their phases were random."""
    power = np.abs(np.fft.rfft(series, axis=0)) ** 2
    shares = power / np.maximum(power.sum(axis=0), np.finfo(float).tiny)
    return np.sqrt(shares.T @ shares / np.pi)


def region_series(estimate: Estimate, regions: Regions) -> Samples:
    """Return the strongest time course of each region, ``(n_samples, n_regions)``."""
    sizes, directions = np.linalg.eigh(estimate.courses.T @ estimate.courses)
    if not len(sizes):
        return np.zeros((len(estimate.courses), len(regions)))
    # This is a square root of the courses' covariance, far smaller than the courses themselves.
    root = directions * np.sqrt(np.maximum(sizes, 0))
    mixtures = []
    for members in regions.values():
        patterns = estimate.patterns[members].reshape(-1, len(root))
        spread = patterns @ root
        strongest = np.linalg.eigh(spread @ spread.T).eigenvectors[:, -1]
        mixtures.append(strongest @ patterns)
    return estimate.courses @ np.transpose(mixtures)


def region_filters(
    head: Head, sfreq: float, band_hz: tuple[float, float], regions: Sequence[NDArray[np.intp]]
) -> Floats:
    """Return spatial filters for each region's main courses, ``(n_regions, n_channels, 6)``.

    They are the smoother's gain in the middle of the band, which is real. The causal filter would
    not do: it delays each scalp pattern differently, and so gives leakage a lag.
    """
    tuning = Tuning(Dynamics.for_band(band_hz, sfreq), band_hz, KalmanSettings().snr)
    model = SourceSpace(head).reduce(tuning)
    sources = standardise(model, smoother_covariance(model))
    gain = sources.components @ smoother_gain(model, sum(band_hz) / 2)
    filters = []
    for members in regions:
        patterns = sources.patterns[members].reshape(-1, len(gain)).astype(float)
        sizes, directions = np.linalg.eigh(patterns.T @ patterns)
        main = (directions * np.sqrt(np.maximum(sizes, 0)))[:, -_COURSES_PER_REGION:]
        filters.append(gain.T @ main)
    return np.array(filters)


class ConnectivityStage:
    """The measure for each pair over the last window of clean EEG, ten times a second.

    ``filters`` are those of ``settings.regions``. The output is NaN until a window has filled,
    while most channels are bad, and after two seconds of artifact.
    """

    def __init__(self, signal: Signal, settings: ConnectivitySettings, filters: Floats) -> None:
        self._channels = frozenset(signal.channels)
        self._band = CleanBand(signal, settings.band_hz)
        self._hop = signal.n_samples(_UPDATE_S)
        self._window = signal.n_samples(settings.window_s)
        self._filters = np.hstack(list(filters))
        self._courses = RecentRows(self._window + self._band.lag, self._filters.shape[1])
        self._firsts = [settings.regions.index(first) for first, _ in settings.pairs]
        self._seconds = [settings.regions.index(second) for _, second in settings.pairs]
        self._n_to_hop = self._hop
        self.output = Signal(
            signal.sfreq / self._hop,
            tuple(f"{FEATURE_PREFIX}{first}_{second}" for first, second in settings.pairs),
            unit="",
            delay_s=signal.delay_s + self._band.delay_s + settings.window_s / 2,
        )

    def process(self, block: Samples) -> Samples:
        rows = []
        while len(block):
            part = block[: self._n_to_hop]
            block = block[self._n_to_hop :]
            self._courses.append(self._band.process(part) @ self._filters)
            if self._band.stale:
                self._courses.clear()
            self._n_to_hop -= len(part)
            if not self._n_to_hop:
                self._n_to_hop = self._hop
                rows.append(self._measure())
        return np.array(rows).reshape(-1, len(self.output.channels))

    def reset(self) -> None:
        self._band.reset()
        self._courses.clear()
        self._n_to_hop = self._hop

    def observe(self, conditions: Conditions) -> None:
        # An interpolated channel is a mix of the others with no lag, so it can fake nothing.
        usable = 2 * len(self._channels & conditions.bad_channels) < len(self._channels)
        self._courses.drop(self._band.observe(conditions.clean and usable))
        if not usable:
            self._courses.clear()

    def _measure(self) -> Floats:
        if len(self._courses) < self._window:
            return np.full(len(self.output.channels), np.nan)
        window = self._courses.last(self._window)
        courses = window.reshape(len(window), -1, _COURSES_PER_REGION).transpose(1, 0, 2)
        # Each region is stood for by the first principal component of its courses in this window.
        strongest = np.linalg.eigh(courses.mT @ courses).eigenvectors[:, :, -1:]
        series = (courses @ strongest)[:, :, 0].T
        return imaginary_coherence(series)[self._firsts, self._seconds]
