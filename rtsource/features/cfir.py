"""The complex FIR filter (cFIR) of Smetanin and others (2020), for envelopes with little delay."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.cfir_fit import Complexes, fit_cfir

_MEMORY_S = 1.0  # of the taps, beyond the delay
_SETTLING_S = 0.3  # beyond the delay; the later taps are small
_GRID_HZ = 0.05
_KNEE_HZ = 1.0


class Spectrum(NamedTuple):
    """The power of a signal at rising frequencies, in any unit."""

    hz: Floats
    density: Floats

    @classmethod
    def from_personal_value(cls, decibels: Mapping[str, float]) -> "Spectrum":
        """Return what a personal fit found. It keeps decibels, by the frequency as text."""
        points = sorted((float(hz), db) for hz, db in decibels.items())
        hz, db = np.array(points).T
        return cls(hz, 10 ** (db / 10))


def design_cfir(
    band_hz: tuple[float, float], delay_s: float, sfreq: float, spectrum: Spectrum | None = None
) -> Complexes:
    """Return the taps whose output is nearest to the band's analytic signal, delayed.

    The fit is most exact where ``spectrum`` has most power. Without the person's own, it is 1/f,
    as EEG roughly is, so that no calibration is needed. A least-squares estimate is too small, so
    the taps are then scaled to pass the band's power in full.
    """
    grid_hz = np.fft.fftfreq(round(sfreq / _GRID_HZ), 1 / sfreq).astype(float)
    band_grid_hz = grid_hz[(grid_hz >= band_hz[0]) & (grid_hz <= band_hz[1])]
    if spectrum is None:
        hz = np.unique(abs(grid_hz)).astype(float)
        spectrum = Spectrum(hz, 1 / np.hypot(hz, _KNEE_HZ))
        power_in_band = None
    else:
        power_in_band = np.interp(band_grid_hz, spectrum.hz, spectrum.density)
    taps = fit_cfir(
        spectrum.hz,
        spectrum.density,
        band_hz=band_hz,
        lag_s=delay_s,
        sfreq=sfreq,
        n_taps=round((delay_s + _MEMORY_S) * sfreq),
    )
    response = _terms(taps, band_grid_hz, sfreq).sum(axis=1)
    gain = np.sqrt(np.average(abs(response) ** 2, weights=power_in_band))
    return np.asarray(2 * taps / gain, np.complex128)


def envelope_delay_s(taps: Complexes, band_hz: tuple[float, float], sfreq: float) -> float:
    """Return the group delay, averaged over the band by the power that is passed."""
    lags_s = np.arange(len(taps)) / sfreq
    terms = _terms(taps, np.linspace(*band_hz, 50), sfreq)
    response = terms.sum(axis=1)
    return float(np.vdot(response, terms @ lags_s).real / np.vdot(response, response).real)


def _terms(taps: Complexes, hz: Floats, sfreq: float) -> Complexes:
    """Return what each tap adds to the response at each frequency, ``(n_frequencies, n_taps)``."""
    lags_s = np.arange(len(taps)) / sfreq
    return taps * np.exp(-2j * np.pi * np.outer(hz, lags_s))


class CfirPower:
    """Each channel's power in a band, at every sample: half the squared envelope.

    A band-pass followed by smoothing is slow twice over. A complex filter gives the band's analytic
    signal instead, whose size is the envelope itself, so nothing needs smoothing.

    It states the delay that the fit achieves, which in a narrow band exceeds ``delay_s``.
    """

    def __init__(
        self,
        signal: Signal,
        band_hz: tuple[float, float],
        delay_s: float,
        spectrum: Spectrum | None = None,
    ) -> None:
        taps = design_cfir(band_hz, delay_s, signal.sfreq, spectrum)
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
