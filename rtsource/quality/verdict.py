"""What the gate can say of a feature's input."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtsource.core.stage import Conditions


class Verdict(NamedTuple):
    """How the newest samples stand for one support.

    Attributes
    ----------
    clean
        Whether they may enter the feature.
    reason
        Why not. Beside ``clean`` it names a *slight artifact*: one that is too small to stop the
        feedback for, but might tip a reward, so none is given.
    """

    clean: bool = True
    reason: str = ""


VERDICTS = (
    Verdict(),
    Verdict(True, "corrected blink"),
    Verdict(True, "faint blinks or movements"),
    Verdict(True, "muscle tension"),
    Verdict(False, "blink or movement"),
    Verdict(False, "electrode pop"),
    Verdict(False, "muscle"),
    Verdict(False, "eye movement"),
    Verdict(False, "blink"),
    Verdict(False, "settling"),
)
"""By the codes below. A blink sets off several detectors, so a higher code explains a lower."""

CLEAN, CORRECTED, FAINT, TENSION, WAVE, POP, CLENCH, LOOK, BLINK, SETTLING = range(len(VERDICTS))

BRIEF_ARTIFACTS = frozenset(VERDICTS[code].reason for code in (WAVE, POP, CLENCH, LOOK, BLINK))
"""The reasons that may soon pass, so that the feedback is held through them. No fault is one."""

CORRECTED_BLINK = VERDICTS[CORRECTED]
BAD_ELECTRODES = Verdict(False, "bad electrodes")
OPEN_EYES = Verdict(False, "open eyes")
CLOSED_EYES = Verdict(False, "closed eyes")
LATE = Verdict(False, "late samples")

_RANKS = {verdict: code for code, verdict in enumerate(VERDICTS)}


def is_fault(verdict: Verdict) -> bool:
    """Return whether a verdict is neither clean nor a brief artifact, so nothing can bridge it."""
    return not verdict.clean and verdict.reason not in BRIEF_ARTIFACTS


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict on what needs all of these. A fault outranks any artifact."""
    return max(verdicts, key=lambda verdict: _RANKS.get(verdict, len(_RANKS)), default=Verdict())


def conditions_under(
    verdicts: Sequence[Verdict], bad: frozenset[str], calibrating: bool = False
) -> Conditions:
    """Return what a stage is told, given the verdicts on its supports."""
    spoilt = frozenset(number for number, verdict in enumerate(verdicts) if not verdict.clean)
    return Conditions(not spoilt, calibrating, bad, spoilt)
