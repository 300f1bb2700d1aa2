"""Configs of earlier format versions, brought up to the present one.

A migrated config means what it meant to the release that it was written for. So each default that
has changed since is written out, with its old value. No other code knows an earlier version.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rtsource.config.blocks import MAX_BLOCKS, count_blocks
from rtsource.protocol.formula import unclear_terms
from rtsource.protocol.scales import as_probability, is_theta_alpha, resolve_scale
from rtsource.protocol.settings import Block, FeedbackSettings
from rtsource.protocol.timeline import expand, starts_from_baseline

CONFIG_VERSION = 3

DEFAULTS_OF_VERSION_2: dict[str, Any] = {
    "bands.extra.*.filter": "butterworth",
    "bands.window_s": 3.0,
    "amica.log_odds": False,
    "clean.remove_blinks": False,
    "display.points": False,
    "display.progress": False,
    "display.summary": False,
    "display.instructions.tune": "Close your eyes, relax, and let the tune grow quieter.",
    "display.instructions.two_sounds": "Close your eyes, and let the brook give way to the surf.",
    "feedback.bridge_s": 0.0,
    "feedback.catch_up": False,
}
"""What a config of version 2 meant by leaving a key out, where that is not today's default.

When you change a default, or add a key whose default changes the outputs, add a line with the value
that keeps the old behaviour. ``feedback.inhibits[].key`` stands for that key in every inhibit, and
``bands.extra.*.key`` for that key in every band.
"""

_PROBABILITIES_OF_VERSION_1 = re.compile(r"amica_\d+|emotion_\w+")


def migrate_config(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config of any version in today's format. One with no version is today's.

    Whatever is malformed is left as it is, for the loader to list with its key.
    """
    config = dict(values)
    if config.get("format_version") == 1:
        config = _from_version_1(config)
    if config.get("format_version") == 2:
        config = _from_version_2(config)
    return config


def _from_version_2(config: dict[str, Any]) -> dict[str, Any]:
    for key, old_default in DEFAULTS_OF_VERSION_2.items():
        config = _with_default(config, key.split("."), old_default)
    if "blocks" in config:
        config = {**config, "blocks": _without_open_eyes(config["blocks"])}
    feedback = config.get("feedback")
    if isinstance(feedback, Mapping) and feedback.get("standardize") is True:
        config = {**config, "feedback": _with_z_spelt_out(feedback)}
        if "blocks" in config:
            config["blocks"] = _with_z_spelt_out(config["blocks"])
    return {**config, "format_version": 3}


def _with_z_spelt_out(part: Any) -> Any:
    """Version 2 let ``standardize`` z-score any formula as a whole. Today ``z()`` must say that.

    ``part`` is the table ``[feedback]``, a block, or a list of blocks.
    """
    if isinstance(part, list | tuple):
        return [_with_z_spelt_out(block) for block in part]
    if not isinstance(part, Mapping):
        return part
    table = dict(part)
    if "cycle" in table:
        table["cycle"] = _with_z_spelt_out(table["cycle"])
    feature = table.get("feature")
    if isinstance(feature, str):
        table["feature"] = _as_one_quantity(feature)
    elif isinstance(feature, Mapping):
        table["feature"] = {_as_one_quantity(term): weight for term, weight in feature.items()}
    return table


def _as_one_quantity(term: str) -> str:
    try:
        return f"z({term})" if unclear_terms(term) else term
    except ValueError:
        return term


def _with_default(table: Any, path: Sequence[str], default: Any) -> Any:
    """Return a copy of ``table`` that has ``default`` at ``path``, unless it has a value there."""
    if not isinstance(table, Mapping):
        return table
    key, *rest = path
    if not rest:
        return {**table, key: table.get(key, default)}
    if key == "*":
        return {name: _with_default(entry, rest, default) for name, entry in table.items()}
    if not key.endswith("[]"):
        return {**table, key: _with_default(table.get(key, {}), rest, default)}
    key = key.removesuffix("[]")
    if not isinstance(table.get(key), list | tuple):
        return table
    return {**table, key: [_with_default(entry, rest, default) for entry in table[key]]}


def _without_open_eyes(blocks: Any) -> Any:
    """In version 2, ``eyes = "open"`` did nothing. Today it makes closed eyes earn nothing."""
    if not isinstance(blocks, list | tuple):
        return blocks
    migrated = []
    for block in blocks:
        if isinstance(block, Mapping):
            block = dict(block)
            if block.get("eyes") == "open":
                block["eyes"] = None
            if "cycle" in block:
                block["cycle"] = _without_open_eyes(block["cycle"])
        migrated.append(block)
    return migrated


def _from_version_1(config: dict[str, Any]) -> dict[str, Any]:
    config = {**config, "format_version": 2}
    given = config.get("feedback", {})
    try:
        feedback = FeedbackSettings.model_validate(given)
        blocks = TypeAdapter(tuple[Block, ...]).validate_python(config.get("blocks", ()))
    except ValidationError:
        return config
    if feedback.plugin is not None or count_blocks(blocks) > MAX_BLOCKS:
        return config
    has_baseline = starts_from_baseline(expand(blocks))
    return {**config, "feedback": {**given, **_feedback_of_version_1(feedback, has_baseline)}}


def _feedback_of_version_1(feedback: FeedbackSettings, has_baseline: bool) -> dict[str, Any]:
    """Version 1 had no personal scale, and its threshold stood at the middle of any other."""
    feature = feedback.feature
    if isinstance(feature, str) and _PROBABILITIES_OF_VERSION_1.fullmatch(feature):
        feedback = as_probability(feedback, has_baseline)
    if not (feedback.scale or feedback.range or has_baseline):
        scale = "geometric" if is_theta_alpha(feedback) else "recent"
        feedback = feedback.model_copy(update={"scale": scale})
    resolved = resolve_scale(feedback, has_baseline)
    written: dict[str, Any] = {"scale": resolved.scale}
    if resolved.range:
        written["range"] = list(resolved.range)
    if not feedback.threshold:
        written["threshold"] = _middle_of_scale(resolved)
    return written


def _middle_of_scale(feedback: FeedbackSettings) -> dict[str, Any]:
    """Return the threshold at which the value is 0.5."""
    if feedback.range:
        low, high = feedback.range
        if feedback.scale == "geometric" and low > 0:
            middle = math.sqrt(low * high)
        else:
            middle = (low + high) / 2
        return {"kind": "fixed", "value": middle, "window_s": 30.0}
    if feedback.scale == "recent":
        return {"kind": "adaptive", "percentile": 50.0, "window_s": 60.0}
    return {"kind": "percentile", "percentile": 50.0, "window_s": 30.0}
