"""Loading a config, with the tables of every method."""

import re
from collections.abc import Mapping
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError, create_model

from rtsource.config.files import ConfigLike, config_folder, read_config
from rtsource.config.salvage import further_mistakes
from rtsource.config.schema import Config
from rtsource.core.settings import describe_mistakes, settings_error
from rtsource.io.text import read_lines
from rtsource.methods.registry import method_of_feature, methods
from rtsource.protocol.mistakes import MAX_PERIODS, find_mistakes
from rtsource.protocol.scales import as_probability
from rtsource.protocol.timeline import expand, starts_from_baseline

_MOST_CODE_BYTES = 2**18


def load_config(config: ConfigLike = None) -> Config:
    """Return a preset, a file or a dict as a config. An error lists every mistake, with its key."""
    if isinstance(config, Config):
        return config
    loaded = _parse(*read_config(config))
    return loaded if loaded.code else _with_code(loaded, config_folder(config))


def stored_config(values: Mapping[str, Any], owner: str) -> Config:
    """Return the config of a session or a study. It reads no file, and its code is not trusted."""
    return _parse(read_config(values)[0], f"The config of {owner}")


def _parse(values: dict[str, Any], name: str) -> Config:
    kind = config_class()
    # A stored config has None for each table that it lacks, those of other packages too.
    values = {key: v for key, v in values.items() if v is not None or key in kind.model_fields}
    try:
        loaded = _with_natural_range(kind.model_validate(values))
    except ValidationError as error:
        mistakes = describe_mistakes(kind, error) + further_mistakes(values)
        raise settings_error(name, mistakes) from None
    mistakes = [mistake for method in methods() for mistake in method.mistakes(loaded)]
    if find_mistakes(loaded.feedback, loaded.blocks, None):
        mistakes += further_mistakes(loaded.model_dump())
    if mistakes:
        raise settings_error(name, mistakes)
    return loaded


@cache
def config_class() -> type[Config]:
    """Return the class of configs, which knows the methods."""
    sections = filter(None, (method.sections() for method in methods()))
    bases: Any = (*sections, Config)
    kind = cast(type[Config], create_model("Config", __base__=bases))
    kind.methods = methods()
    return kind


def _with_code(config: Config, folder: Path) -> Config:
    """A file that is missing is listed later, with the config's other unknown names."""
    files = {table.python.rpartition(":")[0] for table in config.features.values() if table.python}
    paths = {file: folder / file.replace("\\", "/") for file in sorted(files)}
    code = {f: "".join(read_lines(p, _MOST_CODE_BYTES)) for f, p in paths.items() if p.is_file()}
    return config.model_copy(update={"code": code}).trusting(True) if code else config


def _with_natural_range(config: Config) -> Config:
    feature = str(config.feedback.feature)
    method = None if config.feedback.plugin else method_of_feature(feature)
    if not (method and re.fullmatch(method.probabilities, feature)):
        return config
    has_baseline = starts_from_baseline(islice(expand(config.blocks), MAX_PERIODS))
    return config.model_copy(update={"feedback": as_probability(config.feedback, has_baseline)})
