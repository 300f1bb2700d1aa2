"""Which outcomes a study has, and which way each is better."""

from dataclasses import dataclass

from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.study.ledger.design import AFTER, FEEDBACK_OUTCOMES, Direction, spelt_as_in
from rtsource.study.ledger.enrolment import Enrolment
from rtsource.study.study import Study

SHARES = ("rewarded", "clean_feedback", "clean_baseline")
"""The outcomes of the feedback that describe it, and of which neither more nor less is the aim."""

_LABELS = {
    "success": "Success (SD)",
    "gain": "Gain (SD)",
    "slope_between": "Gain per session",
    "slope_within": "Success per block",
    "transfer": "Success in transfer",
    "rewarded": "Share of time rewarded",
    "clean_feedback": "Clean share of feedback",
    "clean_baseline": "Clean share of baselines",
}


@dataclass(frozen=True)
class Measure:
    """An outcome at one time point. Those of the feedback have only ``after``.

    Attributes
    ----------
    direction
        Which way is better, or None if nobody has said.
    """

    outcome: str
    time_point: str = AFTER
    direction: Direction | None = None

    @property
    def name(self) -> str:
        """Its name in tables and in JSON. The score after treatment has the outcome's own."""
        if self.time_point == AFTER:
            return self.outcome
        return f"{self.outcome} at {self.time_point}"

    @property
    def label(self) -> str:
        """Its name for a reader."""
        return _LABELS.get(self.name, self.name)

    @property
    def is_clinical(self) -> bool:
        """Whether it is a score from outside."""
        return self.outcome not in FEEDBACK_OUTCOMES


def primary_outcome(study: Study) -> str:
    """Return the outcome that decides the study; its design or its protocol fixes it in advance."""
    if study.record.design.primary:
        return study.record.design.primary
    return regulation_outcome(study)


def regulation_outcome(study: Study) -> str:
    """Return the outcome of the feedback that says how well somebody regulated."""
    return regulation_outcome_of(recorded_config(study.record.config))


def regulation_outcome_of(protocol: Config) -> str:
    """Return that outcome for any study of this protocol."""
    return "success" if protocol.has_baseline else "gain"


def clinical_outcomes(study: Study) -> dict[str, Direction | None]:
    """Return the direction of each outcome from outside: the primary one, then the others."""
    declared = study.clinical.outcomes
    primary = study.record.design.primary
    names = [primary] if primary and primary not in FEEDBACK_OUTCOMES else []
    names += [outcome for person in study.participants.values() for outcome, _ in person.scores]
    names = list(dict.fromkeys(names))
    names += [name for name in declared if not spelt_as_in(name, names)]
    return {name: declared.get(spelt_as_in(name, declared) or name) for name in names}


def clinical_measures(study: Study) -> list[Measure]:
    """Return each outcome from outside at each time point that is compared."""
    return [
        Measure(outcome, time_point, direction)
        for outcome, direction in clinical_outcomes(study).items()
        for time_point in (AFTER, *study.clinical.follow_ups)
    ]


def feedback_measures() -> list[Measure]:
    """Return the outcomes of the feedback. Each is signed so that the trained way is up."""
    return [
        Measure(name, direction=None if name in SHARES else "higher") for name in FEEDBACK_OUTCOMES
    ]


def has_primary_outcome(person: Enrolment, primary: str) -> bool:
    """Return whether a person has given anything to the primary outcome."""
    if primary in FEEDBACK_OUTCOMES:
        return any(not attempt.excluded for attempt in person.sessions)
    return (primary, AFTER) in person.scores
