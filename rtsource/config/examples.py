"""The example protocols, which can be copied and edited as the presets can."""

from pathlib import Path

from rtsource.config.files import preset_names, preset_text, with_version
from rtsource.core.errors import ConfigError, suggest

# A wheel has a copy within the package. A checkout has only the originals.
_IN_WHEEL = Path(__file__).with_name("example_protocols")
_IN_CHECKOUT = Path(__file__).parents[2] / "examples" / "protocols"
EXAMPLES_FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT

_NEEDS_A_PYTHON_FILE = "own-feature"


def example_names() -> list[str]:
    """Return the names of the examples that are whole in one file."""
    names = sorted(path.stem for path in EXAMPLES_FOLDER.glob("*.toml"))
    return [name for name in names if name != _NEEDS_A_PYTHON_FILE]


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
