"""The CRED-nf checklist (Ros and others, 2020), with its items in short."""

import math
from collections.abc import Sequence

from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.report.page import percent
from rtsource.results.pages import protocol as words
from rtsource.results.segments import mean
from rtsource.results.setup import electrodes_of
from rtsource.study.ledger.allocation import block_sizes
from rtsource.study.scoring.dataset import OUTCOMES, PersonResult
from rtsource.study.scoring.outcomes import clinical_outcomes, primary_outcome
from rtsource.study.study import Study

_YOURS = "For the authors to state."
_LATER = "Available once the study is unblinded."


def checklist(
    study: Study, people: Sequence[PersonResult], verdict: str
) -> list[tuple[str, str, str]]:
    """Return each item's number, what it asks for, and what the logs say to that."""
    record = study.record
    design = study.record.design
    protocol = recorded_config(record.config)
    records = [session.record for person in people for session in person.sessions]
    equipment = " ".join(dict.fromkeys(map(words.describe_equipment, records))) or "No session yet."
    are_alike = len({str(electrodes_of(each)) for each in records}) == 1
    feature = words.describe_feature(protocol, records[0] if are_alike else None)
    if records and not are_alike:
        feature += " The electrodes differ: each person's own are under Participants."
    is_known = study.arms_are_known
    outside = list(clinical_outcomes(study))
    instructions = dict.fromkeys(f"“{p.instruction}”" for p in protocol.periods if p.instruction)
    primary = primary_outcome(study)
    frozen = f"Frozen on {record.created[:10]} with hash {record.protocol_hash[:16]}…"
    size = f"{design.participants} participants with {design.sessions} sessions each are planned."
    shown = f"The participants' feedback is recorded as it was shown, in {len(records)} sessions."
    regulation = "success" if protocol.has_baseline else "gain"
    return [
        (
            "1a",
            "Pre-registration",
            f"{frozen} The primary outcome is {primary}. Registry: {_lower(_YOURS)}",
        ),
        ("1b", "Justified sample size", f"{size} Justification: {_lower(_YOURS)}"),
        ("2a", "A control group", _control(study)),
        ("2b", "Double blinding", _blinding(study)),
        ("2c", "Blinded raters and analysts", _analysts(study)),
        ("2d", "A check of the blinding", _guesses(people)),
        ("2e", "A standard-of-care group", _YOURS),
        ("3a", "Psychosocial factors", _YOURS),
        ("3b", "Any strategy given", f"Shown: {' '.join(instructions) or 'no instructions.'}"),
        ("3c", "The strategies used", _strategies(people)),
        ("3d", "Online processing and artifacts", words.describe_cleaning(record.config, records)),
        ("3e", "Artifacts by condition and group", _artifacts(people)),
        ("4a", "The feature's definition", feature),
        ("4b", "The reward schedule", _reward_schedule(protocol, people)),
        ("4c", "The feedback's form", _feedback_form(protocol, people)),
        ("4d", "Brain variables as shown", f"{shown} Means are in blocks.csv."),
        ("4e", "Hardware and software", equipment),
        ("5a", "Regulation success", _successes(people, regulation) if is_known else _LATER),
        ("5b", "Learning curves", "See Learning curves." if is_known else _LATER),
        ("5c", "The arms compared", verdict or _LATER),
        ("6a", "Clinical or behavioural outcomes", ", ".join(outside) or _YOURS),
        ("6b", "Their link with regulation", f"{_YOURS} Join them to participants.csv."),
        ("7a", "Open data and materials", f"{_YOURS} 'rtsource export' writes sessions as BIDS."),
    ]


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _control(study: Study) -> str:
    design = study.record.design
    arms = "; ".join(f"{arm.name}, with {arm.description}" for arm in design.arms)
    if len(design.arms) == 1:
        return f"None. The one arm is {arms}."
    pilots = f" There are {len(study.record.donors)} pilots." * bool(study.record.donors)
    return (
        f"{arms}.{pilots} Allocation is {':'.join(str(arm.ratio) for arm in design.arms)}, "
        f"concealed, in random blocks of {', '.join(map(str, block_sizes(design)))}"
        + f", stratified by {' and '.join(design.strata)}" * bool(design.strata)
        + "."
    )


def _blinding(study: Study) -> str:
    if study.record.design.open_label:
        return "None: the study is open-label."
    early = {e["participant"] for e in study.log if e["kind"] == "participant_unblinded"}
    return (
        "The software showed the arm to neither participant nor operator. Unblinded singly: "
        f"{', '.join(sorted(early)) or 'nobody'}."
    )


def _analysts(study: Study) -> str:
    if study.record.design.open_label:
        return "None: the arms and the features are open."
    when = next((entry["time"][:10] for entry in study.log if entry["kind"] == "unblinded"), None)
    state = f"were encrypted until {when}" if when else "are encrypted"
    return f"The arms and the features {state}. The raw EEG is not."


def _guesses(people: Sequence[PersonResult]) -> str:
    participants, operators = (
        sum(any(guess.by == by for _, guess in p.person.guesses) for p in people)
        for by in ("participant", "operator")
    )
    return (
        f"Of {len(people)} participants, {participants} guessed their arm, and the operator "
        f"guessed it for {operators}. See Guesses and strategies."
    )


def _strategies(people: Sequence[PersonResult]) -> str:
    forms = ([g for _, g in p.person.guesses if g.by == "participant"] for p in people)
    n_told = sum(any(guess.strategies for guess in own) for own in forms)
    return f"Told by {n_told} of {len(people)} participants themselves, in guesses.csv."


def _artifacts(people: Sequence[PersonResult]) -> str:
    parts = []
    for arm in sorted({person.arm for person in people}):
        feedback, baseline = (
            percent(1 - mean([OUTCOMES[name](p) for p in people if p.arm == arm]))
            for name in ("clean_feedback", "clean_baseline")
        )
        parts.append(f"{arm or 'all arms'}: {feedback} of feedback, {baseline} of baselines")
    return f"Time without clean signal, {'; '.join(parts)}." if parts else "No session yet."


def _successes(people: Sequence[PersonResult], primary: str) -> str:
    parts = []
    for arm in sorted({person.arm for person in people}):
        values = [x for p in people if p.arm == arm and math.isfinite(x := OUTCOMES[primary](p))]
        if values:
            above = sum(value > 0 for value in values)
            parts.append(f"{arm} {mean(values):.2f} SD, above 0 in {above} of {len(values)}")
    return f"Mean {primary}: {'; '.join(parts)}. By chance, half are above 0." if parts else "None."


def _feedback_form(protocol: Config, people: Sequence[PersonResult]) -> str:
    accounts = [visit.account for person in people for visit in person.scored.visits]
    return words.describe_value(protocol, accounts)


def _reward_schedule(protocol: Config, people: Sequence[PersonResult]) -> str:
    accounts = [visit.account for person in people for visit in person.scored.visits]
    rewards = words.describe_rewards(protocol, accounts)
    return f"{rewards} {words.describe_blocks_as_run(protocol, accounts)}"
