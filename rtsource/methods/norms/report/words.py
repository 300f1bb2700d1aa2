"""The sentences of an assessment. They describe, and draw no conclusion about the person."""

from collections.abc import Sequence

from rtsource.core.errors import list_some
from rtsource.methods.norms.analysis.change import Change
from rtsource.methods.norms.analysis.findings import Findings
from rtsource.methods.norms.analysis.standing import Score, Standing
from rtsource.methods.norms.settings import EyesState, eyes_in_words

NO_DIAGNOSIS = (
    "This page describes a recording. It is no diagnosis, and says nothing of the person's health "
    "or of what they should train. Drowsiness, medication, caffeine, muscle and the fit of the cap "
    "all change these figures."
)
SIMULATED = "This EEG is simulated. It is of no real person."


def answer(findings: Findings) -> str:
    """Return the main findings in a few sentences."""
    eyes = findings.main_state
    description = findings.descriptions[eyes]
    peak = "No alpha peak stands out"
    if description.peak_hz is not None:
        peak = f"The alpha peak is at {description.peak_hz:.1f} Hz"
    exponent = f"{description.background.exponent:.2f}"
    sentences = [f"{peak}{with_eyes(eyes)}, and the aperiodic exponent is {exponent}."]
    if findings.standing:
        sentences += _standing_sentences(findings.standing)
    if findings.change:
        sentences.append(_change_sentence(findings.change))
    return " ".join(sentences)


def with_eyes(eyes: EyesState) -> str:
    """Return `` with eyes closed``, or nothing if the eyes are not stated."""
    if eyes == "not stated":
        return ""
    return f" with {eyes_in_words(eyes)}"


def row_label(eyes: EyesState, measure: str) -> str:
    """Return what stands beside a row of maps."""
    if eyes == "not stated":
        return measure
    return f"{eyes_in_words(eyes).capitalize()}\n{measure}"


def _standing_sentences(standing: Standing) -> list[str]:
    n_people = max(map(len, standing.densities.values()))
    opening = f"Against the {n_people} people of the norms"
    absolute = standing.absolute.unusual
    relative = standing.relative.unusual
    has_two_states = len(standing.densities) > 1
    if not (absolute or relative):
        return [f"{opening}, no band's power is unusual."]
    sentences = [f"{opening}, no band's absolute power is unusual."]
    if absolute:
        sentences = [f"{opening}, there is unusually {_listed(absolute, has_two_states)}."]
    if relative:
        sentences.append(
            f"In relative power, there is unusually {_listed(relative, has_two_states)}."
        )
    return sentences


def _listed(scores: Sequence[Score], names_the_eyes: bool) -> str:
    """Return scores as in ``much theta at Fz, F3; little beta at O1``."""
    channels: dict[tuple[str, EyesState], list[str]] = {}
    for score in scores:
        amount = "much" if score.z > 0 else "little"
        channels.setdefault((f"{amount} {score.band}", score.eyes), []).append(score.channel)
    parts = []
    for (finding, eyes), names in channels.items():
        state = with_eyes(eyes) if names_the_eyes else ""
        parts.append(f"{finding} at {list_some(names, 5)}{state}")
    return "; ".join(parts)


def _change_sentence(change: Change) -> str:
    parts = []
    for eyes, state in change.states.items():
        larger = [difference.name for difference in state.differences if difference.is_larger]
        if larger:
            parts.append(f"{_in_a_row(larger)}{with_eyes(eyes)}")
    if not parts:
        return (
            "No difference from the earlier recording is clearly larger than that between two "
            "halves of one."
        )
    return (
        "The difference from the earlier recording is clearly larger than that between two halves "
        f"of one for {', and for '.join(parts)}. That does not show why."
    )


def _in_a_row(names: Sequence[str]) -> str:
    """Return ``a, b and c``."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
