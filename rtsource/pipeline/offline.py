"""The live stages over whole recordings, so that a model is trained on what it will see live.

Blocks are longer here than live, which changes the output by rounding alone.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from rtsource.core.errors import DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Samples, Signal, block_size
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Recording
from rtsource.pipeline.graph import Graph, Lane
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.preprocess import Step, preprocessing_steps
from rtsource.quality.guard.repair import Interpolator

_BLOCK_S = 2.0
_READ_S = 20.0


def preprocess(recording: Recording, settings: Preprocessing) -> tuple[Signal, Samples]:
    """Return a recording's preprocessed samples, and their description."""
    signal, pieces = preprocess_in_pieces(recording, settings)
    return signal, np.concatenate(list(pieces))


def preprocess_in_pieces(
    recording: Recording, settings: Preprocessing
) -> tuple[Signal, Iterator[Samples]]:
    """Like :func:`preprocess`, but holding only a few seconds at a time.

    The filters start afresh after each of the recording's breaks. A sample that is not finite is
    replaced by the one before it, and a channel that is marked as bad by its neighbours.
    """
    channels = recording.channel_map
    known = (*channels.eeg_channels, *channels.other_channels)
    if missing := [name for name in settings.channels if name not in known]:
        raise DataError(
            f"{recording.name} has no channel {list_some(missing)}. Use recordings of one cap, "
            "or name the channels with `labels=`."
        )
    signal = Signal(recording.sfreq, settings.channels)
    line = StageLine(signal, preprocessing_steps(signal, settings))
    sources, mixing = _stand_ins(recording, settings.channels)
    columns = [channels.names.index(name) for name in sources]
    to_volts = np.array(channels.to_volts)[columns]
    span = line.block * max(1, signal.n_samples(_READ_S) // line.block)

    def pieces() -> Iterator[Samples]:
        for begin, end in pairwise([0, *recording.breaks, recording.n_samples]):
            line.lane.reset()
            last = None
            for start in range(begin, end, span):
                volts = recording.read(start, min(start + span, end)).take(columns, 1) * to_volts
                last = _hold_through_holes(volts, last)
                yield line.process(volts if mixing is None else volts @ mixing)

    return line.output, pieces()


class StageLine:
    """One path of stages."""

    def __init__(self, signal: Signal, steps: Iterable[Step]) -> None:
        self._nodes = Graph(signal).add("offline", steps)
        self.lane = Lane(self._nodes, signal, InlineWorker())
        self.output = self._nodes[-1].stage.output if self._nodes else signal
        # Jobs start and end between blocks, so a line that has any keeps the live block size.
        has_jobs = self.lane.has_jobs
        self.block = block_size(signal.sfreq) if has_jobs else max(512, signal.n_samples(_BLOCK_S))
        self._sample = 0

    def process(self, samples: Samples) -> Samples:
        if not self._nodes:
            return samples
        rows = [np.empty((0, len(self.output.channels)))]
        for start in range(0, len(samples), self.block):
            block = np.ascontiguousarray(samples[start : start + self.block], float)
            self.lane.run(block)
            self._sample += len(block)
            self.lane.finish_block(self._sample)
            rows.append(self._nodes[-1].rows)
        return np.concatenate(rows)


def _stand_ins(
    recording: Recording, wanted: tuple[str, ...]
) -> tuple[tuple[str, ...], Floats | None]:
    """Return the channels to read and, if a wanted one is marked, the matrix to the wanted ones."""
    eeg = recording.signal.channels
    marked = recording.bad_channels
    if not set(marked) & set(wanted):
        return wanted, None
    if len(marked) == len(eeg):
        raise DataError(f"Every EEG channel of {recording.name} is marked as bad. Unmark some.")
    names = (*eeg, *(name for name in wanted if name not in eeg))
    bad = np.isin(eeg, marked)
    weights = Interpolator(eeg, recording.positions or standard_positions()).weights(bad, ~bad)
    mixing = np.eye(len(names))
    mixing[: len(eeg), np.flatnonzero(bad)] = weights.T
    return names, mixing[:, [names.index(name) for name in wanted]]


def _hold_through_holes(volts: Samples, last: np.ndarray | None) -> np.ndarray:
    """Fill in place, and return the last row for the next call."""
    finite = np.isfinite(volts)
    for column in np.flatnonzero(~finite.all(axis=0)):
        series = volts[:, column]
        good = finite[:, column]
        before = last[column] if last is not None else series[good][:1].sum()
        source = np.maximum.accumulate(np.where(good, np.arange(1, len(series) + 1), 0))
        series[:] = np.append(before, series)[source]
    return volts[-1].copy()
