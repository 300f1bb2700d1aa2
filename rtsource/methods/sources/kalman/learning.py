"""What the model can learn from EEG: its dynamics and noise, weights, and source variances."""

import math
from dataclasses import replace

import numpy as np

from rtsource.core.signal import Floats, Samples
from rtsource.methods.sources.kalman.background import noise_covariance, relative_covariance
from rtsource.methods.sources.kalman.dynamics import Dynamics
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning, n_measured
from rtsource.methods.sources.kalman.readout import whiten_currents
from rtsource.methods.sources.kalman.weights import channel_weights
from rtsource.methods.sources.settings import Weighting

# A template head is never exact, and a model that trusts the data more fits the head's errors.
_HIGHEST_SNR = 30.0
_SNR_RANGE = (1.0, 1e5)
_NARROWEST_HZ = 1.0
_RHYTHM_WIDTH_HZ = 5.0
_MOST_BINS = 256
_LEAST_VARIANCE = 1e-3  # of the mean: a silent place can still come back


def learn(
    space: SourceSpace,
    tuning: Tuning,
    eeg: Samples,
    *,
    weighting: Weighting = "uniform",
    fit: bool = False,
    sharpen: int = 0,
    background: Floats | None = None,
) -> Tuning:
    """Return ``tuning`` adapted to ``eeg``. A channel whose weight is 0 keeps that weight.

    Parameters
    ----------
    weighting
        How to weight the channels.
    fit
        Whether to fit the resonance and the signal-to-noise ratio.
    sharpen
        The rounds of :func:`fit_variances`.
    background
        For the weighting ``covariance``, the channels' products to take for noise. Without it,
        those of ``eeg`` are taken.
    """
    measured = np.ones(eeg.shape[1], bool)
    if tuning.weights is not None:
        measured = tuning.weights > 0
    referenced = eeg.compress(measured, axis=1)
    referenced -= referenced.mean(axis=1, keepdims=True)
    if not referenced.any():
        return tuning
    weights = np.zeros(len(measured))
    weights[measured] = channel_weights(referenced.T @ referenced, weighting)
    tuning = replace(tuning, weights=weights, variances=None, noise=None)
    if fit:
        tuning = fit_dynamics(space, tuning, eeg)
    if weighting == "covariance":
        if background is None:
            background = relative_covariance(eeg, tuning.dynamics.sfreq)
        tuning = replace(tuning, noise=noise_covariance(background, measured))
    if sharpen:
        tuning = replace(tuning, variances=fit_variances(space, tuning, eeg, sharpen))
    return tuning


def strongest_rhythm(eeg: Samples, sfreq: float) -> tuple[float, float]:
    """Return the 5 Hz band, below 45 Hz, that stands highest above a 1/f spectrum."""
    hz, spectra = _band_spectra(eeg - eeg.mean(axis=1, keepdims=True), sfreq, (1.0, 45.0))
    cumulative = np.cumsum(hz * (np.abs(spectra) ** 2).sum(axis=1))
    lows_hz = np.arange(1.0, min(45.0, 0.45 * sfreq) - _RHYTHM_WIDTH_HZ, 0.5)
    highs_hz = lows_hz + _RHYTHM_WIDTH_HZ
    power = np.interp(highs_hz, hz, cumulative) - np.interp(lows_hz, hz, cumulative)
    # A pure tone fills many of these bands equally; the middle one is centred on it.
    near_best = np.abs(lows_hz - lows_hz[power.argmax()]) < _RHYTHM_WIDTH_HZ
    low_hz = float(np.median(lows_hz[near_best & (power >= 0.9 * power.max())]))
    return low_hz, low_hz + _RHYTHM_WIDTH_HZ


def fit_dynamics(space: SourceSpace, tuning: Tuning, eeg: Samples) -> Tuning:
    """Fit the resonance and the signal-to-noise ratio to the EEG within the band.

    If the weak coupling between neighbours is ignored, the EEG along each singular vector ``k`` of
    the lead field is an independent series, whose spectrum is proportional to::

        expected[f, k] = 1 + snr * resonance[f] * gains[k]

    The fit maximises the likelihood of the measured spectra under that (Whittle's likelihood).
    """
    from scipy.optimize import minimize  # slow to import, and the live path seldom fits

    sfreq = tuning.dynamics.sfreq
    whitener = space.whitener(tuning)
    fields = _whitened_fields(space, whitener).reshape(-1, len(whitener))
    gains, directions = np.linalg.eigh(fields.T @ fields)
    gains *= n_measured(whitener) / gains.sum()
    hz, power = _binned_power(eeg @ (whitener.T @ directions), sfreq, tuning.band_hz)

    def tuning_of(logarithms: Floats) -> Tuning:
        centre_hz, width_hz, snr = np.exp(logarithms)
        return replace(tuning, dynamics=Dynamics.resonant(centre_hz, width_hz, sfreq), snr=snr)

    def cost(logarithms: Floats) -> float:
        trial = tuning_of(logarithms)
        resonance = trial.dynamics.spectrum(hz)
        expected = 1 + trial.snr * np.outer(resonance / resonance.mean(), gains)
        return np.log(np.mean(power / expected)) + np.log(expected).mean()

    low_hz, high_hz = tuning.band_hz
    lowest_centre_hz = max(low_hz, min(1.0, (high_hz - low_hz) / 4))
    highest_centre_hz = min(high_hz, 0.45 * sfreq)
    widest_hz = max(high_hz - low_hz, _NARROWEST_HZ)
    bounds = np.log([(lowest_centre_hz, highest_centre_hz), (_NARROWEST_HZ, widest_hz), _SNR_RANGE])
    peak_hz = hz[power.sum(axis=1).argmax()]
    start = bounds.mean(axis=1)
    start[0] = np.log(np.clip(peak_hz, lowest_centre_hz, highest_centre_hz))
    best = tuning_of(minimize(cost, start, bounds=bounds, method="L-BFGS-B").x)
    return replace(best, snr=min(best.snr, _HIGHEST_SNR))


def fit_variances(
    space: SourceSpace, tuning: Tuning, eeg: Samples, rounds: int, first: Floats | None = None
) -> Floats:
    """Move the sources' variance to where the EEG within the band says that it is.

    Each round multiplies a source's variance by its standardised power: by what it showed over
    what the model expected. That is MacKay's fixed-point update of the evidence, and a few rounds
    stop short of its very sparse end. A lone source's standardised power peaks at its true place
    whatever the variances, so the rounds add no bias. They start from ``first``, or else from
    equal variances.
    """
    whitener = space.whitener(tuning)
    fields = _whitened_fields(space, whitener).astype(np.float32)
    spectra = _band_spectra(eeg @ whitener.T, tuning.dynamics.sfreq, tuning.band_hz)[1]
    covariance = (spectra.conj().T @ spectra).real
    flat = fields.reshape(-1, len(whitener))
    signal_power = tuning.snr * n_measured(whitener)
    if tuning.noise is not None:
        signal_power *= float(np.vdot(flat, flat) / np.vdot(space.fields, space.fields))

    if first is None:
        first = np.ones(len(fields))
    factors = np.ones(len(fields))
    for _ in range(rounds):
        scaled = flat * np.sqrt(first * factors, dtype=np.float32).repeat(3)[:, None]
        expected = (scaled.T @ scaled).astype(float)
        expected = signal_power * expected / np.trace(expected) + np.eye(len(expected))
        # Along each of these directions, the EEG has `ratios` times the expected power.
        root = np.linalg.inv(np.linalg.cholesky(expected))
        ratios, directions = np.linalg.eigh(root @ covariance @ root.T)
        unit = flat @ (root.T @ directions).astype(np.float32)
        unit = whiten_currents(unit.reshape(fields.shape))
        factors *= np.einsum("sxk,sxk->sk", unit, unit) @ (ratios / ratios[-1])
        factors = np.maximum(factors / factors.mean(), _LEAST_VARIANCE)
    variances = first * factors
    return variances / variances.mean()


def _binned_power(
    series: Samples, sfreq: float, band_hz: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return at most 256 frequencies of the band, and each series' power there, of mean 1."""
    hz, spectra = _band_spectra(series, sfreq, band_hz)
    starts = np.arange(0, len(hz), math.ceil(len(hz) / _MOST_BINS))
    counts = np.diff(starts, append=len(hz))
    power = np.add.reduceat(np.abs(spectra) ** 2, starts) / counts[:, None]
    power /= power.mean()
    return np.add.reduceat(hz, starts) / counts, power


def _whitened_fields(space: SourceSpace, whitener: Floats) -> Floats:
    """Return each current's image in the whitened EEG, ``(n_sources, 3, n_rows)``."""
    flat = space.fields.reshape(-1, space.fields.shape[2]) @ (whitener @ space.scalp_patterns).T
    return flat.reshape(len(space.fields), 3, -1)


def _band_spectra(
    series: Samples, sfreq: float, band_hz: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Fourier coefficients within a band; padding gives a short series at least four."""
    length = max(len(series), int(np.ceil(4 * sfreq / (band_hz[1] - band_hz[0]))))
    hz = np.fft.rfftfreq(length, 1 / sfreq)
    within = (hz >= band_hz[0]) & (hz <= band_hz[1])
    return hz[within], np.fft.rfft(series, length, axis=0)[within]
