"""The report of a study. Until it is unblinded, nothing in it depends on knowing an arm."""

from collections.abc import Sequence

from rtsource.config.recorded import recorded_config
from rtsource.core.errors import list_some
from rtsource.core.progress import Progress, no_progress
from rtsource.report.page import Page, percent
from rtsource.results.pages import protocol as words
from rtsource.results.segments import mean
from rtsource.results.setup import electrodes_of
from rtsource.study.report import arms, wording
from rtsource.study.report.checklist import checklist
from rtsource.study.report.departures import departures
from rtsource.study.report.flow import add_flow
from rtsource.study.report.guesses import add_guesses
from rtsource.study.report.learners import add_learners, add_relation
from rtsource.study.report.methods import methods_text
from rtsource.study.report.safety import add_adverse_events
from rtsource.study.report.scores import add_scores
from rtsource.study.report.tables import add_tables
from rtsource.study.scoring.analysis import Analysis, analyse
from rtsource.study.scoring.dataset import PersonResult, read_results
from rtsource.study.scoring.outcomes import Measure
from rtsource.study.study import Study

_ROUTINE = ("enrolled", "session_started", "session", "settings", "guess")


def study_report(study: Study, progress: Progress = no_progress) -> Page:
    """Return the page, with its tidy tables inside."""
    record = study.record
    people, warnings = read_results(study, progress)
    courses = [each.course for each in people]
    analysis = analyse(study, people) if study.arms_are_known else None
    page = Page(f"Study {record.name}", f"Protocol {record.config['name']} · {_state(study)}")
    _add_top(page, study, people, analysis=analysis, warnings=warnings)
    if analysis:
        page.results |= arms.results_of(study, analysis)
        arms.add_primary(page, study, people, analysis)
        arms.add_other_clinical(page, study, people, analysis)
    add_scores(page, study, courses, analysis)
    if analysis:
        arms.add_regulation(page, study, people, analysis)
        add_learners(page, study, people)
        add_relation(page, study, people, analysis)
    add_adverse_events(page, study, courses)
    add_flow(page, study, people)
    _add_participants(page, people, unblinded=study.arms_are_known)
    _add_troubles(page, people, unblinded=study.arms_are_known)
    add_guesses(page, study, courses)
    _add_methods(page, methods_text(study, people, analysis))
    add_tables(page, study, people, analysis)
    page.heading("CRED-nf checklist")
    page.paragraph("The items of Ros and others (2020), filled in from the protocol and the logs.")
    page.table(["Item", "Asks for", "This study"], checklist(study, people, analysis))
    _add_record(page, study)
    return page


def _state(study: Study) -> str:
    if study.record.design.open_label:
        return "open-label"
    return "unblinded" if study.unblinded else "blinded"


def _add_top(
    page: Page,
    study: Study,
    people: Sequence[PersonResult],
    *,
    analysis: Analysis | None,
    warnings: Sequence[str],
) -> None:
    design = study.record.design
    late_changes = analysis.standing.late_changes if analysis else []
    warnings = [*late_changes, *departures(study, people), *warnings]
    page.results = {
        "simulated": study.record.simulated,
        "unblinded": study.unblinded,
        "confirmatory": analysis is not None and analysis.is_confirmatory,
        "changed_after_unblinding": late_changes,
        "warnings": warnings,
    }
    if study.record.simulated:
        page.warning(
            "This study is a simulated rehearsal. Nothing here is a result about people. It tests "
            "the procedure, and not the protocol: how much the simulated people learn is made up. "
            "To try the protocol itself, use 'rtsource bench'."
        )
    if analysis and late_changes and not analysis.is_confirmatory:
        page.warning(wording.standing_text(analysis))
    for warning in warnings:
        page.warning(warning)
    n_held = sum(len(person.sessions) for person in people)
    page.tiles(
        {
            "Participants": f"{len(people)} of {design.participants}",
            "Sessions": f"{n_held} of {design.participants * design.sessions}",
            "Arms": len(design.arms),
            "Clean feedback": percent(mean([each.outcome("clean_feedback") for each in people])),
        }
    )


def _add_methods(page: Page, paragraphs: Sequence[str]) -> None:
    page.results["methods"] = "\n\n".join(paragraphs)
    page.heading("Methods, ready to paste")
    for paragraph in paragraphs:
        page.paragraph(paragraph)


def _add_troubles(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    rows = [
        [each.person.id, session.number, trouble]
        for each in people
        for session in each.sessions
        for trouble in session.troubles
    ]
    page.results["troubles"] = rows
    if rows:
        page.heading("Feedback that was hard to learn from")
        if not unblinded:
            page.paragraph("Until the study is unblinded, only withheld input is listed.")
        page.table(["Participant", "Session", "What happened"], rows)


def _add_participants(page: Page, people: Sequence[PersonResult], *, unblinded: bool) -> None:
    columns = ["Participant", "Sessions", "Left out", "Electrodes"]
    outcomes = ["clean_feedback"]
    if unblinded:
        columns.insert(1, "Arm")
        outcomes += ["rewarded", "success", "gain"]
    rows = []
    for each in people:
        row = [each.person.id, len(each.sessions), len(each.left_out), _electrodes(each)]
        if unblinded:
            row.insert(1, each.arm)
        rows.append(row + [wording.value_text(each.outcome(name), name) for name in outcomes])
    page.heading("Participants")
    page.table(columns + [Measure(name).label for name in outcomes], rows)


def _electrodes(person: PersonResult) -> str:
    setups = []
    for session in person.sessions:
        by_feature = electrodes_of(session.record).values()
        setups.append(list_some(dict.fromkeys(name for own in by_feature for name in own)))
    return "; then ".join(filter(None, dict.fromkeys(setups)))


def _add_record(page: Page, study: Study) -> None:
    record = study.record
    page.heading("Protocol and log")
    page.facts(
        {
            "Protocol hash": record.protocol_hash,
            "Created with": f"rtsource {record.version}",
            "The log's last hash": study.log[-1]["hash"],
            "Blocks": words.describe_blocks(recorded_config(record.config).blocks),
            **{f"{kind} model": digest for kind, digest in record.models.items()},
        }
    )
    rows = [
        [
            wording.unbroken(entry["time"][:19].replace("T", " ")),
            entry["user"],
            entry["kind"].replace("_", " "),
            entry.get("participant") or list_some(entry.get("scores", ()), 3) or None,
            entry.get("reason") or None,
        ]
        for entry in study.log
        if entry["kind"] not in _ROUTINE
    ]
    page.table(["Time", "Account", "Entry", "Participant", "Reason"], rows)
    page.listing(words.config_text(record.config), summary="The frozen config")
