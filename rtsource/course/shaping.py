"""The rule that shapes a person's next visit from their earlier ones.

It is a staircase on the rewarded share. After a good visit the threshold moves one step up the
distribution of the day's baseline, and after a poor one a step down. So the share of rewarded time
settles between the two limits, whatever the person's skill and however the cap sits that day.

Each visit goes on from the one before it *as that ran*. So an override lasts, and leaving out an
earlier visit changes no later one. A course and a study use this same rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from rtsource.config.course_stages import AnyConfig, at_percentile, in_stage, percentile_of
from rtsource.config.schema import Config
from rtsource.config.shaping import CourseStage, Shaped, ShapingSettings
from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.settings import Settings
from rtsource.io.text import one_line


class PastVisit(Settings):
    """What shaping needs to know of one visit that counts.

    Attributes
    ----------
    rewarded_percent
        The share of its feedback that was rewarded, in whole percent. None if it cannot be judged.
    why_unjudged
        It completes the sentence "The last visit cannot be judged, since ...".
    """

    stage: str
    percentile: float | None
    rewarded_percent: int | None
    why_unjudged: str = ""


class Override(NamedTuple):
    """What the operator chose in place of the rule, and why. None leaves a part to the rule."""

    stage: str | None = None
    percentile: float | None = None
    reason: str = ""


NO_OVERRIDE = Override()


@dataclass(frozen=True)
class Decision:
    """The settings of the next visit, and the reason for them in words."""

    stage: str
    percentile: float | None
    reason: str
    is_overridden: bool = False


def decide(
    written: Config, past: Sequence[PastVisit], override: Override = NO_OVERRIDE
) -> Decision:
    """Return the next visit's settings, given the earlier visits of this protocol in order."""
    shaping = written.shaping
    assert shaping
    if past and past[-1].stage not in shaping.stage_names:
        if override.stage is None:
            raise ConfigError(
                f"The last visit was in the stage {past[-1].stage!r}, which the protocol no longer "
                f"has. Choose one of {list_some(shaping.stage_names)} with `stage=`."
            )
        why = f"The protocol no longer has the stage “{past[-1].stage}”."
        decision = _first_visit(written, why)
    elif past:
        decision = _after(written, past)
    else:
        decision = _first_visit(written, "This is the first visit with this protocol.")
    return _overridden(written, decision, override)


def shaped_config(written: AnyConfig, decision: Decision, *, is_sealed: bool = False) -> AnyConfig:
    """Return the config of a visit. It keeps the protocol as written, for the visit after it."""
    shaped = Shaped(
        stage=decision.stage,
        percentile=decision.percentile,
        reason=decision.reason,
        is_overridden=decision.is_overridden,
        is_sealed=is_sealed,
        written_feedback=written.feedback,
        written_blocks=written.blocks,
    )
    config = at_percentile(in_stage(written, decision.stage), decision.percentile)
    return config.model_copy(update={"shaped": shaped})


def _first_visit(written: Config, why: str) -> Decision:
    assert written.shaping
    percentile = percentile_of(written)
    sentences = [why]
    if percentile is not None:
        sentences.append(f"The threshold starts at {_place(percentile)}.")
    return Decision(written.shaping.first_stage, percentile, " ".join(sentences))


def _after(written: Config, past: Sequence[PastVisit]) -> Decision:
    shaping = written.shaping
    assert shaping
    last = past[-1]
    sentences = [_judgement(shaping, last)]

    stage = last.stage
    starts_again = False
    coming = shaping.stages[shaping.stage_names.index(stage) :]
    why_it_begins = _why_it_begins(coming[0], shaping, past) if coming else ""
    if why_it_begins:
        stage = coming[0].name
        starts_again = "threshold" in coming[0].feedback
        sentences.append(f"The stage “{stage}” begins, after {why_it_begins}.")
    elif shaping.stages:
        sentences.append(f"The stage is still “{stage}”.")

    percentile = percentile_of(in_stage(written, stage))
    if percentile is None:
        return Decision(stage, None, " ".join(sentences))
    if starts_again or last.percentile is None or not shaping.step:
        sentences.append(f"The threshold stands at {_place(percentile)}, as the protocol says.")
    else:
        percentile = _stepped(shaping, last, last.percentile)
        sentences.append(_describe_step(shaping, last, last.percentile, percentile))
    return Decision(stage, percentile, " ".join(sentences))


def _is_good(shaping: ShapingSettings, visit: PastVisit) -> bool:
    return visit.rewarded_percent is not None and visit.rewarded_percent >= shaping.good_percent


def _is_poor(shaping: ShapingSettings, visit: PastVisit) -> bool:
    return visit.rewarded_percent is not None and visit.rewarded_percent <= shaping.poor_percent


def _judgement(shaping: ShapingSettings, last: PastVisit) -> str:
    if last.rewarded_percent is None:
        return f"The last visit cannot be judged, since {last.why_unjudged}."
    rewarded = f"{last.rewarded_percent}% of its feedback was rewarded"
    if _is_good(shaping, last):
        return f"The last visit was good: {rewarded}, and {shaping.good_percent:g}% is enough."
    if _is_poor(shaping, last):
        limit = f"{shaping.poor_percent:g}% or less"
        return f"The last visit was poor: {rewarded}, and {limit} counts as poor."
    return (
        f"The last visit was neither good nor poor: {rewarded}, which lies between "
        f"{shaping.poor_percent:g}% and {shaping.good_percent:g}%."
    )


def _why_it_begins(stage: CourseStage, shaping: ShapingSettings, past: Sequence[PastVisit]) -> str:
    """Return the condition of the next stage that is met, or "" if none is."""
    last = past[-1]
    latest_first = list(takewhile(lambda visit: visit.stage == last.stage, reversed(past)))
    # A visit that cannot be judged neither adds to a run of good ones nor breaks it.
    judged = [visit for visit in latest_first if visit.rewarded_percent is not None]
    n_good = len(list(takewhile(lambda visit: _is_good(shaping, visit), judged)))

    if stage.after_good_visits and n_good >= stage.after_good_visits:
        return "a good visit" if n_good == 1 else f"{n_good} good visits in a row"
    has_reached = stage.after_percentile and (last.percentile or 0) >= stage.after_percentile
    if has_reached and _is_good(shaping, last):
        return f"a good visit at percentile {last.percentile:g}"
    if stage.after_visits and len(latest_first) >= stage.after_visits:
        visits = "1 visit" if len(latest_first) == 1 else f"{len(latest_first)} visits"
        return f"{visits} in the stage “{last.stage}”"
    return ""


def _stepped(shaping: ShapingSettings, last: PastVisit, before: float) -> float:
    """Return the percentile after a step. One that was set past a limit is not pulled back."""
    if _is_good(shaping, last):
        return max(before, min(round(before + shaping.step, 6), shaping.highest_percentile))
    if _is_poor(shaping, last):
        return min(before, max(round(before - shaping.step, 6), shaping.lowest_percentile))
    return before


def _describe_step(shaping: ShapingSettings, last: PastVisit, before: float, now: float) -> str:
    if now > before:
        return f"The threshold gets harder, from percentile {before:g} to {_place(now)}."
    if now < before:
        return f"The threshold gets easier, from percentile {before:g} to {_place(now)}."
    if _is_good(shaping, last) or _is_poor(shaping, last):
        return f"The threshold stays at {_place(now)}, since the steps go no further."
    return f"The threshold stays at {_place(now)}."


def _place(percentile: float) -> str:
    return f"percentile {percentile:g} of the day's baseline"


def _overridden(written: Config, decision: Decision, override: Override) -> Decision:
    assert written.shaping
    chosen = decision
    if override.stage is not None:
        chosen = _in_chosen_stage(written, decision, override.stage)
    if override.percentile is not None:
        if chosen.percentile is None:
            raise ConfigError(
                f"In the stage {chosen.stage!r}, the threshold is no percentile of the baseline. "
                "Leave out `percentile=`."
            )
        chosen = replace(chosen, percentile=override.percentile)
    if chosen == decision:
        return decision

    settings = []
    if written.shaping.stages:
        settings.append(f"the stage “{chosen.stage}”")
    if chosen.percentile is not None:
        settings.append(_place(chosen.percentile))
    reason = f"The operator overrode the shaping, and chose {' and '.join(settings)}."
    if one_line(override.reason):
        reason += f" Their reason: {one_line(override.reason).rstrip('.')}."
    reason += f" The rule had said this. {decision.reason}"
    return replace(chosen, reason=reason, is_overridden=True)


def _in_chosen_stage(written: Config, decision: Decision, typed: str) -> Decision:
    shaping = written.shaping
    assert shaping
    by_folded = {name.casefold(): name for name in shaping.stage_names}
    name = by_folded.get(typed.strip().casefold())
    if name is None:
        cure = suggest(typed, shaping.stage_names)
        cure = cure or f" Its stages are {list_some(shaping.stage_names)}."
        raise ConfigError(f"The protocol has no stage {typed!r}.{cure}")
    if name == decision.stage:
        return decision
    # One stage's percentile says nothing about another that has a threshold of its own.
    with_own = {stage.name for stage in shaping.stages if "threshold" in stage.feedback}
    percentile = decision.percentile
    if with_own & {name, decision.stage}:
        percentile = percentile_of(in_stage(written, name))
    return replace(decision, stage=name, percentile=percentile)
