"""From a spec to a running session: find the stream, look at it, and build the pipeline."""

import gc
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.event_catalogue import SessionStarted
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.devices.board import Board
from rtsource.engine.assembly import Assembly
from rtsource.engine.input.connection import Connection, StreamConnection
from rtsource.engine.input.device import DeviceConnection
from rtsource.engine.input.intake import Intake, Pull
from rtsource.engine.input.probe import has_seen_enough, judge_timing, take_backlog
from rtsource.engine.links.messages import PhaseChange
from rtsource.engine.loop import POLL_S, Loop
from rtsource.engine.output.heartbeats import sending_heartbeats
from rtsource.engine.record.recorded import SessionFacts, begin_recording
from rtsource.engine.sitting.amplifier import Amplifier, is_made_up
from rtsource.engine.sitting.limits import Source
from rtsource.engine.sitting.measured_loop import load_loop
from rtsource.io.channels.mapping import ChannelMap, map_channels
from rtsource.io.recording import place_channels
from rtsource.lsl.inlet import Inlet, StreamLostError
from rtsource.lsl.library import local_clock
from rtsource.pipeline.marks import marked_channels
from rtsource.pipeline.plan import Plan, make_plan, read_models
from rtsource.pipeline.runner import Runner
from rtsource.pipeline.warm_up import dry_run
from rtsource.store.reader import read_record
from rtsource.store.writer import SessionWriter

_SILENT_S = 2.0


@dataclass(kw_only=True)
class Startup(Assembly):
    """The slow steps come before subscribing, so that the session begins on fresh samples.

    If it ``subscribes_early``, the last of the samples that arrive during those steps fill the
    features' windows, and feedback begins a second sooner. The others are dropped. So this is only
    for a stream that is known to run anyway: a player that waits for a client would lose its start.
    """

    subscribes_early: bool = False
    _sure_at: float | None = None  # until then, a namesake of the stream may yet answer

    def prepare(self) -> Loop:
        try:
            return self._prepare()
        except RtsourceError:
            self._confirm_stream()  # the fault may lie only with the wrong one of two streams
            raise

    def _prepare(self) -> Loop:
        spec = self.spec
        self._config = spec.load_config()
        self._models = read_models(spec.models)
        board = None
        if spec.device:
            board = Board(spec.device, spec.address, spec.device_settings or ())
        sender = board or self._connect()
        header = sender.header
        self._claim_amplifier(sender)
        self._by_name = isinstance(sender, Inlet) and sender.summary.name == spec.stream
        markers = self.listen_for_markers(header, self._config)
        if self.subscribes_early and isinstance(sender, Inlet):
            sender.open()
        draft = self._draft(header)
        with sending_heartbeats(self.outlets):
            draft = self._tried_out(draft)
            gc.collect()
            connection = self.stack.enter_context(closing(self._subscribe(sender)))
            backlog = take_backlog(connection) if self.subscribes_early else []
            pulls = self._probe(connection, backlog)
            self._confirm_stream()
        remarks = self._outlet_namesakes()
        if board:
            remarks += board.problems(has_labels=bool(spec.labels))

        first_rows = np.concatenate([pull.rows for pull in pulls])
        channel_map = map_channels(header, spec.overrides, first_rows)
        _refuse(header, channel_map.errors)
        timing, doubts = judge_timing(
            pulls,
            channel_map,
            rate_was_given=spec.sfreq is not None,
            stated_counter=board.counter if board else None,
        )
        plan = self._final_plan(header, channel_map, doubts, draft)
        runner = self._runner(plan)
        self.worker.wait_until_ready()
        self.open_outlets(header, self._config, runner.layout, by_name=self._by_name)
        self.control.began = True
        writer = None
        if not spec.preview:
            writer = self._record(header, runner)
        # The plan and the channel map may both have a problem, which is listed once.
        problems = dict.fromkeys((*plan.problems, *plan.channel_map.problems, *remarks))
        intake = Intake(channel_map.sfreq, timing, marked_channels(channel_map))
        source = Source(
            device=spec.device, timing=timing, ends_at_s=spec.seconds, sender=dict(connection.facts)
        )
        # The samples by which the stream was judged are old by now, so it begins late.
        start = SessionStarted("The session began.", late=True, **dict(source))
        loop = self.assemble(
            connection=connection,
            markers=markers,
            intake=intake,
            runner=runner,
            writer=writer,
            problems=[*problems],
            opening=[start],
            first_pulls=pulls,
        )
        backlog_s = sum(len(pull.stamps) for pull in backlog) / channel_map.sfreq
        loop.ending.count_from(local_clock() - pulls[0].arrival + backlog_s)
        return loop

    def _claim_amplifier(self, sender: Inlet | Board) -> None:
        """Refuse an amplifier that another session records. A preview may look at any."""
        if self.spec.preview or is_made_up(sender.header, self.spec.device):
            return
        uid = sender.summary.uid if isinstance(sender, Inlet) else ""
        self.claim.take(Amplifier.of(sender.header, uid))

    def _subscribe(self, sender: Inlet | Board) -> Connection:
        if isinstance(sender, Inlet):
            return StreamConnection(
                self.resolver,
                sender.header,
                sender,
                uid=sender.summary.uid,
                by_name=self._by_name,
                admit=self.admit,
            )
        self._announce(f"Connecting to the device {sender.header.name}.")
        sender.open()
        return DeviceConnection(sender, is_open=True)

    def _record(self, header: Header, runner: Runner) -> SessionWriter:
        spec = self.spec
        facts = SessionFacts(
            header,
            overrides=spec.overrides,
            models=spec.models,
            participant=spec.participant,
            outlets=spec.name,
        )
        folder, writer = begin_recording(spec.out.absolute(), runner, facts, self.blinding)
        self.sign(read_record(folder))
        return writer

    def _connect(self) -> Inlet:
        spec = self.spec
        self._announce(f"Looking for stream {spec.stream!r}.")
        deadline = local_clock() + spec.wait_s
        while True:
            found, sure_at = self.resolver.find(spec.stream, spec.wait_s)
            self._sure_at = sure_at if sure_at > time.monotonic() else None
            try:
                return Inlet(found)
            except StreamLostError:  # it died after answering, and may be starting again
                if local_clock() > deadline:
                    raise

    def _confirm_stream(self) -> None:
        """Refuse a name that two streams have, unless that was already ruled out."""
        sure_at = self._sure_at
        self._sure_at = None
        if sure_at is not None:
            self.resolver.confirm(self.spec.stream, sure_at)

    def _outlet_namesakes(self) -> list[Problem]:
        name = f"{self.spec.name}-feedback"
        streams = (found.summary for found in self.resolver.streams())
        hosts = [s.host for s in streams if s.name == name and s.uid not in self.own_outlets]
        text = "The outlet {!r} exists already, on {}, so a client may pick either. Use `name=`."
        return [Problem(severity="warning", text=text.format(name, host)) for host in hosts]

    def _draft(self, header: Header) -> Plan | None:
        """Plan from the header alone. Mistakes that the samples might cure can wait for them."""
        channel_map = map_channels(header, self.spec.overrides)
        if header.sample_format == "string" or channel_map.sfreq <= 0:
            _refuse(header, channel_map.errors)
        self._announce("Preparing the estimators.")
        with suppress(RtsourceError):
            if not channel_map.errors:
                plan = self._plan(header, channel_map).checked()
                assert plan.layout
                self.open_outlets(header, self._config, plan.layout, by_name=self._by_name)
                return plan
        return None

    def _tried_out(self, draft: Plan | None) -> Plan | None:
        """Try the draft out on noise, and return it. If that fails, return None."""
        if draft is None:
            return None
        try:
            dry_run(draft, live_worker=self.worker)
        except RtsourceError:
            return None
        self.worker.wait_until_ready()
        return draft

    def _probe(self, connection: Connection, backlog: Sequence[Pull]) -> list[Pull]:
        spec = self.spec
        name = connection.header.name
        sfreq = spec.sfreq or connection.header.sfreq
        pulls = list(backlog)
        began = local_clock()
        said = False
        while not has_seen_enough(pulls, sfreq, local_clock()):
            pull = connection.pull(POLL_S)
            if isinstance(pull, Pull):
                pulls.append(pull)
            now = local_clock()
            if not pulls and now - began > (spec.seconds or np.inf):
                raise StreamError(
                    f"Stream {name!r} sent no samples in {spec.seconds:g} s. "
                    "Start the acquisition in the amplifier's program."
                )
            if not pulls and not said and now - began > _SILENT_S:
                said = True
                self._announce(f"Stream {name!r} is silent. Waiting for its first samples.")
        return pulls

    def _final_plan(
        self, header: Header, channel_map: ChannelMap, remarks: list[Problem], draft: Plan | None
    ) -> Plan:
        errors = [problem.text for problem in remarks if problem.severity == "error"]
        if not self.spec.preview:
            _refuse(header, errors)
        channel_map = channel_map.model_copy(update={"problems": (*channel_map.problems, *remarks)})
        if draft and _is_same_cap(draft.channel_map, channel_map):
            placed, _ = self._placed(channel_map)
            return replace(draft, channel_map=placed)
        plan = self._plan(header, channel_map)
        if not (plan.errors and self.spec.preview):
            dry_run(plan.checked())
        return plan

    def _plan(self, header: Header, channel_map: ChannelMap) -> Plan:
        channel_map, positions = self._placed(channel_map)
        config = self._config.model_copy(update={"loop": load_loop(header)})
        return make_plan(header.name, channel_map, positions, config, self._models)

    def _placed(self, channel_map: ChannelMap) -> tuple[ChannelMap, Mapping | None]:
        montage = self.spec.overrides.montage
        if montage is None:
            return channel_map, None
        positions, remarks = place_channels(channel_map.eeg_channels, montage)
        problems = (*channel_map.problems, *remarks)
        return channel_map.model_copy(update={"problems": problems}), positions

    def _runner(self, plan: Plan) -> Runner:
        if plan.errors:  # a preview still shows the signal, through the plainest pipeline
            plain = make_plan(plan.cap.name, plan.channel_map, plan.cap.positions, Config(), {})
            return Runner(plain.checked(), self.jobs)
        blinding = self.blinding
        return Runner(plan, self.jobs, blinding.make_controller if blinding else None)

    def _announce(self, text: str) -> None:
        self.hub.announce(PhaseChange("starting", text))
        self.hub.flush()


def _is_same_cap(first: ChannelMap, second: ChannelMap) -> bool:
    """Return whether a plan that was made for one serves the other too."""
    return (
        first.names == second.names
        and first.kinds == second.kinds
        and first.needs_reference == second.needs_reference
    )


def _refuse(header: Header, errors: list[str]) -> None:
    if errors:
        raise StreamError(f"Stream {header.name!r} cannot be used. {' '.join(errors)}")
