"""The complex FIR filter (cFIR) of Smetanin and others (2020), for envelopes with little delay."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal

_MEMORY_S = 1.0  # of the taps, beyond the delay
_SETTLING_S = 0.3  # beyond the delay; the later taps are small
_GRID_HZ = 0.05
_KNEE_HZ = 1.0


def design_cfir(
    band_hz: tuple[float, float], delay_s: float, sfreq: float
) -> NDArray[np.complex128]:
    """Return the taps ``b`` whose output is nearest to the band's analytic signal, delayed.

    They minimise ``sum(w(f) |B(f) - H(f)|²)``, where ``H(f) = 2 exp(-2πi f delay_s)`` within the
    band and 0 elsewhere, negative frequencies included. The paper takes ``w`` flat, or from the
    person's spectrum; here it is 1/f, as EEG roughly is, so that no calibration is needed. An
    offset is rejected exactly, and the mean power gain within the band is that of ``H``.
    """
    n_taps = round((delay_s + _MEMORY_S) * sfreq)
    hz = np.fft.fftfreq(round(sfreq / _GRID_HZ), 1 / sfreq)
    in_band = (hz >= band_hz[0]) & (hz <= band_hz[1])
    weight = 1 / np.hypot(hz, _KNEE_HZ)
    ideal = 2 * in_band * np.exp(-2j * np.pi * hz * delay_s)

    # The normal equations of the fit. Their matrix is the autocovariance of the assumed EEG.
    lags = np.arange(n_taps)
    covariance = np.fft.ifft(weight).real[abs(lags[:, None] - lags)]
    wanted = np.fft.ifft(weight * ideal)[:n_taps]
    solutions = np.linalg.solve(covariance, np.column_stack([wanted, np.ones(n_taps)]))
    taps, correction = solutions.T

    # The cheapest change that makes the taps sum to 0, and so rejects an offset.
    taps = taps - correction * taps.sum() / correction.sum()

    response = np.fft.fft(taps, len(hz))
    gain = np.sqrt(np.mean(abs(response[in_band]) ** 2))
    return np.asarray(2 * taps / gain, np.complex128)


def envelope_delay_s(
    taps: NDArray[np.complex128], band_hz: tuple[float, float], sfreq: float
) -> float:
    """Return the group delay, averaged over the band by the power that is passed."""
    lags_s = np.arange(len(taps)) / sfreq
    terms = taps * np.exp(-2j * np.pi * np.outer(np.linspace(*band_hz, 50), lags_s))
    response = terms.sum(axis=1)
    return float(np.vdot(response, terms @ lags_s).real / np.vdot(response, response).real)


class CfirPower:
    """Each channel's power in a band, at every sample: half the squared envelope.

    A band-pass followed by smoothing is slow twice over. A complex filter gives the band's analytic
    signal instead, whose size is the envelope itself, so nothing needs smoothing.

    It states the delay that the fit achieves, which in a narrow band exceeds ``delay_s``.
    """

    def __init__(self, signal: Signal, band_hz: tuple[float, float], delay_s: float) -> None:
        taps = design_cfir(band_hz, delay_s, signal.sfreq)
        achieved_s = envelope_delay_s(taps, band_hz, signal.sfreq)
        self.output = replace(signal, unit="V²", delay_s=signal.delay_s + achieved_s)
        self.settle_s = delay_s + _SETTLING_S
        self._taps = np.stack([taps.real[::-1], taps.imag[::-1]]) / np.sqrt(2)
        self._past: Floats | None = None

    def process(self, block: Samples) -> Samples:
        if not len(block):
            return block
        n_taps = self._taps.shape[1]
        if self._past is None:
            self._past = np.repeat(block[:1], n_taps - 1, axis=0)
        samples = np.concatenate([self._past, block])
        self._past = samples[len(block) :]
        # A view of each sample's past; sliding_window_view takes longer than the product.
        shape = (len(block), n_taps, block.shape[1])
        strides = (samples.strides[0], *samples.strides)
        windows = np.ndarray(shape, dtype=float, buffer=samples, strides=strides)
        real_and_imaginary = self._taps @ windows
        real_and_imaginary *= real_and_imaginary
        power: Samples = real_and_imaginary[:, 0] + real_and_imaginary[:, 1]
        return power

    def reset(self) -> None:
        self._past = None
