"""Stages wired into a tree, and the lanes in which they run."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from rtsource.core.events import Event, at_sample
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import ChangingRate, Deferring, Listening, Reporting, Stage, batch_limit_of
from rtsource.pipeline.jobs import JobSlot, Worker
from rtsource.pipeline.preprocess import Step


@dataclass(eq=False)
class Node:
    """A stage in its place, and the rows that it gave for the newest block or batch.

    ``ends`` has, for a batch of several blocks, the number of those rows after each block.
    """

    name: str
    stage: Stage
    parent: "Node | None"
    rows: Any = field(default=None, repr=False)
    ends: Sequence[int] = field(default=(), repr=False)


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
        self._slots = {
            node: JobSlot(node.name, node.stage, signal, worker)
            for node in self.nodes
            if isinstance(node.stage, Deferring)
        }
        self._reporting = {node for node in self.nodes if isinstance(node.stage, Reporting)}
        self._changing_rate = {node for node in self.nodes if isinstance(node.stage, ChangingRate)}
        self._with_news = [
            node for node in self.nodes if node in self._slots or node in self._reporting
        ]
        # If these take whole batches, they give a row for each row, and have nothing to log.
        self._simple = set(self.nodes).difference(self._with_news, self._changing_rate)

    @property
    def has_jobs(self) -> bool:
        """Whether any stage defers work."""
        return bool(self._slots)

    def run(self, block: Samples | None = None) -> None:
        """Pass one block through. A node with no parent takes ``block``."""
        for node in self.nodes:
            rows: Any = node.parent.rows if node.parent else block
            node.rows = node.stage.process(rows)

    def run_batch(self, samples: Sequence[int]) -> list[Event]:
        """Pass a batch through, from the lane's inputs. The last block is left to be finished.

        ``samples`` has the session's sample count after each block. Returns what there is to log.
        """
        events: list[Event] = []
        for node in self.nodes:
            parent: Any = node.parent
            if node in self._simple and batch_limit_of(node.stage) == math.inf:
                node.rows = node.stage.process(parent.rows)
                node.ends = parent.ends
            else:
                events += self._run_node(node, samples)
        return events

    def finish_block(self, sample: int) -> list[Event]:
        """Apply the results that are due, start new jobs, and return what there is to log."""
        events: list[Event] = []
        for node in self._with_news:
            events += self._finish(node, sample)
        return events

    def mark(self, label: str, ago_s: float) -> None:
        """Pass a marker to the stages that listen."""
        for stage in self.listeners:
            stage.mark(label, ago_s)

    def reset(self) -> None:
        """Forget past samples, and abandon the jobs that were made from them."""
        for stage in self.stages:
            stage.reset()
        for slot in self._slots.values():
            slot.abandon()

    def _run_node(self, node: Node, samples: Sequence[int]) -> list[Event]:
        """Give a stage the batch in as few calls as its events and its jobs allow."""
        assert node.parent
        inputs = node.parent.rows
        input_ends = node.parent.ends
        # What it logged when it observed belongs to the first block.
        events = at_sample(self._take_events(node), samples[0])
        pieces: list[Samples] = []
        ends: list[int] = []
        n_rows = 0
        start = 0
        while len(ends) < len(samples):
            first = len(ends)
            if first:
                pieces[-1] = pieces[-1].copy()  # a stage may write its next rows over these
                events += self._finish(node, samples[first - 1])
            last = self._last_block_of_call(node, first, start, samples)
            ends += self._earlier_ends(node, input_ends[first:last], start, n_rows)
            stop = input_ends[last]
            pieces.append(node.stage.process(inputs[start:stop]))
            n_rows += len(pieces[-1])
            ends.append(n_rows)
            start = stop
        node.rows = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        node.ends = ends
        return events

    def _last_block_of_call(
        self, node: Node, first: int, start: int, samples: Sequence[int]
    ) -> int:
        """Return up to which block a stage can go from block ``first``, its input row ``start``."""
        assert node.parent
        last = bisect_left(node.parent.ends, start + batch_limit_of(node.stage), first)
        slot = self._slots.get(node)
        if slot and slot.due is not None:
            last = min(last, bisect_left(samples, slot.due, first))
        return min(last, len(samples) - 1)

    def _earlier_ends(
        self, node: Node, input_ends: Sequence[int], start: int, n_rows: int
    ) -> Sequence[int]:
        """Return how many rows a stage will have given by each of these ends of its input.

        It has so far given ``n_rows`` for ``start`` input rows.
        """
        if node in self._changing_rate:
            stage = cast(ChangingRate, node.stage)
            return [n_rows + stage.count_rows(end - start) for end in input_ends]
        if n_rows == start:
            return input_ends
        return [n_rows + end - start for end in input_ends]

    def _finish(self, node: Node, sample: int) -> list[Event]:
        slot = self._slots.get(node)
        missed = slot.tend(sample) if slot else []
        events = self._take_events(node) + missed
        return at_sample(events, sample) if events else events

    def _take_events(self, node: Node) -> list[Event]:
        if node in self._reporting:
            return cast(Reporting, node.stage).take_events()
        return []
