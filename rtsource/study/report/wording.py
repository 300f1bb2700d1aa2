"""How a study's report writes numbers, lists and its verdict."""

import math
from collections.abc import Iterable, Sequence

from rtsource.report.p_values import p_clause
from rtsource.report.page import format_value
from rtsource.study.ledger.design import FEEDBACK_OUTCOMES
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.comparison import ArmComparison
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


def rounded(value: float, *, scale: float) -> str:
    """Return a number to the third digit of ``scale``, so that those of one row look alike."""
    if not (math.isfinite(value) and math.isfinite(scale) and scale > 0):
        return format_value(value)
    decimals = max(2 - math.floor(math.log10(scale)), 0)
    # On which side of 0 an interval's limit lies is the one thing that must not be rounded away.
    is_lost = round(value, decimals) == 0 and abs(value) > 1e-9 * scale
    text = f"{value:.1g}" if is_lost else f"{value:z.{decimals}f}"
    return text.replace("-", "−")


def value_text(value: float, outcome: str, *, scale: float = math.nan) -> str:
    """Return a value of an outcome. Shares are percentages wherever they show."""
    if outcome in SHARES and math.isfinite(value):
        return f"{value:z.1%}".replace("-", "−")
    return rounded(value, scale=1.0 if outcome in FEEDBACK_OUTCOMES else scale)


def figure_text(value: float, found: ArmComparison) -> str:
    """Return a figure of a comparison, as precisely as its interval warrants."""
    return value_text(value, found.outcome, scale=found.high - found.low)


def interval_text(found: ArmComparison) -> str:
    """Return a difference's interval, or a dash if it could not be tested."""
    if not math.isfinite(found.low):
        return format_value(None)
    return f"{figure_text(found.low, found)} to {figure_text(found.high, found)}"


def difference_text(found: ArmComparison) -> str:
    """Return a tested difference as a clause, with its interval and its p."""
    what = " minus ".join(found.arms)
    if len(found.arms) == 1:
        what = "the change from before" if found.covariates else "the mean"
    unit = " SD" if found.outcome in _IN_SD else ""
    return (
        f"{what} is {figure_text(found.difference, found)}{unit} "
        f"(95% interval {interval_text(found)}; {p_clause(found.p_corrected)})"
    )


def direction_text(measure: Measure) -> str:
    """Return a measure's label, with which way is better if it is a score from outside."""
    if measure.is_clinical and measure.direction:
        return f"{measure.label} ({measure.direction} is better)"
    return measure.label


def verdict(analysis: Analysis) -> tuple[str, str]:
    """Return what the primary outcome shows in words, and then in figures if it was tested."""
    primary = analysis.primary
    tested = analysis.of_primary
    if not tested:
        finding = (
            f"Nothing can be tested until each arm has two participants with {primary.name}, and "
            "their values vary."
        )
        return finding, ""
    figures = [difference_text(each) for each in tested]
    name = direction_text(primary) if primary.is_clinical else primary.name
    return _finding(primary, tested), f"In the primary outcome, {name}, {'; '.join(figures)}."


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
    alike = [f"between {listed(each.arms)}" for each in tested if not each.differs]
    if findings and alike:
        findings.append(f"No difference was shown {listed(alike, 'or')}.")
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
