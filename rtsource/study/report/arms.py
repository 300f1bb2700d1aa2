"""The part of a study's report that compares its arms."""

import math
from collections.abc import Sequence

from rtsource.report.page import Page
from rtsource.study.report.figures import outcome_figure
from rtsource.study.scoring.comparison import ALPHA, ArmComparison, compare_arms
from rtsource.study.scoring.dataset import OUTCOMES, PersonResult, outcome_names, primary_outcome
from rtsource.study.study import Study

LABELS = {
    "success": "Success (SD)",
    "gain": "Gain (SD)",
    "slope_between": "Gain per session",
    "slope_within": "Success per block",
    "transfer": "Success in transfer",
    "rewarded": "Share of time rewarded",
    "clean_feedback": "Clean share of feedback",
    "clean_baseline": "Clean share of baselines",
}
_SHARES = ("rewarded", "clean_feedback", "clean_baseline")
_METHOD = (
    "Every outcome of the feedback is of each participant's own feature, in all arms, but for the "
    "rewards as they were shown. Success is the change from the same session's baseline, and gain "
    "that from the person's very first baseline; with no baseline, the first stretch of feedback "
    "stands in. Both are in pooled standard deviations, positive in the trained direction. "
    "Intervals are Welch's, and hold for all pairs of arms together at 95%. g is Hedges's, and p "
    "is from a two-sided permutation test. It is corrected by Holm's method: over the pairs for "
    "the primary outcome, which alone is confirmatory, and for the others over all the rest."
)


def add_comparison(page: Page, study: Study, people: Sequence[PersonResult]) -> str:
    """Compare all arms as randomised, and return the verdict."""
    arms = [arm.name for arm in study.record.design.arms]
    primary = primary_outcome(study)
    values = {}
    for name in outcome_names(people):
        known = [(each.arm, x) for each in people if math.isfinite(x := each.outcome(name))]
        if known and (len(arms) > 1 or name not in _SHARES):  # a share against 0 says nothing
            values[name] = {arm: [x for own, x in known if own == arm] for arm in arms}
    comparisons = compare_arms(values, primary)
    main = [each for each in comparisons if each.outcome == primary and math.isfinite(each.p)]
    page.results |= {
        "primary": primary,
        "arms_differ": len(arms) > 1 and any(each.p_corrected < ALPHA for each in main),
        "comparisons": {
            each.outcome + f": {' - '.join(each.arms)}" * (len(arms) > 2): {
                **dict(zip(each.arms, each.means, strict=True)),
                **vars(each),
            }
            for each in comparisons
        },
    }
    verdict = _verdict(main, primary)
    page.heading("The arms compared" if len(arms) > 1 else "Outcomes")
    page.paragraph(verdict)
    shown = [name for name in (primary, "slope_between", "slope_within") if name in values]
    if shown:
        page.figure(
            outcome_figure({LABELS.get(name, name): values[name] for name in shown}),
            "One point for each participant, and each arm's mean with its 95% interval.",
        )
    rows = [
        [LABELS.get(c.outcome, c.outcome), " − ".join(c.arms), *list(vars(c).values())[2:]]
        for c in comparisons
    ]
    page.table(
        ["Outcome", "Arms", "n", "Means", "Difference", "From", "To", "g", "p", "Corrected"], rows
    )
    page.paragraph(_METHOD)
    return verdict


def _verdict(main: Sequence[ArmComparison], primary: str) -> str:
    if not main:
        return f"Nothing can be tested until each arm has two participants with {primary}."
    unit = " SD" * (primary in ("success", "gain", "transfer"))
    sentences = [
        f"{' minus '.join(c.arms)}: {c.difference:.2f}{unit} (95% interval {c.low:.2f} to "
        f"{c.high:.2f}; p = {c.p_corrected:.2g})"
        for c in main
    ]
    better = "regulated better than" if primary in OUTCOMES else "scored higher than"
    found = [
        "The {} arm {better} the {} arm.".format(
            *c.arms[:: 1 if c.difference > 0 else -1], better=better
        )
        for c in main
        if len(c.arms) > 1 and c.p_corrected < ALPHA
    ]
    if len(main[0].arms) == 1:
        found = ["With one arm, no change can be put down to the feedback. The test is a t-test."]
    lead = " ".join(found) or "No difference between the arms was found."
    return f"{lead} In the primary outcome, {primary}, {'; '.join(sentences)}."
