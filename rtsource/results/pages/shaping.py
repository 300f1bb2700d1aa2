"""How a protocol was shaped between visits, in words."""

from collections.abc import Sequence

from rtsource.config.course_stages import as_written, percentile_of
from rtsource.config.schema import Config
from rtsource.config.shaping import CourseStage
from rtsource.results.account import Account


def describe_shaping(protocol: Config, accounts: Sequence[Account]) -> list[str]:
    """Return the sentences that give the rule, and say how often it was overridden."""
    shaping = protocol.shaping
    if shaping is None:
        return []
    sentences = []
    if shaping.step:
        first = percentile_of(as_written(protocol))
        sentences.append(
            f"Between visits the threshold is shaped. At a first visit, {first:g}% of the baseline "
            "fails to pass it. That rises "
            f"by {shaping.step:g} after a visit with at least {shaping.good_percent:g}% of its "
            f"feedback rewarded, and falls by as much after one with at most "
            f"{shaping.poor_percent:g}%, within {shaping.lowest_percentile:g} to "
            f"{shaping.highest_percentile:g}."
        )
    sentences += map(_describe_stage, shaping.stages)
    n_overridden = sum(bool(each.shaped and each.shaped.is_overridden) for each in accounts)
    if n_overridden and len(accounts) > 1:
        sentences.append(f"The operator overrode that in {n_overridden} of {len(accounts)} visits.")
    return sentences


def _describe_stage(stage: CourseStage) -> str:
    conditions = []
    if stage.after_visits:
        conditions.append(f"visit {stage.after_visits} of the stage before")
    if stage.after_good_visits == 1:
        conditions.append("a good visit")
    elif stage.after_good_visits:
        conditions.append(f"{stage.after_good_visits} good visits in a row")
    if stage.after_percentile:
        conditions.append(f"a good visit at percentile {stage.after_percentile:g}")

    changes = [f"{key} = {value!r}" for key, value in stage.feedback.items()]
    if stage.blocks:
        changes.append("its own blocks")
    sentence = f"The stage “{stage.name}” begins after {' or '.join(conditions)}"
    if changes:
        sentence += f", and has {' and '.join(changes)}"
    return f"{sentence}."
