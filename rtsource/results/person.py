"""One person's visits, scored alike, and the evidence that they learned."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtsource.config.feature_tables import with_inputs
from rtsource.core.progress import Progress, no_progress
from rtsource.features.settings import FittedValues
from rtsource.results.account import Account, Arm, read_account
from rtsource.results.evidence.learning import (
    RestingLevel,
    assess_learning,
    assess_resting_level,
    measure_rest,
)
from rtsource.results.evidence.regulation import Regulation
from rtsource.results.evidence.session import assess_session
from rtsource.results.evidence.verdict import Evidence
from rtsource.results.rescoring import score_again
from rtsource.results.segments import Segment, measure_segments
from rtsource.results.setup import Gains
from rtsource.results.trace import Trace, read_trace
from rtsource.results.trained import describe_trained
from rtsource.store.reader import RecordedSession


class LeftOut(NamedTuple):
    """A session that does not count toward a person's evidence, by its folder's name."""

    session: str
    reason: str


@dataclass(frozen=True)
class Visit:
    """One session that counts.

    Attributes
    ----------
    setup
        Visits with the same feature, direction, electrodes and reference share this number.
    is_scored_again
        Whether its features were computed afresh, with the first visit's personal values.
    gains
        Each segment's change from the first reference of this set-up, once the change in the
        whole spectrum is allowed for.
    regulation, rest
        None while the session is sealed.
    """

    number: int
    account: Account
    setup: int
    is_scored_again: bool
    segments: Sequence[Segment]
    gains: Sequence[float]
    regulation: Regulation | None
    rest: RestingLevel | None


@dataclass(frozen=True)
class Person:
    """A person's visits in order.

    Attributes
    ----------
    main_setup
        The set-up of most visits, or the latest of those. The evidence is about it alone.
    learning, resting
        The change from visit to visit in regulation, and in the resting level. They are None
        without any visit, and while the visits are sealed.
    """

    code: str
    visits: Sequence[Visit]
    left_out: Sequence[LeftOut]
    main_setup: int
    learning: Evidence | None
    resting: Evidence | None

    @property
    def main_visits(self) -> list[Visit]:
        """The visits that the evidence is about."""
        return [visit for visit in self.visits if visit.setup == self.main_setup]


def follow_person(
    code: str,
    sessions: Mapping[int, RecordedSession],
    *,
    arm: Arm | None = None,
    left_out: Sequence[LeftOut] = (),
    progress: Progress = no_progress,
) -> Person:
    """Score the sessions that count, which are given by their numbers and in order."""
    gains = Gains()
    accounts = {number: read_account(session, arm) for number, session in sessions.items()}
    setups = {
        number: gains.setup_number(session.record, session.model_paths)
        for number, session in sessions.items()
    }
    first_spectra: dict[int, float] = {}

    visits = []
    for place, (number, session) in enumerate(sessions.items()):
        progress("Scoring the visits", place / len(sessions))
        alike = [accounts[other] for other in sessions if setups[other] == setups[number]]
        trace, personal, is_scored_again = with_one_fit(session, alike)
        regulation = next(iter(assess_session(session, trace, personal, main_only=True)), None)
        segments = measure_segments(trace)

        rest = None
        levelled = segments
        if regulation:
            spectrum = measure_rest(trace, regulation).spectrum
            if math.isfinite(spectrum):
                first_spectrum = first_spectra.setdefault(setups[number], spectrum)
                trace = _amplified(session, trace, personal, math.exp(first_spectrum - spectrum))
                levelled = measure_segments(trace)
            rest = measure_rest(trace, regulation)
        visit = Visit(
            number=number,
            account=accounts[number],
            setup=setups[number],
            is_scored_again=is_scored_again,
            segments=segments,
            gains=gains.within(setups[number], levelled),
            regulation=regulation,
            rest=rest,
        )
        visits.append(visit)
    return person_of(code, visits, left_out)


def person_of(code: str, visits: Sequence[Visit], left_out: Sequence[LeftOut] = ()) -> Person:
    """Weigh the evidence over visits that have been scored."""
    setups = [visit.setup for visit in visits]
    main_setup = max(reversed(setups), key=setups.count, default=0)
    main = [visit for visit in visits if visit.setup == main_setup]
    regulations = {visit.number: visit.regulation for visit in main if visit.regulation}
    levels = {visit.number: visit.rest for visit in main if visit.rest}
    return Person(
        code=code,
        visits=visits,
        left_out=left_out,
        main_setup=main_setup,
        learning=assess_learning(regulations) if regulations else None,
        resting=assess_resting_level(regulations, levels) if regulations else None,
    )


def with_one_fit(
    session: RecordedSession, accounts: Sequence[Account]
) -> tuple[Trace, FittedValues, bool]:
    """Read a session's trace with the first personal values of all these sessions.

    Returns the trace, those values, and whether the features had to be computed again for them.
    """
    trace = read_trace(session)
    fits = [fit for account in accounts for fit in account.personal]
    personal = {fit.name: fit.value for fit in reversed(fits)}
    trained = with_inputs(trace.protocol, trace.protocol.trained_features)
    was_refitted = any(fit.name in trained and fit.value != personal[fit.name] for fit in fits)
    if was_refitted and trace.features and len(trace.time_s):
        return score_again(session, trace, personal), personal, True
    return trace, personal, False


def _amplified(
    session: RecordedSession, trace: Trace, personal: FittedValues, gain: float
) -> Trace:
    """Return the trace as it would be, had the EEG's power been ``gain`` times it."""
    protocol = trace.protocol
    features = dict(trace.features)
    for block in protocol.scored_blocks():
        formula = block.feature or protocol.feedback.feature
        trained = describe_trained(formula, protocol, session.record.layout, personal)
        if all(each.name in trace.features for each in trained.measured):
            amplified = trained.amplified(trace.features, gain)
            features |= {n: x for n, x in amplified.items() if x is not trace.features.get(n)}
    return replace(trace, features=features)
