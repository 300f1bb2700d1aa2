"""The sections of a session's report on its signal, its timing and its events."""

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import (
    BlockBegan,
    ChimeRang,
    CommandGiven,
    Gap,
    LatencyMeasured,
    OtherMarker,
    RewardEarned,
    SamplesTimely,
    StimulusAimed,
    StimulusAnnounced,
    events_of,
)
from rtsource.core.events import Event
from rtsource.report.page import Page, clock
from rtsource.results.pages.figures import amplitude_figure
from rtsource.results.trace import Trace, channel_faults
from rtsource.store.reader import RecordedSession

_ROUTINE_EVENTS = (
    RewardEarned,
    ChimeRang,
    BlockBegan,
    CommandGiven,
    LatencyMeasured,
    SamplesTimely,
    StimulusAimed,
    StimulusAnnounced,
)
_MOST_EVENTS = 300
_OFTEN_BAD = 0.1


def add_signal_quality(page: Page, session: RecordedSession, trace: Trace) -> None:
    """Add the time without clean signal, the channels that went bad, and each one's amplitude."""
    page.heading("Signal quality")
    alike: dict[tuple[str, float], list[str]] = {}
    often_bad = set()
    for name, faults in channel_faults(session).items():
        statuses = ", ".join(dict.fromkeys(fault.status.replace("_", " ") for fault in faults))
        n_bad = sum(fault.stop - fault.start for fault in faults)
        alike.setdefault((statuses, round(n_bad / session.sfreq, 1)), []).append(name)
        if n_bad > _OFTEN_BAD * session.n_samples:
            often_bad.add(name)

    lost_s = float(trace.step_s @ (trace.running & ~trace.clean))
    lost = (
        f"The trained feature had no clean signal for {lost_s:.1f} s, the settling at the start "
        "included."
    )
    if alike:
        page.paragraph(lost)
        rows = [[list_some(names), *fault] for fault, names in alike.items()]
        page.table(["Channels that went bad", "How", "For (s)"], rows)
    else:
        page.paragraph(f"{lost} No channel went bad.")
    if figure := amplitude_figure(session, often_bad):
        page.figure(
            figure,
            "Each channel's median amplitude from 1 to 40 Hz, as recorded. Any that was bad for "
            f"over {_OFTEN_BAD:.0%} of the time is hatched.",
        )
    for problem in session.record.channel_map.problems:
        page.paragraph(problem.text)


def add_timing(page: Page, session: RecordedSession, trace: Trace) -> None:
    """Add the latency, the gaps and the log."""
    page.heading("Latency, gaps and events")
    latencies = events_of(LatencyMeasured, session.events)
    latency = "not measured, as the session was not live or did not end cleanly"
    page.results["latency_ms"] = None
    if latencies:
        last = latencies[-1]
        latency = f"median {last.median_ms:.2f} ms, 99th percentile {last.p99_ms:.2f} ms"
        page.results["latency_ms"] = last.data

    gaps_s = [
        gap.n_missing / session.sfreq if gap.duration_s is None else gap.duration_s
        for gap in events_of(Gap, session.events)
    ]
    gaps = str(len(gaps_s)) if gaps_s else "none"
    if sum(gaps_s):  # a recording does not say how long its gaps are
        gaps += f", with {sum(gaps_s):.2f} s missing"
    page.facts(
        {
            "From a chunk to its feedback": latency,
            "Gaps": gaps,
            "Updates": len(trace.time_s),
            "Too late to publish": int((trace.columns["published"] == 0).sum()),
            "Alarms": sum(event.alarm for event in session.events),
        }
    )
    _add_events(page, session)


def _add_events(page: Page, session: RecordedSession) -> None:
    left_out = session.markers_left_out
    for stream, count in left_out.items():
        page.paragraph(
            f"The {count:,} markers of {stream}, another machine's stream, are left out."
        )
    logged = [
        event
        for event in session.events
        if not (isinstance(event, OtherMarker) and event.stream in left_out)
    ]
    notable = [event for event in logged if not isinstance(event, _ROUTINE_EVENTS)]
    # Where there are too many to show, alarms go first.
    shown = sorted(notable, key=lambda event: not event.alarm)[:_MOST_EVENTS]
    shown.sort(key=lambda event: event.sample)

    def row(event: Event) -> list[str]:
        kind = f"⚠ {event.kind}" if event.alarm else event.kind
        return [clock(event.time_s(session.sfreq)), kind, event.text]

    page.table(["Time", "Event", "What happened"], map(row, shown))
    if len(notable) > len(shown):
        page.paragraph(f"The other {len(notable) - len(shown):,} events are in events.csv.")
    page.download(
        "events.csv",
        ["time_s", "kind", "alarm", "text"],
        ([each.time_s(session.sfreq), each.kind, int(each.alarm), each.text] for each in logged),
    )
