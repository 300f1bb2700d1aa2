"""The mistakes in a config's feedback and blocks that no single key shows."""

from collections.abc import Iterator, Sequence

from rtsource.config.blocks import MAX_BLOCKS, count_blocks, keyed_blocks, schedule_of
from rtsource.config.schema import Config
from rtsource.core.errors import list_some
from rtsource.core.mistakes import Mistake
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.protocol.formula import Formula, unclear_terms
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import SCORED_KINDS, Block, Chime, Cue, FeedbackSettings, Inhibit
from rtsource.protocol.timeline import (
    MEASURING_KINDS,
    SHORTEST_BASELINE_S,
    ScheduledBlock,
    starts_from_baseline,
)
from rtsource.protocol.trials import MOST_CONDITIONS, conditions


def protocol_mistakes(feedback: FeedbackSettings, blocks: Sequence[Block]) -> list[Mistake]:
    """Return them all. Which features exist depends on the cap, so names are not checked here."""
    mistakes = list(_block_mistakes(blocks))
    n_blocks = count_blocks(blocks)
    if n_blocks > MAX_BLOCKS:
        text = f"they repeat to {n_blocks:,} blocks; the limit is {MAX_BLOCKS}."
        return [*mistakes, Mistake("blocks", text)]
    schedule = schedule_of(blocks)
    has_baseline = starts_from_baseline(schedule)
    if not has_baseline:
        text = "this needs a baseline block before any feedback block. Add one."
        mistakes += [Mistake(key, text) for key in _keys_that_need_a_baseline(feedback)]
        scored = [key for key, formula in formulas(feedback, blocks).items() if formula.has_z]
        text = "z() counts from a baseline block, which must come before any feedback. Add one."
        mistakes += [Mistake(key, text) for key in scored]
    mistakes += _order_mistakes(schedule)
    mistakes += _recentring_mistakes(feedback, schedule)
    mistakes += _display_mistakes(feedback)
    mistakes += _trial_mistakes(feedback, schedule)
    if feedback.plugin is None:
        if feedback.options:
            text = "only a plugin takes options. Name one, or remove them."
            mistakes.append(Mistake("feedback.options", text))
        mistakes += _scale_mistakes(resolve_scale(feedback, has_baseline))
        mistakes += _share_mistakes(feedback)
        mistakes += _standardize_mistakes(feedback, blocks)
    return mistakes


def marker_mistakes(config: Config) -> list[Mistake]:
    """Return the mistake of a block that waits for a marker stream which is not recorded."""
    if config.stream.markers is None:
        return []
    awaited = {block.until.stream for block in config.schedule if isinstance(block.until, Cue)}
    unheard = awaited - {*config.stream.markers, "operator"}
    if not unheard:
        return []
    return [Mistake("stream.markers", f"a block waits for {list_some(sorted(unheard))}. Add that.")]


def formulas(feedback: FeedbackSettings, blocks: Sequence[Block] = ()) -> dict[str, Formula]:
    """Return every formula of the standard rule, by its key."""
    found = {"feedback.feature": Formula(feedback.feature)}
    for key, block in keyed_blocks(blocks):
        if block.feature:
            found[f"{key}.feature"] = Formula(block.feature)
    for key, entry in _inhibits_and_chimes(feedback):
        found[f"{key}.feature"] = Formula(entry.feature)
    return found


def _inhibits_and_chimes(feedback: FeedbackSettings) -> Iterator[tuple[str, Inhibit | Chime]]:
    for number, inhibit in enumerate(feedback.inhibits, 1):
        yield f"feedback.inhibits[{number}]", inhibit
    for number, chime in enumerate(feedback.chimes, 1):
        yield f"feedback.chimes[{number}]", chime


def _block_mistakes(blocks: Sequence[Block]) -> Iterator[Mistake]:
    for key, block in keyed_blocks(blocks):
        if block.kind == "baseline" and block.duration_s and block.duration_s < SHORTEST_BASELINE_S:
            text = f"a baseline needs {SHORTEST_BASELINE_S:g} s or more, not {block.duration_s:g}."
            yield Mistake(f"{key}.duration_s", text)
        # Otherwise a session could be refused for the order that it happened to draw.
        measures = any(part.kind in MEASURING_KINDS for _, part in keyed_blocks(block.cycle))
        if block.shuffle and measures:
            text = "a baseline or calibration cannot be shuffled. Put it before."
            yield Mistake(f"{key}.shuffle", text)


def _display_mistakes(feedback: FeedbackSettings) -> Iterator[Mistake]:
    if DISPLAY_FORMS[feedback.display].needs_media != bool(feedback.media):
        yield Mistake("feedback.media", 'display = "media" needs a file here, and no other does.')


def _trial_mistakes(
    feedback: FeedbackSettings, schedule: Sequence[ScheduledBlock]
) -> Iterator[Mistake]:
    """Yield those of the blocks that have a feature, direction or threshold of their own."""
    found = conditions(schedule)
    if any(found) and feedback.plugin:
        text = "a plug-in decides for itself, so no block can have its own feature."
        yield Mistake("blocks", text)
    if len(found) > MOST_CONDITIONS:
        text = f"they are trained in {len(found)} ways; the limit is {MOST_CONDITIONS}."
        yield Mistake("blocks", text)
    if schedule and schedule[0].against_s:
        text = "against_s counts from the block before, and the first has none. Add a rest."
        yield Mistake("blocks", text)
    for block in found.values():
        if block.threshold:
            if block.threshold.kind == "percentile" and not starts_from_baseline(schedule):
                text = f"{block.name!r} needs a baseline block for its threshold. Add one."
                yield Mistake("blocks", text)
            continue
        own = block.feedback_under(feedback)
        trains_otherwise = own.feature != feedback.feature or own.direction != feedback.direction
        if trains_otherwise and own.threshold and own.threshold.kind == "fixed":
            text = (
                f"{block.name!r} has its own feature or direction, which the fixed "
                "feedback.threshold was not set for. Give the block its own threshold."
            )
            yield Mistake("blocks", text)


def _order_mistakes(schedule: Sequence[ScheduledBlock]) -> Iterator[Mistake]:
    has_had_baseline = False
    is_baseline_outdated = False
    for block in schedule:
        if block.kind == "baseline":
            has_had_baseline = True
            is_baseline_outdated = False
        elif block.kind == "calibration":
            is_baseline_outdated = has_had_baseline
        elif block.kind == "feedback" and is_baseline_outdated:
            text = (
                "a calibration can change a feature's scale, so it must not stand between a "
                "baseline and its feedback. Put it before the baseline."
            )
            yield Mistake("blocks", text)
            return


def _recentring_mistakes(
    feedback: FeedbackSettings, schedule: Sequence[ScheduledBlock]
) -> Iterator[Mistake]:
    """A first rest that came after some feedback would shift the feature by its whole level."""
    is_scored = [block.kind in SCORED_KINDS for block in schedule]
    if feedback.recentre and not all(is_scored) and is_scored[0]:
        text = "this needs a calibration, baseline or rest as the first block. Add one."
        yield Mistake("feedback.recentre", text)


def _keys_that_need_a_baseline(feedback: FeedbackSettings) -> Iterator[str]:
    if feedback.plugin is not None:
        return
    if feedback.scale == "baseline":
        yield "feedback.scale"
    if feedback.standardize:
        yield "feedback.standardize"
    if feedback.threshold and feedback.threshold.kind == "percentile":
        yield "feedback.threshold"
    for key, entry in _inhibits_and_chimes(feedback):
        if entry.threshold.kind == "percentile":
            yield f"{key}.threshold"


def _scale_mistakes(feedback: FeedbackSettings) -> Iterator[Mistake]:
    scale = feedback.scale
    span = feedback.range
    if scale in ("linear", "geometric") and span is None:
        yield Mistake("feedback.range", f"a {scale} scale needs one, as in range = [1, 10].")
    elif scale in ("baseline", "recent", "personal") and span is not None:
        text = f'scale = "{scale}" takes no range. Remove one of the two.'
        yield Mistake("feedback.range", text)
    elif scale == "geometric" and span is not None and span[0] <= 0:
        text = f"a geometric scale must start above 0, not at {span[0]:g}."
        yield Mistake("feedback.range", text)
    if feedback.crossover is not None and scale != "personal":
        text = 'only scale = "personal" takes one. Set that, or remove it.'
        yield Mistake("feedback.crossover", text)


def _standardize_mistakes(feedback: FeedbackSettings, blocks: Sequence[Block]) -> Iterator[Mistake]:
    if not feedback.standardize:
        return
    trained = {"feedback.feature": feedback.feature}
    for key, block in keyed_blocks(blocks):
        if block.feature:
            trained[f"{key}.feature"] = block.feature
    for key, formula in trained.items():
        for term in unclear_terms(formula):
            text = (
                f"standardize = true would z-score {term!r} as a whole, and not each feature in "
                "it. Remove standardize, and put z() around what is to be z-scored, as in "
                '"abs(z(theta)) + abs(z(alpha))".'
            )
            yield Mistake(key, text)


def _share_mistakes(feedback: FeedbackSettings) -> Iterator[Mistake]:
    for key, entry in _inhibits_and_chimes(feedback):
        if entry.threshold.kind == "share":
            text = (
                "a share is of rewarded time, so only feedback.threshold takes one. "
                'Use kind = "adaptive".'
            )
            yield Mistake(f"{key}.threshold", text)
