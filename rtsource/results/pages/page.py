"""The report of one session."""

import math
from collections.abc import Sequence
from typing import Any

from rtsource.core.event_catalogue import Gap, events_of
from rtsource.io.model_file import verdict_in_words
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.report.page import Page, clock, percent
from rtsource.results.account import Account, Arm, read_account
from rtsource.results.electrodes import best_electrodes, electrode_ratios
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.evidence.session import assess_session
from rtsource.results.pages import protocol as words
from rtsource.results.pages.answers import regulation_answer
from rtsource.results.pages.delivery import add_display_log
from rtsource.results.pages.evidence import add_evidence
from rtsource.results.pages.figures import course_figure
from rtsource.results.pages.methods import account_warnings, add_methods, add_what_happened
from rtsource.results.pages.personal import add_personal_values
from rtsource.results.pages.signal import add_signal_quality, add_timing
from rtsource.results.pages.stimuli import add_stimuli
from rtsource.results.person import with_one_fit
from rtsource.results.segments import Segment, mean, measure_segments
from rtsource.results.trace import Trace
from rtsource.results.troubles import session_troubles
from rtsource.store.reader import RecordedSession

SEGMENT_COLUMNS = (
    "block",
    "name",
    "kind",
    "start_s",
    "duration_s",
    "clean",
    "value",
    "rewarded",
    "rewards",
    "feature_mean",
    "feature_sd",
    "success",
    "trained",
    "direction",
)


def session_report(session: RecordedSession, arm: Arm | None = None) -> Page:
    """Return the page. A sealed session's has no feature, no feedback and no evidence."""
    record = session.record
    account = read_account(session, arm)
    trace, personal, is_scored_again = with_one_fit(session, [account])
    segments = measure_segments(trace)
    regulations = assess_session(session, trace, personal)

    title = f"Session of {record.participant}" if record.participant else "Session"
    started = record.started[:16].replace("T", " ")
    page = Page(title, f"{started} · protocol {account.protocol_name}")
    page.results = _findings(session, account, trace, segments, regulations)
    page.answer(_answer(account, regulations))
    _add_warnings(page, account)
    _add_tiles(page, regulations)

    if regulations:
        add_evidence(page, account, regulations)
    add_what_happened(page, account)
    add_display_log(page, session)
    if segments:
        _add_training(page, session, trace, segments)
        _add_conditions(page, segments)
    add_stimuli(page, session, trace)
    add_personal_values(page, session)
    if is_scored_again:
        page.paragraph("The feedback used each new fit. This report scores all with the first.")
    add_signal_quality(page, session, trace)
    add_timing(page, session, trace)
    add_methods(page, [account])
    page.listing(words.config_text(record.config), summary="The whole config, as it was planned")
    return page


def segment_rows(segments: Sequence[Segment]) -> list[list[Any]]:
    """Return a row of :data:`SEGMENT_COLUMNS` for each segment."""
    return [
        [
            number,
            segment.name,
            segment.kind,
            segment.start_s,
            segment.duration_s,
            segment.clean,
            segment.value,
            segment.rewarded,
            segment.rewards,
            segment.feature.mean,
            segment.feature.sd,
            segment.success,
            segment.trained,
            segment.direction,
        ]
        for number, segment in enumerate(segments, 1)
    ]


def _findings(
    session: RecordedSession,
    account: Account,
    trace: Trace,
    segments: Sequence[Segment],
    regulations: Sequence[Regulation],
) -> dict[str, Any]:
    rewards = [segment.rewards for segment in segments]
    evidence = [{**each.evidence.summary(), "kind": each.comparison.kind} for each in regulations]
    return {
        "evidence": evidence[0] if evidence else None,
        "further_evidence": evidence[1:],
        "account": account.summary(),
        "duration_s": account.duration_s,
        "clean": mean(trace.clean[trace.running]),
        "rewards": None if None in rewards else sum(filter(None, rewards)),
        "rewarded": mean(trace.columns["reward"][trace.columns["valid"] > 0]),
        "success": mean([each.success for each in segments if each.kind == "feedback"]),
        "n_gaps": len(events_of(Gap, session.events)),
        "simulated": session.record.header.simulated,
        "troubles": session_troubles(session, trace, sealed=session.sealed),
    }


def _answer(account: Account, regulations: Sequence[Regulation]) -> str:
    if account.is_sealed:
        return "Whether this person regulated stays hidden until the study is unblinded."
    if not regulations:
        return "This protocol trains nothing: it has no feedback block and no transfer block."
    return regulation_answer(regulations[0])


def _add_warnings(page: Page, account: Account) -> None:
    record = account.record
    if record.header.simulated:
        page.warning("The EEG is simulated. Nothing here is a measurement of a person.")
    source = words.describe_source(account)
    if record.study:
        place = f"This is session {record.study['session']} in the study {record.study['name']}."
        source = f"{place} {source}"
    if account.arm and account.arm.kind == "real":
        page.paragraph(source)
    elif source:
        page.warning(source)
    for estimator in record.layout["estimators"]:
        if estimator["caveat"]:
            page.warning(f"{estimator['name']}: {estimator['caveat']}")
        elif "verdict" in estimator["about"]:
            verdict = verdict_in_words(estimator["about"]["verdict"])
            page.paragraph(f"{estimator['name']}: {verdict}")
    for warning in (*account.problems, *account_warnings(account), *page.results["troubles"]):
        page.warning(warning)


def _add_tiles(page: Page, regulations: Sequence[Regulation]) -> None:
    results = page.results
    tiles: dict[str, Any] = {}
    if regulations:
        tiles["Regulation"] = regulations[0].evidence.verdict
    tiles |= {
        "Duration": clock(results["duration_s"]),
        "Clean signal": percent(results["clean"]),
        "Rewards": results["rewards"],
        "Time rewarded": percent(results["rewarded"]),
        "Gaps": results["n_gaps"],
    }
    delivery = results["account"]["delivery"]
    if delivery and delivery["unreceived_s"]:
        tiles["Not received"] = clock(delivery["unreceived_s"])
    page.tiles(tiles)


def _add_training(
    page: Page, session: RecordedSession, trace: Trace, segments: Sequence[Segment]
) -> None:
    trained = dict.fromkeys(each.trained for each in segments if each.kind in SCORED_KINDS)
    label = ", ".join(trained) or segments[0].trained
    units = {feature["name"]: feature["unit"] for feature in session.record.layout["features"]}
    caption = "The feedback's value, and the share of time with a reward and with clean signal."
    if trace.features:
        caption = f"The trained feature, with its mean in each block. {caption}"

    page.heading("Training")
    axis = f"{label} ({units[label]})" if units.get(label) else label
    page.figure(course_figure(trace, segments, axis), caption)
    varies = len(trace.protocol.scored_blocks()) > 1
    rows = [_block_row(segment, None if varies else label) for segment in segments]
    page.table(list(rows[0]), [list(row.values()) for row in rows])
    page.paragraph(_explain_change(trace))
    page.download("blocks.csv", SEGMENT_COLUMNS, segment_rows(segments))

    if ratios := electrode_ratios(session, trace):
        best = best_electrodes(ratios)
        page.results["best_channels"] = best
        page.paragraph(
            f"Theta/alpha was highest at {', '.join(best)}. A study uses the best electrodes of a "
            f"person's first session by itself; otherwise give `channels={','.join(best)}`."
        )
        page.table(["Electrode", *ratios], [["Mean theta/alpha", *ratios.values()]])


def _block_row(segment: Segment, common_label: str | None) -> dict[str, Any]:
    """Where the blocks have no label in common, each row says what its own block trains."""
    row: dict[str, Any] = {"Block": segment.name}
    if common_label is None:
        is_scored = segment.kind in SCORED_KINDS
        row["Trains"] = f"{segment.trained} {segment.direction}" if is_scored else ""
    return row | {
        "Start": clock(segment.start_s),
        "Length (s)": segment.duration_s,
        "Clean (%)": 100 * segment.clean,
        f"Mean {common_label or ''}".strip(): segment.feature.mean,
        "SD": segment.feature.sd,
        "Mean value": segment.value,
        "Rewarded (%)": 100 * segment.rewarded,
        "Rewards": segment.rewards if segment.kind == "feedback" else None,
        "Change (SD)": segment.success,
    }


def _explain_change(trace: Trace) -> str:
    reference = "latest baseline" if trace.protocol.has_baseline else "first stretch of feedback"
    sentences = [
        f"The change, called success in the tables of data, is that of the feature's mean from the "
        f"{reference}. It is in pooled standard deviations, and positive in the block's own "
        "direction."
    ]
    if any(block.against_s for block in trace.protocol.scored_blocks()):
        sentences.append("A trial that counts from the moments before it is measured from those.")
    sentences.append("It is no evidence by itself, because drift alone moves it.")
    return " ".join(sentences)


def _add_conditions(page: Page, segments: Sequence[Segment]) -> None:
    alike: dict[tuple[str, str, str], list[float]] = {}
    for segment in segments:
        if segment.kind in SCORED_KINDS and math.isfinite(segment.success):
            condition = (segment.kind, segment.trained, segment.direction)
            alike.setdefault(condition, []).append(segment.success)
    conditions = [
        {
            "kind": kind,
            "trained": trained,
            "direction": direction,
            "blocks": len(successes),
            "success": mean(successes),
            "above_zero": sum(success > 0 for success in successes),
        }
        for (kind, trained, direction), successes in sorted(alike.items())
    ]
    page.results["conditions"] = conditions
    if len({(trained, direction) for _, trained, direction in alike}) > 1:
        page.table(
            ["Kind", "Trains", "Direction", "Trials", "Mean change (SD)", "Above 0"],
            [list(condition.values()) for condition in conditions],
        )
        page.paragraph("By chance, half of the trials are above 0.")
