"""The live pipeline over a recording, at full speed."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.config.schema import Config
from rtsource.core.event_catalogue import Gap, MarkerHeard
from rtsource.core.events import Event
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.pipeline.jobs import InlineWorker, Worker
from rtsource.pipeline.marks import marked_channels, marked_span
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Row, Runner

_READ_VALUES = 2**19


@dataclass(frozen=True)
class Replay:
    """A runner and its input. ``inputs`` are events in the order of their samples."""

    runner: Runner
    read: Callable[[int, int], np.ndarray]
    n_samples: int
    inputs: Iterable[Event]
    jobs: Worker | None = None

    def updates(self) -> Iterator[Row]:
        """Yield every update. The runner's events gather until they are taken."""
        with threadpool_limits(1):
            for step in self.steps():
                if isinstance(step, Event):
                    yield from self.runner.apply(step)
                else:
                    yield from self.runner.push(step)

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""
        return self.runner.take_events()

    def steps(self) -> Iterator[Event | np.ndarray]:
        """Yield the events and the chunks of samples in order. Give each to the runner at once."""
        for event in self.inputs:
            if event.sample > self.n_samples:
                break
            yield from self._chunks_until(event.sample)
            yield event
        yield from self._chunks_until(self.n_samples)

    def _chunks_until(self, stop: int) -> Iterator[np.ndarray]:
        span = _READ_VALUES // len(self.runner.plan.channel_map.names)
        for start in range(self.runner.n_received, stop, span):
            yield self.read(start, min(start + span, stop))


def replay_recording(
    recording: Recording,
    config: Config,
    models: Mapping[str, ModelFile],
    *,
    all_markers: bool = False,
    only_for: Collection[str] | None = None,
) -> Replay:
    """Prepare to run a config and models over a recording.

    Its markers are read only if the protocol listens for any, or with ``all_markers``. With
    ``only_for``, it computes just what the feedback and those further features depend on.
    """
    with threadpool_limits(1):
        plan = make_plan(
            recording.name,
            recording.channel_map,
            recording.positions,
            config,
            models,
            only_for=only_for,
        )
        worker = InlineWorker()
        runner = Runner(plan.checked(), worker)
    gap = "Samples are missing from the recording."
    inputs: list[Event] = [*marked_channels(recording.channel_map)]
    inputs += [Gap(gap, n_missing=0, sample=sample) for sample in recording.breaks]
    sfreq = recording.sfreq
    size = runner.layout.block_size
    for span in recording.bad_spans:
        inputs.append(marked_span(span, sfreq, _block_start(span.start, recording, size)))
    for marker in recording.markers if all_markers or runner.listens else ():
        boundary = _block_start(int(marker.onset_s * sfreq), recording, size)
        ago_s = boundary / sfreq - marker.onset_s
        inputs.append(
            MarkerHeard(
                marker.label,
                label=marker.label,
                stamp=marker.onset_s,
                ago_s=ago_s,
                duration_s=marker.duration_s or None,
                sample=boundary,
            )
        )
    inputs.sort(key=lambda event: event.sample)
    return Replay(runner, recording.read, recording.n_samples, inputs, worker)


def _block_start(sample: int, recording: Recording, size: int) -> int:
    """An event applies before the block that holds it."""
    origin = (0, *recording.breaks)[bisect_right(recording.breaks, sample)]
    return sample - (sample - origin) % size
