"""What happened in one session, read from its record.

A config says what was planned. Reports, the methods text and the checklist describe this account
instead: the blocks as they ran, the threshold that was in force, and what the operator did.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from rtsource.config.course_stages import at_percentile
from rtsource.config.recorded import recorded_config
from rtsource.config.schema import UNNAMED, Config
from rtsource.core.event_catalogue import (
    BaselineExtended,
    BlockBegan,
    CommandGiven,
    EngineDied,
    EngineFrozen,
    Paused,
    PersonalValueSet,
    ProtocolFinished,
    RecordingMoved,
    RecordingReturned,
    SessionEnded,
    SessionResumed,
    StreamLost,
    ThresholdsCarried,
    ThresholdSet,
    Unpaused,
    VisitShaped,
    events_of,
)
from rtsource.core.events import Event
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.results.delivery import Delivered, Stretch, read_delivery
from rtsource.results.trace import planned_block
from rtsource.store.format import SessionRecord
from rtsource.store.reader import RecordedSession

Outcome: TypeAlias = Literal["as planned", "extended", "started again", "skipped", "cut off"]

_LONGEST_STEP_S = 0.1  # of one update

INTERRUPTIONS = (
    EngineDied,
    EngineFrozen,
    SessionResumed,
    StreamLost,
    RecordingMoved,
    RecordingReturned,
)
"""The events that tell of a session's being interrupted."""


class Arm(NamedTuple):
    """A study's arm. ``kind`` is ``real`` or a sham's, and a ``control`` has its ``feature``."""

    name: str
    kind: str
    feature: str | None = None


class BlockRun(NamedTuple):
    """One block as it ran. ``number`` is its place in the protocol, from 1."""

    number: int
    scheduled: ScheduledBlock
    start_s: float
    stop_s: float
    outcome: Outcome

    @property
    def duration_s(self) -> float:
        """How long it ran, with any pauses."""
        return self.stop_s - self.start_s


class ThresholdChange(NamedTuple):
    """From this time on, the threshold was the operator's, or with None the protocol's own."""

    time_s: float
    threshold: float | None


class Action(NamedTuple):
    """Something that the operator did, or that interrupted the session."""

    time_s: float
    text: str


@dataclass(frozen=True)
class Account:
    """What happened in one session. Times count the EEG that was recorded.

    Attributes
    ----------
    protocol
        What was planned.
    arm
        None outside a study, and wherever the arm may not or cannot be known.
    reached_end
        Whether the last block ended, by itself or by the operator.
    carried_threshold
        Whether the session began with the threshold of an earlier one, in place of its own.
    personal
        Each personal value whenever it was fitted or carried, in order.
    problems
        What is torn, damaged or missing in the record.
    delivered
        Where the feedback arrived; None if the record does not say.
    shaped
        What shaping made of this visit; None without shaping, and while that is sealed.
    """

    folder: Path
    record: SessionRecord
    protocol: Config
    arm: Arm | None
    is_sealed: bool
    duration_s: float
    blocks: tuple[BlockRun, ...]
    reached_end: bool
    carried_threshold: bool
    threshold_changes: tuple[ThresholdChange, ...]
    personal: tuple[PersonalValueSet, ...]
    actions: tuple[Action, ...]
    interruptions: tuple[Action, ...]
    problems: tuple[str, ...]
    delivered: Delivered | None = None
    shaped: VisitShaped | None = None

    @property
    def protocol_name(self) -> str:
        """What the protocol is called. Before format version 3, one without a name was monitor."""
        is_misnamed = self.record.format_version < 3 and self.protocol.name == "monitor"
        differs = self.protocol.blocks or self.protocol.feedback.feature != "theta_alpha"
        return UNNAMED if is_misnamed and differs else self.protocol.name

    @property
    def used_own_threshold(self) -> bool:
        """Whether the protocol's own threshold was in force at any time of its feedback."""
        starts_s = [block.start_s for block in self.blocks if block.scheduled.kind == "feedback"]
        is_own = not self.carried_threshold
        for change in self.threshold_changes:
            if is_own and change.time_s > min(starts_s, default=0.0):
                return True
            is_own = change.threshold is None
        return is_own

    @property
    def skipped(self) -> list[BlockRun]:
        """The blocks that the operator ended early."""
        return [block for block in self.blocks if block.outcome == "skipped"]

    @property
    def is_complete(self) -> bool:
        """Whether every block ran to its own end. A protocol without blocks has no end."""
        return self.reached_end and not self.skipped

    @property
    def is_assessment(self) -> bool:
        """Whether its protocol trains nothing."""
        return is_assessment(self.record.config)

    @property
    def training_s(self) -> float:
        """The time in its feedback and transfer blocks. Without blocks, that is all of it."""
        if not self.protocol.blocks:
            return self.duration_s
        trained = [block for block in self.blocks if block.scheduled.kind in SCORED_KINDS]
        return sum(block.duration_s for block in trained)

    @property
    def n_blocks_not_begun(self) -> int:
        """How many of the protocol's blocks never began."""
        return len(self.protocol.schedule) - len({block.number for block in self.blocks})

    def summary(self) -> dict[str, Any]:
        """Return it as ``rtsource report --json`` prints it."""
        carried = self.protocol.carried
        return {
            "protocol": self.protocol_name,
            "recording": self.record.recording or None,
            "arm": self.arm.name if self.arm else None,
            "complete": self.is_complete if self.protocol.blocks else None,
            "blocks": [
                {
                    "block": block.number,
                    "name": block.scheduled.name,
                    "kind": block.scheduled.kind,
                    "start_s": block.start_s,
                    "duration_s": block.duration_s,
                    "outcome": block.outcome,
                }
                for block in self.blocks
            ],
            "carried_from": carried.session if carried else None,
            "carried_threshold": self.carried_threshold,
            "shaping": {**self.shaped.data, "reason": self.shaped.text} if self.shaped else None,
            "operator": [action._asdict() for action in self.actions],
            "display": self.protocol.feedback.display,
            "media": self.protocol.feedback.media,
            "delivery": self.delivered.summary() if self.delivered else None,
            "interruptions": [each._asdict() for each in self.interruptions],
        }


def is_assessment(config: Mapping[str, Any]) -> bool:
    """Return whether a stored config has blocks, of which none trains anything."""
    kinds = set(_kinds_of(config.get("blocks", ())))
    return bool(kinds) and kinds.isdisjoint(SCORED_KINDS)


def _kinds_of(blocks: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    for block in blocks:
        if block.get("kind"):
            yield block["kind"]
        yield from _kinds_of(block.get("cycle", ()))


def read_account(session: RecordedSession, arm: Arm | None = None) -> Account:
    """Read a session's account. Only its study knows its ``arm``."""
    record = session.record
    events = session.events
    protocol = recorded_config(record.config)
    shaped = next(iter(events_of(VisitShaped, events)), None)
    if shaped:
        # A blinded study pads the text, and keeps the percentile out of the stored config.
        shaped = replace(shaped, text=shaped.text.rstrip())
        protocol = at_percentile(protocol, shaped.percentile)
    blocks = _blocks_as_run(session, protocol)

    def timed(event: Event, text: str) -> Action:
        return Action(event.time_s(session.sfreq), text)

    actions = [_skipping(block) for block in blocks if block.outcome == "skipped"]
    for event in events:
        if isinstance(event, Paused):
            actions.append(timed(event, "The operator paused the session."))
        elif isinstance(event, Unpaused):
            actions.append(timed(event, "The operator ended the pause."))
        elif isinstance(event, ThresholdSet):
            actions.append(timed(event, event.text))

    # Sessions before format version 3 have no event for a carried threshold.
    carried_threshold = bool(
        events_of(ThresholdsCarried, events)
        or (protocol.carried and protocol.carried.thresholds)
        or (record.study or {}).get("thresholds")
    )
    return Account(
        folder=session.folder,
        record=record,
        protocol=protocol,
        arm=None if session.sealed else arm,
        is_sealed=session.sealed,
        duration_s=session.n_samples / session.sfreq,
        blocks=tuple(blocks),
        reached_end=bool(events_of(ProtocolFinished, events)),
        carried_threshold=carried_threshold,
        threshold_changes=tuple(
            ThresholdChange(event.time_s(session.sfreq), event.threshold)
            for event in events_of(ThresholdSet, events)
        ),
        personal=tuple(events_of(PersonalValueSet, events)),
        actions=tuple(sorted(actions, key=lambda action: action.time_s)),
        problems=tuple(problem.text for problem in session.problems),
        delivered=read_delivery(session, _feedback_blocks(session, blocks)),
        shaped=shaped,
        interruptions=tuple(
            timed(event, event.text) for event in events if _is_interruption(event)
        ),
    )


def _blocks_as_run(session: RecordedSession, protocol: Config) -> list[BlockRun]:
    events = session.events
    schedule = protocol.schedule
    edges = [event for event in events if isinstance(event, BlockBegan | ProtocolFinished)]
    # The command that ends a block is logged at the same sample as the next block.
    ended_by_hand = [
        event.sample for event in events_of(CommandGiven, events) if event.name == "next_block"
    ]
    extended = {event.index for event in events_of(BaselineExtended, events)}

    blocks = []
    for place, (event, following) in enumerate(zip_longest(edges, edges[1:])):
        if not isinstance(event, BlockBegan):
            continue
        block = planned_block(session, event, schedule)
        start_s = event.time_s(session.sfreq) if place else 0.0
        stop_s = following.time_s(session.sfreq) if following else session.n_samples / session.sfreq
        outcome: Outcome = "extended" if event.index in extended else "as planned"
        if following is None:
            outcome = "cut off"
        elif isinstance(following, BlockBegan) and following.index == event.index:
            outcome = "started again"
            extended.discard(event.index)
        elif following.sample in ended_by_hand and block.until != "command":
            ran_its_time = stop_s - start_s >= block.duration_s - _LONGEST_STEP_S
            outcome = outcome if ran_its_time else "skipped"
        blocks.append(BlockRun(event.index + 1, block, start_s, max(start_s, stop_s), outcome))
    return blocks


def _feedback_blocks(session: RecordedSession, blocks: list[BlockRun]) -> list[Stretch]:
    if not blocks:  # a protocol without blocks is feedback throughout
        return [Stretch(0.0, session.n_samples / session.sfreq)]
    fed = (block for block in blocks if block.scheduled.kind == "feedback")
    return [Stretch(block.start_s, block.stop_s) for block in fed]


def _skipping(block: BlockRun) -> Action:
    text = f"The operator ended block {block.number} ({block.scheduled.name}) after "
    text += f"{block.duration_s:.0f} s"
    if math.isfinite(block.scheduled.duration_s):
        text += f" of {block.scheduled.duration_s:.0f} s"
    return Action(block.stop_s, f"{text}.")


def _is_interruption(event: Event) -> bool:
    """An end that nobody meant, as at a shutdown, is one too."""
    if isinstance(event, SessionEnded):
        return bool(event.can_go_on)
    return isinstance(event, INTERRUPTIONS)
