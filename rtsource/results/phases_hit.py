"""The phases that a session's stimuli really hit, from its recorded EEG.

Afterwards the future is known, so the phase needs no forecast. It is that of the analytic signal,
after a Butterworth band-pass of order 4 that runs forwards and backwards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rtsource.core.event_catalogue import PersonalValueSet, events_of
from rtsource.core.signal import Floats
from rtsource.features.derivation import Derivation
from rtsource.features.edges import resolve_hz
from rtsource.features.kinds.stimulus import StimulusKind
from rtsource.features.settings import BandHz, PersonalValue
from rtsource.pipeline.feature_branches.electrodes import derive
from rtsource.pipeline.plan import make_cap
from rtsource.results.eeg import SessionEeg
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession
from rtsource.store.stimuli import RecordedStimulus

_FILTER_ORDER = 4
_PIECE_S = 60.0
# A filter rings the longer, the narrower its band. Both are products with the band's width.
_PADDING_TIMES_WIDTH = 12.0
_MARGIN_TIMES_WIDTH = 2.0
_CYCLES_SHOWN = 3
_POINTS_SHOWN = 241


class Locking(NamedTuple):
    """How closely some phases agree.

    Attributes
    ----------
    value
        The length of their mean vector: 1 if all are the same, and near 0 if they are spread.
    mean_deg
        Its direction, from -180 to 180.
    chance
        The value that as many random phases pass one time in twenty, by Rayleigh's test.
    """

    n: int
    value: float
    mean_deg: float
    chance: float

    @classmethod
    def of(cls, phases_deg: Floats) -> "Locking":
        """Summarise phases, leaving out NaN."""
        known = phases_deg[np.isfinite(phases_deg)]
        if not len(known):
            return cls(0, math.nan, math.nan, math.nan)
        mean = np.exp(1j * np.radians(known)).mean()
        chance = min(math.sqrt(-math.log(0.05) / len(known)), 1.0)
        return cls(len(known), float(abs(mean)), float(np.angle(mean, deg=True)), chance)


def true_phases_deg(signal: Floats, sfreq: float, band_hz: BandHz, times_s: Floats) -> Floats:
    """Return the phase of an unbroken signal at some moments; NaN for those too near its ends."""
    from scipy.signal import butter, hilbert, sosfiltfilt  # it takes a second, and few need it

    margin_s = _MARGIN_TIMES_WIDTH / (band_hz[1] - band_hz[0])
    is_inside = (times_s >= margin_s) & (times_s <= len(signal) / sfreq - margin_s)
    if not is_inside.any():
        return np.full(len(times_s), np.nan)
    sos = butter(_FILTER_ORDER, band_hz, "bandpass", fs=sfreq, output="sos")
    rhythm = sosfiltfilt(sos, signal, padlen=round(margin_s * sfreq))
    phases = np.unwrap(np.angle(hilbert(rhythm)))
    between_samples = np.interp(times_s * sfreq, np.arange(len(signal)), phases)
    return np.where(is_inside, np.degrees(between_samples) % 360, np.nan)


@dataclass(frozen=True)
class Hits:
    """What the stimuli of one table met.

    Attributes
    ----------
    phases_deg
        For each stimulus; NaN next to a gap or an end of the recording.
    lags_s, mean_volts
        The mean of the unfiltered EEG around them.
    """

    phases_deg: Floats
    lags_s: Floats
    mean_volts: Floats


class _Piece(NamedTuple):
    """The unbroken run of samples, the minute and the personal values that some stimuli share."""

    run: tuple[int, int]
    minute: int
    personal: dict[str, PersonalValue]


class PhaseReader:
    """Reads a session's EEG around its stimuli, a minute at a time."""

    def __init__(self, session: RecordedSession, trace: Trace) -> None:
        record = session.record
        self._session = session
        self._eeg = SessionEeg(session, trace)
        self._cap = make_cap(record.header.name, record.channel_map, None, trace.protocol)
        self._edges = [0, *session.breaks, session.n_samples]
        self._runs = list(pairwise(self._edges))
        self._fits = events_of(PersonalValueSet, session.events)

    def hits(self, table: StimulusKind, stimuli: Sequence[RecordedStimulus]) -> Hits:
        """Return what these stimuli met. There must be at least one."""
        sfreq = self._session.sfreq
        first_band_hz = resolve_hz(table.band_hz, self._piece_of(stimuli[0]).personal)
        reach_s = _CYCLES_SHOWN / np.mean(first_band_hz)
        lags_s = np.linspace(-reach_s, reach_s, _POINTS_SHOWN)
        phases_deg = []
        total = np.zeros(len(lags_s))
        for piece, own in groupby(stimuli, self._piece_of):
            times_s = np.array([stimulus.time_s for stimulus in own])
            band_hz = resolve_hz(table.band_hz, piece.personal)
            padding_s = _PADDING_TIMES_WIDTH / (band_hz[1] - band_hz[0])
            start = max(round((times_s[0] - padding_s) * sfreq), piece.run[0])
            stop = min(round((times_s[-1] + padding_s) * sfreq), piece.run[1])
            signal = self._read(self._derivation(table, piece), start, stop)
            times_s -= start / sfreq
            found_deg = true_phases_deg(signal, sfreq, band_hz, times_s)
            phases_deg.append(found_deg)

            places = (times_s[np.isfinite(found_deg), None] + lags_s) * sfreq
            if len(places):
                epochs = np.interp(places, np.arange(len(signal)), signal)
                total += (epochs - epochs.mean(axis=1, keepdims=True)).sum(axis=0)
        all_deg = np.concatenate(phases_deg)
        return Hits(all_deg, lags_s, total / max(np.isfinite(all_deg).sum(), 1))

    def _piece_of(self, stimulus: RecordedStimulus) -> _Piece:
        sample = stimulus.time_s * self._session.sfreq
        number = min(int(np.searchsorted(self._edges, sample, "right")), len(self._runs))
        personal = {fit.name: fit.value for fit in self._fits if fit.sample <= sample}
        return _Piece(self._runs[number - 1], int(stimulus.time_s // _PIECE_S), personal)

    def _derivation(self, table: StimulusKind, piece: _Piece) -> Derivation:
        weights = piece.personal.get(table.personal_filter or "")
        return derive(self._cap, table, (), weights if isinstance(weights, dict) else None)

    def _read(self, derivation: Derivation, start: int, stop: int) -> Floats:
        """Return the mean of the table's signals."""
        names = self._eeg.channels
        if set(derivation.channels) <= set(names):
            volts = self._eeg.read(start, stop)
        else:
            channel_map = self._session.record.channel_map
            names = channel_map.names
            volts = self._session.read(start, stop) * np.array(channel_map.to_volts)
        own = volts[:, [names.index(name) for name in derivation.channels]]
        signal: Floats = np.nan_to_num(own, posinf=0, neginf=0) @ derivation.matrix.mean(axis=1)
        return signal
