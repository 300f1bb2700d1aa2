"""The channels, filters, reference and rate that each preset of the trainer fits."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Reference
from rtsource.head.electrodes import template_electrodes
from rtsource.io.recording import Recording
from rtsource.methods.amica.training.settings import AmicaTraining

_HIGHEST_KEPT_SFREQ = 160.0
_HIGHEST_AT_A_LOWERED_RATE_HZ = 50.0
_PAPERS_HIGHPASS_HZ = 1.0
_SUBSET_ROUNDS = 10


def choose_preprocessing(recordings: Sequence[Recording], settings: AmicaTraining) -> Preprocessing:
    """Return the preset's steps for the first recording's channels, at the lowest of the rates."""
    channels = _choose_channels(recordings[0], settings)
    sfreq = min(recording.sfreq for recording in recordings)
    if settings.preset == "none":
        return Preprocessing(channels=channels, highpass_hz=None, sfreq=sfreq)
    low_hz, high_hz = settings.fitted_band_hz or (_PAPERS_HIGHPASS_HZ, None)
    if settings.band_hz and settings.band_hz[1] > sfreq / 2:
        raise DataError(
            f"`band_hz=` reaches {high_hz:g} Hz, and the recordings hold only frequencies up to "
            f"{sfreq / 2:g} Hz. Lower the band."
        )
    filtered = Preprocessing(channels=channels, highpass_hz=low_hz, lowpass_hz=high_hz)
    if settings.preset == "paper":
        return filtered.model_copy(
            update={"reference": "average", "sfreq": sfreq, "asr_cutoff": 20.0}
        )
    if sfreq > _HIGHEST_KEPT_SFREQ and high_hz and high_hz <= _HIGHEST_AT_A_LOWERED_RATE_HZ:
        sfreq = 128.0 if sfreq % 128 == 0 else 125.0
    # The average reference costs one component, which two channels cannot spare.
    reference: Reference = "average" if len(channels) > 2 else "recorded"
    return filtered.model_copy(update={"reference": reference, "sfreq": sfreq})


def _choose_channels(recording: Recording, settings: AmicaTraining) -> tuple[str, ...]:
    if settings.channels:
        channels = settings.channels
    elif settings.preset == "none":
        channels = electrode_channels(recording)
    else:
        channels = recording.signal.channels
    channels = tuple(dict.fromkeys(channels))
    if settings.max_channels is None or settings.max_channels >= len(channels):
        return channels
    places = template_electrodes(channels, recording.positions)
    return tuple(channels[index] for index in evenly_spaced(places, settings.max_channels))


def electrode_channels(recording: Recording) -> tuple[str, ...]:
    """Return the EEG, EOG, ECG and EMG channels, in the recording's order."""
    kinds = zip(recording.channel_map.names, recording.channel_map.kinds, strict=True)
    return tuple(name for name, kind in kinds if kind in ("eeg", "eog", "ecg", "emg"))


def evenly_spaced(places: Floats, count: int) -> list[int]:
    """Return the indexes of ``count`` places that cover the cap as the whole set does.

    Each place covers its surroundings, less so with distance. A place is added where the subset's
    cover falls furthest short of the whole set's. Once there are enough, the oldest is taken out
    before each addition, so that early choices are revised. Keeping the places furthest apart
    instead would crowd the cap's rim.
    """
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    cover = np.exp(-distances * np.sqrt(count) / (2 * distances.mean() + 1e-9))
    wanted = cover.mean(axis=1) * count
    kept: list[int] = []
    for _ in range(count * _SUBSET_ROUNDS):
        if len(kept) == count:
            kept.pop(0)
        shortfall = wanted - cover[kept].sum(axis=0)
        shortfall[kept] = -np.inf
        kept.append(int(shortfall.argmax()))
    return sorted(kept)
