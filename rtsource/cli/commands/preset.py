"""``rtsource preset``."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtsource.cli.printing import print_table
from rtsource.core.errors import ConfigError, suggest

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    """Add the command."""
    groups.root.command()(preset)


def preset(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The preset to print.")] = None,
) -> None:
    """List the protocol presets, or print one to save and edit."""
    from rtsource.pipeline.config import PRESETS_FOLDER, load_config, preset_names

    names = preset_names()
    if name is None:
        print_table(["preset", "what it is"], [(n, load_config(n).description) for n in names])
    elif name in names:
        print((PRESETS_FOLDER / f"{name}.toml").read_text(encoding="utf-8"), end="")
    else:
        raise ConfigError(
            f"There is no preset {name!r}.{suggest(name, names)} "
            f"The presets are {', '.join(names)}."
        )
