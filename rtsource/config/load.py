"""Loading a config, with the tables of every method.

A config is checked in two steps, and no mistake is looked for twice.

1. Loading checks each key, the protocol and the methods' tables. Whatever is given a
   :class:`Config` relies on that, and does not check again.
2. :func:`rtsource.pipeline.plan.make_plan` checks the features. Only then are the cap, the models
   and the carried values known, and so a wrong formula and an absent electrode come in one list.
"""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError, create_model

from rtsource.config.course_stages import in_later_stages, shaping_mistakes
from rtsource.config.feature_checks import table_mistakes
from rtsource.config.feature_tables import defined_features
from rtsource.config.files import ConfigLike, config_folder, read_config
from rtsource.config.protocol_checks import formulas, marker_mistakes, protocol_mistakes
from rtsource.config.salvage import misspelt_features, mistakes_between_sound_keys
from rtsource.config.schema import Config
from rtsource.core.mistakes import Mistake
from rtsource.core.settings import describe_mistakes, settings_error
from rtsource.io.text import read_lines
from rtsource.methods.registry import method_of_feature, methods
from rtsource.protocol.formula import unknown_features
from rtsource.protocol.scales import as_probability
from rtsource.protocol.timeline import starts_from_baseline

_MOST_CODE_BYTES = 2**18


def load_config(config: ConfigLike = None) -> Config:
    """Return a preset, a file or a dict as a config.

    Raises
    ------
    SettingsError
        It lists every mistake, and has each as a key and a text in ``mistakes``.
    """
    if isinstance(config, Config):
        return config
    values, origin = read_config(config)
    return _checked(values, origin, code_folder=config_folder(config))


def stored_config(values: Mapping[str, Any], owner: str) -> Config:
    """Return the config of a session or a study, to run it again.

    It reads no file, and its code is not trusted.
    """
    migrated, _ = read_config(values)
    return _checked(migrated, f"The config of {owner}", code_folder=None)


@cache
def config_class() -> type[Config]:
    """Return the class of configs, which knows the methods."""
    sections = filter(None, (method.sections() for method in methods()))
    bases: Any = (*sections, Config)
    kind = cast(type[Config], create_model("Config", __base__=bases))
    kind.methods = methods()
    return kind


def _checked(values: Mapping[str, Any], origin: str, *, code_folder: Path | None) -> Config:
    config = _with_natural_range(_parse(values, origin))
    if code_folder is not None and not config.code:
        config = _with_code(config, code_folder)
    mistakes: list[Mistake | str] = []
    for method in methods():
        mistakes += method.mistakes(config)
    mistakes += protocol_mistakes(config.feedback, config.blocks)
    mistakes += marker_mistakes(config)
    mistakes += shaping_mistakes(config) or _unknown_in_later_stages(config)
    if mistakes:
        # No plan will be made, so what it would have found without a cap is listed here.
        mistakes += table_mistakes(config)
        mistakes += misspelt_features(values)
        raise settings_error(origin, mistakes)
    return config


def _unknown_in_later_stages(config: Config) -> list[Mistake]:
    """No plan is made for a course's later stage until its first visit, which is too late."""
    if config.shaping is None or config.stages:  # a plug-in's features can have any name
        return []
    known = defined_features(config)
    own = formulas(config.feedback, config.blocks).values()
    checked_by_the_plan = {name for formula in own for name in formula.inputs}
    mistakes = []
    for stage_key, staged in in_later_stages(config).items():
        for key, formula in formulas(staged.feedback, staged.blocks).items():
            names = [name for name in formula.inputs if name not in checked_by_the_plan]
            names = [name for name in names if not method_of_feature(name)]
            mistakes += unknown_features(f"{stage_key}.{key}", names, known)
    return mistakes


def _parse(values: Mapping[str, Any], origin: str) -> Config:
    kind = config_class()
    # A stored config has None for each table that it lacks, those of other packages too.
    given = {
        key: value for key, value in values.items() if value is not None or key in kind.model_fields
    }
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        mistakes = describe_mistakes(kind, error)
        mistakes += mistakes_between_sound_keys(given)
        mistakes += misspelt_features(given)
        raise settings_error(origin, mistakes) from None


def _with_code(config: Config, folder: Path) -> Config:
    """Return the config with the text of its Python files. A missing one is its table's mistake."""
    files = {kind.code_file for kind in config.features.values() if kind.code_file}
    code = {}
    for file in sorted(files):
        path = folder / file.replace("\\", "/")
        if path.is_file():
            code[file] = "".join(read_lines(path, _MOST_CODE_BYTES))
    if not code:
        return config
    return config.model_copy(update={"code": code}).trusting(True)


def _with_natural_range(config: Config) -> Config:
    """Give a trained probability the range from 0 to 1, unless the config chooses a scale."""
    if config.feedback.plugin:
        return config
    feature = str(config.feedback.feature)
    method = method_of_feature(feature)
    if method is None or not re.fullmatch(method.probabilities, feature):
        return config
    feedback = as_probability(config.feedback, starts_from_baseline(config.schedule))
    return config.model_copy(update={"feedback": feedback})
