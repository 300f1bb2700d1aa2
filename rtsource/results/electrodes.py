"""Each person's best electrodes for theta/alpha, as Meir-Hasson and others (2014) chose them."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtsource.core.signal import Floats
from rtsource.features.kinds.theta_alpha import ThetaAlphaKind
from rtsource.io.channels.labels import standard_name
from rtsource.results.eeg import SessionEeg
from rtsource.results.segments import mean
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession

N_BEST = 3
_EPOCH_S = 2.0
_MARGIN_S = 0.25  # the gate closes a little after an artifact begins


def electrode_ratios(session: RecordedSession, trace: Trace) -> dict[str, float]:
    """Return the mean theta/alpha of each of ``best_of`` during clean training, highest first.

    Each is judged on the epochs in which it was good, and left out if those are under half.
    """
    bands = trace.protocol.bands
    eeg = SessionEeg(session, trace)
    names = [name for name in map(standard_name, bands.best_of or ()) if name in eeg.channels]
    if not names:
        return {}
    length = round(_EPOCH_S * session.sfreq)
    starts = np.array(list(_clean_epochs(session, trace, length)), int)
    ratios: dict[str, list[float]] = {name: [] for name in names}
    for start, is_good in zip(starts.tolist(), eeg.is_good(starts, length), strict=True):
        volts = eeg.read(start, start + length).astype(float)
        for name in names:
            column = eeg.channels.index(name)
            epoch = volts[:, column]
            if is_good[column] and np.isfinite(epoch).all() and np.ptp(epoch) > 0:
                ratios[name].append(_ratio(epoch, bands, session.sfreq))
    means = {name: mean(found) for name, found in ratios.items() if 2 * len(found) > len(starts)}
    return {name: means[name] for name in sorted(means, key=lambda name: -means[name])}


def best_electrodes(ratios: Mapping[str, float]) -> tuple[str, ...]:
    """Return the first three of :func:`electrode_ratios`."""
    return tuple(ratios)[:N_BEST]


def _ratio(epoch: Floats, bands: ThetaAlphaKind, sfreq: float) -> float:
    hz = np.fft.rfftfreq(len(epoch), 1 / sfreq)
    power = abs(np.fft.rfft(np.hanning(len(epoch)) * (epoch - epoch.mean()))) ** 2

    def within(band_hz: tuple[float, float]) -> float:
        return float(power[(hz >= band_hz[0]) & (hz <= band_hz[1])].sum())

    alpha = within(bands.alpha_hz)
    return within(bands.theta_hz) / alpha if alpha else np.nan


def _clean_epochs(session: RecordedSession, trace: Trace, length: int) -> Iterator[int]:
    """Yield the start of each epoch of clean feedback."""
    margin = round(_MARGIN_S * session.sfreq)
    samples = trace.columns["sample"].astype(int).tolist()
    is_training = (trace.columns["valid"] > 0) & (trace.columns["input_valid"] > 0)
    start = None
    for sample, is_usable in zip(samples, is_training.tolist(), strict=True):
        if not is_usable or sample > session.n_unbroken:
            start = None
        elif start is None:
            start = sample
        elif sample >= start + length + margin:
            yield start
            start += length
