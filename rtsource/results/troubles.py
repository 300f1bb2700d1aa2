"""The stretches of a recorded session whose feedback could not be learned from."""

from dataclasses import replace

from rtsource.core.event_catalogue import Trouble, events_of
from rtsource.core.events import Event
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.watch import Watch, summarise_troubles
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession

_STEP_S = 0.1


def session_troubles(session: RecordedSession, trace: Trace, *, sealed: bool) -> list[str]:
    """Return the alarms that the operator had, and unless it is ``sealed`` those kept back.

    A blinded session tells only of withheld input, and one of format version 1 told of nothing.
    """
    told: list[Event] = [*events_of(Trouble, session.events)]
    if not sealed and (session.blinded or session.record.format_version == 1):
        kinds = {event.kind for event in told}
        told += [event for event in _watch_again(trace) if event.kind not in kinds]
    return summarise_troubles(told, session.sfreq)


def _watch_again(trace: Trace) -> list[Event]:
    protocol = trace.protocol
    columns = trace.columns
    clean = trace.clean
    events: list[Event] = []
    watch = Watch(
        resolve_scale(protocol.feedback, protocol.has_baseline),
        lambda event: events.append(replace(event, sample=int(columns["sample"][row]))),
    )
    stride = max(1, round(_STEP_S / trace.step_s.max(initial=_STEP_S / 100)))
    for span in (span for span in trace.spans if span.kind != "rest"):
        for row in range(span.rows.start, span.rows.stop, stride):
            if trace.running[row]:
                value = columns["value"].item(row) if columns["valid"][row] else None
                lost_to = "" if clean[row] else "artifacts or bad signal"
                step_s = stride * trace.step_s.item(row)
                watch.add(step_s, lost_to, value, columns["reward"].item(row) > 0)
    return events
