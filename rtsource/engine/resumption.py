"""Going on with a session that was cut off. Its record gives back all that its engine knew."""

import logging
import time
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from rtsource.config.schema import Config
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
from rtsource.engine.output.tally import Tally
from rtsource.engine.record.replay import session_config, session_runner
from rtsource.engine.restart.reopening import CaughtUp, Reopened, catch_up
from rtsource.engine.sitting.amplifier import Amplifier, check_nobody_since, is_made_up
from rtsource.engine.sitting.limits import (
    Source,
    began_at,
    describe_time,
    seconds_away,
)
from rtsource.lsl.library import local_clock
from rtsource.pipeline.runner import Runner
from rtsource.store.bookmark import Bookmark
from rtsource.store.format import SessionRecord
from rtsource.store.writer import SessionWriter

_log = logging.getLogger(__name__)
_SAME_CLOCK_S = 30.0
_TELL_EVERY_S = 0.1
_ANNOUNCE_EVERY_S = 5.0
_LOOK_S = 0.05


@dataclass(kw_only=True)
class Resumption(Assembly):
    """It subscribes first, so that the samples of the replay's time are not lost too.

    ``is_restart`` says that the supervisor has followed the session so far, and knows its log.
    """

    reopened: Reopened
    is_restart: bool
    _tally: Tally | None = None
    _told: str = ""
    _told_at: float = 0.0
    _announced_at: float = 0.0

    def prepare(self) -> Loop:
        record = self.reopened.session.record
        end = self.reopened.end
        source = Source.of(self.reopened.session)
        config = session_config(self.reopened.session)
        connection = self.stack.enter_context(closing(self._connect(source)))
        self._adopt_options(source)
        markers = self.listen_for_markers(record.header, config, self.reopened.session.events)
        runner = self._restored_runner(config) or self._fresh_runner()

        # Up to here, a refusal or a stop has left the session and its study as they were.
        self.control.began = True
        if self.blinding:
            self.blinding.rejoin(self.reopened.session.folder)
        by_name = source.sender.get("by_name", False)
        self.open_outlets(record.header, config, runner.layout, by_name=by_name)
        caught_up = self._catch_up(runner)
        runner = caught_up.runner
        session = self.reopened.session
        shift = source.clock_shift
        if not self.is_restart:  # the machine may have been restarted too
            shift = _clock_shift(record, end, shift)
        writer = SessionWriter(
            session.folder,
            seals_of(self.blinding),
            claim=self.reopened.claim,
            end=end,
            clock_shift=shift,
        )
        caught_up.complete_record(session, writer, shift)
        if self.blinding:
            self.blinding.use_controller(runner.controller)
        # A participant is waiting after a restart, so an estimator's first jobs may be missed.
        self.worker.wait_until_ready(only_code=self.is_restart)

        intake = Intake(session.sfreq, source.timing)
        intake.newest = end.last_stamp - shift
        ends_at_s = None
        if self.spec.seconds:
            ends_at_s = session.n_samples / session.sfreq + self.spec.seconds
        source = source.model_copy(update={"ends_at_s": ends_at_s, "clock_shift": shift})
        away_s = max(local_clock() + shift - end.last_stamp, 0.0)
        resumed = SessionResumed(
            f"The session goes on where it was cut off, {describe_time(away_s)} ago.",
            away_s=away_s,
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
            tally=self._tally,
        )

    def _adopt_options(self, source: Source) -> None:
        """Take the options that the session began with, and what is left of its length."""
        session = self.reopened.session
        record = session.record
        seconds = self.spec.seconds
        if not seconds and source.ends_at_s:
            seconds = max(source.ends_at_s - session.n_samples / session.sfreq, 0.001)
        study = None
        if record.study:
            study = self.spec.study or session.folder.parents[1]
        self.spec = replace(
            self.spec,
            stream=record.header.name,
            participant=record.participant,
            name=record.outlets,
            models=session.model_paths,
            study=study,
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

    def _restored_runner(self, config: Config) -> Runner | None:
        """Return the runner of the checkpoint, if there is one that can be used."""
        checkpoint = self.reopened.checkpoint
        if checkpoint is None:
            return None
        config = config.trusting(self.spec.trust_code)
        if not config.may_run_code:
            self.reopened = self.reopened.without_checkpoint()
            return None  # planning afresh refuses it, with the cure
        try:
            state = checkpoint.restore(config, self.jobs)
        except Exception as error:  # noqa: BLE001 - the record alone always suffices
            self._give_up_checkpoint(error)
            return None
        self._tally = state.tally
        return state.runner

    def _give_up_checkpoint(self, error: Exception) -> None:
        _log.warning("The checkpoint is of no use, so the whole session is replayed: %s", error)
        self.reopened = self.reopened.without_checkpoint()
        self._tally = None

    def _fresh_runner(self) -> Runner:
        return session_runner(
            self.reopened.session,
            self.blinding,
            self.jobs,
            trust_code=self.spec.trust_code,
            tries_code=not self.is_restart,
        )

    def _catch_up(self, runner: Runner) -> CaughtUp:
        if self.reopened.checkpoint:
            try:
                return catch_up(self.reopened, runner, self.jobs, self._tell_progress)
            except Exception as error:  # noqa: BLE001 - the record alone always suffices
                self._give_up_checkpoint(error)
                runner = self._fresh_runner()
        return catch_up(self.reopened, runner, self.jobs, self._tell_progress)

    def _tell_progress(self, done: float) -> None:
        """Show the supervisor and the outlets' clients that the engine lives."""
        if local_clock() < self._told_at + _TELL_EVERY_S:
            return
        self._told_at = local_clock()
        if self.outlets:
            self.outlets.send_heartbeat(local_clock())
        text = f"Going through the session so far: {int(done * 10) / 10:.0%}."
        # Even a session that takes long to replay must not be killed as silent.
        if text != self._told or self._told_at > self._announced_at + _ANNOUNCE_EVERY_S:
            self._told = text
            self._announced_at = self._told_at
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
