"""Which of a person's sessions count as visits, and why the others do not."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Protocol

from rtsource.core.errors import DataError
from rtsource.store.amending import exclusion_reason

ASSESSMENT = "It is an assessment, and has no training."

_SHORTEST_TRAINING_S = 5.0
_LEAST_OF_USUAL_TRAINING = 1 / 3


class Extent(Protocol):
    """How much of a session was held. An :class:`Account` is one."""

    @property
    def protocol_name(self) -> str:
        """What its protocol is called."""

    @property
    def duration_s(self) -> float:
        """The length of its EEG."""

    @property
    def training_s(self) -> float:
        """The time in its feedback and transfer blocks."""

    @property
    def is_complete(self) -> bool:
        """Whether every block ran to its own end."""

    @property
    def is_assessment(self) -> bool:
        """Whether its protocol trains nothing."""


def reasons_to_leave_out(
    identities: Mapping[Path, str], read: Callable[[Path], Extent]
) -> dict[Path, str]:
    """Return why each session that is no visit is not.

    Parameters
    ----------
    identities
        One person's sessions in order, each with what tells it from all but its own copies.
    read
        Opens a session, or raises a ``DataError``.
    """
    reasons = {}
    extents: dict[Path, Extent] = {}
    seen: dict[str, Path] = {}
    for folder, identity in identities.items():
        exclusion = exclusion_reason(folder)
        if exclusion:
            reasons[folder] = f"It was excluded: {exclusion}"
        elif identity in seen:
            reasons[folder] = f"It is a copy of {seen[identity].name}."
        else:
            try:
                extents[folder] = read(folder)
                seen[identity] = folder
            except DataError as error:
                reasons[folder] = str(error)

    for folder, extent in extents.items():
        if extent.is_assessment:
            reasons[folder] = ASSESSMENT
        elif reason := false_start_reason(extent, list(extents.values())):
            reasons[folder] = reason
    return reasons


def false_start_reason(session: Extent, all_sessions: Sequence[Extent]) -> str:
    """Return why a session is too short to count as a visit, or "" if it counts.

    A session that did not complete its protocol must have trained for a third as long as this
    person's others of that protocol usually did.
    """
    if session.is_complete:
        return ""
    if session.training_s < _SHORTEST_TRAINING_S:
        return (
            f"It is a false start: it ended after {session.duration_s:.0f} s, with "
            f"{session.training_s:.0f} s of training."
        )
    alike = [other for other in all_sessions if other.protocol_name == session.protocol_name]
    lengths_s = [other.training_s for other in alike if other.training_s >= _SHORTEST_TRAINING_S]
    whole_s = [other.training_s for other in alike if other.is_complete]
    usual_s = statistics.median_high(whole_s or lengths_s)
    if session.training_s < _LEAST_OF_USUAL_TRAINING * usual_s:
        return (
            f"It is a false start: it has {session.training_s:.0f} s of training, and this "
            f"person's sessions usually have {usual_s:.0f} s."
        )
    return ""
