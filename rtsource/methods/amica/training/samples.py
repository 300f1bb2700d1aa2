"""From recordings to the whitened samples that AMICA is fitted to."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import DataError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress
from rtsource.core.signal import Singles
from rtsource.io.recording import Recording
from rtsource.methods.amica.maths.model import MAX_COMPONENTS, NO_OWNER, Owners, Whitening
from rtsource.methods.amica.maths.start import (
    ROWS_AT_ONCE,
    find_spikes,
    make_whitening,
    principal_axes,
    remove_rows,
)
from rtsource.methods.amica.training.exclusions import in_artifacts, standing_still, stretched
from rtsource.methods.amica.training.named_states import find_owners
from rtsource.methods.amica.training.presets import choose_preprocessing
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.working_space import allocate
from rtsource.pipeline.offline import preprocess_in_pieces
from rtsource.store.reader import is_session

LEAST_S_PER_MODEL = 5.0

_FEWEST_COMPONENTS = 16  # with fewer, real states are no longer told apart
_COMPONENTS_FOR_STATES = 32  # more tell them apart hardly better, and take longer
_LEAST_S_PER_NAMED_STATE = 10.0  # a part of it is held out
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
    durations_s
        Each recording's length.
    spans
        Each recording's rows of ``whitened``, as a start and a stop.
    kept
        Which of all the recordings' samples are in ``whitened``.
    periods
        The spans of each label. The labels are those of markers that last, and the recordings'
        names.
    marked
        Each row's named state; None if no states were named.
    digest
        A hash of the preprocessed samples, by which a checkpoint is recognised.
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
    marked: Owners | None
    digest: str
    warnings: tuple[str, ...]

    def kept_by_recording(self) -> list[NDArray[np.bool_]]:
        """Return each recording's part of ``kept``."""
        ends = np.round(np.cumsum(self.durations_s) * self.sfreq).astype(int)
        return np.split(self.kept, ends[:-1])


def prepare_samples(
    recordings: Sequence[Recording], settings: AmicaTraining, progress: Progress, share: float = 1.0
) -> TrainingSamples:
    """Read, preprocess and whiten, and refuse if this ``share`` of the samples is too little."""
    if not recordings:
        raise DataError("There is no recording to train on. Give at least one.")
    preprocessing = choose_preprocessing(recordings, settings)
    sfreq = preprocessing.sfreq or recordings[0].sfreq
    # Markers are checked first, since reading may take minutes.
    marks, overlaps = find_owners(recordings, settings.states) if settings.states else ([], [])
    volts, spans, periods = _read(recordings, preprocessing, sfreq, progress)
    digest = hashlib.sha256(volts.data)
    spikes = find_spikes(volts)
    unwanted = _find_unwanted(recordings, spans, volts, preprocessing, settings)
    left_out = np.any([spikes, *unwanted.values()], axis=0)
    marked = None
    if settings.states:
        lengths = [stop - start for start, stop in spans]
        marked = np.concatenate(list(map(stretched, marks, lengths)))
        digest.update(marked.data)
        left_out |= marked == NO_OWNER
        marked = marked[~left_out]
        _check_marked_time(marked, list(settings.states), sfreq)
    volts = remove_rows(volts, left_out)
    removed_rows = np.flatnonzero(left_out)
    kept_spans = _renumber(spans, removed_rows)

    mean, variances, axes = principal_axes(volts)
    rank = len(variances)
    n_samples = len(volts)
    if marked is not None:
        n_samples = settings.models * int(np.bincount(marked).min())  # the rarest state decides
    n, warnings = _count_components(
        settings, rank=rank, n_samples=n_samples, share=share, sfreq=sfreq
    )
    whitening = make_whitening(mean, variances[:n], axes[:, :n])

    return TrainingSamples(
        preprocessing=preprocessing,
        sfreq=sfreq,
        whitening=whitening,
        whitened=_whiten_in_place(volts, whitening),
        rank=rank,
        durations_s=[(stop - start) / sfreq for start, stop in spans],
        spans=kept_spans,
        kept=~left_out,
        periods={label: _renumber(own, removed_rows) for label, own in periods.items()},
        marked=marked,
        digest=digest.hexdigest(),
        warnings=(*warnings, *overlaps, *_left_out_warnings(spikes, unwanted, sfreq)),
    )


def _check_marked_time(marked: Owners, names: Sequence[str], sfreq: float) -> None:
    seconds = np.bincount(marked, minlength=len(names)) / sfreq
    if seconds.min() < _LEAST_S_PER_NAMED_STATE:
        raise DataError(
            f"There is too little data: the state {names[int(seconds.argmin())]!r} has "
            f"{seconds.min():.1f} s fit for use, and needs {_LEAST_S_PER_NAMED_STATE:g} s. Record "
            "for longer. A marker with no duration lasts only until the next marker, so name "
            "those too that come within the state."
        )


def _renumber(spans: list[Span], removed_rows: np.ndarray) -> list[Span]:
    """Return where spans lie once these rows have been taken out."""
    moved = spans - np.searchsorted(removed_rows, spans)
    return [(int(start), int(stop)) for start, stop in moved]


def _left_out_warnings(
    spikes: NDArray[np.bool_], unwanted: Mapping[str, NDArray[np.bool_]], sfreq: float
) -> list[str]:
    warnings = []
    if spikes.any():
        warnings.append(f"{spikes.sum():,} samples were left out, as spikes far larger than EEG.")
    for reason, mask in unwanted.items():
        seconds = mask.sum() / sfreq
        if round(seconds, 1) > 0:
            warnings.append(f"{seconds:.1f} s were left out, {reason}.")
    return warnings


def _whiten_in_place(volts: Singles, whitening: Whitening) -> Singles:
    """Return the whitened samples in the memory of ``volts``, which may fill most of the machine.

    A whitened row is no longer than a row of volts, so it overwrites only rows that have been read.
    """
    n = len(whitening.matrix)
    whitened = volts.reshape(-1)[: len(volts) * n].reshape(-1, n)
    for start in range(0, len(volts), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        whitened[rows] = whitening.apply(volts[rows])
    return whitened


def _read(
    recordings: Sequence[Recording], preprocessing: Preprocessing, sfreq: float, progress: Progress
) -> tuple[Singles, list[Span], dict[str, list[Span]]]:
    """Return the preprocessed recordings end to end, the span of each, and each label's spans."""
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
    # A model is named after the first label that fits it best, so markers come before files.
    for recording, span in zip(recordings, spans, strict=True):
        # A session's folder is named by its date and its participant, which are no state.
        if not (recording.path and is_session(recording.path)):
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
        find = partial(
            in_artifacts,
            preprocessing=preprocessing,
            screening=settings.screening,
            band_hz=settings.fitted_band_hz,
        )
        unwanted[reason] = rows_with(find) & ~still
    return unwanted


def _count_components(
    settings: AmicaTraining, *, rank: int, n_samples: int, share: float, sfreq: float
) -> tuple[int, tuple[str, ...]]:
    """Return the most components that the data support, and a warning if that is fewer than asked.

    Each model needs a sample for each entry of its unmixing matrix, and a few seconds.
    """
    usual = _COMPONENTS_FOR_STATES if settings.seeks_states else MAX_COMPONENTS
    wanted = min(rank, settings.components or usual)
    may_reduce = settings.components is None and settings.preset != "none"
    fewest = min(wanted, _FEWEST_COMPONENTS) if may_reduce else wanted

    def needed(n: int) -> int:
        return math.ceil(settings.models * max(n**2, LEAST_S_PER_MODEL * sfreq) / share)

    if n_samples < needed(fewest):
        raise DataError(
            f"There is too little data: {settings.models} models of {fewest} components need at "
            f"least {math.ceil(needed(fewest) / sfreq)} s ({needed(fewest):,} samples), and there "
            f"are {n_samples / sfreq:.1f} s fit for use. Record for longer, or lower `models=` or "
            "`components=`."
        )
    supported = math.isqrt(int(n_samples * share / settings.models))
    n = min(wanted, max(fewest, supported))
    if n == (settings.components or rank) or (settings.seeks_states and may_reduce):
        return n, ()
    if n == rank:
        return n, (f"The data have rank {rank}, so only that many components are fitted.",)
    return n, (
        f"Only the largest {n} of {rank} principal components are fitted. For all of them, "
        f"{settings.models} models need {math.ceil(needed(rank) / sfreq)} s of data.",
    )
