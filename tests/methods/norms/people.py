"""Made-up people whose spectra are known."""

import numpy as np

from rtsource.core.signal import Signal
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.recording import Recording

CAP = ("F3", "Fz", "F4", "Cz", "O1", "O2")
SFREQ = 125.0
N_PEOPLE = 10


def microvolts(
    seed, *, duration_s=40, channels=CAP, sfreq=SFREQ, exponent=1.0, alpha_hz=10.0, spread=0.1
):
    """Return 1/f noise of 30 µV²/Hz at 1 Hz, with an alpha bump if ``alpha_hz`` is given.

    The logarithm of each channel's amplitude varies between people by ``spread``.
    """
    generator = np.random.default_rng(seed)
    n_samples = round(duration_s * sfreq)
    hz = np.fft.rfftfreq(n_samples, 1 / sfreq)
    density = 30 / np.maximum(hz, 1) ** exponent
    if alpha_hz:
        density *= 10 ** np.exp(-((hz - alpha_hz) ** 2) / 2)
    gains = generator.lognormal(sigma=spread, size=len(channels))
    white = np.fft.rfft(generator.normal(size=(n_samples, len(channels))), axis=0)
    shaped = white * np.sqrt(density * sfreq / 2)[:, np.newaxis]
    return gains * np.fft.irfft(shaped, n_samples, axis=0)


def as_recording(samples_uv, channels=CAP, sfreq=SFREQ, **more):
    return Recording.from_volts(Signal(sfreq, tuple(channels)), 1e-6 * samples_uv, **more)


def as_raw(samples_uv, channels=CAP, sfreq=SFREQ, **more):
    return to_raw(as_recording(samples_uv, channels, sfreq, **more))


def with_theta(samples_uv, column, amplitude_uv=12.0):
    planted = samples_uv.copy()
    planted[:, column] += amplitude_uv * np.sin(2 * np.pi * 5.5 * np.arange(len(planted)) / SFREQ)
    return planted
