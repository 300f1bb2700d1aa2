"""The channel guard and the artifact gate over a recording, exactly as a live session runs them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import LIVE_BLOCK_S, Samples, block_size
from rtsource.core.stage import Conditions
from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Recording
from rtsource.pipeline.front import Front
from rtsource.pipeline.marks import marked_channels, marked_span
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.quality.gate.artifact_gate import ArtifactGate, Ruling
from rtsource.quality.guard.channel_guard import ChannelGuard
from rtsource.quality.settings import Screening
from rtsource.quality.verdict import SETTLING, VERDICTS, conditions_under

_BLOCKS_AT_ONCE = 200


class Stretch(NamedTuple):
    """A few seconds at most of all EEG channels, with bad ones replaced, under one condition.

    Attributes
    ----------
    start
        Its first sample in the recording.
    is_artifact
        Unlike ``conditions.clean``, this leaves out the gate's settling, which says nothing of EEG.
    """

    start: int
    volts: Samples
    conditions: Conditions
    is_artifact: bool


def screen(
    recording: Recording,
    supports: Sequence[Support],
    settings: Screening,
    *,
    block_s: float = LIVE_BLOCK_S,
    remove_blinks: bool = False,
) -> Iterator[Stretch]:
    """Yield the whole recording in order. No stretch spans a gap.

    Channels that are marked as bad are replaced, and stretches so marked are artifacts.

    Parameters
    ----------
    block_s
        Blocks of up to 0.1 s are quicker than the live ones, and time each artifact more coarsely.
    remove_blinks
        Whether blinks are subtracted, so that the gate judges only what is left of them.
    """
    signal = recording.signal
    positions = recording.positions or standard_positions()
    guard = ChannelGuard(signal, settings.quality, positions)
    spans = (marked_span(span, signal.sfreq, 0) for span in recording.bad_spans)
    for event in (*marked_channels(recording.channel_map), *spans):
        guard.take_marks(event)
    remover = None
    if remove_blinks:
        remover = BlinkRemover(signal, positions)
        supports = [replace(support, blinks_removed=True) for support in supports]
    front = Front(guard, remover, ArtifactGate(signal, supports, settings.gate, positions))
    columns = [recording.channel_map.names.index(name) for name in signal.channels]
    to_volts = np.take(recording.channel_map.to_volts, columns)
    size = block_size(signal.sfreq, block_s)
    state = (Conditions(), False)
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        front.reset()
        for start in range(begin, end, size * _BLOCKS_AT_ONCE):
            stop = min(start + size * _BLOCKS_AT_ONCE, end)
            volts = recording.read(start, stop).take(columns, axis=1) * to_volts
            n_given = 0
            row = 0
            while row < len(volts):
                n_whole = (len(volts) - row) // size * size
                if n_whole:
                    batches = front.run(volts[row : row + n_whole], size)
                else:
                    batches = front.run(volts[row:], len(volts) - row)
                guard.take_events()
                for batch in batches:
                    new_state = _state_under(batch.ruling, batch.bad) if batch.ruling else state
                    if new_state != state and row > n_given:
                        yield Stretch(start + n_given, volts[n_given:row], *state)
                        n_given = row
                    state = new_state
                    volts[row : row + len(batch.eeg)] = batch.without_blinks
                    row += len(batch.eeg)
            yield Stretch(start + n_given, volts[n_given:], *state)


def _state_under(ruling: Ruling, bad: frozenset[str]) -> tuple[Conditions, bool]:
    """Return a stretch's ``conditions`` and ``is_artifact``."""
    conditions = conditions_under(ruling.verdicts, bad)
    return conditions, not conditions.clean and ruling.verdicts[0] != VERDICTS[SETTLING]


def find_artifacts(
    recording: Recording, supports: Sequence[Support], settings: Screening
) -> NDArray[np.bool_]:
    """Return the samples at which an artifact closes the gate of any of the supports."""
    closed = np.zeros(recording.n_samples, bool)
    for start, volts, _, is_artifact in screen(recording, supports, settings):
        closed[start : start + len(volts)] = is_artifact
    return closed
