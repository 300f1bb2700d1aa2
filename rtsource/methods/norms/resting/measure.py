"""From a recording to the spectra of its clean seconds.

The recording goes through the channel guard, the blink remover and the artifact gate of a live
session. The gate judges each channel by itself, so that a tense temple costs only the channels that
it reaches. The segments and their taper are those of the live z-score.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.errors import ConfigError, DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats, Reference, Samples
from rtsource.core.stage import GATE_LAG_S
from rtsource.core.support import Support
from rtsource.features.segments import fourier_basis
from rtsource.features.spectral_measure import SEGMENT_S
from rtsource.head.electrodes import FEWEST_ELECTRODES
from rtsource.io.channels.labels import is_bipolar
from rtsource.io.recording import Recording
from rtsource.methods.norms.maths.bands import HZ
from rtsource.methods.norms.maths.windows import HOP_S
from rtsource.methods.norms.resting.rest import Rest, RestingEeg, usable_states
from rtsource.methods.norms.resting.source import Period, RestingSource
from rtsource.methods.norms.settings import EYES_STATES, EyesState, ReferenceChoice
from rtsource.quality.settings import Screening

LEAST_SFREQ = 100.0
LONGEST_S = 3600.0

_BLOCK_S = 0.1  # the longest that the gate takes, and five times as quick as the live blocks
_JUDGED_HZ = (1.0, 30.0)
_BATCH_S = 20.0
_MICROVOLTS = 1e6
_AVERAGED_SHARE = 1e-3


class _Screened(NamedTuple):
    """Some samples of the chosen channels from ``start`` on, and what was found in each."""

    start: int
    volts: Samples
    is_spoilt: NDArray[np.bool_]
    is_bad: NDArray[np.bool_]


def choose_reference(recording: Recording, choice: ReferenceChoice) -> Reference:
    """Return the reference in which to measure.

    Few files say what their reference was. The average does not depend on it, so that is taken
    wherever the cap is large enough for an average to mean something.
    """
    channels = recording.signal.channels
    if choice == "average" and len(channels) < 2:
        raise ConfigError(f"{recording.name} has one channel. Give `reference=recorded`.")
    if choice != "auto":
        return choice
    covers_the_head = len(channels) >= FEWEST_ELECTRODES and not any(map(is_bipolar, channels))
    lacks_a_reference = recording.channel_map.needs_reference and len(channels) > 1
    return "average" if covers_the_head or lacks_a_reference else "recorded"


def measure(
    source: RestingSource,
    channels: tuple[str, ...],
    reference: Reference,
    progress: Progress = no_progress,
) -> RestingEeg:
    """Return the spectra of some of a recording's channels, in each state of the eyes."""
    # The dashboard loads this module, and does without the compiler.
    from rtsource.methods.norms.resting.blink_filter import with_blinks_filtered

    _check_limits(source)
    sfreq = source.recording.sfreq
    first = source.periods[0].start
    recording = source.recording.crop(first / sfreq, source.periods[-1].stop / sfreq + GATE_LAG_S)
    periods = [Period(eyes, start - first, stop - first) for eyes, start, stop in source.periods]
    rests = _rests(recording, periods, channels, reference, progress)

    # Frequent blinks are the usual cause of too little clean EEG, and have a cure.
    lacking = [eyes for eyes, rest in rests.items() if rest.shortfall()]
    filtered = with_blinks_filtered(recording) if lacking else None
    filtered_states = []
    if filtered:
        again = _rests(filtered, periods, channels, reference, progress)
        filtered_states = [eyes for eyes in lacking if not again[eyes].shortfall()]
        rests |= {eyes: again[eyes] for eyes in filtered_states}

    usable, shortfalls = usable_states(recording.name, rests)
    return RestingEeg(
        source=source,
        channels=channels,
        reference=reference,
        was_averaged=_sums_to_nothing(recording),
        states=usable,
        shortfalls=tuple(shortfalls),
        has_blinks_filtered=bool(filtered_states),
    )


def _rests(
    recording: Recording,
    periods: Sequence[Period],
    channels: tuple[str, ...],
    reference: Reference,
    progress: Progress,
) -> dict[EyesState, Rest]:
    length = recording.signal.n_samples(SEGMENT_S)
    starts = []
    states = []
    for eyes, start, stop in periods:
        own = np.arange(start, stop - length + 1, HOP_S * recording.sfreq).astype(int).tolist()
        starts += own
        states += [eyes] * len(own)

    densities, is_bad = _segment_spectra(recording, channels, reference, starts, progress)
    rests = {}
    for eyes in EYES_STATES:
        n_samples = sum(stop - start for own, start, stop in periods if own == eyes)
        if n_samples:
            rows = [row for row, own in enumerate(states) if own == eyes]
            rests[eyes] = Rest(densities[rows], is_bad[rows], n_samples / recording.sfreq)
    return rests


def _check_limits(source: RestingSource) -> None:
    recording = source.recording
    if recording.sfreq < LEAST_SFREQ:
        raise DataError(
            f"{recording.name} is sampled at {recording.sfreq:g} Hz. Spectra up to {HZ[-1]:g} Hz "
            f"need {LEAST_SFREQ:g} Hz or more, so record at a higher rate."
        )
    span_s = (source.periods[-1].stop - source.periods[0].start) / recording.sfreq
    if span_s > LONGEST_S:
        raise DataError(
            f"The rest in {recording.name} spans {span_s / 60:.0f} minutes, past the limit of "
            f"{LONGEST_S / 60:g}. Choose a part with `start_s=` and `stop_s=`."
        )


def _segment_spectra(
    recording: Recording,
    channels: tuple[str, ...],
    reference: Reference,
    starts: Sequence[int],
    progress: Progress,
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Return the ``densities`` and ``is_bad`` of :class:`Rest`, for segments in order of time."""
    densities = np.full((len(starts), len(HZ), len(channels)), np.nan, np.float32)
    is_bad = np.zeros((len(starts), len(channels)), bool)
    if not starts:
        return densities, is_bad
    length = recording.signal.n_samples(SEGMENT_S)
    # The gate may close this long after an artifact has begun.
    judged_length = length + recording.signal.n_samples(GATE_LAG_S)
    basis = fourier_basis(recording.sfreq, HZ, length) * _MICROVOLTS

    row = 0
    for batch in _screened_batches(recording, channels, reference, overlap=judged_length):
        progress(f"Measuring {recording.name}", batch.start / recording.n_samples)
        is_last = batch.start + len(batch.volts) == recording.n_samples
        while row < len(starts):
            first = starts[row] - batch.start
            if first + judged_length > len(batch.volts) and not is_last:
                break
            judged = slice(first, first + judged_length)
            is_bad[row] = batch.is_bad[judged].any(axis=0)
            is_clean = ~(is_bad[row] | batch.is_spoilt[judged].any(axis=0))
            if is_clean.any():
                density = _density(basis, batch.volts[first : first + length])
                densities[row] = np.where(is_clean & density.all(axis=0), density, np.nan)
            row += 1
    return densities, is_bad


def _density(basis: Floats, segment: Samples) -> Floats:
    squares = (basis @ segment) ** 2
    return np.asarray(squares[: len(HZ)] + squares[len(HZ) :])


def _screened_batches(
    recording: Recording, channels: tuple[str, ...], reference: Reference, *, overlap: int
) -> Iterator[_Screened]:
    """Yield the recording in batches, each of which begins with the end of the one before."""
    from rtsource.pipeline.screening import screen  # the dashboard does without the compiler

    averaged = channels if reference == "average" else ()
    supports = [Support((name,), _JUDGED_HZ, reference=averaged) for name in channels]
    columns = recording.signal.columns(channels)
    batch_length = recording.signal.n_samples(_BATCH_S)
    waiting: list[_Screened] = []
    for stretch in screen(recording, supports, Screening(), block_s=_BLOCK_S, remove_blinks=True):
        volts = stretch.volts[:, columns]
        if averaged:
            volts -= volts.mean(axis=1, keepdims=True)
        is_spoilt = np.zeros(volts.shape, bool)
        is_spoilt[:, list(stretch.conditions.spoilt)] = True
        is_bad = np.zeros(volts.shape, bool)
        is_bad[:] = [name in stretch.conditions.bad_channels for name in channels]
        waiting.append(_Screened(stretch.start, volts, is_spoilt, is_bad))

        stop = stretch.start + len(volts)
        if stop - waiting[0].start < batch_length and stop < recording.n_samples:
            continue
        batch = _Screened(
            start=waiting[0].start,
            volts=np.concatenate([each.volts for each in waiting]),
            is_spoilt=np.concatenate([each.is_spoilt for each in waiting]),
            is_bad=np.concatenate([each.is_bad for each in waiting]),
        )
        yield batch
        end = _Screened(
            start=stop - overlap,
            volts=batch.volts[-overlap:],
            is_spoilt=batch.is_spoilt[-overlap:],
            is_bad=batch.is_bad[-overlap:],
        )
        waiting = [end]


def _sums_to_nothing(recording: Recording) -> bool:
    """Return whether the channels have an average reference, from some seconds in the middle."""
    middle_s = recording.duration_s / 2
    volts = recording.crop(max(middle_s - 5, 0), middle_s + 5).volts()
    changes = np.diff(volts[np.isfinite(volts).all(axis=1)], axis=0)
    common = np.square(changes.mean(axis=1)).sum()
    return bool(common < _AVERAGED_SHARE * np.square(changes).mean(axis=1).sum())
