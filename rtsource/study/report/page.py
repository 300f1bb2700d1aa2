"""The report of a study. Until it is unblinded, nothing in it depends on knowing an arm."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rtsource.core.progress import Progress, no_progress
from rtsource.report.page import Page, percent
from rtsource.session.report import protocol as words
from rtsource.session.report.page import SEGMENT_COLUMNS, segment_rows
from rtsource.session.results.segments import mean
from rtsource.session.results.trace import ProtocolSettings
from rtsource.study.allocation import ARMS
from rtsource.study.report.checklist import checklist
from rtsource.study.report.figures import curves_figure, outcome_figure
from rtsource.study.results import (
    ALPHA,
    OUTCOMES,
    ArmComparison,
    PersonResult,
    compare_arms,
    primary_outcome,
    read_results,
)
from rtsource.study.study import Study

_LABELS = {
    "success": "Success (SD)",
    "gain": "Gain (SD)",
    "slope_between": "Gain per session",
    "slope_within": "Success per block",
    "transfer": "Success in transfer",
    "rewarded": "Share of time rewarded",
    "clean_feedback": "Clean share of feedback",
    "clean_baseline": "Clean share of baselines",
}
_OF_SESSION = {name: f for name, f in OUTCOMES.items() if name != "slope_between"}
_NOTABLE = ("created", "authorized", "settings", "participant_unblinded", "unblinded")


def study_report(study: Study, progress: Progress = no_progress) -> Page:
    """Return the page, with its tidy tables inside."""
    record, protocol = study.record, ProtocolSettings.of(study.record.config)
    people, warnings = read_results(study, progress)
    comparisons = compare_arms(people) if study.unblinded else {}
    state = "unblinded" if study.unblinded else "blinded"
    page = Page(f"Study {record.name}", f"Protocol {record.config['name']} · {state}")
    page.results = {"simulated": record.simulated, "unblinded": study.unblinded}
    if record.simulated:
        page.warning("This study is a simulated rehearsal. Nothing here is a result about people.")
    for warning in [*_caveats(people), *_versions(people), *_breaches(study), *warnings]:
        page.warning(warning)
    design, n_held = record.design, sum(len(person.sessions) for person in people)
    page.tiles(
        {
            "Participants": f"{len(people)} of {design.participants}",
            "Sessions": f"{n_held} of {design.participants * design.sessions}",
            "Sham": design.sham,
            "Clean feedback": percent(mean([OUTCOMES["clean_feedback"](p) for p in people])),
        }
    )
    if study.unblinded:
        _add_comparison(page, people, comparisons, primary_outcome(protocol))
    if any(person.sessions for person in people):
        _add_curves(page, people, unblinded=study.unblinded)
    _add_participants(page, people, unblinded=study.unblinded)
    _add_troubles(page, people, unblinded=study.unblinded)
    _add_guesses(page, people, unblinded=study.unblinded)
    _add_tables(page, people if study.unblinded else [*map(_without_feedback, people)])
    page.heading("CRED-nf checklist")
    page.paragraph("The items of Ros and others (2020), filled in from the protocol and the logs.")
    page.table(["Item", "Asks for", "This study"], checklist(study, people, comparisons))
    _add_record(page, study)
    return page


def _caveats(people: Sequence[PersonResult]) -> list[str]:
    layouts = (session.record.layout for person in people for session in person.sessions)
    caveats = (estimator["caveat"] for layout in layouts for estimator in layout["estimators"])
    return list(dict.fromkeys(filter(None, caveats)))


def _versions(people: Sequence[PersonResult]) -> list[str]:
    used = {s.record.versions["rtsource"] for person in people for s in person.sessions}
    text = (
        f"The sessions were held with rtsource {' and '.join(sorted(used))}, whose handling of "
        "artifacts may differ. State this with the results."
    )
    return [text] * (len(used) > 1)


def _breaches(study: Study) -> list[str]:
    breaches = []
    for entry in study.log:
        if entry["kind"] == "participant_unblinded":
            who, when = entry["participant"], entry["time"][:10]
            breaches.append(f"{who} was unblinded on {when}. {entry['reason']}")
        elif entry["kind"] == "unblinded" and entry["sessions_left"]:
            left = entry["sessions_left"]
            breaches.append(f"It was unblinded with {left} sessions to go. {entry['reason']}")
    return list(dict.fromkeys(breaches))


def _add_comparison(
    page: Page,
    people: Sequence[PersonResult],
    comparisons: Mapping[str, ArmComparison],
    primary: str,
) -> None:
    page.heading("The arms compared")
    main = comparisons.get(primary)
    differs = main is not None and main.p < ALPHA
    page.results |= {"primary": primary, "arms_differ": differs, "comparisons": comparisons}
    if main is None or math.isnan(main.p):
        page.paragraph("The arms cannot be compared until each has two participants with results.")
        return
    if differs:
        verdict = f"The {'real' if main.difference > 0 else 'sham'} arm regulated better."
    else:
        verdict = "No difference between the arms was found."
    page.paragraph(
        f"{verdict} Real minus sham in the primary outcome, {primary}, is {main.difference:.2f} SD "
        f"(95% interval {main.low:.2f} to {main.high:.2f}; p = {main.p:.2g})."
    )
    shown = [name for name in (primary, "slope_between", "slope_within") if name in comparisons]
    page.figure(
        outcome_figure(people, {name: _LABELS[name] for name in shown}),
        "One point for each participant, and each arm's mean with its 95% interval.",
    )
    page.table(
        ["Outcome", "n real", "n sham", "Real", "Sham", "Difference", "From", "To", "g", "p"],
        ([_LABELS[c.outcome], *list(vars(c).values())[1:]] for c in comparisons.values()),
    )
    page.paragraph(
        "Every outcome is of each participant's own feature, in both arms, but for the rewards as "
        "they were shown. Success is the change from the same session's baseline, and gain that "
        "from the person's very first baseline; with no baseline, the first stretch of feedback "
        "stands in. Both are in pooled standard deviations, positive in the trained direction. "
        "Intervals are Welch's, g is Hedges's, and p is from a two-sided permutation test. Only "
        "the primary outcome is confirmatory: the others are not corrected for their number."
    )


def _add_troubles(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    page.results["troubles"] = rows = [
        [each.person.id, session.number, trouble]
        for each in people
        for session in each.sessions
        for trouble in session.troubles
    ]
    if rows:
        page.heading("Feedback that was hard to learn from")
        if not unblinded:
            page.paragraph("Until the study is unblinded, only withheld input is listed.")
        page.table(["Participant", "Session", "What happened"], rows)


def _add_curves(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    page.heading("Learning curves")
    if unblinded:
        caption = (
            "The participants' own feature, by feedback block, by session, and in the baselines. "
            "Thin lines are participants; bold ones are each arm's mean with its standard error."
        )
    else:
        caption = (
            "The feedback as it was shown, real and sham together, as the mean with its standard "
            "error. The participants' own features stay encrypted until the study is unblinded."
        )
    page.figure(curves_figure(people, unblinded=unblinded), caption)


def _add_participants(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    page.heading("Participants")
    shown = ["clean_feedback", *(["rewarded", "success", "gain"] if unblinded else [])]
    page.table(
        ["Participant", *["Arm"] * unblinded, "Sessions", "Ended early", "Own electrodes"]
        + [_LABELS[name] for name in shown],
        (
            [
                p.person.id,
                *([p.arm] * unblinded),
                len(p.sessions),
                len(p.person.abandoned),
                p.person.channels,
                *(OUTCOMES[name](p) for name in shown),
            ]
            for p in people
        ),
    )


def _add_guesses(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    page.heading("Guesses and strategies")
    rows = []
    for by in ("participant", "operator"):
        last = {p.person.id: g.arm for p in people for _, g in p.person.guesses if g.by == by}
        for arm in ARMS if unblinded else ("",):
            guessed: list[str] = [
                last[p.person.id] for p in people if p.arm == arm and p.person.id in last
            ]
            counts = [guessed.count(answer) for answer in (*ARMS, "unsure")]
            right, wrong = counts[:2] if arm == "real" else counts[1::-1]
            if guessed:
                rows.append(
                    [by, arm or "both", *counts, (right - wrong) / len(guessed) if arm else None]
                )
    if not rows:
        page.paragraph("No form has been filled in. Record one with 'rtsource study guess'.")
        return
    page.table(["Guessed by", "Arm", "Said real", "Said sham", "Unsure", "Bang's index"], rows)
    page.paragraph(
        "Each person's last guess. Bang's index is the share of right guesses minus that of wrong "
        "ones: 0 is chance, and 1 means that the arm was obvious."
    )
    told = [
        [p.person.id, n, g.strategies] for p in people for n, g in p.person.guesses if g.strategies
    ]
    if told:
        page.table(["Participant", "After session", "Strategies"], told)


def _without_feedback(person: PersonResult) -> PersonResult:
    """One person's feedback, set beside the others', hints at their arm."""
    blank: dict[str, Any] = {"value": math.nan, "rewarded": math.nan, "rewards": None}
    sessions = [
        replace(session, segments=[replace(segment, **blank) for segment in session.segments])
        for session in person.sessions
    ]
    return replace(person, sessions=sessions)


def _add_tables(page: Page, people: Sequence[PersonResult]) -> None:
    page.heading("Tidy tables")
    page.paragraph("Cells that would reveal an arm are empty until the study is unblinded.")
    page.download(
        "participants.csv",
        ["participant", "arm", "sessions", "ended_early", *OUTCOMES],
        (
            [p.person.id, p.arm, len(p.sessions), len(p.person.abandoned)]
            + [outcome(p) for outcome in OUTCOMES.values()]
            for p in people
        ),
    )
    sessions: list[list[Any]] = []
    blocks: list[list[Any]] = []
    for person in people:
        for session in person.sessions:
            key = [person.person.id, person.arm, session.number]
            alone = replace(person, sessions=[session])
            sessions.append(
                [*key, session.record.started, *(f(alone) for f in _OF_SESSION.values())]
            )
            rows = zip(segment_rows(session.segments), session.gains, strict=True)
            blocks += [[*key, *row, gain] for row, gain in rows]
    keys = "participant", "arm", "session"
    page.download("sessions.csv", [*keys, "started", *_OF_SESSION], sessions)
    page.download("blocks.csv", [*keys, *SEGMENT_COLUMNS, "gain"], blocks)
    page.download(
        "guesses.csv",
        ["participant", "arm", "after_session", "by", "guess", "confidence", "strategies"],
        (
            [p.person.id, p.arm, after, g.by, g.arm, g.confidence, g.strategies]
            for p in people
            for after, g in p.person.guesses
        ),
    )


def _add_record(page: Page, study: Study) -> None:
    record = study.record
    page.heading("Protocol and log")
    page.facts(
        {
            "Protocol hash": record.protocol_hash,
            "Blocks": words.describe_blocks(ProtocolSettings.of(record.config).blocks),
            **{f"{kind} model": digest for kind, digest in record.models.items()},
        }
    )
    page.table(
        ["Time", "Account", "Entry", "Participant", "Reason"],
        (
            [
                e["time"][:19].replace("T", " "),
                e["user"],
                e["kind"].replace("_", " "),
                e.get("participant"),
                e.get("reason"),
            ]
            for e in study.log
            if e["kind"] in _NOTABLE
        ),
    )
    page.listing(words.config_text(record.config), summary="The frozen config")
