"""The report of one session."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.event_catalogue import (
    BlockBegan,
    ChimeRang,
    CommandGiven,
    Gap,
    LatencyMeasured,
    OtherMarker,
    ProtocolFinished,
    RewardEarned,
    SamplesTimely,
    events_of,
)
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.report.page import Page, percent
from rtsource.results.electrodes import best_electrodes, electrode_ratios
from rtsource.results.pages import protocol as words
from rtsource.results.pages.figures import amplitude_figure, course_figure
from rtsource.results.pages.personal import add_personal_values
from rtsource.results.segments import Segment, mean, measure_segments
from rtsource.results.trace import Trace, channel_faults, read_trace
from rtsource.results.troubles import session_troubles
from rtsource.store.reader import RecordedSession

SEGMENT_COLUMNS = (
    *("block", "name", "kind", "start_s", "duration_s", "clean", "value", "rewarded", "rewards"),
    *("feature_mean", "feature_sd", "success", "trained", "direction"),
)
_ROUTINE_EVENTS = (
    RewardEarned,
    ChimeRang,
    BlockBegan,
    CommandGiven,
    LatencyMeasured,
    SamplesTimely,
)
_MAX_EVENTS = 300
_OFTEN_BAD = 0.1


def session_report(session: RecordedSession) -> Page:
    """Return the page. A sealed session's has neither feature nor feedback."""
    record = session.record
    trace = read_trace(session)
    segments = measure_segments(trace)
    who = f"Session of {record.participant}" if record.participant else "Session"
    page = Page(who, f"{record.started[:16].replace('T', ' ')} · protocol {record.config['name']}")
    sealed = session.sealed
    _add_warnings(page, session, sealed=sealed)
    page.results = results = _headlines(session, trace, segments)
    results["troubles"] = session_troubles(session, trace, sealed=sealed)
    for trouble in results["troubles"]:
        page.warning(trouble)
    page.tiles(
        {
            "Duration": _clock(results["duration_s"]),
            "Clean signal": percent(results["clean"]),
            "Rewards": results["rewards"],
            "Time rewarded": percent(results["rewarded"]),
            "Success (SD)": results["success"],
            "Gaps": results["n_gaps"],
        }
    )
    if segments:
        _add_training(page, session, trace, segments)
        _add_conditions(page, segments)
    add_personal_values(page, session)
    _add_signal(page, session, trace)
    _add_timing(page, session, trace)
    _add_protocol(page, session, trace)
    return page


def segment_rows(segments: Sequence[Segment]) -> list[list[Any]]:
    """Return a row of :data:`SEGMENT_COLUMNS` for each segment."""
    return [
        [
            number,
            s.name,
            s.kind,
            s.start_s,
            s.duration_s,
            s.clean,
            s.value,
            s.rewarded,
            s.rewards,
            *s.feature,
            s.success,
            s.trained,
            s.direction,
        ]
        for number, s in enumerate(segments, 1)
    ]


def _headlines(
    session: RecordedSession, trace: Trace, segments: Sequence[Segment]
) -> dict[str, Any]:
    rewards = [segment.rewards for segment in segments]
    return {
        "duration_s": session.n_samples / session.sfreq,
        "clean": mean(trace.clean[trace.running]),
        "rewards": None if None in rewards else sum(filter(None, rewards)),
        "rewarded": mean(trace.columns["reward"][trace.columns["valid"] > 0]),
        "success": mean([s.success for s in segments if s.kind == "feedback"]),
        "n_gaps": len(events_of(Gap, session.events)),
        "simulated": session.record.header.simulated,
    }


def _add_warnings(page: Page, session: RecordedSession, *, sealed: bool) -> None:
    record = session.record
    if record.header.simulated:
        page.warning("The EEG is simulated. Nothing here is a measurement of a person.")
    if record.study:
        about = f"This is session {record.study['session']} in the study {record.study['name']}."
        blinded = " It is blinded: the feedback may be sham, and is encrypted with the features."
        (page.warning if sealed else page.paragraph)(about + blinded * sealed)
    for estimator in record.layout["estimators"]:
        if estimator["caveat"]:
            page.warning(f"{estimator['name']}: {estimator['caveat']}")
    for problem in session.problems:
        page.warning(problem.text)
    if record.config["blocks"] and not events_of(ProtocolFinished, session.events):
        page.warning("The session ended before its protocol did.")


def _add_training(
    page: Page, session: RecordedSession, trace: Trace, segments: Sequence[Segment]
) -> None:
    label = ", ".join(dict.fromkeys(s.trained for s in segments if s.kind in SCORED_KINDS))
    label = label or segments[0].trained
    varies = len(trace.protocol.scored) > 1
    units = {feature["name"]: feature["unit"] for feature in session.record.layout["features"]}
    page.heading("Training")
    page.figure(
        course_figure(trace, segments, f"{label} ({units[label]})" if units.get(label) else label),
        f"{'The trained feature with its mean in each block; t' if trace.features else 'T'}he "
        "feedback as it was shown; and the share of time with a reward, and with clean signal.",
    )
    page.table(
        [
            "Block",
            *["Trains"] * varies,
            "Start",
            "Length (s)",
            "Clean (%)",
            "Mean" if varies else f"Mean {label}",
            "SD",
            "Mean value",
            "Rewarded (%)",
            "Rewards",
            "Success (SD)",
        ],
        (
            [
                s.name,
                *[f"{s.trained} {s.direction}" * (s.kind in SCORED_KINDS)] * varies,
                _clock(s.start_s),
                s.duration_s,
                100 * s.clean,
                *s.feature,
                s.value,
                100 * s.rewarded,
                s.rewards if s.kind == "feedback" else None,
                s.success,
            ]
            for s in segments
        ),
    )
    has_baseline = trace.protocol.has_baseline
    page.paragraph(
        f"Success is the change in the feature's mean from the "
        f"{'latest baseline' if has_baseline else 'first stretch of feedback'}, over their pooled "
        "standard deviation. It is positive in the block's own direction, and 0 means no change."
        + " A trial that counts from the moments before it is measured from those."
        * any(period.against_s for period in trace.protocol.scored)
    )
    page.download("blocks.csv", SEGMENT_COLUMNS, segment_rows(segments))
    if ratios := electrode_ratios(session, trace):
        page.results["best_channels"] = best = best_electrodes(ratios)
        page.paragraph(
            f"Theta/alpha was highest at {', '.join(best)}. A study uses the best electrodes of a "
            f"person's first session by itself; otherwise give `channels={','.join(best)}`."
        )
        page.table(["Electrode", *ratios], [["Mean theta/alpha", *ratios.values()]])


def _add_conditions(page: Page, segments: Sequence[Segment]) -> None:
    alike: dict[tuple[str, str, str], list[float]] = {}
    for s in segments:
        if s.kind in SCORED_KINDS and math.isfinite(s.success):
            alike.setdefault((s.kind, s.trained, s.direction), []).append(s.success)
    rows = [
        [*key, len(x), mean(x), sum(each > 0 for each in x)] for key, x in sorted(alike.items())
    ]
    keys = "kind", "trained", "direction", "blocks", "success", "above_zero"
    page.results["conditions"] = [dict(zip(keys, row, strict=True)) for row in rows]
    if len({key[1:] for key in alike}) > 1:
        page.table(["Kind", "Trains", "Direction", "Trials", "Mean success", "Above 0"], rows)
        page.paragraph("By chance, half of the trials are above 0.")


def _add_signal(page: Page, session: RecordedSession, trace: Trace) -> None:
    page.heading("Signal quality")
    alike: dict[tuple[str, float], list[str]] = {}
    for name, faults in channel_faults(session).items():
        statuses = ", ".join(dict.fromkeys(fault.status.replace("_", " ") for fault in faults))
        bad_s = sum(fault.stop - fault.start for fault in faults) / session.sfreq
        alike.setdefault((statuses, round(bad_s, 1)), []).append(name)
    lost_s = float(trace.step_s @ (trace.running & ~trace.clean))
    page.paragraph(
        f"The trained feature had no clean signal for {lost_s:.1f} s, the settling at the start "
        "included." + " No channel went bad." * (not alike)
    )
    if alike:
        rows = [[list_some(names), *fault] for fault, names in alike.items()]
        page.table(["Channels that went bad", "How", "For (s)"], rows)
    longest_s = _OFTEN_BAD * session.n_samples / session.sfreq
    often = {name for (_, bad_s), names in alike.items() for name in names if bad_s > longest_s}
    if figure := amplitude_figure(session, often):
        page.figure(
            figure,
            "Each channel's median amplitude from 1 to 40 Hz, as recorded. Any that was bad for "
            f"over {_OFTEN_BAD:.0%} of the time is hatched.",
        )
    for problem in session.record.channel_map.problems:
        page.paragraph(problem.text)


def _add_timing(page: Page, session: RecordedSession, trace: Trace) -> None:
    page.heading("Latency, gaps and events")
    latency = next(
        (e.data for e in reversed(session.events) if isinstance(e, LatencyMeasured)), None
    )
    gaps_s = [
        gap.n_missing / session.sfreq if gap.duration_s is None else gap.duration_s
        for gap in events_of(Gap, session.events)
    ]
    page.results["latency_ms"] = latency
    page.facts(
        {
            "From a chunk to its feedback": (
                "median {median_ms:.2f} ms, 99th percentile {p99_ms:.2f} ms".format(**latency)
                if latency
                else "not measured, as the session was not live or did not end cleanly"
            ),
            "Gaps": f"{len(gaps_s)}, with {sum(gaps_s):.2f} s missing" if gaps_s else "none",
            "Updates": len(trace.time_s),
            "Too late to publish": int((trace.columns["published"] == 0).sum()),
            "Alarms": sum(event.alarm for event in session.events),
        }
    )
    left_out = session.markers_left_out
    logged = [
        e for e in session.events if not (isinstance(e, OtherMarker) and e.stream in left_out)
    ]
    for stream, count in left_out.items():
        page.paragraph(
            f"The {count:,} markers of {stream}, another machine's stream, are left out."
        )
    events = [event for event in logged if not isinstance(event, _ROUTINE_EVENTS)]
    # Where there are too many to show, alarms go first.
    shown = sorted(sorted(events, key=lambda e: not e.alarm)[:_MAX_EVENTS], key=lambda e: e.sample)
    page.table(
        ["Time", "Event", "What happened"],
        ([_clock(e.time_s(session.sfreq)), "⚠ " * e.alarm + e.kind, e.text] for e in shown),
    )
    if len(events) > len(shown):
        page.paragraph(f"The other {len(events) - len(shown):,} events are in events.csv.")
    page.download(
        "events.csv",
        ["time_s", "kind", "alarm", "text"],
        ([e.time_s(session.sfreq), e.kind, int(e.alarm), e.text] for e in logged),
    )


def _add_protocol(page: Page, session: RecordedSession, trace: Trace) -> None:
    record = session.record
    protocol = trace.protocol
    page.heading("Protocol")
    page.facts(
        {
            "Feature": words.describe_feature(protocol, record),
            "Feedback": words.describe_value(protocol),
            "Reward": words.describe_rewards(protocol),
            "Blocks": words.describe_blocks(protocol.blocks),
            "Artifacts": words.describe_cleaning(record.config, [record]),
            "Equipment": words.describe_equipment(record),
        }
    )
    page.listing(words.config_text(record.config), summary="The whole config")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(math.floor(np.nan_to_num(seconds) + 0.5), 60)
    return f"{minutes}:{rest:02}"
