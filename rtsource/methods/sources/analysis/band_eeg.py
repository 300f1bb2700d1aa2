"""A recording made ready for source imaging: one band, zero phase, with its artifacts marked."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from rtsource.core.errors import DataError, list_some
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.support import Support
from rtsource.io.recording import Recording
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.settings import Screening

MOST_VALUES = 120_000_000  # after resampling; five hours of 64 channels

_PIECE_S = 30
_MARGIN_S = 4
_AROUND_ARTIFACTS_S = 0.3
_LEAST_CLEAN = 0.2
_MOST_MISSING = 0.1
_FLAT = 1e-6  # times the median channel's power
_LOUD = 9.0  # likewise
_LEAST_CORRELATION = 0.6


@dataclass(frozen=True, eq=False)
class BandEeg:
    """Band-passed volts.

    Attributes
    ----------
    clean
        Whether each sample is free of artifacts.
    bad
        Channels that are flat, mostly missing, or loud and unlike all others.
    notes
        What was left out, for the user.
    """

    signal: Signal
    volts: Samples
    clean: NDArray[np.bool_]
    bad: tuple[str, ...]
    notes: tuple[str, ...]

    def take(
        self, channels: tuple[str, ...], start_s: float = 0, stop_s: float = np.inf
    ) -> Samples:
        """Return the clean samples of a stretch."""
        edges = np.clip(np.array([start_s, stop_s]) * self.signal.sfreq, 0, len(self.volts))
        stretch = slice(*edges.round().astype(int))
        return self.volts[stretch][self.clean[stretch]].take(self.signal.columns(channels), axis=1)


def band_eeg(
    recording: Recording,
    channels: tuple[str, ...],
    band_hz: tuple[float, float],
    sfreq: int,
    screening: Screening,
) -> BandEeg:
    """Filter the channels to a band, and resample them. Nothing is filtered across a gap."""
    longest_s = MOST_VALUES / (sfreq * len(channels))
    if recording.duration_s > longest_s:
        raise DataError(
            f"{recording.name} lasts {recording.duration_s:.0f} s, and {longest_s:.0f} s of "
            f"{len(channels)} channels can be localised at once. Use `start_s=` and `stop_s=`."
        )
    reader = _Reader(recording, channels)
    volts = _filtered(reader, band_hz, sfreq)

    notes = []
    bad = _bad_channels(volts) | (reader.missing_share() > _MOST_MISSING)
    bad_names = tuple(name for name, is_bad in zip(channels, bad, strict=True) if is_bad)
    good = tuple(name for name in channels if name not in bad_names)
    if not good:
        raise DataError(f"{recording.name} is flat or empty on every channel. Choose other EEG.")
    if bad_names:
        notes.append(
            f"{recording.name}: left out as flat, broken or noisy: {list_some(bad_names)}."
        )
    support = Support(good, band_hz, reference=good)
    clean = _gate_open(recording, support, screening, n_samples=len(volts), sfreq=sfreq)
    if clean.mean() < _LEAST_CLEAN:
        notes.append(
            f"{recording.name}: {1 - clean.mean():.0%} of it looks like blinks, muscle or "
            "movement, too much to leave out, so the map may show artifacts."
        )
        clean[:] = True
    return BandEeg(
        signal=Signal(sfreq, channels), volts=volts, clean=clean, bad=bad_names, notes=tuple(notes)
    )


class _Reader:
    """Finite volts of some channels."""

    def __init__(self, recording: Recording, channels: tuple[str, ...]) -> None:
        self.recording = recording
        self.signal = Signal(recording.sfreq, channels)
        self._columns = [recording.channel_map.names.index(name) for name in channels]
        self._to_volts = np.array(recording.channel_map.to_volts)[self._columns]
        self._n_missing = np.zeros(len(channels))
        self._n_read = 0

    def read(self, start: int, stop: int) -> Samples:
        """Return volts with any holes bridged."""
        volts = self.recording.read(start, stop).take(self._columns, axis=1) * self._to_volts
        finite = np.isfinite(volts)
        for column in np.flatnonzero(~finite.all(axis=0)):
            known = np.flatnonzero(finite[:, column])
            rows = np.arange(len(volts))
            volts[:, column] = np.interp(rows, known, volts[known, column]) if len(known) else 0.0
        self._n_missing += (~finite).sum(axis=0)
        self._n_read += len(volts)
        return volts

    def padded(self, start_s: float, n_seconds: int, begin: int, end: int) -> Samples:
        """Return a stretch, mirrored where it passes the samples ``begin`` or ``end``."""
        start = round(start_s * self.signal.sfreq)
        stop = start + self.signal.n_samples(n_seconds)
        volts = self.read(max(start, begin), min(stop, end))
        n_before = max(0, begin - start)
        n_after = max(0, stop - end)
        return np.pad(volts, ((n_before, n_after), (0, 0)), "reflect")

    def missing_share(self) -> Floats:
        """Return how much more of each channel was missing than of the most complete one."""
        return (self._n_missing - self._n_missing.min()) / max(self._n_read, 1)


def _filtered(reader: _Reader, band_hz: tuple[float, float], sfreq: int) -> Samples:
    """Return the whole recording, filtered and resampled a piece at a time.

    Each piece is read with margins, which take the transform's edge effects and are then dropped.
    Whole seconds hold whole numbers of samples at both rates.
    """
    recording = reader.recording
    volts = np.zeros((round(recording.duration_s * sfreq), len(reader.signal.channels)))
    margin = _MARGIN_S * sfreq
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        first = round(begin / recording.sfreq * sfreq)
        stop = round(end / recording.sfreq * sfreq)
        for start in range(first, stop, _PIECE_S * sfreq):
            piece = volts[start : min(stop, start + _PIECE_S * sfreq)]
            n_seconds = math.ceil(len(piece) / sfreq) + 2 * _MARGIN_S
            raw = reader.padded(start / sfreq - _MARGIN_S, n_seconds, begin, end)
            piece[:] = _band_pass(raw, n_seconds, band_hz, sfreq)[margin : margin + len(piece)]
    return volts


def _band_pass(volts: Samples, n_seconds: int, band_hz: tuple[float, float], sfreq: int) -> Samples:
    """Filter and resample in one transform. The gain is 1 within the band, and falls smoothly."""
    # The transform takes the piece for one cycle, so its two ends are brought to one level.
    level = volts - np.linspace(volts[0], volts[-1], len(volts))
    spectra = np.fft.rfft(level, axis=0, norm="forward")[: n_seconds * sfreq // 2 + 1]
    hz = np.arange(len(spectra)) / n_seconds
    low_hz, high_hz = band_hz
    outside = np.maximum((low_hz - hz) / min(low_hz / 2, 2.0), (hz - high_hz) / 2.0)
    gain = np.cos(np.pi / 2 * outside.clip(0, 1)) ** 2 * (outside < 1)
    return np.fft.irfft(spectra * gain[:, None], n_seconds * sfreq, axis=0, norm="forward")


def _bad_channels(volts: Samples) -> NDArray[np.bool_]:
    """Return which channels are flat, or loud and unlike every other."""
    recorded = (volts**2).sum(axis=0)
    flat = recorded <= _FLAT * np.median(recorded)
    referenced = volts - np.median(volts, axis=1, keepdims=True)
    products = referenced.T @ referenced
    power = products.diagonal().copy()
    np.fill_diagonal(products, 0)
    # However strong, a source in the brain reaches more than one electrode.
    alone = (products**2 < _LEAST_CORRELATION**2 * np.outer(power, power)).all(axis=1)
    return flat | (alone & (power > _LOUD * np.median(power)))


def _gate_open(
    recording: Recording, support: Support, screening: Screening, *, n_samples: int, sfreq: int
) -> NDArray[np.bool_]:
    """Return where the live gate would be open, less a margin for the zero-phase filter."""
    spoilt = np.zeros(n_samples + 1, bool)
    closed = np.flatnonzero(find_artifacts(recording, [support], screening))
    spoilt[(closed * (sfreq / recording.sfreq)).astype(int)] = True
    return ~maximum_filter1d(spoilt, 2 * round(_AROUND_ARTIFACTS_S * sfreq) + 1)[:n_samples]
