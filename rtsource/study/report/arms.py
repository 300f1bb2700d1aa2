"""The parts of a study's report that compare its arms."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from rtsource.report.p_values import p_text
from rtsource.report.page import Page
from rtsource.results.segments import mean
from rtsource.study.ledger.design import BEFORE
from rtsource.study.report import wording
from rtsource.study.report.figures import add_drawing, curves_figure, outcome_figure, scores_figure
from rtsource.study.report.wording import figure_text, interval_text, unbroken, value_text
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.comparison import ArmComparison
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.outcomes import Measure, regulation_outcome
from rtsource.study.study import Study

_ABOUT_REGULATION = (
    "These outcomes are of each participant's own feature, in all arms, but for the rewards as "
    "they were shown. Success is the change from the same session's baseline, and gain that from "
    "the person's very first baseline. With no baseline, the first stretch of feedback stands in. "
    "Both are in pooled standard deviations, positive in the trained direction."
)


def results_of(study: Study, analysis: Analysis) -> dict[str, Any]:
    """Return the comparisons as ``report --json`` gives them."""
    n_arms = len(study.record.design.arms)
    results = {
        "primary": analysis.primary.name,
        "arms_differ": any(each.differs for each in analysis.of_primary),
        "comparisons": _by_name(analysis.comparisons, n_arms),
    }
    if analysis.exploratory:
        results["exploratory"] = _by_name(analysis.exploratory, n_arms)
    return results


def add_primary(
    page: Page, study: Study, people: Sequence[PersonResult], analysis: Analysis
) -> None:
    """Add the verdict, and the comparison that it rests on."""
    primary = analysis.primary
    page.heading("Primary outcome")
    finding, figures = wording.verdict(analysis)
    page.answer(finding)
    if figures:
        page.paragraph(figures)
    page.paragraph(wording.standing_text(analysis))
    if primary.name not in analysis.samples:
        return
    if primary.is_clinical:
        _add_scores_figure(page, study, people, primary, name="primary-outcome")
    else:
        figure = outcome_figure({primary.label: analysis.samples[primary.name]}, _arms(study))
        caption = "One point for each participant, and each arm's mean with its 95% interval."
        add_drawing(page, study, "primary-outcome", figure, caption)
    _add_pairs(page, analysis, _of(analysis.comparisons, [primary.name]), is_primary=True)
    if analysis.exploratory:
        page.paragraph(
            f"The study was created with rtsource {study.record.version}, and the test above is "
            "the one that it fixed then. Below is today's analysis, which allows for any earlier "
            "score and for the strata. It is exploratory."
        )
        _add_pairs(page, analysis, _of(analysis.exploratory, [primary.name]), is_primary=True)


def add_other_clinical(
    page: Page, study: Study, people: Sequence[PersonResult], analysis: Analysis
) -> None:
    """Add the scores from outside that do not decide the study."""
    measures = [
        each for each in analysis.measures.values() if each.is_clinical and each != analysis.primary
    ]
    if not measures:
        return
    names = [each.name for each in measures]
    page.heading("Other clinical outcomes")
    page.paragraph(
        "These are exploratory. Among many comparisons, some reach p < 0.05 by chance. “Holm” is "
        "the p that allows for every comparison of this report but the primary ones."
    )
    _add_pairs(page, analysis, _of(analysis.comparisons, names), is_primary=False)
    if analysis.exploratory:
        page.paragraph("By today's analysis, which allows for any earlier score and the strata:")
        _add_pairs(page, analysis, _of(analysis.exploratory, names), is_primary=False)
    by_outcome = {each.outcome: each for each in measures}
    by_outcome.pop(analysis.primary.outcome, None)
    for number, measure in enumerate(by_outcome.values(), start=1):
        _add_scores_figure(page, study, people, measure, name=f"other-outcome-{number}")


def add_regulation(
    page: Page, study: Study, people: Sequence[PersonResult], analysis: Analysis
) -> None:
    """Add the outcomes of the feedback, and the learning curves."""
    arms = _arms(study)
    measures = [each for each in analysis.measures.values() if not each.is_clinical]
    if not measures:
        return
    page.heading("Regulation and learning curves")
    about = _ABOUT_REGULATION
    if study.record.format_version >= 3:
        about += " Gain allows for any change of the whole spectrum from visit to visit."
    page.paragraph(about)
    add_drawing(
        page,
        study,
        "learning-curves",
        curves_figure(people, arms),
        "The participants' own feature, by feedback block, by session, and in the baselines. "
        "Thin lines are participants; bold ones are each arm's mean with its standard error.",
    )
    drawn = {
        each.label: analysis.samples[each.name]
        for each in measures
        if each.name in (regulation_outcome(study), "slope_between", "slope_within")
    }
    if drawn:
        add_drawing(
            page,
            study,
            "regulation",
            outcome_figure(drawn, arms),
            "One point for each participant, and each arm's mean with its 95% interval.",
        )
    means = [
        [unbroken(measure.label), *(_mean_and_n(analysis, measure, arm) for arm in arms)]
        for measure in measures
    ]
    page.table(["Mean (n)", *arms], means)
    differences = [
        [unbroken(measure.label), *map(_difference, _of(analysis.comparisons, [measure.name]))]
        for measure in measures
    ]
    pairs = [" − ".join(each.arms) for each in _of(analysis.comparisons, [measures[0].name])]
    page.table(["Difference (95% interval)", *pairs], differences)
    page.paragraph("The p of each is in comparisons.csv, under Tables and figures.")


def _arms(study: Study) -> list[str]:
    return [arm.name for arm in study.record.design.arms]


def _of(comparisons: Sequence[ArmComparison], names: Sequence[str]) -> list[ArmComparison]:
    return [each for each in comparisons if each.outcome in names]


def _by_name(comparisons: Sequence[ArmComparison], n_arms: int) -> dict[str, dict[str, Any]]:
    by_name = {}
    for each in comparisons:
        name = each.outcome
        if n_arms > 2:
            name += f": {' - '.join(each.arms)}"
        by_name[name] = dict(zip(each.arms, each.means, strict=True)) | asdict(each)
    return by_name


def _add_scores_figure(
    page: Page, study: Study, people: Sequence[PersonResult], measure: Measure, *, name: str
) -> None:
    time_points = [
        time_point
        for time_point in study.clinical.time_points
        if any(math.isfinite(each.outcome(measure.outcome, time_point)) for each in people)
    ]
    label = wording.direction_text(Measure(measure.outcome, direction=measure.direction))
    figure = scores_figure(
        people, _arms(study), outcome=measure.outcome, label=label, time_points=time_points
    )
    caption = (
        f"{measure.outcome}. Faint marks are participants. Bold ones are each arm's plain mean, "
        "with its 95% interval."
    )
    if BEFORE not in time_points:
        caption += " There are no scores from before treatment."
    add_drawing(page, study, name, figure, caption)


def _add_pairs(
    page: Page, analysis: Analysis, comparisons: Sequence[ArmComparison], *, is_primary: bool
) -> None:
    """Add a row for each pair of arms, and say what the differences allow for."""
    columns = ["Arms", "n", "Difference", "95% interval", "g", "p", "Better"]
    if not is_primary:
        columns = ["Outcome", *columns[:-1], "Holm", "Better"]
    rows = []
    for each in comparisons:
        cells = {
            "Outcome": analysis.measures[each.outcome].label,
            "Arms": " − ".join(each.arms),
            "n": ", ".join(map(str, each.n)),
            "Difference": figure_text(each.difference, each),
            "95% interval": interval_text(each),
            "g": wording.rounded(each.g, scale=1.0),
            "p": p_text(each.p_corrected),
            "Holm": p_text(each.p_over_outcomes),
            "Better": each.better or "–",
        }
        rows.append([unbroken(cells[column]) for column in columns])
    page.table(columns, rows)
    covariates = dict.fromkeys(name for each in comparisons for name in each.covariates)
    notes = ["g is Hedges's: the difference in standard deviations."]
    if covariates:
        notes.insert(0, f"The differences are adjusted for {wording.listed(covariates)}.")
    n_pairs = len(_of(comparisons, [comparisons[0].outcome]))
    if n_pairs > 1:
        notes.append(f"Each interval and each p allows for there being {n_pairs} pairs of arms.")
    page.paragraph(" ".join(notes))


def _mean_and_n(analysis: Analysis, measure: Measure, arm: str) -> str:
    values = analysis.samples[measure.name].observed(arm)
    return unbroken(f"{value_text(mean(values), measure.name)} ({len(values)})")


def _difference(found: ArmComparison) -> str:
    text = figure_text(found.difference, found)
    if math.isfinite(found.low):
        text += f" ({interval_text(found)})"
    return unbroken(text)
