"""Configs of earlier format versions, brought up to the present one."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtsource.protocol.mistakes import MAX_PERIODS, count_periods
from rtsource.protocol.scales import as_probability, is_theta_alpha, resolve_scale
from rtsource.protocol.settings import Block, FeedbackSettings
from rtsource.protocol.timeline import expand, starts_from_baseline

CONFIG_VERSION = 2

_PROBABILITIES_OF_1 = re.compile(r"amica_\d+|emotion_\w+")


def migrate_config(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config that means today what it meant then. One with no version is today's."""
    if values.get("format_version") != 1:
        return dict(values)
    try:
        feedback = FeedbackSettings.model_validate(values.get("feedback", {}))
        blocks = TypeAdapter(tuple[Block, ...]).validate_python(values.get("blocks", ()))
    except ValidationError:
        return dict(values)  # whoever parses it lists the mistakes
    changes: dict[str, Any] = {"format_version": CONFIG_VERSION}
    if feedback.plugin is None and count_periods(blocks) <= MAX_PERIODS:
        written_out = _defaults_of_1(feedback, starts_from_baseline(expand(blocks)))
        changes["feedback"] = {**values.get("feedback", {}), **written_out}
    return {**values, **changes}


def _defaults_of_1(feedback: FeedbackSettings, has_baseline: bool) -> dict[str, Any]:
    """Version 1 had no personal scale, and its threshold stood at the middle of any other."""
    if isinstance(feedback.feature, str) and _PROBABILITIES_OF_1.fullmatch(feedback.feature):
        feedback = as_probability(feedback, has_baseline)
    if not (feedback.scale or feedback.range or has_baseline):
        scale = "geometric" if is_theta_alpha(feedback) else "recent"
        feedback = feedback.model_copy(update={"scale": scale})
    resolved = resolve_scale(feedback, has_baseline)
    written: dict[str, Any] = {"scale": resolved.scale}
    middle: dict[str, Any] = {"kind": "percentile", "percentile": 50.0, "window_s": 30.0}
    if resolved.range:
        written["range"] = low, high = list(resolved.range)
        by_ratio = resolved.scale == "geometric" and low > 0
        value = math.sqrt(low * high) if by_ratio else (low + high) / 2
        middle = {"kind": "fixed", "value": value, "window_s": 30.0}
    elif resolved.scale == "recent":
        middle |= {"kind": "adaptive", "window_s": 60.0}
    return written if feedback.threshold else written | {"threshold": middle}
