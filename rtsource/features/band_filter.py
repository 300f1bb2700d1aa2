"""The gentle filter of the features that keep the signal's waveform."""

from rtsource.core.signal import Signal
from rtsource.dsp.design import butter_sos, group_delay_s
from rtsource.dsp.filters import SosFilter
from rtsource.features.settings import BandHz


def band_filter(signal: Signal, band_hz: BandHz) -> SosFilter:
    """Return a second-order Butterworth band-pass, or from 0 Hz a low-pass."""
    low_hz, high_hz = band_hz
    if low_hz:
        sos = butter_sos(2, band_hz, "bandpass", signal.sfreq)
    else:
        sos = butter_sos(2, high_hz, "lowpass", signal.sfreq)
    delay_s = group_delay_s(sos, (low_hz + high_hz) / 2, signal.sfreq)
    return SosFilter(signal, sos, delay_s=delay_s)
