"""What a new session and one that goes on both need, put together into a loop."""

import gc
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from rtsource.config.schema import Config
from rtsource.core.event_catalogue import SessionResumed
from rtsource.core.events import Event
from rtsource.core.garbage import USUAL_THRESHOLDS
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.core.stage import Reporting
from rtsource.engine.blinding import Blinding
from rtsource.engine.dispatch import Dispatcher
from rtsource.engine.input.connection import Connection
from rtsource.engine.input.intake import Intake, Pull
from rtsource.engine.input.markers import Markers
from rtsource.engine.links.control import Control
from rtsource.engine.links.hub import Hub
from rtsource.engine.links.messages import Description
from rtsource.engine.links.running import Running
from rtsource.engine.loop import Loop
from rtsource.engine.output.announcer import Announcer
from rtsource.engine.output.outlets import Outlets, rig_of
from rtsource.engine.output.publisher import Publisher
from rtsource.engine.output.tally import Tally
from rtsource.engine.output.telemetry import Telemetry, imaging_stages
from rtsource.engine.record.jobs import LiveJobs
from rtsource.engine.record.keeper import Keeper
from rtsource.engine.restart.checkpoint import Checkpoints, checkpoint_folder
from rtsource.engine.sitting.amplifier import Amplifier, AmplifierClaim
from rtsource.engine.sitting.awake import Vigil
from rtsource.engine.sitting.ending import Ending
from rtsource.engine.sitting.limits import began_at
from rtsource.engine.spec import SessionSpec
from rtsource.engine.worker import BackgroundWorker
from rtsource.lsl.discovery import Resolver
from rtsource.lsl.markers import MarkerListener
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.runner import Runner
from rtsource.protocol.settings import Cue
from rtsource.protocol.timeline import expand
from rtsource.store.bookmark import SessionTail
from rtsource.store.format import SessionRecord
from rtsource.store.writer import SessionWriter

_GIL_TURN_S = 0.0005  # the default lets another thread hold up a block for 5 ms


@dataclass
class Assembly(ABC):
    """One engine's parts. ``listing`` becomes its entry among the running sessions."""

    listing: Running
    spec: SessionSpec
    blinding: Blinding | None
    resolver: Resolver
    control: Control
    hub: Hub
    stack: ExitStack = field(default_factory=ExitStack)
    outlets: Outlets | None = None
    own_outlets: set[str] = field(default_factory=set)  # the uid of each feedback outlet so far
    _session_id: str = ""

    def run(self) -> str:
        """Run one session to its end, and return why it ended."""
        with self.stack:
            self.worker = self.stack.enter_context(closing(BackgroundWorker()))
            self.jobs = LiveJobs(self.worker)
            self.claim = self.stack.enter_context(closing(AmplifierClaim(self.listing.run)))
            self.vigil = self.stack.enter_context(closing(Vigil()))
            loop = self.prepare()
            if not self.spec.preview:
                self.vigil.start()
            gc.freeze()
            gc.set_threshold(*USUAL_THRESHOLDS)  # many short pauses, and no long one
            sys.setswitchinterval(_GIL_TURN_S)
            return loop.run()

    @abstractmethod
    def prepare(self) -> Loop:
        """Return the loop, ready to run."""

    def sign(self, record: SessionRecord) -> None:
        """Note with the amplifier that this session records it."""
        self._session_id = record.id
        self.claim.sign(record.id, began_at(record))

    def admit(self, header: Header, uid: str, is_same_outlet: bool) -> None:
        """Take a stream that has come back, or raise an error that says whose it is."""
        amplifier = Amplifier.of(header, uid)
        if self._session_id:
            self.claim.take_successor(amplifier, self._session_id, is_same_outlet=is_same_outlet)
        elif not self.spec.preview:
            self.claim.take(amplifier)

    def listen_for_markers(
        self, header: Header, config: Config, past: Sequence[Event] = ()
    ) -> Markers:
        """Begin to gather markers."""
        endings = [block.until for block in expand(config.blocks)]
        cues = [ending.stream or "" for ending in endings if isinstance(ending, Cue)]
        listener = MarkerListener(self.resolver, header, config.stream.markers, cues)
        return Markers(self.stack.enter_context(closing(listener)), past)

    def open_outlets(
        self, header: Header, config: Config, layout: Layout, *, by_name: bool
    ) -> None:
        """Open the outlets, unless they are open with this layout."""
        if self.spec.preview or (self.outlets and self.outlets.layout == layout):
            return
        self.outlets = None  # closes the old ones before their names are taken again
        self.outlets = Outlets(
            self.spec.name,
            layout,
            config.osc,
            simulated=header.simulated,
            blinded=self.is_blinded,
            rig=rig_of(header, by_name=by_name),
            has_stimuli=bool(config.stimuli),
        )
        self.own_outlets.add(self.outlets.uid)

    @property
    def is_blinded(self) -> bool:
        """Whether the features must stay inside the engine."""
        return bool(self.blinding and self.blinding.blinded)

    def assemble(
        self,
        *,
        connection: Connection,
        markers: Markers,
        intake: Intake,
        runner: Runner,
        writer: SessionWriter | None,
        problems: Sequence[Problem],
        opening: Sequence[Event],
        first_pulls: Sequence[Pull] = (),
        past: SessionTail | None = None,
        tally: Tally | None = None,
    ) -> Loop:
        """Describe the session to all who listen, and return its loop.

        ``opening`` and ``first_pulls`` are as :class:`Loop` has them. A session that goes on
        has a ``past``, and perhaps the ``tally`` of its checkpoint.
        """
        keeper = self._keeper(connection.header, writer) if writer else None
        description = self._describe(connection.header, runner, writer, problems)
        telemetry = Telemetry(self.hub, runner, description)
        resumed = opening[0] if isinstance(opening[0], SessionResumed) else None
        is_restart = bool(resumed and resumed.is_restart)
        if past:
            telemetry.catch_up(past, tally, is_new=not is_restart)
        ending = Ending(
            self.spec,
            self.control,
            runner.controller,
            is_attended=lambda: self.hub.is_linked,
            away_s=(resumed.away_s or 0.0) if resumed else 0.0,
            is_tentative=resumed is not None and not is_restart,
        )
        checkpoints = None
        if writer:
            folder = checkpoint_folder(self._session_id, self.blinding)
            checkpoints = Checkpoints(
                folder, writer, runner=runner, jobs=self.jobs, tally=telemetry.tally
            )
        reporters: list[Reporting] = [self.worker, self.vigil]
        announcer = None
        stimuli = runner.plan.config.stimuli
        if stimuli and self.outlets:
            announcer = Announcer(stimuli, runner.layout, self.outlets, self.hub)
            reporters.append(announcer)
        return Loop(
            control=self.control,
            dispatcher=Dispatcher(self.hub, markers, writer, past.events if past else ()),
            ending=ending,
            connection=connection,
            markers=markers,
            intake=intake,
            runner=runner,
            jobs=self.jobs,
            checkpoints=checkpoints,
            publisher=Publisher(self.outlets, keeper, telemetry, announcer),
            telemetry=telemetry,
            reporters=reporters,
            opening=opening,
            first_pulls=first_pulls,
        )

    def _keeper(self, header: Header, writer: SessionWriter) -> Keeper:
        own = {"folder": writer.folder, "stream": header.name, "name": self.spec.name}
        keeper = Keeper(writer, self.listing.model_copy(update=own), self.blinding)
        self.stack.callback(keeper.close)
        return keeper

    def _describe(
        self,
        header: Header,
        runner: Runner,
        writer: SessionWriter | None,
        problems: Sequence[Problem],
    ) -> Description:
        plan = runner.plan
        return Description(
            run=self.listing.run,
            spec=self.spec,
            header=header,
            channel_map=plan.channel_map,
            positions={name: tuple(at) for name, at in (plan.cap.positions or {}).items()} or None,
            protocol=plan.config.name,
            blocks=tuple(expand(plan.config.blocks)),
            trained=plan.make_controller(runner.layout).trained,
            layout=runner.layout,
            problems=tuple(problems),
            cortex_maps=() if self.is_blinded else tuple(imaging_stages(runner)),
            folder=writer.folder if writer else None,
            blinded=self.is_blinded,
            osc=plan.config.osc if writer else None,
            runs_code=bool(plan.config.code),
            in_study=bool(self.spec.study),
        )
