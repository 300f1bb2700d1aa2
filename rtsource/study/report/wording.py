"""How a study's report writes numbers, lists and its verdict."""

import math
from collections.abc import Iterable, Sequence

from rtsource.report.page import format_value
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.comparison import ALPHA, ArmComparison
from rtsource.study.scoring.outcomes import SHARES, Measure

_IN_SD = ("success", "gain", "transfer")


def listed(names: Iterable[str], last: str = "and") -> str:
    """Return names as in "a, b and c"."""
    names = list(names)
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} {last} {names[-1]}"


def counted(n: int, noun: str, plural: str = "") -> str:
    """Return a count as in "1 session" or "2 sessions"."""
    if n == 1:
        return f"1 {noun}"
    return f"{n:,} {plural or noun + 's'}"


def unbroken(text: str) -> str:
    """Return a table's cell so that it stays on one line."""
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def p_text(p: float) -> str:
    """Return a p-value, with enough digits to show on which side of the level it lies."""
    if not math.isfinite(p):
        return format_value(None)
    if p < 0.001:
        return "< 0.001"
    if abs(p - ALPHA) < 0.001:
        return f"{p:.4f}"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def p_clause(p: float) -> str:
    """Return "p = 0.03" or "p < 0.001"."""
    text = p_text(p)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def value_text(value: float, outcome: str) -> str:
    """Return a value of an outcome. Shares are percentages wherever they show."""
    if outcome in SHARES and math.isfinite(value):
        return f"{value:.1%}".replace("-", "−")
    if outcome in _IN_SD or outcome.startswith("slope_"):
        return f"{value:.2f}".replace("-", "−") if abs(value) >= 0.005 else format_value(value)
    return format_value(value)


def interval_text(found: ArmComparison) -> str:
    """Return a difference's interval, or a dash if it could not be tested."""
    if not math.isfinite(found.low):
        return format_value(None)
    return f"{value_text(found.low, found.outcome)} to {value_text(found.high, found.outcome)}"


def direction_text(measure: Measure) -> str:
    """Return a measure's label, with which way is better if it is a score from outside."""
    if measure.is_clinical and measure.direction:
        return f"{measure.label} ({measure.direction} is better)"
    return measure.label


def verdict(analysis: Analysis) -> str:
    """Return what the primary outcome shows, in a few sentences."""
    primary = analysis.primary
    tested = analysis.of_primary
    if not tested:
        return (
            f"Nothing can be tested until each arm has two participants with {primary.name}, and "
            "their values vary."
        )
    unit = " SD" if primary.name in _IN_SD else ""
    figures = [
        f"{' minus '.join(each.arms)} is {value_text(each.difference, each.outcome)}{unit} "
        f"(95% interval {interval_text(each)}; {p_clause(each.p_corrected)})"
        for each in tested
    ]
    name = direction_text(primary) if primary.is_clinical else primary.name
    if len(tested[0].arms) == 1:
        what = "the change from before" if tested[0].covariates else "the mean"
        figures = [figures[0].replace(tested[0].arms[0], what, 1)]
    return f"{_finding(primary, tested)} In the primary outcome, {name}, {'; '.join(figures)}."


def standing_text(analysis: Analysis) -> str:
    """Return whether the result is confirmatory, and why."""
    if analysis.is_confirmatory:
        return (
            "This result is confirmatory: the primary outcome, its test and its data were fixed "
            "before the study was unblinded. All other comparisons are exploratory."
        )
    obstacles = analysis.standing.obstacles or ["the primary outcome could not be tested"]
    return f"This result is not confirmatory: {listed(obstacles)}. Report it as exploratory."


def _finding(primary: Measure, tested: Sequence[ArmComparison]) -> str:
    if len(tested[0].arms) == 1:
        return "With one arm, no change can be put down to the feedback."
    findings = [_difference(primary, each) for each in tested if each.differs]
    if findings and primary.direction is None:
        findings.append("Nobody has said which way is better.")
    # Only the tests of earlier formats can disagree with their intervals.
    disagree = any(each.differs != (each.low > 0 or each.high < 0) for each in tested)
    if not findings and disagree:
        findings.append("The study's own test did not show a difference between the arms.")
    if disagree:
        findings.append(
            "The test and the interval come from different methods, and here they disagree. The "
            "test decides."
        )
    return " ".join(findings) or "No difference between the arms was found."


def _difference(primary: Measure, found: ArmComparison) -> str:
    first, second = found.arms
    if found.better is None:
        side = "higher" if found.difference > 0 else "lower"
        return f"{primary.label} is {side} in the {first} arm than in the {second} arm."
    other = second if found.better == first else first
    verb = "did" if primary.is_clinical else "regulated"
    return f"The {found.better} arm {verb} better than the {other} arm."
