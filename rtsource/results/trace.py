"""What a session published, as columns, and where its blocks lie in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from rtsource.core.settings import Settings, parse_settings
from rtsource.core.signal import Floats
from rtsource.features.kinds.personal import PersonalKind
from rtsource.features.kinds.registry import AnyKind
from rtsource.features.kinds.theta_alpha import ThetaAlphaKind
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import Block, FeedbackSettings
from rtsource.protocol.timeline import ENDLESS, Period, expand, starts_from_baseline
from rtsource.protocol.trials import conditions
from rtsource.store.format import ROW_COLUMNS
from rtsource.store.reader import RecordedSession


class ProtocolSettings(Settings):
    """The sections of a config that make its protocol."""

    bands: ThetaAlphaKind = ThetaAlphaKind()
    features: dict[str, AnyKind] = {}
    personal: dict[str, PersonalKind] = {}
    feedback: FeedbackSettings = FeedbackSettings()
    blocks: tuple[Block, ...] = ()

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "ProtocolSettings":
        """Take them from a stored config."""
        sections = {key: config[key] for key in cls.model_fields if key in config}
        return parse_settings(cls, sections, "The stored protocol")

    @cached_property
    def periods(self) -> tuple[Period, ...]:
        """The blocks, written out."""
        return tuple(expand(self.blocks))

    @property
    def has_baseline(self) -> bool:
        """Whether a baseline comes before any feedback."""
        return starts_from_baseline(self.periods)

    @cached_property
    def scored(self) -> tuple[Period, ...]:
        """One block of each way in which the protocol trains, in the order of the file."""
        in_order = [block.model_copy(update={"shuffle": False}) for block in self.blocks]
        return tuple(conditions(expand(in_order)).values()) or (ENDLESS,)

    @property
    def trained(self) -> tuple[str, ...]:
        """The features that earn something, as against those that only inhibit."""
        formulas = [period.feature or self.feedback.feature for period in self.scored]
        formulas += [chime.feature for chime in self.feedback.chimes]
        return tuple(dict.fromkeys(name for f in formulas for name in Formula(f).inputs))


class Fault(NamedTuple):
    """The samples of a recording in which a channel was bad, and how."""

    start: int
    stop: int
    status: str


@dataclass(frozen=True)
class Span:
    """The rows of one block. ``abandoned`` marks a baseline that had to start again.

    ``missing_s`` is how much of it fell into gaps.
    """

    index: int
    kind: str
    name: str
    rows: slice
    abandoned: bool = False
    missing_s: float = 0.0


@dataclass(frozen=True)
class Trace:
    """One entry for each update.

    Attributes
    ----------
    columns
        Those of ``ROW_COLUMNS``.
    features
        Those that were asked for; none if they are sealed.
    step_s
        The time that each update covers.
    running, tense
        False while the session was paused; true during lasting muscle tension.
    """

    protocol: ProtocolSettings
    columns: Mapping[str, Floats]
    features: Mapping[str, Floats]
    time_s: Floats
    step_s: Floats
    running: NDArray[np.bool_]
    tense: NDArray[np.bool_]
    spans: tuple[Span, ...]

    @property
    def clean(self) -> NDArray[np.bool_]:
        """Whether the trained feature's input was good, outside pauses."""
        valid = (self.columns["input_valid"] > 0) | (self.columns["valid"] > 0)
        return self.running & valid & ~self.tense


def read_trace(
    session: RecordedSession,
    unseal: Callable[[bytes], bytes] | None = None,
    also: Sequence[str] = (),
) -> Trace:
    """Read the feedback, the trained features and ``also`` those."""
    protocol = ProtocolSettings.of(session.record.config)
    known = () if session.sealed and unseal is None else session.feature_names
    names = [name for name in dict.fromkeys([*protocol.trained, *also]) if name in known]
    taken = [*range(len(ROW_COLUMNS)), *(len(ROW_COLUMNS) + known.index(name) for name in names)]
    parts = [rows[:, taken] for rows in session.rows(unseal)]
    table = np.concatenate([np.empty((0, len(taken))), *parts]).T
    samples = table[0]
    running = np.ones(len(samples), bool)
    tense = np.zeros(len(samples), bool)
    for event in session.events:
        if isinstance(event, Paused | Unpaused):
            running[np.searchsorted(samples, event.sample, "right") :] = isinstance(event, Unpaused)
        elif isinstance(event, TensionBegan):
            since = event.sample - event.ago_s * session.sfreq
            tense[np.searchsorted(samples, since, "right") :] = True
        elif isinstance(event, TensionOver):
            tense[np.searchsorted(samples, event.sample, "right") :] = False
    return Trace(
        protocol=protocol,
        columns=dict(zip(ROW_COLUMNS, table, strict=False)),
        features=dict(zip(names, table[len(ROW_COLUMNS) :], strict=True)),
        time_s=samples / session.sfreq,
        step_s=np.diff(samples, prepend=0).clip(max=session.record.layout["block_size"])
        / session.sfreq,
        running=running,
        tense=tense,
        spans=_spans(session, samples, protocol) if protocol.blocks else _one_span(len(samples)),
    )


def channel_faults(session: RecordedSession) -> dict[str, list[Fault]]:
    """Return the stretches in which each channel was bad."""
    faults: dict[str, list[Fault]] = {}
    for event in session.events:
        for name in event.channels if isinstance(event, ChannelsBad | ChannelsGood) else ():
            past = faults.setdefault(name, [])
            sample = session.position(event.sample)
            if past:
                past[-1] = past[-1]._replace(stop=min(past[-1].stop, sample))
            if isinstance(event, ChannelsBad):
                past.append(Fault(sample, session.n_samples, event.status))
    return faults


def _one_span(n_rows: int) -> tuple[Span, ...]:
    return (Span(0, ENDLESS.kind, ENDLESS.name, slice(0, n_rows)),)


def _spans(
    session: RecordedSession, samples: Floats, protocol: ProtocolSettings
) -> tuple[Span, ...]:
    edges = [event for event in session.events if isinstance(event, BlockBegan | ProtocolFinished)]
    starts = np.searchsorted(samples, [event.sample for event in edges], "right").tolist()
    # The first block is logged only after the first update.
    stops = [*starts[1:], len(samples)]
    starts = [0, *starts[1:]]
    indexes = [event.index if isinstance(event, BlockBegan) else None for event in edges[1:]] + [
        None
    ]
    gaps = events_of(Gap, session.events)
    last_rows = np.searchsorted(samples, [gap.sample for gap in gaps], "right") - 1
    gaps_s = np.array([gap.n_missing for gap in gaps]) / session.sfreq
    spans = []
    for event, start, stop, next_index in zip(edges, starts, stops, indexes, strict=False):
        if isinstance(event, BlockBegan) and stop > start:
            index = event.index
            within = (start <= last_rows) & (last_rows < stop)
            if index >= len(protocol.periods):
                raise DataError(
                    f"{session.folder.name} has more blocks than its protocol. Restore its "
                    "session.json from a copy."
                )
            received_s = (samples[stop - 1] - samples[start]) / session.sfreq
            spare_s = max(protocol.periods[index].duration_s - received_s, 0.0)
            facts = index == next_index, min(float(gaps_s[within].sum()), spare_s)
            spans.append(Span(index, event.block_kind, event.name, slice(start, stop), *facts))
    return tuple(spans)
