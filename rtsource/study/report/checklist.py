"""The CRED-nf checklist (Ros and others, 2020), with its items in short."""

import math
from collections.abc import Mapping, Sequence

from rtsource.report.page import percent
from rtsource.session.report import protocol as words
from rtsource.session.results.segments import mean
from rtsource.session.results.trace import ProtocolSettings
from rtsource.study.allocation import BLOCK_SIZES
from rtsource.study.results import OUTCOMES, ArmComparison, PersonResult, primary_outcome
from rtsource.study.study import Study

_YOURS = "For the authors to state."
_LATER = "Available once the study is unblinded."


def checklist(
    study: Study, people: Sequence[PersonResult], comparisons: Mapping[str, ArmComparison]
) -> list[tuple[str, str, str]]:
    """Return each item's number, what it asks for, and what the logs say to that."""
    record, design = study.record, study.record.design
    protocol = ProtocolSettings.of(record.config)
    records = [session.record for person in people for session in person.sessions]
    equipment = " ".join(dict.fromkeys(map(words.describe_equipment, records))) or "No session yet."
    feature = words.describe_feature(protocol, records[0] if records else None)
    if any(person.person.channels for person in people):
        feature += " Each person's own electrodes are under Participants."
    instructions = dict.fromkeys(f"“{p.instruction}”" for p in protocol.periods if p.instruction)
    primary = primary_outcome(protocol)
    frozen = f"Frozen on {record.created[:10]} with hash {record.protocol_hash[:16]}…"
    size = f"{design.participants} participants with {design.sessions} sessions each are planned."
    shown = f"The participants' feedback is recorded as it was shown, in {len(records)} sessions."
    compared = _compared(comparisons.get(primary)) if study.unblinded else _LATER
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
        ("4b", "The reward schedule", words.describe_rewards(protocol)),
        ("4c", "The feedback's form", words.describe_value(protocol)),
        ("4d", "Brain variables as shown", f"{shown} Means are in blocks.csv."),
        ("4e", "Hardware and software", equipment),
        ("5a", "Regulation success", _successes(people, primary) if study.unblinded else _LATER),
        ("5b", "Learning curves", "See Learning curves." if study.unblinded else _LATER),
        ("5c", "The arms compared", compared),
        ("6a", "Clinical or behavioural outcomes", _YOURS),
        ("6b", "Their link with regulation", f"{_YOURS} Join them to participants.csv."),
        ("7a", "Open data and materials", f"{_YOURS} 'rtsource export' writes sessions as BIDS."),
    ]


def _lower(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _control(study: Study) -> str:
    record = study.record
    if record.design.control:
        sham = f"trains {record.design.control} instead"
    else:
        sham = f"is yoked to {len(record.donors)} pilot participants"
    sizes = ", ".join(map(str, BLOCK_SIZES))
    return f"A sham arm, which {sham}. Allocation is 1:1, concealed, in random blocks of {sizes}."


def _blinding(study: Study) -> str:
    early = {e["participant"] for e in study.log if e["kind"] == "participant_unblinded"}
    return (
        "The software showed the arm to neither participant nor operator. Unblinded singly: "
        f"{', '.join(sorted(early)) or 'nobody'}."
    )


def _analysts(study: Study) -> str:
    when = next((entry["time"][:10] for entry in study.log if entry["kind"] == "unblinded"), None)
    state = f"were encrypted until {when}" if when else "are encrypted"
    return f"The arms and the features {state}. The raw EEG is not, and can reveal an arm."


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
    n_told = sum(any(guess.strategies for _, guess in p.person.guesses) for p in people)
    return f"Recorded for {n_told} of {len(people)} participants, in guesses.csv."


def _artifacts(people: Sequence[PersonResult]) -> str:
    parts = []
    for arm in sorted({person.arm for person in people}):
        feedback, baseline = (
            percent(1 - mean([OUTCOMES[name](p) for p in people if p.arm == arm]))
            for name in ("clean_feedback", "clean_baseline")
        )
        parts.append(f"{arm or 'both arms'}: {feedback} of feedback, {baseline} of baselines")
    return f"Time without clean signal, {'; '.join(parts)}." if parts else "No session yet."


def _successes(people: Sequence[PersonResult], primary: str) -> str:
    parts = []
    for arm in sorted({person.arm for person in people}):
        values = [x for p in people if p.arm == arm and math.isfinite(x := OUTCOMES[primary](p))]
        if values:
            above = sum(value > 0 for value in values)
            parts.append(f"{arm} {mean(values):.2f} SD, above 0 in {above} of {len(values)}")
    return f"Mean {primary}: {'; '.join(parts)}. By chance, half are above 0." if parts else "None."


def _compared(comparison: ArmComparison | None) -> str:
    if comparison is None or math.isnan(comparison.p):
        return "Too few participants have results."
    return (
        f"Real minus sham in {comparison.outcome}: {comparison.difference:.2f} SD, "
        f"g = {comparison.g:.2f}, p = {comparison.p:.2g}."
    )
