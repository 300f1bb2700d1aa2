"""The config that a session or a study has stored, read in order to describe it."""

from collections.abc import Mapping
from typing import Any

from rtsource.config.files import read_config
from rtsource.config.schema import Config
from rtsource.core.settings import parse_settings


def recorded_config(values: Mapping[str, Any]) -> Config:
    """Return a stored config of any version as today's typed settings.

    A session must open on any computer. So this needs none of the plug-ins, code or models that
    the config names, and does not ask whether the config could run today. The methods' tables are
    left out. To run a stored config, use :func:`rtsource.config.load.stored_config`.
    """
    migrated, _ = read_config(values)
    own = {key: value for key, value in migrated.items() if key in Config.model_fields}
    return parse_settings(Config, own, "The stored config")
