"""The artifacts of an MRI scanner, computed in continuous time and so true to any clock."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import welch

BANDS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 40)}


@dataclass
class Scanned:
    volts: np.ndarray  # the EEG's channels, then the ECG
    triggers_s: np.ndarray  # rounded to samples, as an amplifier stores them
    beats_s: np.ndarray


def in_scanner(
    eeg,
    sfreq,
    *,
    tr_s=2.0,
    scan_s=(3.0, None),
    gradient=100,
    pulse=4,
    uneven=False,
    drift_ppm=40,
    seed=0,
):
    """Add both artifacts to EEG; their sizes are root mean squares, in units of the EEG's."""
    rng = np.random.default_rng(seed)
    t = np.arange(len(eeg)) / sfreq
    size, n_channels = eeg.std(), eeg.shape[1] + 1
    # The scanner's clock runs fast by an amount that itself wanders.
    clock = (t - scan_s[0]) * (1 + drift_ppm * 1e-6) + drift_ppm * 1e-6 * np.sin(t / 20)
    n_volumes = int(((scan_s[1] or t[-1]) - scan_s[0]) / tr_s)
    artifact = _gradient(clock, tr_s, n_volumes, sfreq, n_channels, rng)
    # The head settles, which changes each channel's share by a percent over minutes.
    artifact *= 1 + 0.01 * np.sin(t[:, None] / 60 + rng.uniform(0, 7, n_channels))
    volts = gradient * size * artifact
    beats_s = _heartbeats(t[-1], rng)
    nods, ecg = _pulse(t, beats_s, eeg.shape[1], rng, uneven)
    volts[:, :-1] += eeg + pulse * size * nods
    volts[:, -1] += ecg
    starts_s = np.interp(tr_s * np.arange(n_volumes), clock, t)
    return Scanned(volts, np.ceil(starts_s * sfreq) / sfreq, beats_s)


def power_errors(cleaned, eeg, sfreq):
    """Return each band's and channel's relative error in power, shape (n_bands, n_channels)."""
    hz, powers = welch(np.stack([cleaned, eeg]), sfreq, nperseg=round(2 * sfreq), axis=1)
    bands = [powers[:, (hz >= low) & (hz < high)].sum(axis=1) for low, high in BANDS_HZ.values()]
    return np.array([after / before - 1 for after, before in bands])


def _gradient(clock, tr_s, n_volumes, sfreq, n_channels, rng):
    """Slices at 17 a second with a pause after each volume, from three coils, up to 250 Hz."""
    slice_hz = 17.3
    harmonics = slice_hz * np.arange(1, min(250, 0.4 * sfreq) / slice_hz)
    coils = np.sqrt(harmonics) * np.exp(2j * np.pi * rng.random((3, len(harmonics))))
    within = clock % tr_s
    edge = np.clip(np.minimum(within, tr_s - 0.1 - within) / 0.05, 0, 1)
    envelope = np.sin(np.pi / 2 * edge) ** 4 * (clock >= 0) * (clock < n_volumes * tr_s)
    waves = (np.exp(2j * np.pi * np.outer(within, harmonics)) @ coils.T).real * envelope[:, None]
    artifact = waves @ rng.normal(size=(3, n_channels))
    return artifact / artifact[envelope > 0].std()


def _heartbeats(duration_s, rng):
    """Between 55 and 85 a minute, with breathing and slower swings."""
    beats = [0.4]
    while beats[-1] < duration_s:
        swing = 0.12 * np.sin(beats[-1] / 9) + 0.05 * np.sin(beats[-1] * 1.6)
        beats.append(beats[-1] + 0.88 + swing + rng.normal(0, 0.015))
    return np.array(beats[:-1])


def _pulse(t, beats_s, n_channels, rng, uneven):
    """Three damped nods after each beat, varying by 8% in size and 2 ms in timing.

    Uneven beats vary by 8 ms, and each of their nods by another 10%.
    """
    nods, ecg = np.zeros((len(t), 3)), rng.normal(0, 10e-6, len(t))
    for beat in beats_s:
        near = slice(*np.searchsorted(t, [beat - 0.2, beat + 0.9]))
        since = t[near] - beat
        ecg[near] += 1e-3 * np.exp(-0.5 * (since / 0.012) ** 2)
        ecg[near] += 1e-3 * np.exp(-0.5 * ((since - 0.25) / 0.045) ** 2)
        late = since[:, None] - (0.23, 0.32, 0.42) + rng.normal(0, 0.008 if uneven else 0.002)
        shape = np.exp(-0.5 * (late / (0.045, 0.07, 0.08)) ** 2)
        size = rng.normal(1, 0.08) + (rng.normal(0, 0.1, 3) if uneven else 0)
        nods[near] += size * shape * np.sin(2 * np.pi * late * (8.0, 5.0, 3.0))
    nods = nods @ rng.normal(size=(3, n_channels))
    return nods / nods.std(), ecg
