"""The frequency bands in which artifacts show."""

import numpy as np

from rtsource.core.signal import Floats
from rtsource.dsp.design import butter_sos, notch_sos

MAINS_HZ = (50.0, 60.0)


def blink_band(sfreq: float) -> Floats:
    """Design a filter for about 1.5-5 Hz, scaled so that a blink of 0.3 s nearly keeps its height.

    A gentle low-pass and two broad notches keep out strong theta and alpha with less delay than a
    steep low-pass would. The two zeros at 0 Hz remove steady drift.
    """
    sos = np.vstack(
        [
            butter_sos(1, 0.4, "highpass", sfreq),
            butter_sos(1, 2.5, "highpass", sfreq),
            butter_sos(2, 6.0, "lowpass", sfreq),
            notch_sos(6.8, sfreq, width_hz=6.0),
            notch_sos(10.5, sfreq, width_hz=6.0),
        ]
    )
    sos[0, :3] *= 3.0
    return sos


def muscle_band(sfreq: float) -> Floats:
    """Design a filter for 30-220 Hz that is deaf to mains hum."""
    return np.vstack([above(30.0, 220.0, sfreq), hum_notches(sfreq)])


def above(low_hz: float, high_hz: float, sfreq: float) -> Floats:
    """Design a band-pass for as much of a high band as the rate holds."""
    sections = [butter_sos(4, min(low_hz, 0.3 * sfreq), "highpass", sfreq)]
    if sfreq > 2.5 * high_hz:
        sections.append(butter_sos(4, high_hz, "lowpass", sfreq))
    return np.vstack(sections)


def hum_notches(sfreq: float) -> Floats:
    """Design notches for mains hum at either frequency.

    Each fundamental is notched twice, so that millivolts of hum stay out while it wanders.
    """
    sections = []
    for mains_hz in MAINS_HZ:
        harmonics_hz = [hz for hz in (2 * mains_hz, 3 * mains_hz) if hz <= sfreq / 2]
        for hz in [mains_hz, mains_hz, *harmonics_hz]:
            sections.append(notch_sos(folded_hz(hz, sfreq), sfreq, width_hz=min(4.0, sfreq / 20)))
    return np.vstack(sections)


def folded_hz(hz: float, sfreq: float) -> float:
    """Return where hum shows. Simple amplifiers fold what is above half their rate back down."""
    if hz > sfreq / 2:
        hz = abs((hz + sfreq / 2) % sfreq - sfreq / 2)
    return float(np.clip(hz, 0.01, sfreq / 2 - 0.01))
