"""A recording from inside the scanner, made fit for training."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.io.recording import Recording
from rtsource.quality.scanner.cleaner import band_limit
from rtsource.quality.scanner.offline import remove_artifacts
from rtsource.quality.scanner.pulse import is_heartbeat
from rtsource.quality.settings import LEAST_VOLUMES, ScannerSettings

_WORKING_SFREQ = 500.0
_REPEATING_SHARE = 0.6
_PROBED_VOLUMES = 8
_OFFSET_S = 2.0
_LEAST_TRIGGERS = 2 * LEAST_VOLUMES


def has_gradient_artifact(recording: Recording, triggers_s: Floats) -> bool:
    """Return whether most of the EEG's fast activity repeats from one volume to the next.

    The scanner's gradients repeat exactly with each volume, and the brain's activity does not. So a
    few volumes from the middle of the scan are each correlated with the one before.
    """
    middle = len(triggers_s) // 2
    starts = np.rint(triggers_s[middle:][:_PROBED_VOLUMES] * recording.sfreq).astype(int)
    if len(starts) < 3:
        return False
    probe = recording.crop(starts[0] / recording.sfreq, starts[-1] / recording.sfreq)
    slopes = np.diff(np.nan_to_num(probe.volts(recording.signal.channels[:16])), axis=0)
    length = np.diff(starts).min() - 1
    volumes = np.stack([slopes[n : n + length] for n in starts[:-1] - starts[0]])
    spectra = np.fft.rfft(volumes * np.hanning(length)[:, None], axis=1)
    hz = np.fft.rfftfreq(length, 1 / recording.sfreq)
    # Mains hum repeats too; and above 70 Hz a trigger is too coarse to line the volumes up.
    is_hum = (np.abs(hz - 50) <= 2) | (np.abs(hz - 60) <= 2)
    spectra = spectra[:, ~is_hum & (hz < 70)]
    repeating = np.vdot(spectra[1:], spectra[:-1]).real
    return bool(repeating > _REPEATING_SHARE * np.vdot(spectra[1:], spectra[1:]).real)


def without_scanner_artifacts(
    recording: Recording, triggers_s: Floats, note: Callable[[str], None]
) -> Recording:
    """Return the EEG with the gradient and pulse artifacts removed, at about 500 Hz or less."""
    if len(triggers_s) < _LEAST_TRIGGERS:
        raise DataError(
            f"{recording.name} has {len(triggers_s)} volume triggers, and removing the scanner's "
            f"artifacts takes {_LEAST_TRIGGERS}. Name the trigger with `trigger=`."
        )
    settings = ScannerSettings()
    channels = recording.channel_map
    ecg_channels = [
        name for name, kind in zip(channels.names, channels.kinds, strict=True) if kind == "ecg"
    ]
    signal = Signal(recording.sfreq, (*channels.eeg_channels, *ecg_channels[:1]))
    n_eeg = len(channels.eeg_channels)
    step = max(1, int(recording.sfreq // _WORKING_SFREQ))
    sfreq = recording.sfreq / step
    parts = []
    beats: list[int] = []
    # No template can be carried across a gap, so each stretch between gaps is cleaned by itself.
    for start, stop in _stretches(recording):
        stretch = recording.crop(start / recording.sfreq, stop / recording.sfreq)
        volts = _read_decimated(stretch, signal, step, first_sample=start)
        own_s = _triggers_within(triggers_s, start, stop, recording.sfreq)
        if len(own_s) >= _LEAST_TRIGGERS:
            if start and own_s[0] > triggers_s[0]:  # the stretch begins within a volume
                own_s = np.insert(own_s, 0, own_s[0] - np.median(np.diff(own_s)))
            ecg = n_eeg if ecg_channels else None
            since_start_s = own_s - start / recording.sfreq
            volts, own_beats = remove_artifacts(volts, sfreq, since_start_s, ecg, settings)
            beats += own_beats
        parts.append(volts[:, :n_eeg])
    if ecg_channels:
        rate = f"{len(beats)} beats ({60 * len(beats) / recording.duration_s:.0f} a minute)"
        if not is_heartbeat(beats, recording.duration_s):
            raise DataError(
                f"{ecg_channels[0]} of {recording.name} shows {rate}, too few or too uneven to "
                "time the pulse artifact. Clean the recording elsewhere, or leave it out."
            )
        pulse = f"and the pulse artifact of {rate}"
    else:
        pulse = "but not the pulse artifact, for want of an ECG channel"
    note(f"{recording.name}: removed the gradient artifact of {len(triggers_s)} volumes, {pulse}.")
    cleaned = Recording.from_volts(
        Signal(sfreq, channels.eeg_channels),
        np.concatenate(parts),
        name=recording.name,
        breaks=[math.ceil(n / step) for n in recording.breaks],
    )
    return replace(cleaned, positions=recording.positions)


def gaps_beside_short_stretches(recording: Recording, triggers_s: Floats) -> set[int]:
    """Return the gaps before and after each stretch that has too few volumes to be cleaned."""
    edges = set()
    for start, stop in _stretches(recording):
        if len(_triggers_within(triggers_s, start, stop, recording.sfreq)) < _LEAST_TRIGGERS:
            edges |= {start, stop}
    return edges & set(recording.breaks)


def _stretches(recording: Recording) -> list[tuple[int, int]]:
    return list(pairwise([0, *recording.breaks, recording.n_samples]))


def _triggers_within(triggers_s: Floats, start: int, stop: int, sfreq: float) -> Floats:
    """Return a stretch's triggers. Those that came during a gap lie at it, and belong to none."""
    samples = triggers_s * sfreq
    first = start + 1 if start else -np.inf
    return triggers_s[(first < samples) & (samples < stop - 1)]


def _read_decimated(recording: Recording, signal: Signal, step: int, first_sample: int) -> Samples:
    """Return every ``step``-th sample of these channels, behind a low-pass.

    The steps count from the start of the whole recording, in which this is ``first_sample``.
    """
    limit = band_limit(signal)
    columns = [recording.channel_map.names.index(name) for name in signal.channels]
    to_volts = np.take(recording.channel_map.to_volts, columns)
    parts = []
    for start, rows in recording.chunks():
        volts = np.nan_to_num(rows.take(columns, axis=1) * to_volts, posinf=0, neginf=0)
        if start == 0:
            # The filter takes its first sample for the amplifier's offset. Within a volume, a
            # sample is millivolts away from that, which would take seconds to fade.
            limit.process(volts[: signal.n_samples(_OFFSET_S)].mean(axis=0, keepdims=True))
        first_kept = -(first_sample + start) % step
        parts.append(limit.process(volts)[first_kept::step].copy())
    return np.concatenate(parts)
