"""A protocol as it stands in one stage of a course, and the mistakes of its shaping."""

from collections.abc import Iterator
from typing import TypeVar

from pydantic import ValidationError

from rtsource.config.blocks import keyed_blocks
from rtsource.config.protocol_checks import marker_mistakes, protocol_mistakes
from rtsource.config.schema import Config
from rtsource.config.shaping import CourseStage, ShapingSettings
from rtsource.core.mistakes import Mistake
from rtsource.core.settings import describe_mistakes
from rtsource.protocol.settings import FeedbackSettings

AnyConfig = TypeVar("AnyConfig", bound=Config)


def as_written(config: AnyConfig) -> AnyConfig:
    """Return a session's config as it was before it was shaped."""
    shaped = config.shaped
    if shaped is None:
        return config
    written = {"feedback": shaped.written_feedback, "blocks": shaped.written_blocks, "shaped": None}
    return config.model_copy(update=written)


def in_stage(written: AnyConfig, name: str) -> AnyConfig:
    """Return a protocol with the feedback and the blocks of one of its stages."""
    assert written.shaping
    for stage in written.shaping.stages:
        if stage.name == name:
            return _with_stage(written, stage)
    return written


def in_later_stages(config: AnyConfig) -> dict[str, AnyConfig]:
    """Return the protocol in each stage but the first, by that stage's key in the file."""
    if config.shaping is None:
        return {}
    written = as_written(config)
    return {
        _key_of(number): _with_stage(written, stage)
        for number, stage in enumerate(config.shaping.stages, 1)
    }


def percentile_of(config: Config) -> float | None:
    """Return the percentile of the baseline at which the threshold stands, if it is such a one."""
    threshold = config.feedback.threshold
    if threshold is None or threshold.kind != "percentile":
        return None
    return threshold.percentile


def at_percentile(config: AnyConfig, percentile: float | None) -> AnyConfig:
    """Return a config whose threshold stands at this percentile. None changes nothing."""
    threshold = config.feedback.threshold
    if percentile is None or threshold is None:
        return config
    threshold = threshold.model_copy(update={"percentile": percentile})
    feedback = config.feedback.model_copy(update={"threshold": threshold})
    return config.model_copy(update={"feedback": feedback})


def shaping_mistakes(config: Config) -> list[Mistake]:
    """Return those of every stage now, so that none turns up in the middle of a course."""
    shaping = config.shaping
    if shaping is None:
        return []
    written = as_written(config)
    mistakes = list(_mistakes_of_steps(written, shaping))
    if shaping.step and "thresholds" in config.carry:
        text = "a carried threshold would replace the shaped one. Remove 'thresholds'."
        mistakes.append(Mistake("carry", text))

    # What is wrong with the protocol itself is not repeated for each stage.
    known = {*mistakes, *_mistakes_of_protocol(written)}
    for number, stage in enumerate(shaping.stages, 1):
        key = _key_of(number)
        try:
            staged = _with_stage(written, stage)
        except ValidationError as error:
            wrong_keys = describe_mistakes(FeedbackSettings, error)
            mistakes += [mistake.under(f"{key}.feedback") for mistake in wrong_keys]
            continue
        own = [*_mistakes_of_protocol(staged), *_mistakes_of_steps(staged, shaping)]
        mistakes += [mistake.under(key) for mistake in own if mistake not in known]
        if stage.after_percentile and not shaping.step:
            text = "with step = 0 the percentile never moves. Use after_good_visits."
            mistakes.append(Mistake(f"{key}.after_percentile", text))
        elif stage.after_percentile and stage.after_percentile > shaping.highest_percentile:
            text = f"the steps stop at highest_percentile, {shaping.highest_percentile:g}."
            mistakes.append(Mistake(f"{key}.after_percentile", text))
    return mistakes


def _key_of(number: int) -> str:
    return f"shaping.stages[{number}]"


def _with_stage(written: AnyConfig, stage: CourseStage) -> AnyConfig:
    feedback = FeedbackSettings.model_validate({**dict(written.feedback), **stage.feedback})
    blocks = stage.blocks or written.blocks
    return written.model_copy(update={"feedback": feedback, "blocks": blocks})


def _mistakes_of_protocol(config: Config) -> list[Mistake]:
    mistakes = protocol_mistakes(config.feedback, config.blocks)
    # Without other mistakes the blocks are known to be few enough to write out.
    return mistakes or marker_mistakes(config)


def _mistakes_of_steps(config: Config, shaping: ShapingSettings) -> Iterator[Mistake]:
    if not shaping.step:
        return
    percentile = percentile_of(config)
    if config.feedback.plugin:
        text = "a plug-in sets its own threshold, so shaping cannot. Set shaping.step = 0."
        yield Mistake("feedback.plugin", text)
    elif percentile is None:
        text = (
            "shaping moves a percentile of each day's baseline. Give a threshold such as "
            '{ kind = "percentile", percentile = 60 }, or set shaping.step = 0.'
        )
        yield Mistake("feedback.threshold", text)
    elif not shaping.lowest_percentile <= percentile <= shaping.highest_percentile:
        text = (
            f"its percentile, {percentile:g}, lies outside the {shaping.lowest_percentile:g} to "
            f"{shaping.highest_percentile:g} that [shaping] allows. Change one of them."
        )
        yield Mistake("feedback.threshold", text)
    for key, block in keyed_blocks(config.blocks):
        if block.threshold:
            text = "shaping moves only feedback.threshold. Remove this, or set shaping.step = 0."
            yield Mistake(f"{key}.threshold", text)
