"""Evidence in plain words."""

import math
from collections.abc import Sequence

from rtsource.report.p_values import p_clause
from rtsource.results.evidence.confounds import Confound
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.evidence.verdict import Evidence

_CONFOUND_WORDS: dict[Confound, str] = {
    "eyes": "the eyes",
    "muscle": "muscle",
    "broadband": "a change in the whole spectrum",
    "missing data": "missing data",
}


def regulation_answer(regulation: Regulation) -> str:
    """Say whether the person regulated. The first sentence is the answer."""
    evidence = regulation.evidence
    comparison = regulation.comparison
    what = "regulation" if comparison.kind == "feedback" else "regulation without feedback"
    cannot_tell = f"This session cannot tell whether there was {what}"
    if evidence.effect is None:
        return f"{cannot_tell}. {evidence.obstacle}"

    finding = (
        f"{evidence.feature} was {describe_change(evidence, evidence.effect)} "
        f"{comparison.regulation_words} than {comparison.reference_words}"
    )
    if evidence.test is None:
        return f"{cannot_tell}. {evidence.obstacle} Without a test, {finding}."
    finding += f" ({describe_test(evidence)})"
    if evidence.verdict == "shown":
        return f"{what.capitalize()} was shown: {finding}."
    if evidence.verdict == "opposite":
        return f"The opposite of {what} was shown: {finding}. {_trained(evidence)}"
    if evidence.verdict == "not shown":
        return f"No {what} was shown: {finding}, which chance can explain."
    return f"{cannot_tell}: {finding}, but {list_confounds(evidence.confounds)} could explain that."


def learning_answer(evidence: Evidence, n_visits: int) -> str:
    """Say whether regulation grew over the visits. The first sentence is the answer."""
    cannot_tell = "These visits cannot tell whether the person learned"
    if evidence.test is None:
        return f"{cannot_tell}. {evidence.obstacle}"
    finding = (
        f"over {n_visits} visits, {evidence.feature} during training, measured against the same "
        f"day's reference, went {describe_change(evidence, evidence.test.value)} with each visit "
        f"({describe_test(evidence)})"
    )
    if evidence.verdict == "shown":
        return f"Learning was shown: {finding}."
    if evidence.verdict == "opposite":
        return f"The opposite of learning was shown: {finding}. {_trained(evidence)}"
    if evidence.verdict == "not shown":
        return f"No learning was shown: {finding}, which chance can explain."
    return f"{cannot_tell}: {finding}, but {list_confounds(evidence.confounds)} could explain that."


def resting_answer(evidence: Evidence) -> str:
    """Say whether the resting level changed over the visits."""
    cannot_tell = "These visits cannot tell whether the resting level changed"
    if evidence.test is None:
        return f"{cannot_tell}. {evidence.obstacle}"
    finding = (
        f"at rest, {evidence.feature} went {describe_change(evidence, evidence.test.value)} with "
        f"each visit ({describe_test(evidence)})"
    )
    if evidence.verdict == "shown":
        return f"The resting level changed in the trained direction: {finding}."
    if evidence.verdict == "opposite":
        return f"The resting level changed against the trained direction: {finding}."
    if evidence.verdict == "not shown":
        return f"No change in the resting level was shown: {finding}, which chance can explain."
    return f"{cannot_tell}: {finding}, but {list_confounds(evidence.confounds)} could explain that."


def describe_change(evidence: Evidence, effect: float) -> str:
    """Return an effect as ``12% higher`` or ``0.30 SD lower``, whichever way it is trained."""
    change = as_shown(evidence, effect)
    size = f"{abs(change):,.0f}%" if evidence.is_ratio_scale else f"{abs(change):.2f} SD"
    if evidence.is_ratio_scale and abs(change) < 9.95:
        size = f"{abs(change):.1f}%"
    return f"{size} {'higher' if change >= 0 else 'lower'}"


def as_shown(evidence: Evidence, effect: float) -> float:
    """Return an effect as the feature's own rise: in percent, or in standard deviations."""
    rise = effect if evidence.direction == "up" else -effect
    if evidence.is_ratio_scale:
        return 100 * math.expm1(min(rise, 100.0))
    return rise


def describe_test(evidence: Evidence) -> str:
    """Return the interval and the p of evidence that has them."""
    assert evidence.test
    edges = sorted(evidence.test.interval, key=lambda edge: as_shown(evidence, edge))
    low, high = (describe_change(evidence, edge) for edge in edges)
    return f"95% interval {low} to {high}; {p_clause(evidence.test.p)}"


def list_confounds(confounds: Sequence[Confound]) -> str:
    """Return confounds as a part of a sentence."""
    words = [_CONFOUND_WORDS[confound] for confound in confounds]
    if len(words) > 1:
        return f"{', '.join(words[:-1])} or {words[-1]}"
    return "".join(words)


def _trained(evidence: Evidence) -> str:
    return f"It was trained to go {evidence.direction}."
