"""The mistakes in a protocol that no single key shows."""

import math
from collections.abc import Collection, Iterator, Sequence

from rtsource.core.errors import list_some, suggest
from rtsource.protocol.formula import Formula
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import Block, FeedbackSettings
from rtsource.protocol.timeline import (
    MEASURING_KINDS,
    SHORTEST_BASELINE_S,
    Period,
    expand,
    starts_from_baseline,
)
from rtsource.protocol.trials import MOST_CONDITIONS, conditions

MAX_PERIODS = 2000


def find_mistakes(
    feedback: FeedbackSettings, blocks: Sequence[Block], feature_names: Collection[str] | None
) -> list[str]:
    """Return a line for each mistake. With ``feature_names`` None, names are not checked."""
    mistakes = list(_block_mistakes(blocks))
    if (count := count_periods(blocks)) > MAX_PERIODS:
        return [*mistakes, f"blocks: they repeat to {count:,} blocks; the limit is {MAX_PERIODS}."]
    periods = list(expand(blocks))
    has_baseline = starts_from_baseline(periods)
    for key in () if has_baseline else _keys_that_need_a_baseline(feedback):
        mistakes.append(f"{key}: this needs a baseline block before any feedback block. Add one.")
    mistakes += _order_mistakes([period.kind for period in periods])
    if (feedback.display == "media") != bool(feedback.media):
        mistakes.append('feedback.media: display = "media" needs a file here, and no other does.')
    mistakes += _trial_mistakes(feedback, periods, has_baseline)
    if feedback.plugin is not None:
        return mistakes
    if feedback.options:
        mistakes.append("feedback.options: only a plugin takes options. Name one, or remove them.")
    mistakes += _scale_mistakes(resolve_scale(feedback, has_baseline))
    mistakes += _share_mistakes(feedback)
    if feature_names is not None:
        for key, formula in formulas(feedback, blocks).items():
            mistakes += unknown_features(key, formula.inputs, feature_names)
    return mistakes


def formulas(feedback: FeedbackSettings, blocks: Sequence[Block] = ()) -> dict[str, Formula]:
    """Return every formula of the standard rule, by its key."""
    found = {"feedback.feature": Formula(feedback.feature)}
    found |= {f"{key}.feature": Formula(b.feature) for key, b in keyed_blocks(blocks) if b.feature}
    for table in ("inhibits", "chimes"):
        for number, entry in enumerate(getattr(feedback, table), 1):
            found[f"feedback.{table}[{number}].feature"] = Formula(entry.feature)
    return found


def unknown_features(key: str, wanted: Sequence[str], names: Collection[str]) -> list[str]:
    """Return a line for each wanted feature that is not among ``names``."""
    mistakes = []
    for name in wanted:
        if name not in names:
            cure = suggest(name, names) or f" The features are {list_some(names, 20)}."
            mistakes.append(f"{key}: there is no feature {name!r}.{cure}")
    return mistakes


def count_periods(blocks: Sequence[Block]) -> int:
    """Return how many blocks these repeat to, without writing them out."""
    return sum(block.repeat * (count_periods(block.cycle) or 1) for block in blocks)


def keyed_blocks(blocks: Sequence[Block], table: str = "blocks") -> Iterator[tuple[str, Block]]:
    """Yield each block once, those in cycles too, with its key."""
    for number, block in enumerate(blocks, 1):
        yield f"{table}[{number}]", block
        yield from keyed_blocks(block.cycle, f"{table}[{number}].cycle")


def _block_mistakes(blocks: Sequence[Block]) -> Iterator[str]:
    for key, block in keyed_blocks(blocks):
        if block.kind == "baseline" and (block.duration_s or math.inf) < SHORTEST_BASELINE_S:
            yield (
                f"{key}.duration_s: a baseline needs {SHORTEST_BASELINE_S:g} s or more, not "
                f"{block.duration_s:g}."
            )
        # Or a session could be refused for the order that it happened to draw.
        kinds = [{p.kind for _, p in keyed_blocks([part])} for part in block.cycle * block.shuffle]
        if any(not own.isdisjoint(MEASURING_KINDS) for own in kinds):
            yield f"{key}.shuffle: a baseline or calibration cannot be shuffled. Put it before."


def _trial_mistakes(
    feedback: FeedbackSettings, periods: Sequence[Period], has_baseline: bool
) -> Iterator[str]:
    found = conditions(periods)
    if any(found) and feedback.plugin:
        yield "blocks: a plug-in decides for itself, so no block can have its own feature."
    if len(found) > MOST_CONDITIONS:
        yield f"blocks: they are trained in {len(found)} ways; the limit is {MOST_CONDITIONS}."
    if periods and periods[0].against_s:
        yield "blocks: against_s counts from the block before, and the first has none. Add a rest."
    for period in found.values():
        own = period.feedback_under(feedback)
        where = f"blocks: {period.name!r}"
        if period.threshold and period.threshold.kind == "percentile" and not has_baseline:
            yield f"{where} needs a baseline block for its threshold. Add one."
        is_turned = (own.feature, own.direction) != (feedback.feature, feedback.direction)
        if is_turned and not period.threshold and own.threshold and own.threshold.kind == "fixed":
            yield (
                f"{where} has its own feature or direction, which the fixed feedback.threshold was "
                "not set for. Give the block its own threshold."
            )


def _order_mistakes(kinds: Sequence[str]) -> Iterator[str]:
    latest = None
    baseline_seen = False
    for kind in kinds:
        baseline_seen |= kind == "baseline"
        latest = kind if kind in ("baseline", "calibration") else latest
        if kind == "feedback" and baseline_seen and latest == "calibration":
            yield (
                "blocks: a calibration can change a feature's scale, so it must not stand between "
                "a baseline and its feedback. Put it before the baseline."
            )
            return


def _keys_that_need_a_baseline(feedback: FeedbackSettings) -> Iterator[str]:
    if feedback.plugin is not None:
        return
    if feedback.scale == "baseline":
        yield "feedback.scale"
    if feedback.standardize:
        yield "feedback.standardize"
    if feedback.threshold and feedback.threshold.kind == "percentile":
        yield "feedback.threshold"
    for table in ("inhibits", "chimes"):
        for number, entry in enumerate(getattr(feedback, table), 1):
            if entry.threshold.kind == "percentile":
                yield f"feedback.{table}[{number}].threshold"


def _scale_mistakes(feedback: FeedbackSettings) -> Iterator[str]:
    scale = feedback.scale
    span = feedback.range
    if scale in ("linear", "geometric") and span is None:
        yield f"feedback.range: a {scale} scale needs one, as in range = [1, 10]."
    elif scale in ("baseline", "recent", "personal") and span is not None:
        yield f'feedback.range: scale = "{scale}" takes no range. Remove one of the two.'
    elif scale == "geometric" and span is not None and span[0] <= 0:
        yield f"feedback.range: a geometric scale must start above 0, not at {span[0]:g}."
    if feedback.crossover is not None and scale != "personal":
        yield 'feedback.crossover: only scale = "personal" takes one. Set that, or remove it.'


def _share_mistakes(feedback: FeedbackSettings) -> Iterator[str]:
    for table in ("inhibits", "chimes"):
        for number, entry in enumerate(getattr(feedback, table), 1):
            if entry.threshold.kind == "share":
                yield (
                    f"feedback.{table}[{number}].threshold: a share is of rewarded time, so only "
                    'feedback.threshold takes one. Use kind = "adaptive".'
                )
