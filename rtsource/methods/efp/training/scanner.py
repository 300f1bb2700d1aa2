"""A recording from inside the scanner, made fit for training."""

from collections.abc import Callable
from dataclasses import replace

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
    if len(triggers_s) < 2 * LEAST_VOLUMES:
        raise DataError(
            f"{recording.name} has {len(triggers_s)} volume triggers, and removing the scanner's "
            f"artifacts takes {2 * LEAST_VOLUMES}. Name the trigger with `trigger=`."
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
    volts, beats = remove_artifacts(
        _read_decimated(recording, signal, step),
        sfreq,
        triggers_s,
        n_eeg if ecg_channels else None,
        settings,
    )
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
        volts[:, :n_eeg],
        name=recording.name,
        breaks=[n // step for n in recording.breaks],
    )
    return replace(cleaned, positions=recording.positions)


def _read_decimated(recording: Recording, signal: Signal, step: int) -> Samples:
    """Return every ``step``-th sample of these channels, behind a low-pass."""
    limit = band_limit(signal)
    columns = [recording.channel_map.names.index(name) for name in signal.channels]
    to_volts = np.take(recording.channel_map.to_volts, columns)
    parts = []
    for start, rows in recording.chunks():
        volts = np.nan_to_num(rows.take(columns, axis=1) * to_volts, posinf=0, neginf=0)
        first_kept = -start % step
        parts.append(limit.process(volts)[first_kept::step].copy())
    return np.concatenate(parts)
