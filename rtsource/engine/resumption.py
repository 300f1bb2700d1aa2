"""Going on with a session that was cut off. A replay gives back all that its engine knew."""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rtsource._version import __version__
from rtsource.core.errors import ConfigError, DataError
from rtsource.core.event_catalogue import Opening, SenderNews, SessionResumed
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats
from rtsource.devices.board import Board
from rtsource.engine.assembly import Assembly
from rtsource.engine.dispatch import Dispatcher
from rtsource.engine.input.connection import Connection, StreamConnection
from rtsource.engine.input.device import DeviceConnection
from rtsource.engine.input.intake import Intake, StreamTiming
from rtsource.engine.input.lateness import LATE
from rtsource.engine.links.messages import PhaseChange
from rtsource.engine.loop import Loop
from rtsource.engine.record.recorded import record_update
from rtsource.engine.record.replay import missed_jobs, replay_session, session_config
from rtsource.engine.spec import SessionSpec
from rtsource.lsl.library import local_clock
from rtsource.pipeline.jobs import Handover
from rtsource.pipeline.replay import Replay
from rtsource.store.format import LOG_FILE
from rtsource.store.reader import RecordedSession, read_session
from rtsource.store.writer import SessionWriter, cut_torn_end

_SAME_CLOCK_S = 30.0
_TELL_EVERY_S = 0.1


class Source(Settings):
    """What the events ``start`` and ``resumed`` keep of the input, for the next engine.

    Attributes
    ----------
    ends_at_s
        The length at which the session ends, if it was given one.
    sender
        The facts of its connection.
    clock_shift
        What was added to the machine's clock to get the session's.
    """

    device: str | None = None
    timing: StreamTiming
    ends_at_s: float | None = None
    sender: dict[str, Any]
    clock_shift: float = 0.0

    @classmethod
    def of(cls, session: RecordedSession) -> "Source":
        """Return the newest that a log has."""
        fields: dict[str, Any] = {}
        for event in session.events:
            if isinstance(event, Opening):
                fields = {key: value for key, value in event.data.items() if key != "late"}
            elif isinstance(event, SenderNews) and fields:
                fields["sender"] = event.data
        if not (fields and session.n_samples):
            raise DataError(f"{session.folder.name} had not begun, so start a new session.")
        return cls(**fields)


def reopen(folder: Path, spec: SessionSpec) -> tuple[RecordedSession, SessionSpec]:
    """Return a session that can go on, and its options. The caller must hold its claim."""
    session = read_session(folder)
    record = session.record
    if (version := record.versions["rtsource"]) != __version__:
        raise DataError(f"Only rtsource {version} can go on with {folder.name}. Start a new one.")
    if session.ended_cleanly:
        raise ConfigError(f"{folder.name} has ended. Only a session that was cut off can go on.")
    if session.n_unbroken < session.n_samples:
        raise DataError(f"{folder.name} has lost samples, so it cannot go on. Start a new session.")
    header = record.header
    if spec.participant.casefold() not in ("", record.participant.casefold()):
        raise ConfigError(
            f"{folder.name} is not a session of {spec.participant}. Check which it is."
        )
    if (spec.stream or spec.device or header.name) not in (header.name, header.source_id):
        raise ConfigError(f"{folder.name} goes on only with its own stream, {header.name!r}.")
    size = (log := folder / LOG_FILE).stat().st_size
    cut_torn_end(folder, blinded=record.blinded)
    session = session if log.stat().st_size == size else read_session(folder)
    own: dict[str, Any] = {"participant": record.participant, "name": record.outlets}
    study = folder.parents[1] if record.study else None
    return session, replace(
        spec, **own, stream=header.name, models=session.model_paths, study=study
    )


@dataclass(kw_only=True)
class Resumption(Assembly):
    """It subscribes first, so that the samples of the replay's time are not lost too.

    ``is_restart`` says that the supervisor has followed the session so far, and knows its log.
    """

    session: RecordedSession
    is_restart: bool
    _told: str = ""

    def prepare(self) -> Loop:
        session = self.session
        source = Source.of(self.session)
        header = session.record.header
        config = session_config(session)
        connection = self.stack.enter_context(closing(self._connect(source)))
        markers = self.listen_for_markers(header, config, session.events)
        jobs = Handover(missed_jobs(session), self.worker)
        replay = replay_session(
            session, self.blinding, trust_code=self.spec.trust_code, worker=jobs
        )
        runner = replay.runner
        self.open_outlets(
            header, config, runner.layout, by_name=source.sender.get("by_name", False)
        )

        self.control.began = True
        stamps = session.stamps()
        shift = _clock_shift(session, stamps.item(0), stamps.item(-1), source.clock_shift)
        seal = self.blinding.seal if self.blinding and self.is_blinded else None
        writer = SessionWriter(session.folder, seal, n_samples=session.n_samples, clock_shift=shift)
        self._catch_up(replay, writer, stamps - shift)
        jobs.is_live = True
        self.worker.wait_until_ready()

        ends_at_s = source.ends_at_s
        if self.spec.seconds:
            ends_at_s = session.n_samples / session.sfreq + self.spec.seconds
        elif ends_at_s:
            left_s = max(ends_at_s - session.n_samples / session.sfreq, 0.001)
            self.spec = replace(self.spec, seconds=left_s)
        publisher, telemetry = self.outputs(header, runner, writer, runner.plan.problems)
        telemetry.catch_up(session, is_new=not self.is_restart)
        intake = Intake(session.sfreq, source.timing)
        intake.newest = stamps.item(-1) - shift
        source = source.model_copy(update={"ends_at_s": ends_at_s, "clock_shift": shift})
        resumed = SessionResumed("The session goes on where it was cut off.", **dict(source))
        return Loop(
            spec=self.spec,
            control=self.control,
            dispatcher=Dispatcher(self.hub, markers, writer, session.events),
            connection=connection,
            markers=markers,
            intake=intake,
            runner=runner,
            worker=self.worker,
            publisher=publisher,
            telemetry=telemetry,
            opening=[resumed, LATE],
        )

    def _connect(self, source: Source) -> Connection:
        header = self.session.record.header
        if source.device:
            board = Board(source.device, self.spec.address or header.source_id)
            return DeviceConnection(board, is_open=False)
        return StreamConnection(self.resolver, header, None, **source.sender)

    def _catch_up(self, replay: Replay, writer: SessionWriter, stamps: Floats) -> None:
        """Replay it all, and record the outputs of the last samples if the crash came between."""
        runner = replay.runner
        told = 0.0
        n_recorded = sum(map(len, self.session.rows()))
        logged = {(event.kind, event.sample) for event in self.session.events}
        for number, row in enumerate(replay.updates()):
            events = runner.take_events()
            if number >= n_recorded:
                record_update(writer, row, stamps.item(row.sample - 1), published=False)
                for event in events:
                    if event.sample == row.sample and (event.kind, event.sample) not in logged:
                        writer.add_event(event)
            if (now := local_clock()) > told + _TELL_EVERY_S:
                told = now
                self._tell(row.sample / replay.n_samples)
        runner.take_events()

    def _tell(self, done: float) -> None:
        if self.outlets:
            self.outlets.send_heartbeat(local_clock())
        text = f"Going through the session so far: {int(done * 10) / 10:.0%}."
        if text != self._told:
            self._told = text
            self.hub.announce(PhaseChange("stalled" if self.is_restart else "starting", text))
            self.hub.flush()


def _clock_shift(session: RecordedSession, first: float, last: float, shift: float) -> float:
    """Return the shift that the session had, unless the machine's clock has started afresh."""
    began = datetime.fromisoformat(session.record.started).timestamp()
    expected = first + time.time() - began
    now = local_clock()
    is_same_clock = now + shift > last and abs(now + shift - expected) < _SAME_CLOCK_S
    return shift if is_same_clock else max(expected, last + 1) - now
