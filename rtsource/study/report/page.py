"""The report of a study. Until it is unblinded, nothing in it depends on knowing an arm."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rtsource.core.errors import list_some
from rtsource.core.progress import Progress, no_progress
from rtsource.report.page import Page, percent
from rtsource.results.pages import protocol as words
from rtsource.results.pages.page import SEGMENT_COLUMNS, segment_rows
from rtsource.results.segments import mean
from rtsource.results.setup import electrodes_of
from rtsource.results.trace import ProtocolSettings
from rtsource.study.report.arms import LABELS, add_comparison
from rtsource.study.report.checklist import checklist
from rtsource.study.report.figures import curves_figure
from rtsource.study.report.flow import add_flow
from rtsource.study.scoring.dataset import OUTCOMES, PersonResult, outcome_names, read_results
from rtsource.study.study import Study

_OF_SESSION = {name: f for name, f in OUTCOMES.items() if name != "slope_between"}
_ROUTINE = ("enrolled", "session_started", "session", "guess")


def study_report(study: Study, progress: Progress = no_progress) -> Page:
    """Return the page, with its tidy tables inside."""
    record = study.record
    design = study.record.design
    is_known = study.arms_are_known
    people, warnings = read_results(study, progress)
    state = "open-label" if design.open_label else "unblinded" if is_known else "blinded"
    page = Page(f"Study {record.name}", f"Protocol {record.config['name']} · {state}")
    warnings = [*_caveats(people), *_versions(people), *_breaches(study), *warnings]
    page.results = {
        "simulated": record.simulated,
        "unblinded": study.unblinded,
        "warnings": warnings,
    }
    if record.simulated:
        page.warning("This study is a simulated rehearsal. Nothing here is a result about people.")
    for warning in warnings:
        page.warning(warning)
    n_held = sum(len(person.sessions) for person in people)
    page.tiles(
        {
            "Participants": f"{len(people)} of {design.participants}",
            "Sessions": f"{n_held} of {design.participants * design.sessions}",
            "Arms": len(design.arms),
            "Clean feedback": percent(mean([OUTCOMES["clean_feedback"](p) for p in people])),
        }
    )
    verdict = add_comparison(page, study, people) if is_known else ""
    if n_held and is_known:
        page.heading("Learning curves")
        page.figure(
            curves_figure(people, [arm.name for arm in design.arms]),
            "The participants' own feature, by feedback block, by session, and in the baselines. "
            "Thin lines are participants; bold ones are each arm's mean with its standard error.",
        )
    add_flow(page, study, people)
    _add_participants(page, people, unblinded=is_known)
    _add_troubles(page, people, unblinded=is_known)
    _add_guesses(page, study, people)
    _add_tables(page, study, people if is_known else [*map(_without_feedback, people)])
    page.heading("CRED-nf checklist")
    page.paragraph("The items of Ros and others (2020), filled in from the protocol and the logs.")
    page.table(["Item", "Asks for", "This study"], checklist(study, people, verdict))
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
            who = entry["participant"]
            when = entry["time"][:10]
            breaches.append(f"{who} was unblinded on {when}. {entry['reason']}")
        elif entry["kind"] == "unblinded" and entry["sessions_left"]:
            left = entry["sessions_left"]
            breaches.append(f"It was unblinded with {left} sessions to go. {entry['reason']}")
        elif entry["kind"] == "version_accepted":
            breaches.append(
                f"From {entry['time'][:10]} on, rtsource {entry['version']} computed the feedback, "
                f"differently from before. {entry['reason']}"
            )
        elif entry["kind"] == "repaired":
            breaches.append(f"On {entry['time'][:10]} the log was repaired. {entry['reason']}")
    return list(dict.fromkeys(breaches))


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


def _add_participants(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    page.heading("Participants")
    shown = ["clean_feedback", *(["rewarded", "success", "gain"] if unblinded else [])]
    page.table(
        ["Participant", *["Arm"] * unblinded, "Sessions", "Left out", "Electrodes"]
        + [LABELS[name] for name in shown],
        (
            [
                p.person.id,
                *([p.arm] * unblinded),
                len(p.sessions),
                len(p.left_out),
                _electrodes(p),
                *(OUTCOMES[name](p) for name in shown),
            ]
            for p in people
        ),
    )


def _electrodes(person: PersonResult) -> str:
    used = (electrodes_of(session.record).values() for session in person.sessions)
    each = (list_some(dict.fromkeys(name for own in lists for name in own)) for lists in used)
    return "; then ".join(filter(None, dict.fromkeys(each)))


def _add_guesses(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    page.heading("Guesses and strategies")
    kinds = {arm.name: arm.kind for arm in study.record.design.arms}
    rows = []
    for by in ("participant", "operator"):
        last = {p.person.id: g.arm for p in people for _, g in p.person.guesses if g.by == by}
        for arm in kinds if study.arms_are_known else ("",):
            guessed: list[str] = [
                last[p.person.id] for p in people if p.arm == arm and p.person.id in last
            ]
            counts = [guessed.count(answer) for answer in ("real", "sham", "unsure")]
            right, wrong = counts[:2] if kinds.get(arm) == "real" else counts[1::-1]
            if guessed:
                rows.append(
                    [by, arm or "all", *counts, (right - wrong) / len(guessed) if arm else None]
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
        [p.person.id, n, g.by, g.strategies]
        for p in people
        for n, g in p.person.guesses
        if g.strategies
    ]
    if told:
        page.table(["Participant", "After session", "Told by", "Strategies"], told)


def _without_feedback(person: PersonResult) -> PersonResult:
    """One person's feedback, set beside the others', hints at their arm."""
    blank: dict[str, Any] = {"value": math.nan, "rewarded": math.nan, "rewards": None}
    sessions = [
        replace(session, segments=[replace(segment, **blank) for segment in session.segments])
        for session in person.sessions
    ]
    return replace(person, sessions=sessions)


def _add_tables(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    names = outcome_names(people)
    strata = [f"stratum_{n}" for n in study.record.design.strata]
    page.heading("Tidy tables")
    page.paragraph("Cells that would reveal an arm are empty until the study is unblinded.")
    page.download(
        "participants.csv",
        ["participant", "arm", "sessions", "ended_early", *names, "withdrawn", *strata],
        (
            [
                p.person.id,
                p.arm,
                len(p.sessions),
                len(p.left_out),
                *map(p.outcome, names),
                p.person.withdrawn,
                *p.person.stratum.values(),
            ]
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
                [
                    *key,
                    session.record.started,
                    *(f(alone) for f in _OF_SESSION.values()),
                    session.setup,
                ]
            )
            rows = zip(segment_rows(session.segments), session.gains, strict=True)
            blocks += [[*key, *row, gain] for row, gain in rows]
    keys = "participant", "arm", "session"
    page.download("sessions.csv", [*keys, "started", *_OF_SESSION, "setup"], sessions)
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
            "Created with": f"rtsource {record.version}",
            "The log's last hash": study.log[-1]["hash"],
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
            if e["kind"] not in _ROUTINE
        ),
    )
    page.listing(words.config_text(record.config), summary="The frozen config")
