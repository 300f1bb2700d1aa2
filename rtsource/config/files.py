"""Finding and reading a config: a preset, a TOML file or a dict."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from rtsource.config.migration import CONFIG_VERSION, migrate_config
from rtsource.config.schema import DEFAULT_PRESET, Config
from rtsource.core.errors import ConfigError, check_version, suggest
from rtsource.core.settings import Settings, parse_settings
from rtsource.io.text import read_lines
from rtsource.quality.settings import Screening

PRESETS_FOLDER = Path(__file__).with_name("presets")
_MAX_BYTES = 2**20

ConfigLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Settings | None
"""A preset's name, a TOML file, or what such a file holds; None is the default preset."""


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted(path.stem for path in PRESETS_FOLDER.glob("*.toml"))


def read_config(config: ConfigLike) -> tuple[dict[str, Any], str]:
    """Return a config's values, in today's format but unchecked, and its name for messages."""
    if isinstance(config, Mapping | Config):
        values = dict(config)
        origin = "The config"
    elif config is None or isinstance(config, str | os.PathLike):
        path = _find_config(DEFAULT_PRESET if config is None else config)
        text = "".join(read_lines(path, _MAX_BYTES))
        origin = path.name
        try:
            values = {"name": path.stem, **tomllib.loads(text)}
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ConfigError(f"{origin} is not valid TOML: {error}.{_toml_cure(text)}") from None
    else:
        raise ConfigError(f"A config is a preset, a path or a dict, not a {type(config).__name__}.")
    check_version(origin, values.get("format_version", CONFIG_VERSION), CONFIG_VERSION, ConfigError)
    return migrate_config(values), origin


def config_folder(config: ConfigLike) -> Path:
    """Return the folder from which a config's paths count."""
    return _find_config(config).parent if isinstance(config, str | os.PathLike) else Path()


def without_session_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored config less what each session of one protocol has for itself."""
    blocks = [{k: v for k, v in block.items() if k != "seed"} for block in config.get("blocks", ())]
    return {key: value for key, value in config.items() if key != "carried"} | {"blocks": blocks}


def read_screening(config: ConfigLike) -> Screening:
    """Return what trainers and analyses take from a config. A misspelling of it is a mistake."""
    values, origin = read_config(config)
    others = Config.model_fields.keys() - Screening.model_fields.keys()
    own = (key for key in values.keys() - others if suggest(key, Screening.model_fields))
    return parse_settings(Screening, {key: values[key] for key in own}, origin)


def _find_config(name: str | os.PathLike[str]) -> Path:
    path = PRESETS_FOLDER / f"{name}.toml" if name in preset_names() else Path(name)
    if not path.is_file():
        raise ConfigError(
            f"There is no config file or preset {str(name)!r}."
            f"{suggest(str(name), preset_names())} The presets are {', '.join(preset_names())}."
        )
    return path


def _toml_cure(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return ' It has curly quotes, as word processors write; TOML needs straight ones (").'
    if "\u00a0" in text:
        return " It has no-break spaces, as text from a web page does; TOML needs plain ones."
    return " Text needs quotes, and numbers a decimal point. 'rtsource preset' prints examples."
