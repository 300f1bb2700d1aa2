"""From a spec to a running session: find the stream, look at it, and build the pipeline."""

import gc
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.io.channels.mapping import ChannelMap, map_channels
from rtsource.io.recording import place_channels
from rtsource.lsl.discovery import Resolver
from rtsource.lsl.inlet import Inlet, StreamLostError
from rtsource.lsl.library import local_clock
from rtsource.lsl.markers import MarkerListener
from rtsource.pipeline.config import Config
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.marks import marked_channels
from rtsource.pipeline.plan import Plan, make_plan, read_models
from rtsource.pipeline.runner import Runner
from rtsource.pipeline.warm_up import dry_run
from rtsource.protocol.timeline import expand
from rtsource.session.blinding import Blinding
from rtsource.session.engine.connection import StreamConnection
from rtsource.session.engine.control import Control
from rtsource.session.engine.hub import Hub
from rtsource.session.engine.intake import Intake, Pull
from rtsource.session.engine.loop import POLL_S, Loop
from rtsource.session.engine.outlets import Outlets
from rtsource.session.engine.probe import has_seen_enough, judge_timing
from rtsource.session.engine.publisher import Publisher
from rtsource.session.engine.telemetry import Telemetry, imaging_stages
from rtsource.session.engine.worker import BackgroundWorker
from rtsource.session.link import publish_address
from rtsource.session.messages import Description, PhaseChange
from rtsource.session.recorded import SessionFacts, begin_recording
from rtsource.session.spec import SessionSpec

_SILENT_S = 2.0
_GIL_TURN_S = 0.0005  # the default lets another thread hold up a block for 5 ms


def run_session(
    run: str,
    spec: SessionSpec,
    blinding: Blinding | None,
    resolver: Resolver,
    control: Control,
    hub: Hub,
) -> str:
    """Run one session to its end, and return why it ended."""
    with ExitStack() as stack:
        loop, first_pulls = _Startup(run, spec, blinding, resolver, control, hub, stack).prepare()
        gc.freeze()
        sys.setswitchinterval(_GIL_TURN_S)
        return loop.run(first_pulls)


@dataclass
class _Startup:
    """The slow steps come before subscribing, so that the session begins on fresh samples."""

    _run: str
    _spec: SessionSpec
    _blinding: Blinding | None
    _resolver: Resolver
    _control: Control
    _hub: Hub
    _stack: ExitStack

    @property
    def _is_blinded(self) -> bool:
        return bool(self._blinding and self._blinding.blinded)

    def prepare(self) -> tuple[Loop, list[Pull]]:
        spec, stack = self._spec, self._stack
        self._config, self._models = spec.load_config(), read_models(spec.models)
        self._outlets: Outlets | None = None
        self._worker = stack.enter_context(closing(BackgroundWorker()))
        early = self._plan_meanwhile()
        inlet = self._connect()
        header = inlet.header
        namesakes = self._outlet_namesakes()
        markers = MarkerListener(self._resolver, header.name, self._config.stream.markers)
        stack.callback(markers.close)
        draft = self._draft(header, early.get(header))
        gc.collect()
        connection = stack.enter_context(closing(StreamConnection(self._resolver, inlet)))
        pulls = self._probe(connection)

        first_rows = np.concatenate([pull.rows for pull in pulls])
        channel_map = map_channels(header, spec.overrides, first_rows)
        _refuse(header, channel_map.errors)
        timing, remarks = judge_timing(pulls, channel_map, rate_was_given=spec.sfreq is not None)
        plan = self._final_plan(header, channel_map, remarks, draft)
        runner = self._runner(plan)
        self._worker.wait_until_ready()
        outputs = self._begin(header, runner, (*plan.problems, *namesakes))
        intake = Intake(channel_map.sfreq, timing, marked_channels(channel_map))
        return Loop(spec, self._control, connection, markers, intake, runner, *outputs), pulls

    def _plan_meanwhile(self) -> dict[Header, Plan]:
        """Plan for the stream in reach, in the second that a namesake of it has to answer."""
        with suppress(RtsourceError):
            for found in self._resolver.matching(self._spec.stream)[:1]:
                header = Inlet(found).header
                if not (channel_map := map_channels(header, self._spec.overrides)).errors:
                    return {header: self._plan(header, channel_map)}
        return {}

    def _connect(self) -> Inlet:
        spec = self._spec
        self._announce(f"Looking for stream {spec.stream!r}.")
        deadline = local_clock() + spec.wait_s
        while True:
            found = self._resolver.find(spec.stream, spec.wait_s)
            try:
                return Inlet(found)
            except StreamLostError:  # it died after answering, and may be starting again
                if local_clock() > deadline:
                    raise

    def _outlet_namesakes(self) -> list[Problem]:
        name = f"{self._spec.name}-feedback"
        hosts = [s.summary.host for s in self._resolver.streams() if s.summary.name == name]
        text = "The outlet {!r} exists already, on {}, so a client may get either. Use `name=`."
        return [Problem(severity="warning", text=text.format(name, host)) for host in hosts]

    def _draft(self, header: Header, early: Plan | None) -> Plan | None:
        """Plan from the header alone. Mistakes that the samples might cure can wait for them."""
        channel_map = map_channels(header, self._spec.overrides)
        if header.sample_format == "string" or channel_map.sfreq <= 0:
            _refuse(header, channel_map.errors)
        self._announce("Preparing the estimators.")
        with suppress(RtsourceError):
            if not channel_map.errors:
                plan = (early or self._plan(header, channel_map)).checked()
                # The worker loads the stages' work during the dry run.
                self._open_outlets(header, Runner(plan, self._worker).layout)
                dry_run(plan)
                self._worker.wait_until_ready()
                return plan
        return None

    def _probe(self, connection: StreamConnection) -> list[Pull]:
        spec, name = self._spec, connection.header.name
        sfreq = spec.sfreq or connection.header.sfreq
        pulls: list[Pull] = []
        began, last_heartbeat, said = local_clock(), 0.0, False
        while not has_seen_enough(pulls, sfreq, now := local_clock()):
            if isinstance(pull := connection.pull(POLL_S), Pull):
                pulls.append(pull)
            if self._outlets and now - last_heartbeat > POLL_S:
                self._outlets.send_heartbeat(last_heartbeat := local_clock())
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
        if not self._spec.preview:
            _refuse(header, errors)
        channel_map = channel_map.model_copy(update={"problems": (*channel_map.problems, *remarks)})
        same_cap = ("names", "kinds", "needs_reference")
        if draft and all(
            getattr(draft.channel_map, k) == getattr(channel_map, k) for k in same_cap
        ):
            return replace(draft, channel_map=self._placed(channel_map)[0])
        plan = self._plan(header, channel_map)
        if not (plan.errors and self._spec.preview):
            dry_run(plan.checked())
        return plan

    def _plan(self, header: Header, channel_map: ChannelMap) -> Plan:
        channel_map, positions = self._placed(channel_map)
        return make_plan(header.name, channel_map, positions, self._config, self._models)

    def _placed(self, channel_map: ChannelMap) -> tuple[ChannelMap, Mapping | None]:
        if (montage := self._spec.overrides.montage) is None:
            return channel_map, None
        positions, remarks = place_channels(channel_map.eeg_channels, montage)
        problems = (*channel_map.problems, *remarks)
        return channel_map.model_copy(update={"problems": problems}), positions

    def _runner(self, plan: Plan) -> Runner:
        if plan.errors:  # a preview still shows the signal, through the plainest pipeline
            plain = make_plan(plan.cap.name, plan.channel_map, plan.cap.positions, Config(), {})
            return Runner(plain.checked(), self._worker)
        blinding = self._blinding
        return Runner(plan, self._worker, blinding.make_controller if blinding else None)

    def _begin(
        self, header: Header, runner: Runner, problems: tuple[Problem, ...]
    ) -> tuple[Publisher, Telemetry]:
        spec, blinding, positions = self._spec, self._blinding, runner.plan.cap.positions
        self._open_outlets(header, runner.layout)
        self._control.began = True
        folder = writer = None
        if not spec.preview:
            facts = SessionFacts(header, spec.overrides, spec.models, spec.participant, spec.name)
            folder, writer = begin_recording(spec.out.absolute(), runner, facts, blinding)
            with suppress(OSError):  # with no cache folder it runs all the same, for its parent
                self._stack.callback(publish_address(self._hub.address, folder).unlink, True)
            if blinding:
                self._stack.callback(blinding.finish, folder)
            self._stack.callback(writer.close)
        description = Description(
            run=self._run,
            spec=spec,
            header=header,
            channel_map=runner.plan.channel_map,
            positions={name: tuple(at) for name, at in (positions or {}).items()} or None,
            protocol=self._config.name,
            blocks=tuple(expand(self._config.blocks)),
            trained=runner.plan.make_controller(runner.layout).trained,
            layout=runner.layout,
            problems=problems,
            cortex_maps=() if self._is_blinded else tuple(imaging_stages(runner)),
            folder=folder,
            blinded=self._is_blinded,
        )
        telemetry = Telemetry(self._hub, runner, description)
        return Publisher(self._outlets, writer, telemetry), telemetry

    def _open_outlets(self, header: Header, layout: Layout) -> None:
        if self._spec.preview or (self._outlets and self._outlets.layout == layout):
            return
        self._outlets = None  # closes the old ones before their names are taken again
        self._outlets = Outlets(
            self._spec.name,
            layout,
            self._config.osc,
            simulated=header.simulated,
            blinded=self._is_blinded,
        )

    def _announce(self, text: str) -> None:
        self._hub.announce(PhaseChange("starting", text))
        self._hub.flush()


def _refuse(header: Header, errors: list[str]) -> None:
    if errors:
        raise StreamError(f"Stream {header.name!r} cannot be used. {' '.join(errors)}")
