"""The parts of a study's report about single people: who learned, and how they fared."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtsource.core.signal import Floats
from rtsource.report.p_values import p_text
from rtsource.report.page import Page, format_value, literal, new_figure
from rtsource.results.evidence.answers import Verdict
from rtsource.results.evidence.trend import FEWEST_VISITS
from rtsource.study.flow import ALL
from rtsource.study.report.figures import RULE, add_drawing, arm_style
from rtsource.study.report.wording import direction_text, rounded, unbroken
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.learners import Relation, learned, regulated, relate
from rtsource.study.scoring.outcomes import Measure, regulation_outcome
from rtsource.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

QUESTIONS = {"regulated": regulated, "learned": learned}

_VERDICTS: tuple[Verdict, ...] = ("shown", "not shown", "opposite", "cannot tell")


def count_learners(
    study: Study, people: Sequence[PersonResult]
) -> dict[str, dict[str, dict[str, int]]]:
    """Return by question and by arm how many got each verdict, of those who had a session."""
    counts: dict[str, dict[str, dict[str, int]]] = {}
    for question, verdict_of in QUESTIONS.items():
        counts[question] = {}
        for arm in study.record.design.arms:
            own = [each for each in people if each.arm == arm.name and each.sessions]
            found = Counter(verdict_of(each.scored) for each in own)
            counts[question][arm.name] = {verdict: found[verdict] for verdict in _VERDICTS}
    return counts


def add_learners(page: Page, study: Study, people: Sequence[PersonResult]) -> None:
    """Add the share of each arm who regulated, and the share who learned."""
    if not any(each.sessions for each in people):
        return
    counts = count_learners(study, people)
    page.results["learners"] = counts
    page.heading("Who regulated, and who learned")
    page.paragraph(
        "Each person is tested as in their own report, with the EEG's drift allowed for. They "
        "regulated if their sessions together show it. They learned if their regulation grew from "
        f"visit to visit, which takes at least {FEWEST_VISITS} visits to tell. An effect that the "
        "eyes, muscle, the whole spectrum or missing data could explain is not counted. By chance "
        "alone, about 1 in 40 is shown, and as many are opposite."
    )
    rows = [
        [question.capitalize(), arm, *_share_cells(own), *(own[name] for name in _VERDICTS[1:])]
        for question, by_arm in counts.items()
        for arm, own in by_arm.items()
    ]
    columns = ["", "Arm", "Shown", "95% interval", "Not shown", "Opposite", "Cannot tell"]
    page.table(columns, rows)
    evidence = [
        visit.regulation.evidence
        for each in people
        for visit in each.scored.visits
        if visit.regulation
    ]
    if evidence and not any(each.test for each in evidence):
        page.paragraph(f"No session could be tested. {evidence[0].obstacle}")


def add_relation(
    page: Page, study: Study, people: Sequence[PersonResult], analysis: Analysis
) -> None:
    """Add how each clinical outcome goes with each person's regulation."""
    regulation = Measure(regulation_outcome(study))
    measures = [each for each in analysis.measures.values() if each.is_clinical]
    if not measures or regulation.name not in analysis.samples:
        return
    values = analysis.samples[regulation.name].values
    arms = [arm.name for arm in study.record.design.arms]
    rows = []
    results: dict[str, dict[str, object]] = {}
    for measure in measures:
        sample = analysis.samples[measure.name]
        groups = {ALL: np.ones(len(people), dtype=bool)}
        if measure == measures[0] and len(arms) > 1:
            groups |= {arm: sample.arms == arm for arm in arms}
        for name, among in groups.items():
            relation = relate(sample, values, among)
            rows.append([measure.label, name, str(relation.n), *_relation_cells(relation)])
            results.setdefault(measure.name, {})[name] = _summary(relation)
    page.results["regulation_and_outcome"] = results
    page.heading("Regulation against outcome")
    first = measures[0]
    figure = _relation_figure(first, analysis.samples[first.name], regulation, values, arms)
    add_drawing(
        page, study, "regulation-against-outcome", figure, "One point for each participant."
    )
    page.table(["Outcome", "Arm", "n", "Points per SD", "95% interval", "r", "p"], rows)
    page.paragraph(
        f"How much higher the score is for each standard deviation more of {regulation.name}, and "
        "the partial correlation. Both allow for the arm, and for the earlier score and the strata "
        "where there are any. A dash means too few people. This is exploratory: nobody was "
        "randomised to regulate well, so a relation does not show a cause."
    )


def _share_cells(counts: dict[str, int]) -> list[str]:
    """Return the share that is shown, and its exact interval."""
    from scipy import stats

    n = sum(counts.values())
    if n == counts["cannot tell"]:
        return [format_value(None), format_value(None)]
    low, high = stats.binomtest(counts["shown"], n).proportion_ci()
    return [
        unbroken(f"{counts['shown']} of {n} ({counts['shown'] / n:.0%})"),
        unbroken(f"{low:.0%} to {high:.0%}"),
    ]


def _relation_cells(relation: Relation) -> list[str]:
    slope = relation.slope
    if slope is None:
        return [format_value(None)] * 4
    low, high = slope.interval
    width = high - low
    return [
        rounded(slope.value, scale=width),
        unbroken(f"{rounded(low, scale=width)} to {rounded(high, scale=width)}"),
        rounded(relation.r, scale=1.0),
        unbroken(p_text(slope.p)),
    ]


def _summary(relation: Relation) -> dict[str, object]:
    slope = relation.slope
    return {
        "n": relation.n,
        "r": relation.r,
        "slope": slope.value if slope else math.nan,
        "interval": slope.interval if slope else None,
        "p": slope.p if slope else math.nan,
    }


def _relation_figure(
    measure: Measure, sample: Sample, regulation: Measure, values: Floats, arms: Sequence[str]
) -> "Figure":
    """Draw the change from before treatment where that is known, and else the score itself."""
    scores = sample.values
    label = direction_text(measure)
    figure, ax = new_figure(width=5.5, height=3.6)
    if sample.before is not None and np.isfinite(scores - sample.before).any():
        scores = scores - sample.before
        label = f"Change in {label}"
        ax.axhline(0, color=RULE, linewidth=0.8, zorder=0)
    for place, arm in enumerate(arms):
        own = sample.arms == arm
        ax.plot(values[own], scores[own], linestyle="", markersize=5, label=arm, **arm_style(place))
    ax.axvline(0, color=RULE, linewidth=0.8, zorder=0)
    ax.set(xlabel=regulation.label, ylabel=literal(label))
    figure.legend(frameon=False, fontsize=9, loc="outside right upper")
    return figure
