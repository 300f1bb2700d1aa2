"""The report over one person's visits: whether they learned."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rtsource.core.errors import list_some
from rtsource.report.p_values import p_clause
from rtsource.report.page import COLOURS, Page, literal, new_figure, percent
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.pages.answers import (
    as_shown,
    describe_change,
    learning_answer,
    resting_answer,
)
from rtsource.results.pages.evidence import positions_of
from rtsource.results.pages.methods import account_warnings, add_methods
from rtsource.results.pages.page import SEGMENT_COLUMNS, segment_rows
from rtsource.results.pages.spectra import add_spectra, contrast_of
from rtsource.results.person import LeftOut, Person, Visit
from rtsource.results.segments import mean, slope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD = (
    "Each visit's regulation is measured against that day's own reference, so a cap that sits "
    "differently does not count as learning. The test is of a straight line through the visits. "
    "The resting level is that of the baselines, after the change in the whole spectrum has been "
    "allowed for. Without any effect, about one course in twenty shows one by chance. With no "
    "control condition, a change cannot be put down to the feedback."
)


def person_report(person: Person) -> Page:
    """Return the page."""
    rows = [_summary(visit) for visit in person.visits]
    main_rows = [row for row in rows if row["setup"] == person.main_setup]
    left_out = [*person.left_out, *_scored_apart(person)]
    subtitle = f"{rows[0]['started'][:10]} to {rows[-1]['started'][:10]}" if rows else ""
    protocols = dict.fromkeys(row["protocol"] for row in rows)
    if protocols:
        subtitle += f" · protocol {list_some(protocols)}"
    page = Page(f"Sessions of {person.code}" if person.code else "Sessions", subtitle)
    page.results = {
        "participant": person.code,
        "evidence": (person.learning or _NO_VISIT).summary(),
        "resting": (person.resting or _NO_VISIT).summary(),
        "left_out": [each._asdict() for each in left_out],
        "simulated": any(visit.account.record.header.simulated for visit in person.visits),
        "sessions": rows,
        "slope_within": mean([row["slope_within"] for row in main_rows]),
        "slope_between": slope([row["gain"] if row in main_rows else math.nan for row in rows]),
    }
    page.answer(learning_answer(person.learning or _NO_VISIT, len(main_rows)))
    for warning in _warnings(person):
        page.warning(warning)

    if person.learning and person.resting:
        page.tiles(
            {
                "Learning": person.learning.verdict,
                "Change at rest": person.resting.verdict,
                "Visits": len(main_rows),
                "Left out": len(left_out),
                "Clean feedback": percent(mean([row["clean"] for row in main_rows])),
            }
        )
        page.heading("Learning curves")
        page.figure(
            _curves(person, person.learning),
            "Regulation at each visit, with its 95% interval where the design allows one. The "
            "resting level, against the first visit. The change within each visit, later ones "
            "darker.",
        )
        page.paragraph(resting_answer(person.resting))
        page.paragraph(_METHOD)
    if rows:
        _add_visits(page, person, rows)
    if left_out:
        page.heading("Left out")
        page.table(["Session", "Why"], left_out)
    if rows:
        _add_spectra(page, person)
        add_methods(page, [visit.account for visit in person.main_visits])
        _add_tables(page, person, rows)
    return page


_NO_VISIT = Evidence(
    feature="",
    direction="up",
    is_ratio_scale=True,
    estimate=None,
    obstacle="No session counts as a visit in which a feature was trained.",
)


def _summary(visit: Visit) -> dict[str, Any]:
    """Return a visit's row of ``sessions.csv``."""

    def each(kind: str, quantity: str) -> list[float]:
        return [getattr(segment, quantity) for segment in visit.segments if segment.kind == kind]

    def gain(kind: str) -> float:
        pairs = zip(visit.segments, visit.gains, strict=True)
        return mean([own for segment, own in pairs if segment.kind == kind])

    evidence = (visit.regulation.evidence if visit.regulation else _NO_VISIT).summary()
    shaped = visit.account.shaped
    return {
        "session": visit.number,
        "started": visit.account.record.started[:16].replace("T", " "),
        "protocol": visit.account.protocol_name,
        "setup": visit.setup,
        "clean": mean(each("feedback", "clean")),
        "rewarded": mean(each("feedback", "rewarded")),
        "success": mean(each("feedback", "success")),
        "slope_within": slope(each("feedback", "success")),
        "gain": gain("feedback"),
        "gain_at_rest": gain("baseline"),
        "transfer": mean(each("transfer", "success")),
        "feature": evidence["feature"],
        "regulation": evidence["effect"],
        "p": evidence["p"],
        "verdict": evidence["verdict"],
        "confounds": ", ".join(evidence["confounds"]),
        "stage": shaped.stage if shaped else None,
        "percentile": shaped.percentile if shaped else None,
    }


def _scored_apart(person: Person) -> list[LeftOut]:
    return [
        LeftOut(
            visit.account.folder.name,
            f"Visit {visit.number} has another set-up than most: the trained feature, its "
            "direction, its electrodes or their reference differ. It is listed, but not compared.",
        )
        for visit in person.visits
        if visit.setup != person.main_setup
    ]


def _warnings(person: Person) -> list[str]:
    visits_by_warning: dict[str, list[str]] = {}
    for visit in person.visits:
        account = visit.account
        own = [estimator["caveat"] for estimator in account.record.layout["estimators"]]
        if account.record.header.simulated:
            own.insert(0, "The EEG is simulated, and no person's.")
        if account.record.recording:
            own.append("Made from a recording, so nobody received the feedback.")
        own += [*account.problems, *account_warnings(account)]
        for warning in dict.fromkeys(filter(None, own)):
            visits_by_warning.setdefault(warning, []).append(str(visit.number))
    return [
        f"{'Visits' if len(numbers) > 1 else 'Visit'} {list_some(numbers, 12)}: {warning}"
        for warning, numbers in visits_by_warning.items()
    ]


def _add_visits(page: Page, person: Person, rows: Sequence[dict[str, Any]]) -> None:
    table = []
    for visit, row in zip(person.visits, rows, strict=True):
        change = None
        if visit.regulation and row["regulation"] is not None:
            change = describe_change(visit.regulation.evidence, row["regulation"])
        table.append(
            {
                "Visit": visit.number,
                "Date": row["started"][:10].replace("-", "\N{NON-BREAKING HYPHEN}"),
                "Protocol": row["protocol"],
                "Set-up": visit.setup,
                "Stage": row["stage"],
                "Percentile": row["percentile"],
                "Clean": percent(row["clean"]),
                "Rewarded": percent(row["rewarded"]),
                "Feature": row["feature"],
                "In training": change,
                "Test": None if row["p"] is None else p_clause(row["p"]),
                "Regulation": row["verdict"],
                "Could explain it": row["confounds"],
            }
        )
    page.heading("Visits")
    said_above = [
        column
        for column in ("Protocol", "Set-up", "Stage", "Feature")
        if len({row[column] for row in table}) == 1
    ]
    if not any(row["percentile"] for row in rows):
        said_above.append("Percentile")
    columns = [column for column in table[0] if column not in said_above]
    page.table(columns, [[row[column] for column in columns] for row in table])
    if any(visit.is_scored_again for visit in person.visits):
        page.paragraph(
            "A personal value was fitted more than once. The feedback used each day's own fit, "
            "and this report scores every visit from its raw EEG with the first."
        )


def _add_spectra(page: Page, person: Person) -> None:
    regulations = {
        visit.number: visit.regulation
        for visit in person.main_visits
        if visit.regulation and visit.regulation.spectra
    }
    if not regulations:
        return
    contrasts = [
        contrast_of(regulation, regulation.comparison.regulation, number)
        for number, regulation in regulations.items()
    ]
    page.heading("Spectra and scalp maps")
    add_spectra(
        page,
        next(iter(regulations.values())),
        contrasts,
        unit="visit",
        positions=positions_of(person.main_visits[0].account.record),
    )


def _add_tables(page: Page, person: Person, rows: Sequence[dict[str, Any]]) -> None:
    page.heading("Tidy tables")
    page.download(
        "sessions.csv",
        ["participant", "folder", *rows[0]],
        (
            [person.code, visit.account.folder.name, *row.values()]
            for visit, row in zip(person.visits, rows, strict=True)
        ),
    )
    page.download(
        "blocks.csv",
        ["participant", "session", *SEGMENT_COLUMNS, "gain"],
        (
            [person.code, visit.number, *row, gain]
            for visit in person.visits
            for row, gain in zip(segment_rows(visit.segments), visit.gains, strict=True)
        ),
    )


def _curves(person: Person, learning: Evidence) -> "Figure":
    figure, (between, at_rest, within) = new_figure(1, 3, height=3.0)
    visits = person.main_visits
    for visit in visits:
        evidence = visit.regulation.evidence if visit.regulation else _NO_VISIT
        if evidence.test:
            edges = [as_shown(evidence, edge) for edge in evidence.test.interval]
            between.plot([visit.number] * 2, edges, color=COLOURS[5], linewidth=1.5)
        if evidence.effect is not None:
            between.plot(visit.number, as_shown(evidence, evidence.effect), "o", color=COLOURS[0])

    rests = {v.number: v.rest for v in visits if v.rest and math.isfinite(v.rest.level)}
    if rests:
        first = next(iter(rests.values()))
        changes = [rest.level - first.level for rest in rests.values()]
        if learning.is_ratio_scale:
            shown = [100 * math.expm1(change) for change in changes]
        else:
            shown = [change / first.spread for change in changes]
        at_rest.plot(list(rests), shown, "o-", color=COLOURS[4])

    for place, visit in enumerate(visits, 1):
        successes = [segment.success for segment in visit.segments if segment.kind == "feedback"]
        darkness = (1 + 4 * place / len(visits)) / 5
        within.plot(range(1, len(successes) + 1), successes, ".-", color=COLOURS[0], alpha=darkness)

    unit = "%" if learning.is_ratio_scale else "SD"
    figure.suptitle(literal(f"{learning.feature}, trained {learning.direction}"), size=10)
    between.set(xlabel="visit", ylabel=f"training against reference ({unit})")
    at_rest.set(xlabel="visit", ylabel=f"resting level ({unit})")
    within.set(xlabel="feedback block", ylabel="change as trained (SD)")
    for ax in (between, at_rest, within):
        ax.axhline(0, color="#9ca3af", linewidth=0.8, zorder=0)
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure
