"""Where a session's feedback arrived, and for how long it arrived nowhere."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from rtsource.core.event_catalogue import (
    Paused,
    ReceiversChanged,
    RewardEarned,
    Unpaused,
    events_of,
)
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession


class Stretch(NamedTuple):
    """A part of a session, in seconds of its EEG."""

    start_s: float
    stop_s: float

    @property
    def duration_s(self) -> float:
        """Its length."""
        return self.stop_s - self.start_s


@dataclass(frozen=True)
class Delivered:
    """What became of a session's feedback. Only feedback blocks count, without their pauses.

    Attributes
    ----------
    feedback_s
        How long feedback was given.
    receivers_s, forms_s
        For how much of that each receiver took it, and the display gave it each form.
    unreceived
        When no display and no client took it.
    n_unreceived_rewards
        The rewards that began then; None while they are sealed.
    """

    feedback_s: float
    receivers_s: Mapping[str, float]
    forms_s: Mapping[str, float]
    unreceived: tuple[Stretch, ...]
    n_unreceived_rewards: int | None

    @property
    def unreceived_s(self) -> float:
        """The time in which nothing took the feedback."""
        return sum(stretch.duration_s for stretch in self.unreceived)

    def summary(self) -> dict[str, Any]:
        """Return it as ``rtsource report --json`` prints it."""
        return {
            "feedback_s": self.feedback_s,
            "unreceived_s": self.unreceived_s,
            "unreceived": [stretch._asdict() for stretch in self.unreceived],
            "unreceived_rewards": self.n_unreceived_rewards,
            "receivers_s": dict(self.receivers_s),
            "forms_s": dict(self.forms_s),
        }


def read_delivery(session: RecordedSession, blocks: Sequence[Stretch]) -> Delivered | None:
    """Return what became of the feedback in these blocks.

    None means that the record does not say: it was made from a recording or by a version before
    0.3.0, or it ended within seconds.
    """
    changes = events_of(ReceiversChanged, session.events)
    if not changes:
        return None
    running = _unpaused(session)
    fed = [part for block in blocks for part in _overlaps(block, running)]
    receivers_s: Counter[str] = Counter()
    forms_s: Counter[str] = Counter()
    unreceived = []
    for change, lasted in zip(changes, _stretches_of(changes, session), strict=True):
        parts = _overlaps(lasted, fed)
        if not parts:
            continue
        fed_s = sum(part.duration_s for part in parts)
        receivers_s.update(dict.fromkeys(change.receivers, fed_s))
        if change.form:
            forms_s.update({change.form: fed_s})
        if not change.receivers:
            unreceived += parts

    rewards_s = [event.time_s(session.sfreq) for event in events_of(RewardEarned, session.events)]
    n_rewards = sum(start < at <= stop for start, stop in unreceived for at in rewards_s)
    return Delivered(
        feedback_s=sum(part.duration_s for part in fed),
        receivers_s=receivers_s,
        forms_s=forms_s,
        unreceived=tuple(unreceived),
        n_unreceived_rewards=None if session.sealed else n_rewards,
    )


def only_received(trace: Trace, delivered: Delivered | None) -> Trace:
    """Return a trace in which the time that nothing received counts as a pause.

    Nobody was training then. A record that does not say where its feedback went keeps all its time.
    """
    if delivered is None:
        return trace
    running = trace.running.copy()
    for start_s, stop_s in delivered.unreceived:
        running[(trace.time_s > start_s) & (trace.time_s <= stop_s)] = False
    return replace(trace, running=running)


def _stretches_of(changes: Sequence[ReceiversChanged], session: RecordedSession) -> list[Stretch]:
    """Return how long each change held. The first tells of the session's first seconds too."""
    edges_s = [0.0]
    for change in changes[1:]:
        edges_s.append(max(change.time_s(session.sfreq) - change.ago_s, edges_s[-1]))
    edges_s.append(session.n_samples / session.sfreq)
    return [Stretch(start_s, stop_s) for start_s, stop_s in pairwise(edges_s)]


def _unpaused(session: RecordedSession) -> list[Stretch]:
    stretches = []
    since_s: float | None = 0.0
    for event in session.events:
        if isinstance(event, Paused) and since_s is not None:
            stretches.append(Stretch(since_s, event.time_s(session.sfreq)))
            since_s = None
        elif isinstance(event, Unpaused):
            since_s = event.time_s(session.sfreq)
    if since_s is not None:
        stretches.append(Stretch(since_s, session.n_samples / session.sfreq))
    return stretches


def _overlaps(stretch: Stretch, others: Sequence[Stretch]) -> list[Stretch]:
    shared = (
        Stretch(max(stretch.start_s, other.start_s), min(stretch.stop_s, other.stop_s))
        for other in others
    )
    return [part for part in shared if part.duration_s > 0]
