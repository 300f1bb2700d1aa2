"""Each person's best electrodes for theta/alpha, as Meir-Hasson and others (2014) chose them."""

from collections.abc import Iterator, Mapping

import numpy as np

from rtsource.io.labels import standard_name
from rtsource.io.session_reader import Session
from rtsource.study.trace import Trace

N_BEST = 3
_EPOCH_S = 2.0
_MARGIN_S = 0.25  # the gate closes a little after an artifact begins


def electrode_ratios(session: Session, trace: Trace) -> dict[str, float]:
    """Return the mean theta/alpha of each of ``best_of`` during clean training, highest first.

    Electrodes that the cap lacks, or that were ever bad, are left out.
    """
    bands, channel_map = trace.protocol.bands, session.record.channel_map
    bad = {name for e in session.events if e.kind == "channel_bad" for name in e.data["channels"]}
    good = [name for name in channel_map.eeg_channels if name not in bad]
    names = [name for name in map(standard_name, bands.best_of or ()) if name in good]
    if not names:
        return {}
    columns = [channel_map.names.index(name) for name in good]
    reference = session.record.config["clean"]["reference"]
    averaged = reference == "average" or (reference == "auto" and channel_map.needs_reference)
    length = round(_EPOCH_S * session.sfreq)
    hz, taper = np.fft.rfftfreq(length, 1 / session.sfreq), np.hanning(length)[:, None]
    ratios = []
    for start in _clean_epochs(session, trace, length):
        eeg = session.read(start, start + length)[:, columns] * np.take(
            channel_map.to_volts, columns
        )
        eeg = (eeg - averaged * eeg.mean(axis=1, keepdims=True))[:, [good.index(n) for n in names]]
        power = abs(np.fft.rfft(taper * (eeg - eeg.mean(axis=0)), axis=0)) ** 2
        theta, alpha = (
            power[(hz >= low) & (hz <= high)].sum(axis=0)
            for low, high in (bands.theta_hz, bands.alpha_hz)
        )
        if (alpha > 0).all():
            ratios.append(theta / alpha)
    if not ratios:
        return {}
    return dict(sorted(zip(names, np.mean(ratios, axis=0).tolist(), strict=True), key=_highest))


def best_electrodes(ratios: Mapping[str, float]) -> tuple[str, ...]:
    """Return the first three of :func:`electrode_ratios`."""
    return tuple(ratios)[:N_BEST]


def _highest(item: tuple[str, float]) -> float:
    return -item[1]


def _clean_epochs(session: Session, trace: Trace, length: int) -> Iterator[int]:
    margin, start = round(_MARGIN_S * session.sfreq), None
    samples, valid = trace.columns["sample"].astype(int).tolist(), trace.columns["valid"].tolist()
    for sample, is_valid in zip(samples, valid, strict=True):
        if not is_valid or sample > session.n_unbroken:
            start = None
        elif start is None:
            start = sample
        elif sample >= start + length + margin:
            yield start
            start += length
