"""Each person's best electrodes for theta/alpha, as Meir-Hasson and others (2014) chose them."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtsource.core.signal import Floats
from rtsource.features.kinds.theta_alpha import ThetaAlphaKind
from rtsource.io.channels.labels import standard_name
from rtsource.results.segments import mean
from rtsource.results.trace import Trace, channel_faults
from rtsource.store.reader import RecordedSession

N_BEST = 3
_EPOCH_S = 2.0
_MARGIN_S = 0.25  # the gate closes a little after an artifact begins


def electrode_ratios(session: RecordedSession, trace: Trace) -> dict[str, float]:
    """Return the mean theta/alpha of each of ``best_of`` during clean training, highest first.

    Each is judged on the epochs in which it was good, and left out if those are under half.
    """
    bands = trace.protocol.bands
    channel_map = session.record.channel_map
    cap = channel_map.eeg_channels
    faults = channel_faults(session)
    names = [name for name in map(standard_name, bands.best_of or ()) if name in cap]
    columns = [channel_map.names.index(name) for name in cap]
    to_volts = np.take(channel_map.to_volts, columns)
    reference = session.record.config["clean"]["reference"]
    averaged = reference == "average" or (reference == "auto" and channel_map.needs_reference)
    length = round(_EPOCH_S * session.sfreq)
    starts = list(_clean_epochs(session, trace, length)) if names else []
    ratios: dict[str, list[float]] = {name: [] for name in names}
    for start in starts:
        stop = start + length
        bad = {c for c in faults if any(f.start < stop and start < f.stop for f in faults[c])}
        eeg = session.read(start, stop)[:, columns] * to_volts
        good = (
            [c not in bad for c in cap] & np.isfinite(eeg).all(axis=0) & (np.ptp(eeg, axis=0) > 0)
        )
        if averaged and good.any():
            eeg -= eeg[:, good].mean(axis=1, keepdims=True)
        for name in names:
            if good[cap.index(name)]:
                ratios[name].append(_ratio(eeg[:, cap.index(name)], bands, session.sfreq))
    means = {name: mean(found) for name, found in ratios.items() if 2 * len(found) > len(starts)}
    return {name: means[name] for name in sorted(means, key=lambda name: -means[name])}


def best_electrodes(ratios: Mapping[str, float]) -> tuple[str, ...]:
    """Return the first three of :func:`electrode_ratios`."""
    return tuple(ratios)[:N_BEST]


def _ratio(eeg: Floats, bands: ThetaAlphaKind, sfreq: float) -> float:
    hz = np.fft.rfftfreq(len(eeg), 1 / sfreq)
    power = abs(np.fft.rfft(np.hanning(len(eeg)) * (eeg - eeg.mean()))) ** 2
    theta, alpha = (
        power[(hz >= low) & (hz <= high)].sum() for low, high in (bands.theta_hz, bands.alpha_hz)
    )
    return float(theta / alpha) if alpha else np.nan


def _clean_epochs(session: RecordedSession, trace: Trace, length: int) -> Iterator[int]:
    margin = round(_MARGIN_S * session.sfreq)
    start = None
    samples = trace.columns["sample"].astype(int).tolist()
    valid = trace.columns["valid"].tolist()
    for sample, is_valid in zip(samples, valid, strict=True):
        if not is_valid or sample > session.n_unbroken:
            start = None
        elif start is None:
            start = sample
        elif sample >= start + length + margin:
            yield start
            start += length
