"""The further mistakes of a protocol that does not validate, so that all are listed at once."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from rtsource.core.errors import suggest
from rtsource.features.settings import THETA_ALPHA_FEATURES
from rtsource.protocol.mistakes import find_mistakes, formulas, unknown_features
from rtsource.protocol.settings import Block, FeedbackSettings

# What stands in for a block's faulty keys. A baseline is the kind that no other key can miss.
_HARMLESS = {"kind": "baseline", "duration_s": 60.0, "repeat": 1}


def further_mistakes(config: Mapping[str, Any]) -> list[str]:
    """Return the mistakes between the sound keys of a raw config, and its misspelt features.

    Only a cap and its models settle which features exist, so a name counts as a mistake here only
    if it is a near miss of one that the config itself defines.
    """
    feedback = _sound_feedback(_table(config.get("feedback")))
    extra = _table(config.get("bands")).get("extra")
    features = config.get("features")
    known = [*THETA_ALPHA_FEATURES, *_table(extra), *_table(features)]
    mistakes = find_mistakes(feedback, _sound_blocks(config.get("blocks")), None)
    for key, formula in ({} if config.get("stages") else formulas(feedback)).items():
        near_misses = [name for name in formula.inputs if suggest(name, known)]
        mistakes += unknown_features(key, near_misses, known)
    return mistakes


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _sound_feedback(table: Mapping[str, Any]) -> FeedbackSettings:
    sound: dict[str, Any] = {}
    for key, value in table.items():
        with suppress(ValidationError):
            FeedbackSettings.model_validate({key: value})
            sound[key] = value
    return FeedbackSettings.model_validate(sound)


def _sound_blocks(tables: Any) -> tuple[Block, ...]:
    blocks = []
    for table in map(_table, tables if isinstance(tables, list | tuple) else ()):
        sound = dict(_HARMLESS)
        for key in _HARMLESS:
            with suppress(ValidationError):
                Block.model_validate({**_HARMLESS, key: table.get(key)})
                sound[key] = table[key]
        cycle = _sound_blocks(table.get("cycle"))
        mended = {"cycle": cycle, "repeat": sound["repeat"]} if cycle else sound
        try:
            blocks.append(Block.model_validate(table))
        except ValidationError:
            blocks.append(Block.model_validate(mended))
    return tuple(blocks)
