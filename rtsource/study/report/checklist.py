"""The CRED-nf checklist (Ros and others, 2020), with its items in short."""

import math
from collections.abc import Sequence

from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.report.page import percent
from rtsource.results.pages import protocol as words
from rtsource.results.segments import mean
from rtsource.results.setup import electrodes_of
from rtsource.store.format import SessionRecord
from rtsource.study.ledger.allocation import block_sizes
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.report import wording
from rtsource.study.report.learners import count_learners
from rtsource.study.report.wording import counted, listed
from rtsource.study.scoring.analysis import Analysis
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.outcomes import clinical_outcomes, primary_outcome, regulation_outcome
from rtsource.study.study import Study

_YOURS = "For the authors to state."
_NO_SESSION = "No session yet."
_LATER = "Available once the study is unblinded."


def checklist(
    study: Study, people: Sequence[PersonResult], analysis: Analysis | None
) -> list[tuple[str, str, str]]:
    """Return each item's number, what it asks for, and what the logs say to that."""
    protocol = recorded_config(study.record.config)
    records = [session.record for person in people for session in person.sessions]
    equipment = " ".join(dict.fromkeys(map(words.describe_equipment, records)))
    shown = f"The feedback is recorded as it was shown, in {counted(len(records), 'session')}."
    cleaning = words.describe_cleaning(study.record.config, records)
    regulation = _LATER
    curves = _LATER
    comparison = _LATER
    if analysis:
        regulation = _regulation(study, people)
        curves = "See Regulation and learning curves." if records else _NO_SESSION
        comparison = _arms_compared(study, analysis)
    return [
        ("1a", "Pre-registration", _registration(study, analysis)),
        ("1b", "Justified sample size", _size(study)),
        ("2a", "A control group", _control(study)),
        ("2b", "Double blinding", _blinding(study)),
        ("2c", "Blinded raters and analysts", _analysts(study)),
        ("2d", "A check of the blinding", _guesses(people)),
        ("2e", "A standard-of-care group", _YOURS),
        ("3a", "Psychosocial factors", _YOURS),
        ("3b", "Any strategy given", _instructions(protocol)),
        ("3c", "The strategies used", _strategies(people)),
        ("3d", "Online processing and artifacts", cleaning),
        ("3e", "Artifacts by condition and group", _artifacts(people)),
        ("4a", "The feature's definition", _feature(protocol, records)),
        ("4b", "The reward schedule", _reward_schedule(protocol, people)),
        ("4c", "The feedback's form", _feedback_form(protocol, people)),
        ("4d", "Brain variables as shown", f"{shown} Means are in blocks.csv."),
        ("4e", "Hardware and software", equipment or _NO_SESSION),
        ("5a", "Regulation success", regulation),
        ("5b", "Learning curves", curves),
        ("5c", "The arms compared", comparison),
        ("6a", "Clinical or behavioural outcomes", _clinical(study, analysis)),
        ("6b", "Their link with regulation", _link(study, analysis)),
        ("7a", "Open data and materials", f"{_YOURS} The study exports as one BIDS data set."),
    ]


def _registration(study: Study, analysis: Analysis | None) -> str:
    record = study.record
    sentences = [
        f"Frozen on {record.created[:10]} with hash {record.protocol_hash[:16]}…",
        f"The primary outcome is {primary_outcome(study)}.",
    ]
    if analysis and not analysis.is_confirmatory:
        sentences.append(wording.standing_text(analysis))
    return " ".join([*sentences, f"Registry: {_lower(_YOURS)}"])


def _size(study: Study) -> str:
    design = study.record.design
    return (
        f"Planned: {counted(design.participants, 'participant')}, with "
        f"{counted(design.sessions, 'session')} each. Justification: {_lower(_YOURS)}"
    )


def _instructions(protocol: Config) -> str:
    texts = [f"“{block.instruction}”" for block in protocol.schedule if block.instruction]
    return f"Shown: {' '.join(dict.fromkeys(texts)) or 'no instructions.'}"


def _feature(protocol: Config, records: Sequence[SessionRecord]) -> str:
    if len({str(electrodes_of(record)) for record in records}) == 1:
        return words.describe_feature(protocol, records[0])
    feature = words.describe_feature(protocol, None)
    if records:
        feature += " The electrodes differ: each person's own are under Participants."
    return feature


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _control(study: Study) -> str:
    design = study.record.design
    arms = "; ".join(f"{arm.name}, with {arm.description}" for arm in design.arms)
    if len(design.arms) == 1:
        return f"None. The one arm is {arms}."
    ratio = ":".join(str(arm.ratio) for arm in design.arms)
    sizes = listed(map(str, block_sizes(design)), "or")
    allocation = f"Allocation is {ratio}, concealed, in random blocks of {sizes}"
    if design.strata:
        allocation += f", stratified by {listed(design.strata)}"
    sentences = [f"The arms are {arms}.", f"{allocation}."]
    if study.record.donors:
        sentences.insert(1, f"The yoked sham replays {counted(len(study.record.donors), 'pilot')}.")
    return " ".join(sentences)


def _blinding(study: Study) -> str:
    if study.record.design.open_label:
        return "None: the study is open-label."
    early = [each.id for each in study.participants.values() if each.was_unblinded_alone]
    return (
        "The software showed the arm to neither participant nor operator. Unblinded singly: "
        f"{', '.join(sorted(early)) or 'nobody'}."
    )


def _analysts(study: Study) -> str:
    if study.record.design.open_label:
        return "None: the arms and the features are open."
    when = next((entry["time"][:10] for entry in study.log if entry["kind"] == "unblinded"), None)
    state = f"were encrypted until {when}" if when else "are encrypted"
    return f"The arms and the features {state}. The raw EEG is not. Raters: {_lower(_YOURS)}"


def _guesses(people: Sequence[PersonResult]) -> str:
    n_own = sum(bool(_forms(each, by="participant")) for each in people)
    n_of_operator = sum(bool(_forms(each, by="operator")) for each in people)
    return (
        f"Of {len(people)} participants, {n_own} guessed their arm, and the operator guessed it "
        f"for {n_of_operator}. See Guesses and strategies."
    )


def _strategies(people: Sequence[PersonResult]) -> str:
    n_told = sum(any(form.strategies for form in _forms(each, by="participant")) for each in people)
    return f"Told by {n_told} of {len(people)} participants themselves, in guesses.csv."


def _forms(person: PersonResult, *, by: str) -> list[Guess]:
    return [guess for _, guess in person.person.guesses if guess.by == by]


def _artifacts(people: Sequence[PersonResult]) -> str:
    parts = []
    for arm in sorted({person.arm for person in people if person.sessions}):
        own = [person for person in people if person.arm == arm]
        feedback = percent(1 - mean([person.outcome("clean_feedback") for person in own]))
        baseline = percent(1 - mean([person.outcome("clean_baseline") for person in own]))
        parts.append(f"{arm or 'all arms'}: {feedback} of feedback, {baseline} of baselines")
    return f"Time without clean signal, {'; '.join(parts)}." if parts else _NO_SESSION


def _regulation(study: Study, people: Sequence[PersonResult]) -> str:
    if not any(person.sessions for person in people):
        return _NO_SESSION
    name = regulation_outcome(study)
    means = []
    for arm in study.record.design.arms:
        value = mean([person.outcome(name) for person in people if person.arm == arm.name])
        means.append(f"{arm.name} {wording.value_text(value, name)}")
    sentences = [f"Mean {name} in SD: {', '.join(means)}."]
    for question, by_arm in count_learners(study, people).items():
        if all(own["cannot tell"] == sum(own.values()) for own in by_arm.values()):
            sentences.append(f"Whether anybody {question} cannot be told.")
            continue
        shares = [f"{arm} {own['shown']} of {sum(own.values())}" for arm, own in by_arm.items()]
        sentences.append(f"Shown to have {question}: {', '.join(shares)}.")
    return " ".join(sentences)


def _arms_compared(study: Study, analysis: Analysis) -> str:
    """This item is about regulation, whichever outcome is primary."""
    if not analysis.primary.is_clinical:
        return " ".join(wording.verdict(analysis))
    name = regulation_outcome(study)
    tested = [each for each in analysis.comparisons if each.outcome == name]
    figures = [wording.difference_text(each) for each in tested if math.isfinite(each.p)]
    if not figures:
        return "Too few people have had a session to compare their regulation."
    return f"In {name}, {'; '.join(figures)}."


def _clinical(study: Study, analysis: Analysis | None) -> str:
    n_events = sum(len(each.adverse_events) for each in study.participants.values())
    events = f"The log has {counted(n_events, 'adverse event')}."
    names = list(clinical_outcomes(study))
    if not names:
        return f"{_YOURS} {events}"
    if analysis and analysis.primary.is_clinical:
        finding = " ".join(wording.verdict(analysis))
    else:
        finding = f"The scores are of {listed(names)}."
    return f"{finding} {events} What change matters clinically: {_lower(_YOURS)}"


def _link(study: Study, analysis: Analysis | None) -> str:
    if analysis is None:
        return _LATER
    has_scores = any(measure.is_clinical for measure in analysis.measures.values())
    if has_scores and regulation_outcome(study) in analysis.measures:
        return "See Regulation against outcome."
    return f"{_YOURS} It needs both sessions and scores."


def _feedback_form(protocol: Config, people: Sequence[PersonResult]) -> str:
    accounts = [visit.account for person in people for visit in person.scored.visits]
    return words.describe_value(protocol, accounts)


def _reward_schedule(protocol: Config, people: Sequence[PersonResult]) -> str:
    accounts = [visit.account for person in people for visit in person.scored.visits]
    rewards = words.describe_rewards(protocol, accounts)
    return f"{rewards} {words.describe_blocks_as_run(protocol, accounts)}"
