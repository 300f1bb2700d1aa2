"""The person's own background EEG, as the noise of the weighting ``covariance``.

With G the lead field's covariance at the electrodes, the filter inverts ``G + 1.5 (C + D) / snr``.
C is the covariance of the EEG, and D is diagonal: what the other channels cannot predict of each.
All three have a mean diagonal of 1. C alone would make a beamformer, which cancels its own source
when the head is wrong; G and D leave room for that error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples

_NOISE_SHARE = 1.5
_MEMORY_S = 180.0
_REFERENCE_S = 30.0
_SUB_BANDS = 6
_RIDGE = 1e-3  # a few seconds of one band have fewer degrees of freedom than a cap has channels
_LEAST_OWN_NOISE = 0.2  # of the median: a bridged or interpolated channel only seems exact


@dataclass(frozen=True, eq=False)
class Background:
    """What the clean EEG of one band has shown so far.

    Attributes
    ----------
    products
        The sum of each second's :func:`relative_covariance`. Old seconds fade over three minutes.
    reference, reference_s
        The channels' summed products in each of :func:`sub_bands_hz` over the first 30 s, and how
        many of those seconds have passed. Each new filter would change the regions' power, so it
        is rescaled until it gives this EEG the same power as the first filter does.
    """

    products: Floats
    reference: Floats
    reference_s: float = 0.0

    @classmethod
    def empty(cls, n_channels: int) -> "Background":
        return cls(
            products=np.zeros((n_channels, n_channels)),
            reference=np.zeros((_SUB_BANDS, n_channels, n_channels)),
        )

    def with_eeg(self, eeg: Samples, sfreq: float, band_hz: tuple[float, float]) -> "Background":
        """Return this background after some more band-passed EEG."""
        eeg = eeg - eeg.mean(axis=1, keepdims=True)
        duration_s = len(eeg) / sfreq
        fading = np.exp(-duration_s / _MEMORY_S)
        products = fading * self.products + relative_covariance(eeg, sfreq)
        if self.reference_s >= _REFERENCE_S or not eeg.any():
            return Background(products, self.reference, self.reference_s)
        edges_hz = np.linspace(*band_hz, _SUB_BANDS + 1)[1:-1]
        edges = np.searchsorted(np.fft.rfftfreq(len(eeg), 1 / sfreq), edges_hz)
        parts = np.split(np.fft.rfft(eeg, axis=0, norm="ortho"), edges)
        reference = self.reference + [(part.conj().T @ part).real for part in parts]
        return Background(products, reference, self.reference_s + duration_s)


def sub_bands_hz(band_hz: tuple[float, float]) -> Floats:
    """Return the middle of each part of the band that :class:`Background` tells apart."""
    return np.linspace(*band_hz, 2 * _SUB_BANDS + 1)[1::2]


def relative_covariance(eeg: Samples, sfreq: float) -> Floats:
    """Return the sum of each second's covariance, ``(n_channels, n_channels)``.

    Each is scaled to a trace of 1 first, so that one loud second cannot outweigh the others.
    """
    n_channels = eeg.shape[1]
    total = np.zeros((n_channels, n_channels))
    for second in np.array_split(eeg, max(1, round(len(eeg) / sfreq))):
        referenced = second - second.mean(axis=1, keepdims=True)
        power = np.vdot(referenced, referenced)
        if power:
            total += referenced.T @ referenced / power
    return total


def noise_covariance(products: Floats, measured: NDArray[np.bool_]) -> Floats | None:
    """Return ``1.5 (C + D)`` between the measured channels; None if their EEG was flat."""
    shared = products[np.ix_(measured, measured)]
    shared = shared - shared.mean(axis=0)
    shared -= shared.mean(axis=1, keepdims=True)
    if not shared.trace() > 0:
        return None
    shared /= shared.diagonal().mean()
    # What the others cannot predict of a channel is the inverse of its entry in the inverse matrix.
    # The added ones stand for the reference, which is common to all channels and tells nothing.
    own = 1 / np.linalg.inv(shared + 1 + _RIDGE * np.eye(len(shared))).diagonal()
    own = np.maximum(own, _LEAST_OWN_NOISE * np.median(own))
    return _NOISE_SHARE * (shared + np.diag(own / own.mean()))
