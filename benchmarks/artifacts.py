"""Simulated blinks that vary, to add to real EEG."""

import numpy as np

from rtsource.head.electrodes import standard_positions
from rtsource.simulate.artifacts import EYES_REACH_M, blink_wave, from_the_eyes


def steady_blinking(raw, a_minute=18, seed=0):
    """Return ``(n_samples, n_channels)`` volts of blinks of 100 to 180 µV, throughout.

    Their length and their pattern vary: each reaches a little farther back or to one side.
    """
    rng = np.random.default_rng(seed)
    volts = np.zeros((raw.n_times, len(raw.ch_names)))
    for onset_s in np.arange(2, raw.times[-1] - 2, 60 / a_minute):
        phase = (raw.times - onset_s - rng.uniform(-1, 1)) / rng.uniform(0.2, 0.4)
        during = (phase > 0) & (phase < 1)
        course = rng.uniform(100e-6, 180e-6) * blink_wave(phase[during])
        pattern = from_the_eyes(
            raw.ch_names,
            standard_positions(),
            aside_m=rng.normal(0, 0.002),
            reach_m=rng.normal(EYES_REACH_M, 0.002),
        )
        volts[during] += np.outer(course, pattern)
    return volts
