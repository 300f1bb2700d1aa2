"""Stages wired into a tree, and the lanes in which they run."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Deferring, Listening, Reporting, Stage
from rtsource.pipeline.jobs import JobSlot, Worker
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

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self._by_path: dict[tuple[Any, ...], Node] = {}

    def add(self, name: str, steps: Iterable[Step]) -> list[Node]:
        """Add a path from the root, and return its nodes in order."""
        keys: tuple[Any, ...] = ()
        path: list[Node] = []
        for step in steps:
            keys = (*keys, step.key)
            if keys not in self._by_path:
                parent = path[-1] if path else None
                stage = step.make(parent.stage.output if parent else self.signal)
                self._by_path[keys] = Node(f"{name}.{len(keys)}", stage, parent)
            path.append(self._by_path[keys])
        return path


class Lane:
    """Nodes that run together, parents first, with everything that their stages may ask for.

    Attributes
    ----------
    inputs
        The nodes outside it that feed it.
    """

    def __init__(self, nodes: Iterable[Node], signal: Signal, worker: Worker) -> None:
        self.nodes = list(dict.fromkeys(nodes))
        stages = [node.stage for node in self.nodes]
        self.stages = stages
        parents = dict.fromkeys(node.parent for node in self.nodes)
        self.inputs = [parent for parent in parents if parent and parent not in self.nodes]
        self.listeners = [stage for stage in stages if isinstance(stage, Listening)]
        self._slots = [
            JobSlot(node.name, node.stage, signal, worker)
            for node in self.nodes
            if isinstance(node.stage, Deferring)
        ]
        self._reporters = [each for each in (*stages, *self._slots) if isinstance(each, Reporting)]

    @property
    def has_jobs(self) -> bool:
        """Whether any stage defers work."""
        return bool(self._slots)

    def run(self, block: Samples) -> None:
        """Pass a block through. A node with no parent takes ``block``."""
        for node in self.nodes:
            node.rows = node.stage.process(node.parent.rows if node.parent else block)

    def finish_block(self, sample: int) -> list[Event]:
        """Apply the results that are due, start new jobs, and return what there is to log."""
        for slot in self._slots:
            slot.tend(sample)
        events: list[Event] = []
        for stage in self._reporters:
            events += stage.take_events()
        return events

    def mark(self, label: str, ago_s: float) -> None:
        """Pass a marker to the stages that listen."""
        for stage in self.listeners:
            stage.mark(label, ago_s)

    def reset(self) -> None:
        """Forget past samples, and abandon the jobs that were made from them."""
        for stage in self.stages:
            stage.reset()
        for slot in self._slots:
            slot.abandon()
