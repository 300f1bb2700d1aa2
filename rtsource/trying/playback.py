"""Playing a protocol over one person's EEG, and playing a stretch of it again with a change.

The recording is played once as it is. Soon after the feedback begins, the runner's whole state is
saved. Every other question is then asked of a copy of that runner, over the same EEG with something
added. So the two differ by nothing else, and no baseline is played twice.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtsource.config.descriptions import describe_feature
from rtsource.config.schema import Config
from rtsource.core.events import Event
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.engine.restart.snapshot import Snapshots, restore
from rtsource.features.planting import Change, Planting
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.planting import planted_signal, planting_for, trained_delay_s
from rtsource.pipeline.replay import Replay, replay_recording
from rtsource.pipeline.runner import Runner
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.timeline import ENDLESS, ScheduledBlock
from rtsource.protocol.trials import condition_of
from rtsource.quality.verdict import CLOSED_EYES, OPEN_EYES
from rtsource.trying.course import Course, Follower

LEAST_FEEDBACK_S = 60.0
"""A recording is played again from its start until it has given this much feedback."""

MOST_LOST_TO_EYES = 0.5
"""With more of their time lost, the eyes in a recording are not as the blocks ask."""

_SETTLING_S = 20.0  # by then the artifact gate knows what is usual
_PATIENCE = 2.5  # times the planned time, for baselines that are extended
_LONGEST_STRETCH_S = 180.0
_SHORT_CHUNK_S = 2.0
_LONG_CHUNK_S = 10.0
_FADE_S = 0.04


class Bookmark:
    """A runner's state at one moment, from which any number of copies can go on."""

    def __init__(self, runner: Runner, worker: InlineWorker, inputs: Collection[Event]) -> None:
        self.sample = runner.n_received
        self.last_update = runner.sample
        self.personal = runner.personal.values
        self.inputs = tuple(inputs)
        self._config = runner.plan.config
        self._worker = worker.copy()
        self._snapshot = Snapshots(runner.plan, outside=[self._config, worker]).take(runner)

    def runner(self) -> Runner:
        """Return a new copy of the runner."""
        runner: Runner = restore(self._snapshot, outside=[self._config, self._worker.copy()])
        return runner


class Playback:
    """A protocol, played over one recording.

    Parameters
    ----------
    also
        Features to compute beside those that the feedback needs.
    to_the_end
        Whether to go on computing the features after the protocol's last block.

    Attributes
    ----------
    plain
        The course over the EEG as it is. It may be longer than the recording, which then repeats.
    events
        What was logged meanwhile.
    stated_delay_s, tail_s
        The delay that the trained features state for themselves, and how much older their data are
        on average. A fading mean makes half of a step soon, and the rest slowly.
    bookmark
        None if the feedback never began.
    """

    def __init__(
        self,
        recording: Recording,
        config: Config,
        models: Mapping[str, ModelFile],
        *,
        also: Collection[str] = (),
        to_the_end: bool = False,
    ) -> None:
        self.recording = recording
        self.config = config
        self._patience_s = _SETTLING_S + _PATIENCE * _time_for_enough_feedback_s(config)
        self.tape = recording
        while self.tape.duration_s < self._patience_s:
            self.tape = self.tape.followed_by(self.tape)
        replay = replay_recording(self.tape, config, models, only_for=also)
        self.plan: Plan = replay.runner.plan
        self.layout = replay.runner.layout
        self.stated_delay_s = trained_delay_s(config, self.layout)
        layout = self.layout.model_dump()
        trained = [describe_feature(name, config, layout) for name in config.trained_features]
        self.tail_s = max(feature.tail_s for feature in trained)
        self.bookmark: Bookmark | None = None
        self.plain = self._play(replay, to_the_end=to_the_end)
        self.events = replay.take_events()

    def feedback_in(self, block: ScheduledBlock) -> FeedbackSettings:
        """Return the settings that are in force in a block."""
        return block.feedback_under(self.config.feedback)

    @cached_property
    def plantings(self) -> dict[str, Planting]:
        """How to move what the feedback blocks train, by condition; empty if any cannot be."""
        assert self.bookmark
        found = {}
        for span in self.plain.feedback_spans:
            key = condition_of(span.block)
            if key not in found:
                feature = self.feedback_in(span.block).feature
                planting = planting_for(self.plan, feature, self.bookmark.personal)
                if planting is None:
                    return {}
                found[key] = planting
        return found

    def stretch(self, feedback_s: float) -> "Stretch":
        """Return what follows the bookmark, up to where it has had this much feedback."""
        assert self.bookmark
        start = self.bookmark.last_update
        rest = self.plain.part(start, start + round(_LONGEST_STRETCH_S * self.tape.sfreq))
        in_feedback = rest.sample[rest.in_feedback]
        stop = int(in_feedback[: round(feedback_s / rest.step_s)][-1])
        return Stretch(self, self.bookmark, stop)

    def _play(self, replay: Replay, *, to_the_end: bool) -> Course:
        runner = replay.runner
        follower = Follower(runner)
        inputs = list(replay.inputs)
        sfreq = self.tape.sfreq
        planned_s = sum(block.duration_s for block in self.config.schedule or [ENDLESS])
        settled = min(_SETTLING_S, planned_s / 3) * sfreq
        enough_s = math.inf
        while runner.n_received < self.tape.n_samples:
            chunk_s = _LONG_CHUNK_S if self.bookmark else _SHORT_CHUNK_S
            stop = runner.n_received + round(chunk_s * sfreq)
            if runner.n_received < self.recording.n_samples:
                stop = min(stop, self.recording.n_samples)
            due = [event for event in inputs if event.sample <= stop]
            del inputs[: len(due)]
            for step in replace(replay, n_samples=min(stop, replay.n_samples), inputs=due).steps():
                follower.take(step)

            controller = runner.controller
            is_training = controller.timeline.block.kind == "feedback" and not controller.finished
            if self.bookmark is None and is_training and runner.sample >= settled:
                assert isinstance(replay.jobs, InlineWorker)
                self.bookmark = Bookmark(runner, replay.jobs, inputs)
                enough_s = follower.feedback_s + LEAST_FEEDBACK_S
            is_used_up = runner.n_received >= self.recording.n_samples
            has_enough = controller.finished or follower.feedback_s >= enough_s
            if is_used_up and has_enough:
                break
            if controller.finished and not to_the_end:
                break
            if self.bookmark is None and _is_held_up(follower, is_used_up=is_used_up):
                break
        course = follower.course()
        if self.bookmark and not course.in_feedback[course.sample > self.bookmark.sample].any():
            self.bookmark = None
        return course


@dataclass(frozen=True)
class Stretch:
    """The EEG from a playback's bookmark up to the sample ``stop``, to be played with changes."""

    playback: Playback
    bookmark: Bookmark
    stop: int

    @property
    def start(self) -> int:
        """Its first sample in the recording."""
        return self.bookmark.sample

    @property
    def signal(self) -> Signal:
        """The description of :attr:`eeg`."""
        return planted_signal(self.playback.plan)

    @cached_property
    def plain(self) -> Course:
        """Its course with no change."""
        return self.playback.plain.part(self.bookmark.last_update, self.stop)

    @cached_property
    def eeg(self) -> Samples:
        """The channels that the pipeline takes, in volts. A missing sample is 0."""
        volts = self._rows[:, self.playback.plan.columns] * self._to_volts
        return np.nan_to_num(volts, nan=0.0, posinf=0.0, neginf=0.0)

    @cached_property
    def _rows(self) -> Samples:
        return self.playback.tape.read(self.start, self.stop)

    @cached_property
    def _to_volts(self) -> Floats:
        plan = self.playback.plan
        return np.array(plan.channel_map.to_volts)[plan.columns]

    @cached_property
    def _changes(self) -> dict[str, Change]:
        plantings = self.playback.plantings.items()
        return {key: planting.prepare(self.eeg, self.signal) for key, planting in plantings}

    def planted(self, ratio: float) -> Samples:
        """Return the volts that move the feature of each feedback block the way that it is trained.

        In a block that trains down, the feature is divided by the ratio.
        """
        added = np.zeros_like(self.eeg)
        for span in self.plain.feedback_spans:
            rows = self.rows_of(span.start, span.stop)
            is_up = self.playback.feedback_in(span.block).direction == "up"
            change = self._changes[condition_of(span.block)]
            added[rows] = change(rows, ratio if is_up else 1 / ratio)
        return self.during_feedback(added)

    def during_feedback(self, added: Samples) -> Samples:
        """Return some volts, faded out wherever no feedback block runs."""
        is_on = np.zeros(len(added))
        for span in self.plain.feedback_spans:
            is_on[self.rows_of(span.start, span.stop)] = 1.0
        return added * self.faded(is_on)

    def faded(self, is_on: Floats) -> Floats:
        """Return a column of weights in which each switch takes 40 ms, and so makes no click."""
        length = 2 * round(_FADE_S * self.signal.sfreq / 2) + 1
        return np.convolve(is_on, np.full(length, 1 / length), "same")[:, np.newaxis]

    def rows_of(self, start: int, stop: int) -> slice:
        """Return the rows of :attr:`eeg` that hold these samples of the recording."""
        return slice(max(start - self.start, 0), max(stop - self.start, 0))

    def play(self, added: Samples) -> Course:
        """Return the course of the EEG with these volts added, for as long as they last."""
        rows = self._rows[: len(added)].copy()
        rows[:, self.playback.plan.columns] += added / self._to_volts

        def read(start: int, stop: int) -> Samples:
            return rows[self.rows_of(start, stop)]

        runner = self.bookmark.runner()
        follower = Follower(runner)
        for step in Replay(runner, read, self.start + len(rows), self.bookmark.inputs).steps():
            follower.take(step)
        return follower.course()


def _is_held_up(follower: Follower, *, is_used_up: bool) -> bool:
    """Return whether a block starts again and again, so that playing on would be of no use."""
    timeline = follower.runner.controller.timeline
    n_restarts = timeline.n_begun - timeline.index - 1
    if timeline.finished or not n_restarts:
        return False
    for eyes in (OPEN_EYES, CLOSED_EYES):
        if follower.share_lost_to(eyes.reason) > MOST_LOST_TO_EYES:
            return True
    return is_used_up and n_restarts > 1


def _time_for_enough_feedback_s(config: Config) -> float:
    """Return when the protocol has given the least feedback that the bench needs, or has ended."""
    time_s = 0.0
    wanted_s = LEAST_FEEDBACK_S
    for block in config.schedule or [ENDLESS]:
        if block.kind == "feedback":
            if block.duration_s >= wanted_s:
                return time_s + wanted_s
            wanted_s -= block.duration_s
        time_s += block.duration_s
    return time_s
