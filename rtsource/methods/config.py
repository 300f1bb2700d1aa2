"""Loading a config, with the tables of every method."""

import re
from functools import cache
from itertools import islice
from typing import Any, cast

from pydantic import ValidationError, create_model

from rtsource.core.settings import describe_mistakes, settings_error
from rtsource.methods.registry import method_of_feature, methods
from rtsource.pipeline.config import Config, ConfigLike, read_config
from rtsource.protocol.mistakes import MAX_PERIODS, find_mistakes
from rtsource.protocol.salvage import further_mistakes
from rtsource.protocol.scales import as_probability
from rtsource.protocol.timeline import expand, starts_from_baseline


def load_config(config: ConfigLike = None, origin: str = "") -> Config:
    """Return a preset, a file or a dict as a config. An error lists every mistake, with its key."""
    (values, name), kind = read_config(config), config_class()
    # A stored config has None for each table that it lacks, those of other packages too.
    values = {key: v for key, v in values.items() if v is not None or key in kind.model_fields}
    try:
        loaded = _with_natural_range(kind.model_validate(values))
    except ValidationError as error:
        mistakes = describe_mistakes(kind, error) + further_mistakes(values)
        raise settings_error(origin or name, mistakes) from None
    mistakes = [mistake for method in methods() for mistake in method.mistakes(loaded)]
    if find_mistakes(loaded.feedback, loaded.blocks, None):
        mistakes += further_mistakes(loaded.model_dump())
    if mistakes:
        raise settings_error(origin or name, mistakes)
    return loaded


@cache
def config_class() -> type[Config]:
    """Return the class of configs, which knows the methods."""
    sections = filter(None, (method.sections() for method in methods()))
    bases: Any = (*sections, Config)
    kind = cast(type[Config], create_model("Config", __base__=bases))
    kind.methods = methods()
    return kind


def _with_natural_range(config: Config) -> Config:
    feature = str(config.feedback.feature)
    method = None if config.feedback.plugin else method_of_feature(feature)
    if not (method and re.fullmatch(method.probabilities, feature)):
        return config
    has_baseline = starts_from_baseline(islice(expand(config.blocks), MAX_PERIODS))
    return config.model_copy(update={"feedback": as_probability(config.feedback, has_baseline)})
