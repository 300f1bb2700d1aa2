"""What the model can learn from EEG: its dynamics and noise, weights, and source variances."""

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
    """Return ``tuning`` adapted to ``eeg``. Channels without weight stay without.

    The weighting ``covariance`` is from the products ``background``, or else from those of ``eeg``.
    """
    measured = np.ones(eeg.shape[1], bool) if tuning.weights is None else tuning.weights > 0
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
    power = np.interp(lows_hz + _RHYTHM_WIDTH_HZ, hz, cumulative) - np.interp(
        lows_hz, hz, cumulative
    )
    # A pure tone fills many of these bands equally; the middle one is centred on it.
    near_best = np.abs(lows_hz - lows_hz[power.argmax()]) < _RHYTHM_WIDTH_HZ
    low_hz = float(np.median(lows_hz[near_best & (power >= 0.9 * power.max())]))
    return low_hz, low_hz + _RHYTHM_WIDTH_HZ


def fit_dynamics(space: SourceSpace, tuning: Tuning, eeg: Samples) -> Tuning:
    """Fit the resonance and the signal-to-noise ratio to the EEG within the band.

    This maximises the innovations' likelihood in Whittle's form. Without the weak coupling
    between neighbours, each singular vector of the lead field has its own independent spectrum:
    its gain times the resonance, plus the noise.
    """
    from scipy.optimize import minimize  # slow to import, and the live path seldom fits

    sfreq = tuning.dynamics.sfreq
    low_hz, high_hz = tuning.band_hz
    whitener = space.whitener(tuning)
    fields = _whitened_fields(space, whitener).reshape(-1, len(whitener))
    gains, directions = np.linalg.eigh(fields.T @ fields)
    gains *= n_measured(whitener) / gains.sum()
    hz, spectra = _band_spectra(eeg @ (whitener.T @ directions), sfreq, tuning.band_hz)
    starts = np.arange(0, len(hz), -(-len(hz) // _MOST_BINS))
    counts = np.diff(starts, append=len(hz))
    hz = np.add.reduceat(hz, starts) / counts
    power = np.add.reduceat(np.abs(spectra) ** 2, starts) / counts[:, None]
    power /= power.mean()

    def unpack(parameters: Floats) -> Tuning:
        centre_hz, width_hz, snr = np.exp(parameters)
        return replace(tuning, dynamics=Dynamics.resonant(centre_hz, width_hz, sfreq), snr=snr)

    def cost(parameters: Floats) -> float:
        trial = unpack(parameters)
        shape = trial.dynamics.spectrum(hz)
        expected = 1 + trial.snr * np.outer(shape / shape.mean(), gains)
        return np.log(np.mean(power / expected)) + np.log(expected).mean()

    edge_hz = min(1.0, (high_hz - low_hz) / 4)
    centres_hz = max(low_hz, edge_hz), min(high_hz, 0.45 * sfreq)
    bounds = np.log([centres_hz, (_NARROWEST_HZ, max(high_hz - low_hz, _NARROWEST_HZ)), _SNR_RANGE])
    start = bounds.mean(axis=1)
    start[0] = np.log(np.clip(hz[power.sum(axis=1).argmax()], *centres_hz))
    best = unpack(minimize(cost, start, bounds=bounds, method="L-BFGS-B").x)
    return replace(best, snr=min(best.snr, _HIGHEST_SNR))


def fit_variances(space: SourceSpace, tuning: Tuning, eeg: Samples, rounds: int) -> Floats:
    """Move the sources' variance to where the EEG within the band says that it is.

    Each round multiplies a source's variance by its standardised power: by what it showed over
    what the model expected. That is MacKay's fixed-point update of the evidence, and a few rounds
    stop short of its very sparse end. A lone source's standardised power peaks at its true place
    whatever the variances, so the rounds add no bias.
    """
    whitener = space.whitener(tuning)
    fields = _whitened_fields(space, whitener).astype(np.float32)
    spectra = _band_spectra(eeg @ whitener.T, tuning.dynamics.sfreq, tuning.band_hz)[1]
    covariance = (spectra.conj().T @ spectra).real
    flat = fields.reshape(-1, len(whitener))
    signal_power = tuning.snr * n_measured(whitener)
    if tuning.noise is not None:
        signal_power *= float(np.vdot(flat, flat) / np.vdot(space.fields, space.fields))

    variances = np.ones(len(fields))
    for _ in range(rounds):
        scaled = flat * np.sqrt(variances, dtype=np.float32).repeat(3)[:, None]
        expected = (scaled.T @ scaled).astype(float)
        expected = signal_power * expected / np.trace(expected) + np.eye(len(expected))
        root = np.linalg.inv(np.linalg.cholesky(expected))
        ratios, directions = np.linalg.eigh(root @ covariance @ root.T)
        unit = flat @ (root.T @ directions).astype(np.float32)
        unit = whiten_currents(unit.reshape(fields.shape))
        variances *= np.einsum("sxk,sxk->sk", unit, unit) @ (ratios / ratios[-1])
        variances = np.maximum(variances / variances.mean(), _LEAST_VARIANCE)
    return variances / variances.mean()


def _whitened_fields(space: SourceSpace, whitener: Floats) -> Floats:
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
