"""Going on with a session that was cut off. A replay gives back all that its engine knew."""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from rtsource.core.errors import ConfigError, StreamError, list_some
from rtsource.core.event_catalogue import SessionResumed
from rtsource.engine.assembly import Assembly
from rtsource.engine.blinding import seals_of
from rtsource.engine.input.connection import Connection, StreamConnection
from rtsource.engine.input.device import DeviceConnection
from rtsource.engine.input.intake import Intake
from rtsource.engine.input.lateness import LATE
from rtsource.engine.links.messages import PhaseChange
from rtsource.engine.loop import Loop
from rtsource.engine.record.recorded import record_update
from rtsource.engine.record.replay import missed_jobs, replay_session, session_config
from rtsource.engine.sitting.amplifier import Amplifier, check_nobody_since, is_made_up
from rtsource.engine.sitting.limits import (
    Source,
    began_at,
    check_cut_off,
    check_same_sitting,
    check_version,
    seconds_away,
)
from rtsource.lsl.library import local_clock
from rtsource.pipeline.jobs import Handover
from rtsource.pipeline.replay import Replay
from rtsource.store.bookmark import Bookmark, SessionTail, cut_torn_end
from rtsource.store.claim import claim_folder
from rtsource.store.format import SessionRecord, person_key
from rtsource.store.log_file import AWAY_PATIENCE_S
from rtsource.store.reader import is_session, read_record
from rtsource.store.writer import SessionWriter

_SAME_CLOCK_S = 30.0
_TELL_EVERY_S = 0.1
_LOOK_S = 0.05


@dataclass(frozen=True)
class Reopened:
    """A session that may go on, with the lock that makes this process its only writer."""

    session: SessionTail
    end: Bookmark
    claim: FileLock


def reopen(folder: Path, participant: str, *, is_restart: bool) -> Reopened:
    """Return a session that can go on, or raise an error that says why it cannot.

    ``participant`` is whose session the operator takes it for, if they have said.
    """
    deadline = time.monotonic() + AWAY_PATIENCE_S
    while is_restart and not is_session(folder) and time.monotonic() < deadline:
        time.sleep(_LOOK_S)
    record = read_record(folder)
    check_version(folder, record)
    if person_key(participant) not in ("", person_key(record.participant)):
        raise ConfigError(f"{folder.name} is not a session of {participant}. Check which it is.")
    claim = claim_folder(folder)
    try:
        start = Bookmark()
        session = SessionTail(folder, start)
        check_cut_off(session)
        if not is_restart:  # a supervisor has been with the session all along
            check_same_sitting(session, session.end)
        if cut_torn_end(folder, start, blinded=record.blinded):
            session = SessionTail(folder, start)
    except BaseException:
        claim.release()
        raise
    return Reopened(session, session.end, claim)


@dataclass(kw_only=True)
class Resumption(Assembly):
    """It subscribes first, so that the samples of the replay's time are not lost too.

    ``is_restart`` says that the supervisor has followed the session so far, and knows its log.
    """

    reopened: Reopened
    is_restart: bool
    _told: str = ""

    def prepare(self) -> Loop:
        session = self.reopened.session
        end = self.reopened.end
        record = session.record
        header = record.header
        source = Source.of(session)
        config = session_config(session)
        connection = self.stack.enter_context(closing(self._connect(source)))
        self._adopt_options(source)
        markers = self.listen_for_markers(header, config, session.events)
        jobs = Handover(missed_jobs(session), self.worker)
        replay = replay_session(
            session, self.blinding, trust_code=self.spec.trust_code, worker=jobs
        )
        runner = replay.runner

        # Up to here, a refusal or a stop has left the session and its study as they were.
        self.control.began = True
        if self.blinding:
            self.blinding.rejoin(session.folder)
        by_name = source.sender.get("by_name", False)
        self.open_outlets(header, config, runner.layout, by_name=by_name)
        shift = _clock_shift(record, end, source.clock_shift)
        writer = SessionWriter(
            session.folder,
            seals_of(self.blinding),
            claim=self.reopened.claim,
            end=end,
            clock_shift=shift,
        )
        self._catch_up(replay, writer, shift)
        jobs.is_live = True
        self.worker.wait_until_ready()

        intake = Intake(session.sfreq, source.timing)
        intake.newest = end.last_stamp - shift
        ends_at_s = None
        if self.spec.seconds:
            ends_at_s = session.n_samples / session.sfreq + self.spec.seconds
        source = source.model_copy(update={"ends_at_s": ends_at_s, "clock_shift": shift})
        resumed = SessionResumed(
            "The session goes on where it was cut off.",
            away_s=max(seconds_away(record, end), 0.0),
            is_restart=self.is_restart,
            **dict(source),
        )
        return self.assemble(
            connection=connection,
            markers=markers,
            intake=intake,
            runner=runner,
            writer=writer,
            problems=runner.plan.problems,
            opening=[resumed, LATE],
            past=session,
        )

    def _adopt_options(self, source: Source) -> None:
        """Take the options that the session began with, and what is left of its length."""
        session = self.reopened.session
        record = session.record
        seconds = self.spec.seconds
        if not seconds and source.ends_at_s:
            seconds = max(source.ends_at_s - session.n_samples / session.sfreq, 0.001)
        self.spec = replace(
            self.spec,
            stream=record.header.name,
            participant=record.participant,
            name=record.outlets,
            models=session.model_paths,
            study=session.folder.parents[1] if record.study else None,
            seconds=seconds,
        )

    def _connect(self, source: Source) -> Connection:
        record = self.reopened.session.record
        header = record.header
        amplifier = source.amplifier(record)
        named = self.spec.stream or self.spec.device or header.name
        if named not in (header.name, amplifier.source_id):
            amplifier = self._renamed(amplifier, named, source)
        elif not (self.is_restart or source.device):
            self._refuse_stand_ins(amplifier)
        if not is_made_up(header, source.device):
            self.claim.take(amplifier)
            check_nobody_since(amplifier, record.id, began_at(record), is_same_outlet=True)
            self.sign(record)
        if source.device:
            return DeviceConnection.again(source.device, self.spec.address, **source.sender)
        sender: dict[str, Any] = {**source.sender, "source_id": amplifier.source_id}
        return StreamConnection(
            self.resolver,
            header,
            None,
            admit=self.admit,
            insists_on_source_id=not self.is_restart,
            **sender,
        )

    def _namesakes(self, name: str) -> list[Amplifier]:
        """Return the signals of this name that are in reach."""
        while not self.resolver.is_settled:
            time.sleep(_LOOK_S)
        streams = (found.summary for found in self.resolver.matching(name))
        return [Amplifier(s.host, s.name.strip(), s.source_id.strip(), s.uid) for s in streams]

    def _refuse_stand_ins(self, own: Amplifier) -> None:
        """Refuse at once if only other amplifiers have its name. With none, the session waits."""
        namesakes = self._namesakes(own.name)
        if not namesakes or any(each.lasting_key == own.lasting_key for each in namesakes):
            return
        others = list_some([f"{each.source_id!r} on {each.host}" for each in namesakes])
        raise StreamError(
            f"The session's amplifier is {own.source_id!r} on {own.host}, but the stream "
            f"{own.name!r} now comes from {others}, and is refused. Connect the same amplifier, or "
            "start a new session. If it is the same, and its program gives it a new source_id at "
            f"every start, say so with `stream={namesakes[0].source_id}`."
        )

    def _renamed(self, own: Amplifier, named: str, source: Source) -> Amplifier:
        """Return the stream that the operator vouches for, whose ``source_id`` has changed."""
        if source.sender.get("by_name"):
            for each in self._namesakes(own.name):
                if each.host == own.host and named in (each.source_id, each.uid):
                    return each
        folder = self.reopened.session.folder
        raise ConfigError(f"{folder.name} goes on only with its own stream, {own.name!r}.")

    def _catch_up(self, replay: Replay, writer: SessionWriter, shift: float) -> None:
        """Replay it all, and record the outputs of the last samples if the crash came between."""
        session = self.reopened.session
        runner = replay.runner
        stamps = session.stamps()
        told = 0.0
        n_recorded = sum(map(len, session.rows()))
        logged = {(event.kind, event.sample) for event in session.events}
        for number, row in enumerate(replay.updates()):
            events = runner.take_events()
            if number >= n_recorded:
                stamp = session.stamp_of(row.sample - 1, stamps) - shift
                record_update(writer, row, stamp, published=False)
                for event in events:
                    if event.sample == row.sample and (event.kind, event.sample) not in logged:
                        writer.add_event(event)
            now = local_clock()
            if now > told + _TELL_EVERY_S:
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


def _clock_shift(record: SessionRecord, end: Bookmark, shift: float) -> float:
    """Return the shift that the session had, unless the machine's clock has started afresh."""
    expected = end.last_stamp + seconds_away(record, end)
    now = local_clock()
    is_same_clock = now + shift > end.last_stamp and abs(now + shift - expected) < _SAME_CLOCK_S
    if is_same_clock:
        return shift
    return max(expected, end.last_stamp + 1) - now
