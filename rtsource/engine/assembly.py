"""What a new session and one that goes on both need, put together into a loop."""

import gc
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from rtsource.config.schema import Config
from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.engine.blinding import Blinding
from rtsource.engine.input.markers import Markers
from rtsource.engine.links.control import Control
from rtsource.engine.links.hub import Hub
from rtsource.engine.links.messages import Description
from rtsource.engine.links.running import Running
from rtsource.engine.loop import Loop
from rtsource.engine.output.outlets import Outlets, rig_of
from rtsource.engine.output.publisher import Publisher
from rtsource.engine.output.telemetry import Telemetry, imaging_stages
from rtsource.engine.record.keeper import Keeper
from rtsource.engine.spec import SessionSpec
from rtsource.engine.worker import BackgroundWorker
from rtsource.lsl.discovery import Resolver
from rtsource.lsl.markers import MarkerListener
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.runner import Runner
from rtsource.protocol.settings import Cue
from rtsource.protocol.timeline import expand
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

    def run(self) -> str:
        """Run one session to its end, and return why it ended."""
        with self.stack:
            self.worker = self.stack.enter_context(closing(BackgroundWorker()))
            self.hold = self.stack.enter_context(ExitStack())
            loop = self.prepare()
            gc.freeze()
            sys.setswitchinterval(_GIL_TURN_S)
            return loop.run()

    @abstractmethod
    def prepare(self) -> Loop:
        """Return the loop, ready to run."""

    def listen_for_markers(
        self, header: Header, config: Config, past: Sequence[Event] = ()
    ) -> Markers:
        """Begin to gather markers."""
        cues = [p.until.stream or "" for p in expand(config.blocks) if isinstance(p.until, Cue)]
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
        )

    @property
    def is_blinded(self) -> bool:
        """Whether the features must stay inside the engine."""
        return bool(self.blinding and self.blinding.blinded)

    def outputs(
        self,
        header: Header,
        runner: Runner,
        writer: SessionWriter | None,
        problems: Sequence[Problem],
    ) -> tuple[Publisher, Telemetry]:
        """Describe the session to all who listen, and return where its results go."""
        plan = runner.plan
        keeper = None
        if writer:
            listing = self.listing.model_copy(
                update={"folder": writer.folder, "stream": header.name}
            )
            keeper = Keeper(writer, listing, self.blinding, self.hold)
            self.stack.callback(keeper.close)
        description = Description(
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
        telemetry = Telemetry(self.hub, runner, description)
        return Publisher(self.outlets, keeper, telemetry), telemetry
