"""EEG with a rhythm whose phase is known at every moment."""

import numpy as np

SFREQ = 200.0
LABELS = ("O1", "O2", "Oz", "Pz")
PEAK = {"channels": ["O1"], "band_hz": [8, 12]}


def true_phase_deg(times_s, hz=9.0):
    """Its frequency wanders by 0.3 Hz, so no fixed clock could keep up with it."""
    times_s = np.asarray(times_s)
    return np.degrees(2 * np.pi * hz * times_s + 1.5 * np.sin(2 * np.pi * times_s / 5))


def amplitude_uv(times_s):
    return 20 + 12 * np.sin(2 * np.pi * np.asarray(times_s) / 3)


def rhythm(duration_s, sfreq=SFREQ, hz=9.0):
    """Microvolts: the same rhythm in each channel, with noise of its own."""
    times_s = np.arange(round(duration_s * sfreq)) / sfreq
    wave = amplitude_uv(times_s) * np.cos(np.radians(true_phase_deg(times_s, hz)))
    noise = np.random.default_rng(0).normal(scale=4, size=(len(times_s), len(LABELS)))
    return wave[:, None] + noise


def mean_vector(phases_deg):
    """Return the locking value, and the mean phase from -180 to 180."""
    mean = np.exp(1j * np.radians(phases_deg)).mean()
    return abs(mean), np.angle(mean, deg=True)
