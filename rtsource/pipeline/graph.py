"""Stages wired into a tree, with everything that they may ask of their runner."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Deferring, Listening, Reporting, Stage
from rtsource.pipeline.jobs import Jobs, JobSlot
from rtsource.pipeline.preprocess import Step


@dataclass(eq=False)
class Node:
    """A stage in its place, and the rows that it gave for the newest block."""

    name: str
    stage: Stage
    parent: "Node | None"
    rows: Any = field(default=None, repr=False)


class Graph:
    """A tree of stages over one signal. Paths that begin alike share those stages."""

    def __init__(self, signal: Signal, jobs: Jobs) -> None:
        self.signal = signal
        self.nodes: list[Node] = []
        self._jobs = jobs
        self._by_path: dict[tuple[Any, ...], Node] = {}
        self._listeners: list[Listening] = []
        self._reporters: list[Reporting] = []
        self._slots: list[JobSlot] = []

    @property
    def listens(self) -> bool:
        """Whether any stage needs markers."""
        return bool(self._listeners)

    def add(self, name: str, steps: Iterable[Step]) -> list[Node]:
        """Add a path from the root, and return its nodes in order."""
        keys: tuple[Any, ...] = ()
        path: list[Node] = []
        for step in steps:
            keys = (*keys, step.key)
            if keys not in self._by_path:
                parent = path[-1] if path else None
                stage = step.make(parent.stage.output if parent else self.signal)
                self._by_path[keys] = self._adopt(Node(f"{name}.{len(keys)}", stage, parent))
            path.append(self._by_path[keys])
        return path

    def run(self, nodes: Iterable[Node], block: Samples) -> None:
        """Pass a block through these nodes, whose parents come earlier or have already run."""
        for node in nodes:
            node.rows = node.stage.process(node.parent.rows if node.parent else block)

    def tend_jobs(self, sample: int) -> None:
        """After a block: apply the results that are due, and start new jobs."""
        for slot in self._slots:
            slot.tend(sample)

    def mark(self, label: str, ago_s: float) -> None:
        """Pass a marker to the stages that listen."""
        for stage in self._listeners:
            stage.mark(label, ago_s)

    def take_events(self) -> list[Event]:
        """Return, and forget, what the stages have to log."""
        return [event for stage in self._reporters for event in stage.take_events()]

    def reset(self) -> None:
        """Forget past samples, and abandon the jobs that were made from them."""
        for node in self.nodes:
            node.stage.reset()
        for slot in self._slots:
            slot.abandon()

    def _adopt(self, node: Node) -> Node:
        self.nodes.append(node)
        if isinstance(node.stage, Listening):
            self._listeners.append(node.stage)
        if isinstance(node.stage, Reporting):
            self._reporters.append(node.stage)
        if isinstance(node.stage, Deferring):
            slot = JobSlot(node.name, node.stage, self.signal, self._jobs)
            self._slots.append(slot)
            self._reporters.append(slot)
        return node
