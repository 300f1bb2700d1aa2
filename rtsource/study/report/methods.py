"""A study's methods, ready to paste into a paper. Each sentence says only what its record shows."""

from collections.abc import Sequence

from rtsource.config.recorded import recorded_config
from rtsource.features.kinds.stimulus import describe_control
from rtsource.results.pages import protocol as words
from rtsource.results.pages.stimuli import describe_loop, describe_stimuli
from rtsource.results.setup import electrodes_of
from rtsource.store.format import SessionRecord
from rtsource.study.ledger.allocation import block_sizes
from rtsource.study.ledger.design import Arm
from rtsource.study.report.wording import counted, direction_text, listed
from rtsource.study.scoring.analysis import Analysis, shares_one_variance
from rtsource.study.scoring.ancova import BASELINE
from rtsource.study.scoring.dataset import PersonResult
from rtsource.study.scoring.outcomes import Measure, clinical_outcomes, primary_outcome
from rtsource.study.study import Study

_DEFINITIONS = {
    "success": (
        "the change in the trained feature from each session's baseline to its feedback blocks, in "
        "pooled standard deviations and averaged over sessions"
    ),
    "gain": (
        "the change in the trained feature from the participant's first reference, in pooled "
        "standard deviations and averaged over sessions"
    ),
}


def methods_text(
    study: Study, people: Sequence[PersonResult], analysis: Analysis | None
) -> list[str]:
    """Return the paragraphs about the design, the feedback and, once there is one, the analysis."""
    paragraphs = [
        [*_design(study), *_blinding(study)],
        _feedback(study, people),
        [*_outcomes(study), *(_analysis(study, analysis) if analysis else ())],
    ]
    return [" ".join(sentences) for sentences in paragraphs]


def _design(study: Study) -> list[str]:
    record = study.record
    design = record.design
    n = len(study.participants)
    people = counted(n, "simulated participant" if record.simulated else "participant")
    were = "was" if n == 1 else "were"
    arms = [f"{arm.name}, with {_feedback_of(study, arm)}" for arm in design.arms]
    sentences = [
        f"The protocol was frozen on {record.created[:10]} (SHA-256 {record.protocol_hash}), for "
        f"{counted(design.participants, 'participant')} with "
        f"{counted(design.sessions, 'session')} each."
    ]
    if len(arms) == 1:
        return [*sentences, f"In all, {people} {were} enrolled in a single arm: {arms[0]}."]
    ratio = ":".join(str(arm.ratio) for arm in design.arms)
    sentences.append(
        f"In all, {people} {were} randomised {ratio} to {len(arms)} arms: {'; '.join(arms)}."
    )
    blocks = f"permuted blocks of {listed(map(str, block_sizes(design)), 'or')}"
    if design.strata:
        blocks += f", stratified by {listed(design.strata)}"
    sentences.append(f"The allocation was drawn by computer in {blocks}, and was kept encrypted.")
    n_elsewhere = sum(each.drawn_after is not None for each in study.participants.values())
    if n_elsewhere:
        sentences.append(
            f"For {counted(n_elsewhere, 'participant')}, a place in it was used twice, as two "
            "machines enrolled people at the same time."
        )
    return sentences


def _feedback_of(study: Study, arm: Arm) -> str:
    protocol = recorded_config(study.record.config)
    feedback = _source_of_feedback(study, arm)
    if not protocol.stimuli:
        return feedback
    stimuli = f"stimuli at {describe_control(arm.phase_control)}"
    if protocol.feedback.display == "cross":  # which gives no feedback
        return stimuli
    return f"{feedback} and {stimuli}"


def _source_of_feedback(study: Study, arm: Arm) -> str:
    if arm.has_real_feedback:
        return "feedback of their own trained feature"
    if arm.kind == "control":
        return f"feedback of their own {arm.feature} in its place"
    pilots = counted(len(study.record.donors), "pilot participant")
    return f"feedback replayed from the recordings of {pilots}"


def _blinding(study: Study) -> list[str]:
    if study.record.design.open_label:
        return ["The study was open-label."]
    dates = [entry["time"][:10] for entry in study.log if entry["kind"] == "unblinded"]
    until = f"until the study was unblinded on {min(dates)}" if dates else "so far"
    # The sessions of format 1 stored their feedback openly.
    sealed = "the features" if study.record.format_version == 1 else "the features and the feedback"
    sentences = [
        f"The software showed the arm to neither participants nor operators, and kept {sealed} "
        f"encrypted {until}."
    ]
    n_alone = sum(each.was_unblinded_alone for each in study.participants.values())
    if n_alone:
        sentences.append(f"It revealed the arm of {counted(n_alone, 'participant')} before that.")
    return sentences


def _feedback(study: Study, people: Sequence[PersonResult]) -> list[str]:
    protocol = recorded_config(study.record.config)
    accounts = [visit.account for each in people for visit in each.scored.visits]
    records = [account.record for account in accounts]
    has_one_setup = len({str(electrodes_of(record)) for record in records}) == 1
    feature = words.describe_feature(protocol, records[0] if has_one_setup else None)
    planned = words.describe_blocks(protocol.blocks)
    sentences = [
        *_equipment(records),
        f"The feature is {feature}",
    ]
    if records and not has_one_setup:
        sentences.append("Its electrodes differed between participants or sessions.")
    sentences += [
        words.describe_cleaning(study.record.config, records),
        words.describe_value(protocol, accounts),
        words.describe_rewards(protocol, accounts),
        describe_loop([account.protocol for account in accounts]),
        f"The blocks of a session are: {planned}.",
    ]
    if protocol.stimuli:
        sentences.append(describe_stimuli(protocol))
    if accounts:
        as_run = words.describe_blocks_as_run(protocol, accounts)
        sentences.append(as_run.removeprefix(f"Planned: {planned}. "))
    n_left_out = sum(len(each.left_out) for each in people)
    n_begun = counted(len(accounts) + n_left_out, "session")
    sentences.append(f"Of {n_begun} begun, {len(accounts)} entered the results.")
    return sentences


def _equipment(records: Sequence[SessionRecord]) -> list[str]:
    if not records:
        return []
    channels = sorted({len(record.channel_map.eeg_channels) for record in records})
    rates = sorted({record.channel_map.sfreq for record in records})
    versions = sorted({record.versions["rtsource"] for record in records})
    sentences = [
        f"EEG was recorded from {listed(map(str, channels), 'or')} channels at "
        f"{listed((f'{rate:g}' for rate in rates), 'or')} Hz, and processed in real time by "
        f"rtsource {listed(versions)}."
    ]
    n_simulated = sum(record.header.simulated for record in records)
    if n_simulated:
        sentences.append(
            f"It was simulated in {n_simulated} of {counted(len(records), 'session')}."
        )
    return sentences


def _outcomes(study: Study) -> list[str]:
    primary = primary_outcome(study)
    directions = clinical_outcomes(study)
    names = {
        name: direction_text(Measure(name, direction=direction))
        for name, direction in directions.items()
    }
    if primary in names:
        sentences = [f"The primary outcome was {names.pop(primary)} after treatment."]
    elif primary in _DEFINITIONS:
        sentences = [f"The primary outcome was {primary}: {_DEFINITIONS[primary]}."]
    else:
        sentences = [f"The primary outcome was the {Measure(primary).label.lower()}."]
    if names:
        sentences.append(f"Scores of {listed(names.values())} were exploratory.")
    scored = {time for each in study.participants.values() for _, time in each.scores}
    follow_ups = [name for name in study.clinical.follow_ups if name in scored]
    if follow_ups:
        sentences.append(f"Follow-up scores ({listed(follow_ups)}) were exploratory.")
    return sentences


def _analysis(study: Study, analysis: Analysis) -> list[str]:
    if not analysis.of_primary:
        return ["There were too few values to test it."]
    sample = analysis.samples[analysis.primary.name]
    arms = [arm.name for arm in study.record.design.arms]
    n_missing = sum(int(sample.missing(arm).sum()) for arm in arms)
    sentences = _test(study, analysis)
    if n_missing:
        sentences.append(
            f"All {len(sample.values) - n_missing} participants with a value were analysed as "
            f"allocated. The value was missing for {n_missing}, and was not imputed."
        )
    else:
        sentences.append(f"All {len(sample.values)} participants were analysed as allocated.")
    n_erased = sum(bool(each.erased) for each in study.participants.values())
    if n_erased:
        sentences.append(f"The data of {counted(n_erased, 'participant')} had been erased.")
    if analysis.is_confirmatory:
        sentences.append("The primary outcome and its data were fixed before unblinding.")
    else:
        sentences.append(
            f"The analysis is exploratory, since {listed(analysis.standing.obstacles)}."
        )
    return sentences


def _test(study: Study, analysis: Analysis) -> list[str]:
    design = study.record.design
    version = study.record.format_version
    covariates = analysis.of_primary[0].covariates
    n_pairs = len(design.arms) * (len(design.arms) - 1) // 2
    if n_pairs == 0:
        what = "Its change from before treatment" if covariates else "Its mean"
        return [f"{what} was tested against 0 by a two-sided t-test."]
    if version < 3:
        statistic = "the difference of the means" if version == 1 else "Welch's t"
        sentences = [
            f"The arms were compared by a two-sided permutation test of {statistic}, at the 5% "
            "level, with Welch's interval."
        ]
        if n_pairs > 1:
            sentences.append(
                f"The p-values of the {n_pairs} pairs were corrected by Holm's method."
            )
        return sentences

    is_pooled = shares_one_variance(analysis.primary, design)
    if covariates:
        method = f"analysis of covariance, adjusted for {listed(covariates)}"
        if not is_pooled:
            method += ", with a residual variance for each arm (Satterthwaite)"
    else:
        method = "t-tests with a pooled variance" if is_pooled else "Welch's t-test"
    sentences = [f"The arms were compared by {method}, two-sided and at the 5% level."]
    sample = analysis.samples[analysis.primary.name]
    if BASELINE in covariates and sample.n_lacking_before:
        sentences.append(
            f"Where the score before was missing (n = {sample.n_lacking_before}), its mean and an "
            "indicator stood in."
        )
    if n_pairs > 1:
        sentences.append(
            f"The p-values and the intervals of the {n_pairs} pairs were corrected by Bonferroni's "
            "method."
        )
    return sentences
