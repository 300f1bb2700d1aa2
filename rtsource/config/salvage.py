"""The further mistakes of a config that is refused anyway, so that all are listed at once.

pydantic gives no settings at all once a key is wrong. So the sound keys of the feedback and the
blocks are salvaged, harmless values stand in for the others, and the result is checked as usual.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rtsource.config.feature_tables import defined_features
from rtsource.config.protocol_checks import formulas, protocol_mistakes
from rtsource.config.schema import Config
from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.settings import Settings
from rtsource.protocol.formula import unknown_features
from rtsource.protocol.settings import Block, FeedbackSettings

# What stands in for a block's faulty keys. A baseline is the kind that no other key can miss.
_HARMLESS_BLOCK = {"kind": "baseline", "duration_s": 60.0, "repeat": 1}


def mistakes_between_sound_keys(values: Mapping[str, Any]) -> list[Mistake]:
    """Return the protocol's mistakes, for a config in which some keys are wrong."""
    return protocol_mistakes(_sound_feedback(values), _sound_blocks(values.get("blocks")))


def misspelt_features(values: Mapping[str, Any]) -> list[Mistake]:
    """Return the feedback's features that are near misses of those that the config defines.

    Only a cap and its models settle which features exist, so other names are left to the plan.
    """
    if values.get("stages"):  # a plug-in's features can have any name
        return []
    extra_bands = _table(_table(values.get("bands")).get("extra"))
    names = [*defined_features(Config()), *extra_bands, *_table(values.get("features"))]
    known = list(dict.fromkeys(map(str, names)))
    mistakes = []
    for key, formula in formulas(_sound_feedback(values)).items():
        near_misses = [name for name in formula.inputs if suggest(name, known)]
        mistakes += unknown_features(key, near_misses, known)
    return mistakes


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _is_valid(kind: type[Settings], table: Mapping[str, Any]) -> bool:
    try:
        kind.model_validate(table)
    except ValidationError:
        return False
    return True


def _sound_feedback(values: Mapping[str, Any]) -> FeedbackSettings:
    sound: dict[str, Any] = {}
    for key, value in _table(values.get("feedback")).items():
        if _is_valid(FeedbackSettings, {**sound, key: value}):
            sound[key] = value
    return FeedbackSettings.model_validate(sound)


def _sound_blocks(tables: Any) -> tuple[Block, ...]:
    if not isinstance(tables, list | tuple):
        return ()
    return tuple(_sound_block(_table(table)) for table in tables)


def _sound_block(table: Mapping[str, Any]) -> Block:
    if _is_valid(Block, table):
        return Block.model_validate(table)
    sound = dict(_HARMLESS_BLOCK)
    for key in _HARMLESS_BLOCK:
        if _is_valid(Block, {**_HARMLESS_BLOCK, key: table.get(key)}):
            sound[key] = table[key]
    cycle = _sound_blocks(table.get("cycle"))
    if cycle:
        return Block.model_validate({"cycle": cycle, "repeat": sound["repeat"]})
    return Block.model_validate(sound)
