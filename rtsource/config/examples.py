"""The example protocols, which can be copied and edited as the presets can."""

from rtsource.config.files import (
    EXAMPLES_FOLDER,
    example_names,
    preset_names,
    preset_text,
    with_version,
)
from rtsource.core.errors import ConfigError, suggest


def template_text(name: str) -> str:
    """Return a preset or an example, to save and edit."""
    if name in preset_names():
        return preset_text(name)
    if name in example_names():
        return with_version((EXAMPLES_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    raise ConfigError(
        f"There is no preset {name!r}.{suggest(name, [*preset_names(), *example_names()])} "
        f"The presets are {', '.join(preset_names())}. "
        f"The examples are {', '.join(example_names())}."
    )
