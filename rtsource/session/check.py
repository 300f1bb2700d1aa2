"""Everything that is wrong with a stream, its signal, a config and models, before a session."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from rtsource.core.event_catalogue import (
    ChannelsBad,
    ForeignClock,
    LineNoise,
    StreamLost,
    StreamStalled,
)
from rtsource.core.events import Event
from rtsource.core.problems import Problem
from rtsource.core.process import Child
from rtsource.engine.links.messages import Description, Tick
from rtsource.engine.spec import CHECK_S, SessionSpec
from rtsource.quality.guard.status import ChannelQuality, describe
from rtsource.session.session import Session
from rtsource.session.state import SessionState

_LEAST_S = 3.0
_LEAST_CLEAN = 0.5
_OUTAGES = (StreamLost.kind, StreamStalled.kind)
_TOLD_BY_QUALITY = (ChannelsBad.kind, LineNoise.kind)


@dataclass
class CheckResult:
    """What a few seconds of a preview showed."""

    description: Description | None = None
    quality: Mapping[str, ChannelQuality] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)


def check_session(engine: Child, spec: SessionSpec) -> CheckResult:
    """Preview a session, and return every problem. Nothing is published or recorded."""
    session = Session.start(replace(spec, preview=True, seconds=spec.seconds or CHECK_S), engine)
    try:
        while not session.wait(0.1):
            pass
    finally:
        session.stop()
    state = session.state
    findings = CheckResult(state.description, state.quality)
    if session.phase == "failed":
        findings.problems.append(Problem(severity="error", text=session.reason))
    description = state.description
    if description:
        findings.problems += description.problems
        findings.problems += _stream_problems(session.events)
        findings.problems += _signal_problems(description, state.quality, state.history)
    return findings


def present_problems(state: SessionState) -> list[Problem] | None:
    """Return what a check would say of a preview's last seconds; None until there are enough."""
    description = state.description
    newest = state.tick
    if not (description and newest) or newest.time_s < _LEAST_S:
        return None
    recent = [tick for tick in list(state.history) if tick.time_s > newest.time_s - CHECK_S]
    # Whether the stream is there now, the phase says.
    events = [entry.event for entry in list(state.events) if entry.event.kind not in _OUTAGES]
    return [*_stream_problems(events), *_signal_problems(description, state.quality, recent)]


def _stream_problems(events: list[Event]) -> Iterator[Problem]:
    first = {event.kind: event for event in reversed(events)}
    counts = Counter(event.kind for event in events)
    for kind, event in first.items():
        if kind in _OUTAGES:
            yield Problem(severity="error", text=event.text)
        elif (event.alarm or isinstance(event, ForeignClock)) and kind not in _TOLD_BY_QUALITY:
            text = event.text
            if counts[kind] > 1:
                text += f" This happened {counts[kind]} times."
            yield Problem(severity="warning", text=text)


def _signal_problems(
    description: Description, quality: Mapping[str, ChannelQuality], ticks: Iterable[Tick]
) -> Iterator[Problem]:
    by_status = defaultdict(list)
    for name, channel in quality.items():
        by_status[channel.status].append(name)
    by_status.pop("good", None)
    for status, names in by_status.items():
        yield Problem(severity="warning", text=describe(names, status))
    by_status.pop("line_noise", None)
    bad = {name for names in by_status.values() for name in names}
    layout = description.layout
    trained = description.trained
    vital = {feature.branch for feature in layout.features if feature.name in trained}
    for estimator in layout.estimators:
        if estimator.needs and bad.issuperset(estimator.needs):
            text = (
                f"Every electrode of the estimator {estimator.name!r} is bad "
                f"({', '.join(estimator.needs)}). Fix them, or choose others."
            )
            yield Problem(severity="error" if estimator.name in vital else "warning", text=text)
    settled = [tick.artifact for tick in ticks if tick.time_s > 1 and tick.features is not None]
    reasons = Counter(filter(None, settled))
    if reasons.total() > _LEAST_CLEAN * len(settled):
        always = reasons.total() == len(settled) and bool(bad)
        text = (
            f"Feedback would have been withheld {reasons.total() / len(settled):.0%} of the time, "
            f"mostly for this reason: {reasons.most_common(1)[0][0]}. Fix the electrodes, and ask "
            "the participant to sit still."
        )
        yield Problem(severity="error" if always else "warning", text=text)
