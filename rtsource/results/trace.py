"""What a session published, as columns, and where its blocks lie in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsource.config.feature_tables import with_inputs
from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import (
    BlockBegan,
    ChannelsBad,
    ChannelsGood,
    Gap,
    Paused,
    ProtocolFinished,
    TensionBegan,
    TensionOver,
    Unpaused,
    events_of,
)
from rtsource.core.signal import Floats
from rtsource.protocol.timeline import ENDLESS, ScheduledBlock
from rtsource.store.format import ROW_COLUMNS
from rtsource.store.reader import RecordedSession


class Fault(NamedTuple):
    """The samples of a recording in which a channel was bad, and how."""

    start: int
    stop: int
    status: str


@dataclass(frozen=True)
class Span:
    """The rows of one block.

    Attributes
    ----------
    index, scheduled
        The block's place in the protocol, from 0, and the block as it was planned.
    abandoned
        Whether it had to start again, for want of clean data.
    missing_s
        How much of it fell into gaps.
    """

    index: int
    scheduled: ScheduledBlock
    rows: slice
    abandoned: bool = False
    missing_s: float = 0.0

    @property
    def kind(self) -> str:
        """The block's kind."""
        return self.scheduled.kind


@dataclass(frozen=True)
class Trace:
    """One entry for each update.

    Attributes
    ----------
    columns
        Those of ``ROW_COLUMNS``.
    features
        The trained ones, all that those rest on, and any that were asked for. There are none if
        they are sealed.
    step_s
        The time that each update covers.
    running, tense
        False while the session was paused; true during lasting muscle tension.
    """

    protocol: Config
    columns: Mapping[str, Floats]
    features: Mapping[str, Floats]
    time_s: Floats
    step_s: Floats
    running: NDArray[np.bool_]
    tense: NDArray[np.bool_]
    spans: tuple[Span, ...]

    @cached_property
    def clean(self) -> NDArray[np.bool_]:
        """Whether the trained feature's input was good. A pause or a held value is not clean."""
        return self.running & (self.columns["input_valid"] > 0) & ~self.tense


def read_trace(
    session: RecordedSession,
    unseal: Callable[[bytes], bytes] | None = None,
    also: Sequence[str] = (),
) -> Trace:
    """Read the feedback, the trained features and ``also`` those."""
    protocol = recorded_config(session.record.config)
    known = () if session.sealed and unseal is None else session.feature_names
    wanted = with_inputs(protocol, [*protocol.trained_features, *also])
    names = [name for name in known if name in wanted]

    n_fixed = len(ROW_COLUMNS)
    taken = [*range(n_fixed), *(n_fixed + known.index(name) for name in names)]
    parts = [rows[:, taken] for rows in session.rows(unseal)]
    table = np.concatenate([np.empty((0, len(taken))), *parts]).T
    columns = dict(zip(ROW_COLUMNS, table[:n_fixed], strict=True))
    if session.record.format_version == 1:
        # Its flag spoke of the whole cap, so valid feedback is the better sign of good input.
        columns["input_valid"] = np.maximum(columns["input_valid"], columns["valid"])

    samples = columns["sample"]
    running, tense = _pauses_and_tension(session, samples)
    step_samples = np.diff(samples, prepend=0).clip(max=session.record.layout["block_size"])
    spans = (Span(0, ENDLESS, slice(0, len(samples))),)
    return Trace(
        protocol=protocol,
        columns=columns,
        features=dict(zip(names, table[n_fixed:], strict=True)),
        time_s=samples / session.sfreq,
        step_s=step_samples / session.sfreq,
        running=running,
        tense=tense,
        spans=_spans(session, samples, protocol.schedule) if protocol.blocks else spans,
    )


def channel_faults(session: RecordedSession) -> dict[str, list[Fault]]:
    """Return the stretches in which each channel was bad."""
    faults: dict[str, list[Fault]] = {}
    for event in session.events:
        if not isinstance(event, ChannelsBad | ChannelsGood):
            continue
        sample = session.position(event.sample)
        for name in event.channels:
            past = faults.setdefault(name, [])
            if past:
                past[-1] = past[-1]._replace(stop=min(past[-1].stop, sample))
            if isinstance(event, ChannelsBad):
                past.append(Fault(sample, session.n_samples, event.status))
    return faults


def planned_block(
    session: RecordedSession, event: BlockBegan, schedule: Sequence[ScheduledBlock]
) -> ScheduledBlock:
    """Return the block of the protocol that an event begins."""
    if event.index >= len(schedule):
        raise DataError(
            f"{session.folder.name} has more blocks than its protocol. Restore its session.json "
            "from a copy."
        )
    return schedule[event.index]


def _pauses_and_tension(
    session: RecordedSession, samples: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    running = np.ones(len(samples), bool)
    tense = np.zeros(len(samples), bool)

    def after(sample: float) -> slice:
        return slice(np.searchsorted(samples, sample, "right"), None)

    for event in session.events:
        if isinstance(event, Paused | Unpaused):
            running[after(event.sample)] = isinstance(event, Unpaused)
        elif isinstance(event, TensionBegan):
            tense[after(event.sample - event.ago_s * session.sfreq)] = True
        elif isinstance(event, TensionOver):
            tense[after(event.sample)] = False
    return running, tense


def _spans(
    session: RecordedSession, samples: Floats, schedule: Sequence[ScheduledBlock]
) -> tuple[Span, ...]:
    edges = [event for event in session.events if isinstance(event, BlockBegan | ProtocolFinished)]
    gaps = events_of(Gap, session.events)
    rows_before_gaps = np.searchsorted(samples, [gap.sample for gap in gaps], "right") - 1
    gaps_s = np.array([gap.n_missing for gap in gaps]) / session.sfreq

    spans = []
    start = 0  # the first block is logged only after the first update
    for event, following in zip_longest(edges, edges[1:]):
        stop = len(samples)
        if following:
            stop = int(np.searchsorted(samples, following.sample, "right"))
        if isinstance(event, BlockBegan) and stop > start:
            block = planned_block(session, event, schedule)
            received_s = (samples[stop - 1] - samples[start]) / session.sfreq
            in_gaps_s = gaps_s[(start <= rows_before_gaps) & (rows_before_gaps < stop)].sum()
            span = Span(
                index=event.index,
                scheduled=block,
                rows=slice(start, stop),
                abandoned=isinstance(following, BlockBegan) and following.index == event.index,
                missing_s=min(float(in_gaps_s), max(block.duration_s - received_s, 0.0)),
            )
            spans.append(span)
        start = stop
    return tuple(spans)
