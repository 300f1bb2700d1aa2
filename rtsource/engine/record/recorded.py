"""A runner whose every input and output goes into a session folder."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path

from rtsource._version import __version__
from rtsource.core.event_catalogue import SessionEnded
from rtsource.core.events import Event
from rtsource.core.header import Header, Overrides
from rtsource.core.signal import Floats, Samples
from rtsource.engine.blinding import Blinding, seals_of
from rtsource.pipeline.runner import Row, Runner
from rtsource.store.format import SessionRecord
from rtsource.store.writer import SessionWriter, create_session

_LIBRARIES = ("numpy", "scipy", "numba", "pylsl", "mne")


@dataclass(frozen=True)
class SessionFacts:
    """What a session's record holds beside its plan."""

    header: Header
    overrides: Overrides = field(default_factory=Overrides)
    models: Mapping[str, Path] = field(default_factory=dict)
    participant: str = ""
    outlets: str = ""
    recording: str = ""


def begin_recording(
    out: Path, runner: Runner, facts: SessionFacts, blinding: Blinding | None = None
) -> tuple[Path, SessionWriter]:
    """Make a new session folder in ``out`` for this runner, and start its writer."""
    plan = runner.plan
    positions = {name: tuple(at) for name, at in (plan.cap.positions or {}).items()}
    record = SessionRecord(
        started=datetime.now().astimezone().isoformat(timespec="milliseconds"),
        participant=facts.participant,
        versions={
            "rtsource": __version__,
            "python": platform.python_version(),
            "platform": platform.platform(),
            **{name: version(name) for name in _LIBRARIES},
        },
        header=facts.header,
        overrides=facts.overrides,
        channel_map=plan.channel_map,
        positions=positions or None,
        config=plan.config.model_dump(mode="json"),
        layout=runner.layout.model_dump(mode="json"),
        models={kind: f"{kind}.npz" for kind in facts.models},
        outlets=facts.outlets,
        recording=facts.recording,
        study=dict(blinding.facts) if blinding else None,
    )
    create = partial(create_session, out, record, facts.models)
    folder = blinding.begin(create) if blinding else create()
    return folder, SessionWriter(folder, seals_of(blinding))


def record_update(writer: SessionWriter, update: Row, stamp: float, published: bool) -> None:
    """Record one update, with the stamp of the newest sample that it used."""
    fixed = (update.sample, stamp, published, *update.feedback, update.valid)
    writer.add_row(fixed, update.features)


class OfflineSession:
    """A session that is fed from memory, as fast as it can go. Nothing is published."""

    def __init__(
        self, out: Path, runner: Runner, facts: SessionFacts, blinding: Blinding | None = None
    ) -> None:
        self.runner = runner
        self._events: list[Event] = []
        self.folder, self._writer = begin_recording(out, runner, facts, blinding)

    def push(self, rows: Samples, stamps: Floats) -> list[Row]:
        """Record and process rows of all columns, and return their updates."""
        self._writer.wait_for_room()
        self._writer.add_samples(rows, stamps, stamps)
        first = self.runner.n_received
        return [self._record(u, stamps[u.sample - first - 1]) for u in self.runner.push(rows)]

    def apply(self, event: Event, stamp: float) -> list[Row]:
        """Record an event, and act on it. ``stamp`` is that of the newest sample."""
        updates = [self._record(update, stamp) for update in self.runner.apply(event)]
        self._record_events()
        return updates

    def take_events(self) -> list[Event]:
        """Return, and forget, the events that were recorded since the last call."""
        events = self._events
        self._events = []
        return events

    def close(self, reason: str = "The session ended.") -> None:
        """End the session, and wait until it is on disk."""
        self.apply(SessionEnded(reason), 0.0)
        self._writer.close()

    def _record(self, update: Row, stamp: float) -> Row:
        self._record_events()
        record_update(self._writer, update, stamp, published=True)
        return update

    def _record_events(self) -> None:
        for event in self.runner.take_events():
            self._writer.add_event(event)
            self._events.append(event)
