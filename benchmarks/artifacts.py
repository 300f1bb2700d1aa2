"""Simulated artifacts to add to real EEG. Sizes are at the electrode where each is largest."""

import numpy as np
from scipy.signal import butter, sosfilt

from rtsource.head.electrodes import standard_positions

SPAN_S = (40.0, 100.0)
_EVERY_S = {"brief": 4.0, "repeated": 1.2, "held": np.inf}
_LASTS_S = {"brief": 0.7, "repeated": 0.5, "held": SPAN_S[1] - SPAN_S[0]}


def artifact(raw, kind, size_uv, pace, electrode, seed=0):
    """Return ``(n_samples, n_channels)`` volts, which are 0 outside :data:`SPAN_S`."""
    rng = np.random.default_rng(seed)
    sfreq = raw.info["sfreq"]
    onsets = np.arange(SPAN_S[0], SPAN_S[1] - 1, min(_EVERY_S[pace], 1e6))
    jitters_s = rng.uniform(0, 0.3, len(onsets))
    ages = raw.times[:, None] - onsets
    if pace != "held":
        ages -= jitters_s
    if kind == "blink":
        lengths_s = rng.uniform(0.2, 0.4, len(onsets))
        course = (np.sin(np.pi * (ages / lengths_s).clip(0, 1)) ** 2).sum(axis=1)
        volts = np.outer(course, _from_eyes(raw))
    elif kind == "look":
        course = (ages / 0.05).clip(0, 1) @ (-1.0) ** np.arange(len(onsets))
        volts = np.outer(course, _from_eyes(raw))
    elif kind == "pop":
        course = ((ages > 0) * np.exp(-ages.clip(0) / 0.2)).sum(axis=1)
        volts = np.outer(course, np.array(raw.ch_names) == electrode)
    else:
        sos = butter(2, (15, min(150, 0.47 * sfreq)), "bandpass", fs=sfreq, output="sos")
        noise = sosfilt(sos, rng.normal(size=(len(ages), len(raw.ch_names))), axis=0)
        volts = ((ages > 0) & (ages < _LASTS_S[pace])).any(axis=1)[:, None] * noise / noise.std()
    return 1e-6 * size_uv * volts


def steady_blinking(raw, a_minute=18, seed=0):
    """Return ``(n_samples, n_channels)`` volts of blinks of 100 to 180 µV, throughout.

    Their length and their pattern vary: each reaches a little farther back or to one side.
    """
    rng = np.random.default_rng(seed)
    volts = np.zeros((raw.n_times, len(raw.ch_names)))
    for onset_s in np.arange(2, raw.times[-1] - 2, 60 / a_minute):
        phase = (raw.times - onset_s - rng.uniform(-1, 1)) / rng.uniform(0.2, 0.4)
        during = (phase > 0) & (phase < 1)
        course = rng.uniform(100e-6, 180e-6) * np.sin(np.pi * phase[during]) ** 2
        pattern = _from_eyes(raw, aside_m=rng.normal(0, 0.002), reach_m=rng.normal(0.065, 0.002))
        volts[during] += np.outer(course, pattern)
    return volts


def _from_eyes(raw, aside_m=0.0, reach_m=0.065):
    """Return a pattern that falls off from the eyes, in another way than the gate assumes."""
    places = np.array([standard_positions()[name] for name in raw.ch_names])
    heights = np.exp(-np.linalg.norm(places - (aside_m, 0.1, 0), axis=1) / reach_m)
    return heights / heights.max()
