"""Compact regions of high source energy, and the spatial filter that gives each one's series."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.model import Head

SourceMethod: TypeAlias = Literal["loreta", "msp", "dsc"]

RADIUS_MM = 20.0
LEAST_ENERGY = 0.1  # of the strongest source's
MOST_REGIONS = 64

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over samples, from which regions follow. Those of a fold are the whole less a part.

    Attributes
    ----------
    eeg
        The products of the channels, ``(n_channels, n_channels)``.
    sources
        Only for a method that is not linear: each source's products with the channels, and in a
        last column with itself.
    """

    eeg: Floats
    sources: Floats

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.eeg + other.eeg, self.sources + other.sources)

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(self.eeg - other.eeg, self.sources - other.sources)


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions, the strongest first.

    Attributes
    ----------
    labels
        Each source's region, or ``NO_REGION``.
    peaks
        Each region's strongest source.
    energy
        Each source's mean square, over the strongest one's.
    kernel
        From channels to sources, ``(n_sources, n_channels)``.
    filters
        From channels to the regions' series, ``(n_channels, n_regions)``, each of unit length.
    """

    labels: NDArray[np.intp]
    peaks: NDArray[np.intp]
    energy: Floats
    kernel: Floats
    filters: Floats


class RegionFinder:
    """Finds regions with one inverse method. It never sees a label.

    LORETA and MSP are linear once they have the covariance. Sparse coding is not: its own energy
    places the regions, and their filters are the least-squares fit to its currents.
    """

    def __init__(
        self, head: Head, method: SourceMethod, sfreq: float, radius_mm: float = RADIUS_MM
    ) -> None:
        from rtsource.methods.sources.inverses import make_method  # it loads the compiler

        self._cortex = head.cortex
        self._radius_mm = radius_mm
        self._method = make_method(method, head, sfreq)
        self._is_linear = method != "dsc"
        self._n_channels = len(head.channels)

    def moments(self, windows: Iterable[Samples]) -> Moments:
        """Return the moments of windows of EEG."""
        nothing = np.zeros(1)
        total = Moments(eeg=np.zeros((self._n_channels, self._n_channels)), sources=nothing)
        for window in windows:
            eeg = window - window.mean(axis=1, keepdims=True, dtype=float)
            sources = nothing if self._is_linear else self._products(eeg)
            total += Moments(eeg=eeg.T @ eeg, sources=sources)
        return total

    def find(self, moments: Moments) -> Regions:
        """Return the regions of the EEG that has these moments."""
        products = moments.sources
        if self._is_linear:
            # A few rows with the same covariance stand in for all the samples.
            variances, vectors = np.linalg.eigh(moments.eeg)
            products = self._products((vectors * np.sqrt(variances.clip(0))).T)
        cross = products[:, :-1]
        energy = np.where(self._cortex.region_index == NO_REGION, 0.0, products[:, -1])
        kernel = cross @ np.linalg.pinv(moments.eeg, _RANK_TOLERANCE, hermitian=True)
        labels, peaks = grow_regions(self._cortex, energy, self._radius_mm)
        filters = np.empty((self._n_channels, len(peaks)))
        for number, peak in enumerate(peaks):
            # Across a sulcus the normals are opposed, and a plain mean would cancel.
            members = labels == number
            filters[:, number] = np.sign(cross[members] @ kernel[peak]) @ kernel[members]
        tiny = np.finfo(float).tiny
        filters /= np.linalg.norm(filters, axis=0) + tiny
        return Regions(
            labels=labels,
            peaks=peaks,
            energy=energy / (energy.max() + tiny),
            kernel=kernel,
            filters=filters,
        )

    def _products(self, eeg: Samples) -> Floats:
        """Return what :class:`Moments` keeps as ``sources``, for this EEG."""
        estimate = self._method.solve(eeg)
        cross = estimate.patterns[:, 0] @ (estimate.courses.T @ eeg)
        return np.column_stack([cross, len(eeg) * estimate.power()])


def grow_regions(
    cortex: Cortex, energy: Floats, radius_mm: float
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each source's region, and each region's peak.

    The strongest source that is left makes a region, with all that are left within the radius.
    That repeats until no source with a tenth of the highest energy is left.
    """
    labels = np.full(len(energy), NO_REGION)
    peaks = list[int]()
    left = np.flatnonzero(energy >= LEAST_ENERGY * energy.max())
    while len(left) and len(peaks) < MOST_REGIONS:
        peak = left[energy[left].argmax()]
        offsets = cortex.positions_mm[left] - cortex.positions_mm[peak]
        near = np.linalg.norm(offsets, axis=1) <= radius_mm
        labels[left[near]] = len(peaks)
        peaks.append(peak)
        left = left[~near]
    return labels, np.array(peaks)
