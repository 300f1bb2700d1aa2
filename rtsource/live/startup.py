"""From a request to a running session: find the stream, look at it, and build the pipeline."""

import gc
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.core.errors import RtsourceError, StreamError
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.head.electrodes import FEWEST_ELECTRODES
from rtsource.io.channel_map import ChannelMap, map_channels
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import place_channels
from rtsource.live.intake import Intake, Pull
from rtsource.live.loop import POLL_S, Loop
from rtsource.live.messages import Description, PhaseChange
from rtsource.live.orders import Orders
from rtsource.live.outlets import Outlets
from rtsource.live.probe import has_seen_enough, judge_timing
from rtsource.live.reporter import Reporter
from rtsource.live.request import SessionRequest
from rtsource.live.source import Source
from rtsource.live.telemetry import Sender
from rtsource.live.worker import WorkerJobs
from rtsource.lsl.discovery import Lookout
from rtsource.lsl.inlet import Inlet, StreamLostError
from rtsource.lsl.library import local_clock
from rtsource.lsl.markers import MarkerListener
from rtsource.pipeline.blinding import Blinding
from rtsource.pipeline.config import Config
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan, make_plan, read_models
from rtsource.pipeline.recorded import SessionFacts, begin_recording
from rtsource.pipeline.rehearsal import rehearse
from rtsource.pipeline.runner import Runner

_SILENT_S = 2.0
_GIL_TURN_S = 0.0005  # the default lets another thread hold up a block for 5 ms


def run_session(request: SessionRequest, lookout: Lookout, orders: Orders, sender: Sender) -> str:
    """Run one session to its end, and return why it ended."""
    with ExitStack() as stack:
        loop = _Startup(request, lookout, orders, sender, stack).prepare()
        gc.collect()
        gc.freeze()
        sys.setswitchinterval(_GIL_TURN_S)
        return loop.run()


class _Startup:
    """The slow steps come before subscribing, so that the session begins on fresh samples."""

    def __init__(
        self,
        request: SessionRequest,
        lookout: Lookout,
        orders: Orders,
        sender: Sender,
        stack: ExitStack,
    ) -> None:
        self._lookout = lookout
        self._blinding: Blinding | None = None
        self._finish: Callable[[Path], None] = lambda folder: None
        if request.study:
            from rtsource.live.study import join_study

            request, blinding, self._finish = join_study(request)
            # A preview shows true features, which beside a sham controller would give the arm away.
            self._blinding = None if request.preview else blinding
        self._request, self._orders, self._sender, self._stack = request, orders, sender, stack
        self._models: Mapping[str, ModelFile] = read_models(request.models)
        self._outlets: Outlets | None = None
        self._jobs = WorkerJobs()
        stack.callback(self._jobs.close)

    def prepare(self) -> Loop:
        request = self._request
        inlet = self._connect()
        header = inlet.header
        namesakes = self._outlet_namesakes()
        markers = MarkerListener(self._lookout, header.name, request.config.stream.markers)
        self._stack.callback(markers.close)
        draft = self._draft(header)
        source = Source(self._lookout, inlet)
        self._stack.callback(source.close)
        pulls = self._probe(source)

        first_rows = np.concatenate([pull.rows for pull in pulls])
        channel_map = map_channels(header, request.overrides, first_rows)
        _refuse(header, channel_map.errors)
        rate_was_given = request.overrides.sfreq is not None
        habits, timing = judge_timing(pulls, channel_map, rate_was_given=rate_was_given)
        plan = self._final_plan(header, channel_map, timing, draft)
        runner = self._runner(plan)
        self._jobs.wait_until_ready()
        reporter = self._begin(header, runner, (*plan.problems, *namesakes))
        intake = Intake(channel_map.sfreq, habits)
        return Loop(request, self._orders, source, intake, markers, runner, reporter, pulls)

    def _connect(self) -> Inlet:
        request = self._request
        self._announce(f"Looking for stream {request.stream!r}.")
        deadline = local_clock() + request.wait_s
        while True:
            found = self._lookout.find(request.stream, request.wait_s)
            try:
                return Inlet(found)
            except StreamLostError:  # it died after answering, and may be starting again
                if local_clock() > deadline:
                    raise

    def _outlet_namesakes(self) -> list[Problem]:
        name = f"{self._request.name}-feedback"
        hosts = [s.summary.host for s in self._lookout.streams() if s.summary.name == name]
        text = "The outlet {!r} exists already, on {}, so a client may get either. Use --name."
        return [Problem(severity="warning", text=text.format(name, host)) for host in hosts]

    def _draft(self, header: Header) -> Plan | None:
        """Plan from the header alone. Mistakes that the samples might cure can wait for them."""
        channel_map = map_channels(header, self._request.overrides)
        if header.sample_format == "string" or channel_map.sfreq <= 0:
            _refuse(header, channel_map.errors)
        self._announce("Preparing the estimators.")
        has_sources = "sources" not in self._request.config.skip
        if has_sources and len(channel_map.eeg_channels) >= FEWEST_ELECTRODES:
            self._jobs.open()
        with suppress(RtsourceError):
            if not channel_map.errors:
                plan = self._plan(header, channel_map).checked()
                plan.wire(self._jobs)  # the worker loads the stages' work during the rehearsal
                self._open_outlets(header, rehearse(plan))
                self._jobs.wait_until_ready()
                return plan
        return None

    def _probe(self, source: Source) -> list[Pull]:
        request, name = self._request, source.header.name
        sfreq = request.overrides.sfreq or source.header.sfreq
        pulls: list[Pull] = []
        began, last_heartbeat, said = local_clock(), 0.0, False
        while not has_seen_enough(pulls, sfreq, now := local_clock()):
            if isinstance(pull := source.pull(POLL_S), Pull):
                pulls.append(pull)
            if self._outlets and now - last_heartbeat > POLL_S:
                self._outlets.send_heartbeat(last_heartbeat := local_clock())
            if not pulls and now - began > (request.seconds or np.inf):
                raise StreamError(
                    f"Stream {name!r} sent no samples in {request.seconds:g} s. "
                    "Start the acquisition in the amplifier's program."
                )
            if not pulls and not said and now - began > _SILENT_S:
                said = True
                self._announce(f"Stream {name!r} is silent. Waiting for its first samples.")
        return pulls

    def _final_plan(
        self, header: Header, channel_map: ChannelMap, timing: list[Problem], draft: Plan | None
    ) -> Plan:
        errors = [problem.text for problem in timing if problem.severity == "error"]
        if not self._request.preview:
            _refuse(header, errors)
        channel_map = channel_map.model_copy(update={"problems": (*channel_map.problems, *timing)})
        same_cap = ("names", "kinds", "needs_reference")
        if draft and all(
            getattr(draft.channel_map, k) == getattr(channel_map, k) for k in same_cap
        ):
            return replace(draft, channel_map=self._placed(channel_map)[0])
        plan = self._plan(header, channel_map)
        if not (plan.errors and self._request.preview):
            rehearse(plan.checked())
        return plan

    def _plan(self, header: Header, channel_map: ChannelMap) -> Plan:
        channel_map, positions = self._placed(channel_map)
        return make_plan(header.name, channel_map, positions, self._request.config, self._models)

    def _placed(self, channel_map: ChannelMap) -> tuple[ChannelMap, Mapping | None]:
        if (montage := self._request.overrides.montage) is None:
            return channel_map, None
        positions, remarks = place_channels(channel_map.eeg_channels, montage)
        problems = (*channel_map.problems, *remarks)
        return channel_map.model_copy(update={"problems": problems}), positions

    def _runner(self, plan: Plan) -> Runner:
        if plan.errors:  # a preview still shows the signal, through the plainest pipeline
            cap = plan.cap
            plain = make_plan(
                cap.name, plan.channel_map, cap.positions, Config(skip=("sources",)), {}
            )
            return Runner(plain.checked(), self._jobs)
        return Runner(plan, self._jobs, self._blinding.make_controller if self._blinding else None)

    def _begin(self, header: Header, runner: Runner, problems: tuple[Problem, ...]) -> Reporter:
        request, blinded = self._request, self._blinding is not None
        self._open_outlets(header, runner.layout)
        self._orders.began = True
        folder = writer = None
        if not request.preview:
            facts = SessionFacts(
                header, request.overrides, request.models, request.participant, request.name
            )
            folder, writer = begin_recording(request.out, runner, facts, self._blinding)
            self._stack.callback(self._finish, folder)
            self._stack.callback(writer.close)
        stages = {tap.branch.name: tap.path[-1].stage for tap in runner.wiring.taps}
        mappers = {name: stage.mapper for name, stage in stages.items() if hasattr(stage, "mapper")}
        description = Description(
            header=header,
            channel_map=runner.plan.channel_map,
            positions=runner.plan.cap.positions,
            config=request.config,
            layout=runner.layout,
            problems=problems,
            mappers={} if blinded else mappers,
            folder=folder,
            blinded=blinded,
        )
        self._sender.put(description)
        return Reporter(runner, self._outlets, writer, self._sender, blinded=blinded)

    def _open_outlets(self, header: Header, layout: Layout) -> None:
        if self._request.preview or (self._outlets and self._outlets.layout == layout):
            return
        self._outlets = None  # closes the old ones before their names are taken again
        self._outlets = Outlets(
            self._request.name,
            layout,
            self._request.config.osc,
            simulated=header.simulated,
            blinded=bool(self._blinding),
        )

    def _announce(self, text: str) -> None:
        self._sender.put(PhaseChange("starting", text))
        self._sender.flush()


def _refuse(header: Header, errors: list[str]) -> None:
    if errors:
        raise StreamError(f"Stream {header.name!r} cannot be used. {' '.join(errors)}")
