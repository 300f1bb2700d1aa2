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
    ages = raw.times[:, None] - onsets - rng.uniform(0, 0.3, len(onsets)) * (pace != "held")
    places = np.array([standard_positions()[name] for name in raw.ch_names])
    # Another fall from the eyes than the one which the gate assumes.
    frontal = np.exp(-np.linalg.norm(places - (0, 0.1, 0), axis=1) / 0.065)
    if kind == "blink":
        lengths_s = rng.uniform(0.2, 0.4, len(onsets))
        course = (np.sin(np.pi * (ages / lengths_s).clip(0, 1)) ** 2).sum(axis=1)
        volts = np.outer(course, frontal / frontal.max())
    elif kind == "look":
        course = (ages / 0.05).clip(0, 1) @ (-1.0) ** np.arange(len(onsets))
        volts = np.outer(course, frontal / frontal.max())
    elif kind == "pop":
        course = ((ages > 0) * np.exp(-ages.clip(0) / 0.2)).sum(axis=1)
        volts = np.outer(course, np.array(raw.ch_names) == electrode)
    else:
        sos = butter(2, (15, min(150, 0.47 * sfreq)), "bandpass", fs=sfreq, output="sos")
        noise = sosfilt(sos, rng.normal(size=(len(ages), len(places))), axis=0)
        volts = ((ages > 0) & (ages < _LASTS_S[pace])).any(axis=1)[:, None] * noise / noise.std()
    return 1e-6 * size_uv * volts
