"""Finding and reading a config: a preset, a TOML file or a dict."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from rtsource.config.migration import CONFIG_VERSION, migrate_config
from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, check_version, suggest
from rtsource.core.settings import Settings, parse_settings
from rtsource.io.text import read_lines
from rtsource.quality.settings import Screening

DEFAULT_PRESET = "monitor"
PRESETS_FOLDER = Path(__file__).with_name("presets")
_MAX_BYTES = 2**20

# A wheel has a copy within the package. A checkout has only the originals.
_IN_WHEEL = Path(__file__).with_name("example_protocols")
_IN_CHECKOUT = Path(__file__).parents[2] / "examples" / "protocols"
EXAMPLES_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT

_NEEDS_A_PYTHON_FILE = "own-feature"

ConfigLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Settings | None
"""A preset's name, a TOML file, or what such a file holds; None is the default preset."""


def preset_names() -> list[str]:
    """Return the names of the presets."""
    return sorted(path.stem for path in PRESETS_FOLDER.glob("*.toml"))


def example_names() -> list[str]:
    """Return the names of the examples that are whole in one file."""
    names = sorted(path.stem for path in EXAMPLES_FOLDER.glob("*.toml"))
    return [name for name in names if name != _NEEDS_A_PYTHON_FILE]


def read_config(config: ConfigLike) -> tuple[dict[str, Any], str]:
    """Return a config's values, in today's format but unchecked, and its name for messages."""
    if config is None or config == {}:
        config = DEFAULT_PRESET
    if isinstance(config, Mapping | Config):
        values = dict(config)
        origin = "The config"
    elif isinstance(config, str | os.PathLike):
        path = _find_config(config)
        values = _read_file(path)
        origin = path.name
    else:
        raise ConfigError(f"A config is a preset, a path or a dict, not a {type(config).__name__}.")
    version = values.get("format_version", CONFIG_VERSION)
    check_version(origin, version, newest=CONFIG_VERSION, error=ConfigError)
    return migrate_config(values), origin


def preset_text(name: str) -> str:
    """Return a preset to save and edit."""
    return with_version((PRESETS_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


def with_version(text: str) -> str:
    """Return a config's text with today's version named, so that a copy keeps its meaning."""
    return f"format_version = {CONFIG_VERSION}\n{text}"


def read_config_text(path: Path) -> str:
    """Return a config file's text, in whatever encoding it was saved."""
    return "".join(read_lines(path, _MAX_BYTES))


def config_folder(config: ConfigLike) -> Path:
    """Return the folder from which a config's paths count."""
    if isinstance(config, str | os.PathLike):
        return _find_config(config).parent
    return Path()


def without_session_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored config less what each session of one protocol has for itself."""
    shaped = config.get("shaped")
    if shaped:
        written = {"feedback": shaped["written_feedback"], "blocks": shaped["written_blocks"]}
        config = {**config, **written, "shaped": None}
    blocks = [_without(block, "seed") for block in config.get("blocks", ())]
    feedback = _without(config.get("feedback", {}), "media")
    protocol = _without(_without(config, "carried"), "loop")
    return {**protocol, "blocks": blocks, "feedback": feedback}


def read_screening(config: ConfigLike) -> Screening:
    """Return what trainers and analyses take from a config. A misspelling of it is a mistake."""
    values, origin = read_config(config)
    screening_keys = Screening.model_fields.keys()
    other_keys = Config.model_fields.keys() - screening_keys
    given = {}
    for key, value in values.items():
        # A key that is like neither may be a method's table, which this does not know.
        if key not in other_keys and suggest(str(key), screening_keys):
            given[key] = value
    return parse_settings(Screening, given, origin)


def _without(table: Mapping[str, Any], unwanted: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != unwanted}


def _read_file(path: Path) -> dict[str, Any]:
    text = read_config_text(path)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{path.name} is not valid TOML: {error}.{_toml_cure(text)}") from None
    if values.get("name", "") == "":
        values["name"] = path.stem
    return values


def _find_config(name: str | os.PathLike[str]) -> Path:
    if name in preset_names():
        return PRESETS_FOLDER / f"{name}.toml"
    path = Path(name)
    if path.is_file():
        return path
    if name in example_names():
        return EXAMPLES_FOLDER / f"{name}.toml"
    raise ConfigError(
        f"There is no config file or preset {str(name)!r}."
        f"{suggest(str(name), [*preset_names(), *example_names()])} "
        f"The presets are {', '.join(preset_names())}."
    )


def _toml_cure(text: str) -> str:
    if text.lstrip().startswith("```"):
        return " It begins with ```, as text copied from a manual may. Remove such lines."
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return ' It has curly quotes, as word processors write; TOML needs straight ones (").'
    if "\u00a0" in text:
        return " It has no-break spaces, as text from a web page does; TOML needs plain ones."
    return " Text needs quotes, and numbers a decimal point. 'rtsource preset' prints examples."
