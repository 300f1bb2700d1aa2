"""The channel guard and the artifact gate over a recording, exactly as a live session runs them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Samples, block_size
from rtsource.core.stage import Conditions
from rtsource.core.support import Support
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Recording
from rtsource.pipeline.marks import marked_channels, marked_span
from rtsource.quality.gate.artifact_gate import ArtifactGate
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
    recording: Recording, supports: Sequence[Support], settings: Screening
) -> Iterator[Stretch]:
    """Yield the whole recording in order. No stretch spans a gap.

    Channels that are marked as bad are replaced, and stretches so marked are artifacts.
    """
    signal = recording.signal
    positions = recording.positions or standard_positions()
    guard = ChannelGuard(signal, settings.quality, positions)
    spans = (marked_span(span, signal.sfreq, 0) for span in recording.bad_spans)
    for event in (*marked_channels(recording.channel_map), *spans):
        guard.take_marks(event)
    gate = ArtifactGate(signal, supports, settings.gate, positions)
    columns = [recording.channel_map.names.index(name) for name in signal.channels]
    to_volts = np.take(recording.channel_map.to_volts, columns)
    size = block_size(signal.sfreq)
    state = (Conditions(), False)
    for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
        guard.reset()
        gate.reset()
        for start in range(begin, end, size * _BLOCKS_AT_ONCE):
            stop = min(start + size * _BLOCKS_AT_ONCE, end)
            volts = recording.read(start, stop).take(columns, axis=1) * to_volts
            n_given = 0
            for row in range(0, len(volts), size):
                block = guard.process(volts[row : row + size])
                volts[row : row + size] = block
                if gate.judge(block, guard.bad, guard.reason):
                    conditions = conditions_under(gate.verdicts, guard.bad)
                    is_artifact = not conditions.clean and gate.verdicts[0] != VERDICTS[SETTLING]
                    if (conditions, is_artifact) != state and row > n_given:
                        yield Stretch(start + n_given, volts[n_given:row], *state)
                        n_given = row
                    state = conditions, is_artifact
                gate.learn()
            guard.take_events()
            yield Stretch(start + n_given, volts[n_given:], *state)


def find_artifacts(
    recording: Recording, supports: Sequence[Support], settings: Screening
) -> NDArray[np.bool_]:
    """Return the samples at which an artifact closes the gate of any of the supports."""
    closed = np.zeros(recording.n_samples, bool)
    for start, volts, _, is_artifact in screen(recording, supports, settings):
        closed[start : start + len(volts)] = is_artifact
    return closed
