"""From recordings to the whitened samples that AMICA is fitted to."""

import hashlib
import math
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError
from rtsource.core.files import cache_folder
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress
from rtsource.core.signal import Floats, Reference, Singles
from rtsource.head.electrodes import template_electrodes
from rtsource.io.recording import Recording
from rtsource.methods.amica.maths.model import MAX_COMPONENTS, Whitening
from rtsource.methods.amica.maths.size import FEWEST_COMPONENTS, choose_size
from rtsource.methods.amica.maths.start import (
    ROWS_AT_ONCE,
    find_spikes,
    make_whitening,
    principal_axes,
    remove_rows,
    segment_starts,
)
from rtsource.methods.amica.training.exclusions import in_artifacts, standing_still, stretched
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.pipeline.offline import preprocess_in_pieces

MOST_BYTES_IN_MEMORY = 2**30
_HIGHEST_KEPT_SFREQ = 160.0
_LEAST_S_PER_MODEL = 5.0
_SUBSET_ROUNDS = 10
_MOST_VOLTS = 1e30  # float32 holds this

Span: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class TrainingSamples:
    """The recordings end to end, preprocessed and whitened.

    Attributes
    ----------
    whitened
        (n_samples, n), in memory or mapped from a temporary file.
    rank
        Of the preprocessed samples; n may be lower.
    durations_s, spans, kept
        Each recording's length and its rows, and which of all their samples are in ``whitened``.
    periods
        For each label, its first rows and those after its last: of markers that last, and of the
        recordings by name.
    digest
        Stands for the samples.
    """

    preprocessing: Preprocessing
    sfreq: float
    whitening: Whitening
    whitened: Singles
    rank: int
    durations_s: list[float]
    spans: list[Span]
    kept: NDArray[np.bool_]
    periods: Mapping[str, list[Span]]
    digest: str
    warnings: tuple[str, ...]


def prepare_samples(
    recordings: Sequence[Recording], settings: AmicaTraining, progress: Progress, share: float = 1.0
) -> TrainingSamples:
    """Read, preprocess and whiten, and refuse if this ``share`` of the samples is too little."""
    if not recordings:
        raise DataError("There is no recording to train on. Give at least one.")
    preprocessing = choose_preprocessing(recordings, settings)
    sfreq = preprocessing.sfreq or recordings[0].sfreq
    volts, spans, periods = _read(recordings, preprocessing, sfreq, progress)
    digest = hashlib.sha256(volts.data).hexdigest()
    spikes = find_spikes(volts)
    unwanted = _find_unwanted(recordings, spans, volts, preprocessing, settings)
    left_out = np.any([spikes, *unwanted.values()], axis=0)
    volts = remove_rows(volts, left_out)
    removed = np.flatnonzero(left_out)

    def renumber(old: list[Span]) -> list[Span]:
        return [(int(a), int(b)) for a, b in old - np.searchsorted(removed, old)]

    mean, variances, axes = principal_axes(volts)
    n, warnings = _count_components(settings, len(variances), len(volts), share, sfreq)
    if settings.chooses_size and n > FEWEST_COMPONENTS:
        progress("Choosing the number of components", 0.0)
        widest = Whitening(mean, (axes[:, :n] / np.sqrt(variances[:n])).T)
        chosen = _held_out_size(volts, renumber(spans), widest, round(sfreq), settings.models)
        n, warnings = chosen, warnings * (chosen == n)
    if spikes.any():
        warnings += (f"{spikes.sum():,} samples were left out, as spikes far larger than EEG.",)
    for reason, mask in unwanted.items():
        if round(mask.sum() / sfreq, 1):
            warnings += (f"{mask.sum() / sfreq:.1f} s were left out, {reason}.",)
    whitening = make_whitening(mean, variances[:n], axes[:, :n])
    whitened = volts.reshape(-1)[: len(volts) * n].reshape(-1, n)  # overwrites only rows now read
    for start in range(0, len(volts), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        whitened[rows] = whitening.apply(volts[rows])
    return TrainingSamples(
        preprocessing,
        sfreq,
        whitening,
        whitened,
        rank=len(variances),
        durations_s=[(stop - start) / sfreq for start, stop in spans],
        spans=renumber(spans),
        kept=~left_out,
        periods={label: renumber(own) for label, own in periods.items()},
        digest=digest,
        warnings=warnings,
    )


def _held_out_size(
    volts: Singles, spans: Sequence[Span], widest: Whitening, segment: int, n_models: int
) -> int:
    starts = segment_starts(len(volts), segment)
    n = len(widest.matrix)
    scatters = np.empty((len(starts), n, n), np.float32)
    for scatter, start in zip(scatters, starts, strict=True):
        rows = widest.apply(volts[start : start + segment])
        scatter[:] = rows.T @ rows / segment + 1e-6 * np.eye(n)
    is_early = np.any([(a <= starts) & (starts < (a + b) / 2) for a, b in spans], axis=0)
    return choose_size(scatters, is_early, n_models)


def _read(
    recordings: Sequence[Recording], preprocessing: Preprocessing, sfreq: float, progress: Progress
) -> tuple[Singles, list[Span], dict[str, list[Span]]]:
    most = sum(math.ceil(r.duration_s * sfreq) + len(r.breaks) + 1 for r in recordings)
    volts = allocate(most, len(preprocessing.channels))
    spans = []
    periods = defaultdict(list)
    stop = 0
    for recording in recordings:
        signal, pieces = preprocess_in_pieces(recording, preprocessing)
        start = stop
        for piece in pieces:
            volts[stop : stop + len(piece)] = piece.clip(-_MOST_VOLTS, _MOST_VOLTS)
            stop += len(piece)
            progress("Reading", stop / most)
        spans.append((start, stop))
        for marker in recording.markers:
            times_s = np.array([0, marker.duration_s]) + marker.onset_s + signal.delay_s
            first, last = np.clip(start + np.round(times_s * sfreq), start, stop).astype(int)
            if last > first + 1:
                periods[marker.label].append((first, last))
    # After the markers, which therefore win a tie for a model's name.
    for recording, span in zip(recordings, spans, strict=True):
        periods[PurePath(recording.name).stem].append(span)
    return volts[:stop], spans, periods


def _find_unwanted(
    recordings: Sequence[Recording],
    spans: Sequence[Span],
    volts: Singles,
    preprocessing: Preprocessing,
    settings: AmicaTraining,
) -> dict[str, NDArray[np.bool_]]:
    """Return the rows to leave out, by the reason."""

    def rows_with(find: Callable[[Recording], NDArray[np.bool_]]) -> np.ndarray:
        rows = np.zeros(len(volts), bool)
        for recording, (start, stop) in zip(recordings, spans, strict=True):
            rows[start:stop] = stretched(find(recording), stop - start)
        return rows

    unwanted = {}
    if settings.preset != "none":
        still = rows_with(partial(standing_still, channels=preprocessing.channels))
        unwanted["in which no channel changes"] = still
        if still.all():
            raise DataError("The recordings hold no EEG: no channel ever changes. Give others.")
    if settings.screens:
        reason = "in blinks and other artifacts; `keep_artifacts=True` keeps them"
        find = partial(in_artifacts, preprocessing=preprocessing, screening=settings.screening)
        unwanted[reason] = rows_with(find) & ~still
    return unwanted


def choose_preprocessing(recordings: Sequence[Recording], settings: AmicaTraining) -> Preprocessing:
    """Return the preset's steps for the first recording's channels, at the lowest of the rates."""
    first = recordings[0]
    sfreq = min(recording.sfreq for recording in recordings)
    channels = electrode_channels(first) if settings.preset == "none" else first.signal.channels
    channels = tuple(dict.fromkeys(settings.channels or channels))
    if settings.max_channels is not None and settings.max_channels < len(channels):
        places = template_electrodes(channels, first.positions)
        channels = tuple(channels[i] for i in evenly_spaced(places, settings.max_channels))
    if settings.preset == "none":
        return Preprocessing(channels=channels, highpass_hz=None, sfreq=sfreq)
    if settings.preset == "paper":
        return Preprocessing(channels=channels, reference="average", sfreq=sfreq, asr_cutoff=20.0)
    if sfreq > _HIGHEST_KEPT_SFREQ:
        sfreq = 128.0 if sfreq % 128 == 0 else 125.0
    reference: Reference = "average" if len(channels) > 2 else "recorded"  # it costs one component
    return Preprocessing(channels=channels, lowpass_hz=45.0, reference=reference, sfreq=sfreq)


def electrode_channels(recording: Recording) -> tuple[str, ...]:
    """Return the EEG, EOG, ECG and EMG channels, in the recording's order."""
    kinds = zip(recording.channel_map.names, recording.channel_map.kinds, strict=True)
    return tuple(name for name, kind in kinds if kind in ("eeg", "eog", "ecg", "emg"))


def evenly_spaced(places: Floats, count: int) -> list[int]:
    """Return the indexes of ``count`` places that cover the cap as the whole set does.

    Each place in turn moves to where the subset is thinnest against the whole.
    Keeping the places furthest apart instead would crowd the cap's rim.
    """
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    nearness = np.exp(-distances * np.sqrt(count) / (2 * distances.mean() + 1e-9))
    wanted = nearness.mean(axis=1) * count
    kept: list[int] = []
    for _ in range(count * _SUBSET_ROUNDS):
        kept = kept[1:] if len(kept) == count else kept
        lack = wanted - nearness[kept].sum(axis=0)
        lack[kept] = -np.inf
        kept.append(int(lack.argmax()))
    return sorted(kept)


def allocate(n_samples: int, n_columns: int) -> Singles:
    """Return an empty array: in memory, or if large in a file that goes when the array does."""
    n_bytes = 4 * n_samples * n_columns
    if n_bytes <= MOST_BYTES_IN_MEMORY:
        return np.empty((n_samples, n_columns), np.float32)
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(folder).free < n_bytes:
            raise OSError("the disk is too full")
        with tempfile.TemporaryFile(dir=folder) as file:
            return np.memmap(file, np.float32, "w+", shape=(n_samples, n_columns))
    except OSError as error:
        raise DataError(
            f"These recordings need {n_bytes / 1e9:.1f} GB of working space in {folder}: "
            f"{error.strerror or error}. Make room, or set RTSOURCE_CACHE to another folder."
        ) from error


def _count_components(
    settings: AmicaTraining, rank: int, n_samples: int, share: float, sfreq: float
) -> tuple[int, tuple[str, ...]]:
    """Each model needs a sample for each entry of its unmixing matrix, and a few seconds."""
    wanted = min(rank, settings.components or MAX_COMPONENTS)
    may_reduce = settings.components is None and settings.preset != "none"
    fewest = min(wanted, FEWEST_COMPONENTS) if may_reduce else wanted

    def needed(n: int) -> int:
        return math.ceil(settings.models * max(n**2, _LEAST_S_PER_MODEL * sfreq) / share)

    if n_samples < needed(fewest):
        raise DataError(
            f"There is too little data: {settings.models} models of {fewest} components need at "
            f"least {math.ceil(needed(fewest) / sfreq)} s ({needed(fewest):,} samples), and there "
            f"are {n_samples / sfreq:.1f} s fit for use. Record for longer, or lower `models=` or "
            "`components=`."
        )
    n = min(wanted, max(fewest, math.isqrt(int(n_samples * share / settings.models))))
    if n == (settings.components or rank):
        return n, ()
    if n == rank:
        return n, (f"The data have rank {rank}, so only that many components are fitted.",)
    return n, (
        f"Only the largest {n} of {rank} principal components are fitted. For all of them, "
        f"{settings.models} models need {math.ceil(needed(rank) / sfreq)} s of data.",
    )
