"""A study's results, and the comparison of its arms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.progress import Progress, no_progress
from rtsource.io.store.format import SessionRecord
from rtsource.io.store.reader import list_sessions, read_session
from rtsource.session.results.segments import (
    MeanAndSd,
    Segment,
    mean,
    measure_gains,
    measure_segments,
    slope,
)
from rtsource.session.results.trace import ProtocolSettings, read_trace
from rtsource.session.results.troubles import session_troubles
from rtsource.study.allocation import ARMS
from rtsource.study.study import SESSIONS_FOLDER, Enrolment, Study

ALPHA = 0.05
_RESAMPLES = 19_999


@dataclass(frozen=True)
class SessionResult:
    """One session that counts.

    ``gains`` are its segments' changes from the participant's very first reference, scaled and
    signed as a success is.
    """

    number: int
    record: SessionRecord
    segments: Sequence[Segment]
    gains: Sequence[float]
    troubles: Sequence[str]

    def of_kind(self, kind: str, values: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind."""
        return [values(segment) for segment in self.segments if segment.kind == kind]

    def gain(self, kind: str = "feedback") -> float:
        """Return the mean gain over the segments of a kind."""
        return mean([g for g, s in zip(self.gains, self.segments, strict=True) if s.kind == kind])


@dataclass(frozen=True)
class PersonResult:
    """One participant. Until the study is unblinded, ``arm`` is empty and features are NaN."""

    person: Enrolment
    arm: str
    sessions: Sequence[SessionResult]

    def values(self, kind: str, value: Callable[[Segment], float]) -> list[float]:
        """Return one value for each segment of a kind, over all sessions."""
        return [x for session in self.sessions for x in session.of_kind(kind, value)]


@dataclass(frozen=True)
class ArmComparison:
    """Real minus sham, with one value for each participant.

    ``low`` and ``high`` bound Welch's 95% interval, ``g`` is Hedges's, and ``p`` is from a
    two-sided permutation test.
    """

    outcome: str
    n_real: int
    n_sham: int
    real: float
    sham: float
    difference: float = math.nan
    low: float = math.nan
    high: float = math.nan
    g: float = math.nan
    p: float = math.nan


def _success(person: PersonResult, kind: str = "feedback") -> float:
    return mean(person.values(kind, lambda segment: segment.success))


def _slope_within(person: PersonResult) -> float:
    return mean([slope(s.of_kind("feedback", lambda x: x.success)) for s in person.sessions])


OUTCOMES: dict[str, Callable[[PersonResult], float]] = {
    "success": _success,
    "gain": lambda person: mean([session.gain() for session in person.sessions]),
    "slope_between": lambda person: slope([session.gain() for session in person.sessions]),
    "slope_within": _slope_within,
    "transfer": lambda person: _success(person, "transfer"),
    "rewarded": lambda person: mean(person.values("feedback", lambda s: s.rewarded)),
    "clean_feedback": lambda person: mean(person.values("feedback", lambda s: s.clean)),
    "clean_baseline": lambda person: mean(person.values("baseline", lambda s: s.clean)),
}


def primary_outcome(protocol: ProtocolSettings) -> str:
    """Return the outcome that decides the study; the protocol fixes it in advance."""
    return "success" if protocol.has_baseline else "gain"


def read_results(
    study: Study, progress: Progress = no_progress
) -> tuple[list[PersonResult], list[str]]:
    """Return each participant's results, and what could not be used."""
    key = study.opened_key()
    slots = study.slots(key.run_key) if key else None
    people, warnings = [], _unlogged(study)
    for person in study.participants.values():
        progress("Reading the sessions", person.place / len(study.participants))
        sessions, firsts = [], dict[str, MeanAndSd]()
        for number, name in enumerate(person.sessions, 1):
            try:
                session = read_session(study.session_folder(name))
                trace = read_trace(session, key.unseal if key else None)
            except DataError as error:
                warnings.append(f"Session {number} of {person.id} is left out. {error}")
                continue
            warnings += [f"Session {number} of {person.id}: {p.text}" for p in session.problems]
            segments = measure_segments(trace)
            gains = measure_gains(segments, firsts)
            troubles = session_troubles(session, trace, sealed=key is None)
            sessions.append(SessionResult(number, session.record, segments, gains, troubles))
        people.append(PersonResult(person, slots[person.place].arm if slots else "", sessions))
    return people, warnings


def compare_arms(people: Sequence[PersonResult]) -> dict[str, ArmComparison]:
    """Compare the arms on each outcome that anybody has."""
    comparisons = {}
    for name, outcome in OUTCOMES.items():
        real, sham = (
            [x for person in people if person.arm == arm and math.isfinite(x := outcome(person))]
            for arm in ARMS
        )
        if real or sham:
            comparisons[name] = compare(name, real, sham)
    return comparisons


def compare(outcome: str, real: Sequence[float], sham: Sequence[float]) -> ArmComparison:
    """Compare two groups. With under two in either, or no spread, there is no test."""
    from scipy import stats

    a, b = np.array(real), np.array(sham)
    means = outcome, len(a), len(b), mean(a), mean(b), mean(a) - mean(b)
    if min(len(a), len(b)) < 2 or np.ptp(a) + np.ptp(b) == 0:
        return ArmComparison(*means)
    low, high = stats.ttest_ind(a, b, equal_var=False).confidence_interval(1 - ALPHA)
    df = len(a) + len(b) - 2
    pooled = math.sqrt((len(a) * a.var() + len(b) * b.var()) / df)
    p = stats.permutation_test(
        (a, b),
        lambda x, y, axis: x.mean(axis) - y.mean(axis),
        n_resamples=_RESAMPLES,
        batch=1000,
        random_state=0,
    ).pvalue
    g = means[-1] / pooled * (1 - 3 / (4 * df - 1))
    return ArmComparison(*means, float(low), float(high), g, float(p))


def _unlogged(study: Study) -> list[str]:
    logged = {entry["folder"] for entry in study.log if entry["kind"] == "session"}
    return [
        f"Session {folder.name} is left out: it is still running, or it was cut off."
        for folder in list_sessions(study.folder / SESSIONS_FOLDER)
        if folder.name not in logged
    ]
