"""The progress page: one sheet about a course, for the participant.

It rests on the same evidence as the person's report, and each of its sentences follows from a
verdict. Rewards and levels are never offered as signs of learning, since shaping sets those.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from scipy.stats import binom

from rtsource.core.errors import DataError
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.results.evidence.estimate import ALPHA
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.evidence.trend import FEWEST_VISITS
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.pages.answers import as_shown
from rtsource.results.person import Person, Visit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLEAR = COLOURS[0]
_UNCLEAR = "#c7ced9"
_INK = "#374151"
_LIMITS = (
    "This page is about one signal in your brain waves. It says nothing about your health, and it "
    "cannot show that the feedback was the cause of any change. Results differ from day to day for "
    "everybody. Please ask the person who trains with you about anything on it."
)


def progress_page(person: Person) -> Page:
    """Return the page."""
    visits = [visit for visit in person.main_visits if visit.regulation]
    if not visits or person.learning is None:
        raise DataError(
            f"{person.code} has no visit with training that counts, so there is no progress to "
            "show yet. Hold a visit first."
        )
    regulations = {visit.number: visit.regulation for visit in visits if visit.regulation}
    evidences = [regulation.evidence for regulation in regulations.values()]
    n_clear = sum(evidence.verdict == "shown" for evidence in evidences)
    segments = [segment for visit in person.visits for segment in visit.segments]
    minutes = round(sum(each.duration_s for each in segments if each.kind in SCORED_KINDS) / 60)

    page = Page("Your progress", _subtitle(person), is_one_sheet=True)
    page.results = {
        "participant": person.code,
        "visits": len(person.visits),
        "visits_with_clear_change": n_clear,
        "evidence": person.learning.summary(),
    }
    for warning in _warnings(person.visits):
        page.warning(warning)
    page.answer(f"{_within_visits(evidences)} {_over_visits(person.learning, evidences)}")
    page.tiles(
        {
            "Visits": len(person.visits),
            "Minutes of practice": minutes or "under 1",
            "Visits with a clear change": f"{n_clear} of {len(visits)}",
        }
    )

    first = next(iter(regulations.values()))
    page.heading("How the signal changed while you practised")
    page.paragraph(_what_is_trained(first, n_others=len(person.visits) - len(visits)))
    if any(evidence.effect is not None for evidence in evidences):
        page.figure(_changes(regulations), _caption_of_changes(first))
    if any(_level_of(visit) for visit in visits):
        page.heading("How hard the task was")
        page.figure(
            _levels(visits),
            "The task is adjusted between visits, so that it stays a challenge. A higher level "
            "asks for more, counted from your own resting signal on that day. A level is a "
            "setting, and no measure of what you have learned.",
        )
    page.paragraph(_LIMITS)
    return page


def _subtitle(person: Person) -> str:
    days = dict.fromkeys(person.visits[at].account.record.started[:10] for at in (0, -1))
    return " · ".join(filter(None, [person.code, " to ".join(days)]))


def _warnings(visits: Sequence[Visit]) -> list[str]:
    accounts = [visit.account for visit in visits]
    sentences = []
    if any(account.record.header.simulated for account in accounts):
        sentences.append("This page shows simulated EEG, which is no person's.")
    if any(account.record.recording for account in accounts):
        sentences.append("Visits here were made from recordings, so no feedback was given in them.")
    if any(account.arm and account.arm.kind != "real" for account in accounts):
        sentences.append(
            "You were in the study's comparison group. Your feedback did not follow the signal "
            "that is shown here, so no change in it was expected of you."
        )
    layouts = [account.record.layout for account in accounts]
    if any(each["caveat"] for layout in layouts for each in layout["estimators"]):
        sentences.append("These results come with a caveat, which your trainer can explain.")
    return [" ".join(sentences)] if sentences else []


def _within_visits(evidences: Sequence[Evidence]) -> str:
    """Say how often the person regulated."""
    n_tested = sum(evidence.test is not None for evidence in evidences)
    n_clear = sum(evidence.verdict == "shown" for evidence in evidences)
    n_opposite = sum(evidence.verdict == "opposite" for evidence in evidences)
    if not n_tested:
        return "These visits cannot tell whether you changed the signal while you practised."
    if not n_clear:
        text = "So far, no visit has shown a clear change in the direction that you practise."
    elif len(evidences) == 1:
        text = "In your visit, the signal clearly moved in the direction that you practise."
    else:
        text = (
            f"In {n_clear} of your {len(evidences)} visits, the signal clearly moved in the "
            "direction that you practise."
        )
    # With no skill at all, one test in forty comes out in the trained direction.
    if n_clear and binom.sf(n_clear - 1, n_tested, ALPHA / 2) >= ALPHA:
        text += " That few could still be chance."
    if n_opposite:
        visits = "one visit" if n_opposite == 1 else f"{n_opposite} visits"
        text += f" In {visits}, it moved the other way."
    return text


def _over_visits(learning: Evidence, evidences: Sequence[Evidence]) -> str:
    """Say whether they got better."""
    if learning.verdict == "shown":
        return "Your results have improved over your visits, by more than chance explains."
    if learning.verdict == "opposite":
        return "Your results were better in the earlier visits than in the later ones."
    if learning.verdict == "not shown":
        return "There is no clear sign so far that your results are improving."
    if learning.test:
        return (
            "Your results have changed over the visits, but something else, such as your eyes, "
            "your muscles or the quality of the recording, could explain that."
        )
    if len(evidences) < FEWEST_VISITS:
        return "It is too early to say whether your results are improving."
    return "Too few visits could be measured to say whether your results are improving."


def _what_is_trained(regulation: Regulation, *, n_others: int) -> str:
    feature = regulation.feature
    signal = f"a signal that is computed from your brain waves ({feature.label})"
    if feature.is_power and len(feature.bands_hz) == 1:
        low_hz, high_hz = feature.bands_hz[0]
        signal = (
            f"the strength of your brain waves at {low_hz:.3g} to {high_hz:.3g} cycles a second"
        )
    directions = {span.scheduled.direction for span in regulation.comparison.reference}
    if "down" in directions:
        aim = "raising and lowering"
    elif regulation.evidence.direction == "up":
        aim = "raising"
    else:
        aim = "lowering"
    text = f"You practise {aim} {signal}."
    if n_others == 1:
        text += " One visit trained something else or used other electrodes, and is not compared."
    elif n_others:
        text += (
            f" {n_others} visits trained something else or used other electrodes, and are not "
            "compared."
        )
    return text


def _caption_of_changes(regulation: Regulation) -> str:
    reference = "rest" if regulation.comparison.reference_kinds else "the other parts of the visit"
    return (
        f"Each bar compares practice with {reference} on the same day. A bar points up if the "
        "signal changed in the way that you practise. A blue bar is a clear change that way. A "
        "grey one is not: it may be chance, or have another cause. A thin line shows how much "
        "larger or smaller the change may be."
    )


def _as_practised(evidence: Evidence, effect: float) -> float:
    """Return a change in the page's unit, positive in the trained direction."""
    rise = as_shown(evidence, effect)
    return rise if evidence.direction == "up" else -rise


def _changes(regulations: dict[int, Regulation]) -> "Figure":
    figure, ax = new_figure(height=2.3, width=7.0)
    for number, regulation in regulations.items():
        evidence = regulation.evidence
        if evidence.effect is None:
            ax.text(number, 0, "?", ha="center", va="bottom", color=_INK)
            continue
        colour = _CLEAR if evidence.verdict == "shown" else _UNCLEAR
        ax.bar(number, _as_practised(evidence, evidence.effect), width=0.6, color=colour)
        if evidence.test:
            edges = [_as_practised(evidence, edge) for edge in evidence.test.interval]
            ax.plot([number, number], edges, color=_INK, linewidth=1)
    ax.axhline(0, color=_INK, linewidth=0.8)
    if next(iter(regulations.values())).evidence.is_ratio_scale:
        ax.yaxis.set_major_formatter("{x:g}%")
        ax.set_ylabel("change")
    else:
        ax.set_ylabel("change\n(1 = its usual swing)")
    _number_the_visits(ax, list(regulations))
    return figure


def _level_of(visit: Visit) -> float | None:
    shaped = visit.account.shaped
    return shaped.percentile if shaped else None


def _levels(visits: Sequence[Visit]) -> "Figure":
    figure, ax = new_figure(height=1.7, width=7.0)
    shaped: list[tuple[int, Any]] = [
        (visit.number, visit.account.shaped) for visit in visits if _level_of(visit)
    ]
    has_stages = len({each.stage for _, each in shaped}) > 1
    for stage, run in groupby(shaped, key=lambda pair: pair[1].stage):
        numbers, levels = zip(*((number, each.percentile) for number, each in run), strict=True)
        ax.plot(numbers, levels, "o-", color=COLOURS[2])
        if has_stages:
            ax.text(numbers[0] - 0.3, 100, literal(stage), color=_INK, size=9, clip_on=True)
    ax.set(ylabel="level", ylim=(0, 118 if has_stages else 100), yticks=[0, 50, 100])
    _number_the_visits(ax, [visit.number for visit in visits])
    return figure


def _number_the_visits(ax: "Axes", numbers: Sequence[int]) -> None:
    ax.set(xlabel="visit", xlim=(numbers[0] - 0.7, numbers[-1] + 0.7))
    ax.set_xticks(numbers[:: 1 + len(numbers) // 25])
