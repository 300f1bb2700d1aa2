"""``rtsource preset``."""

from typing import Annotated

from typer import Argument

from rtsource.core.errors import ConfigError, suggest
from rtsource.interface.printing import print_table


def preset(
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="The preset to print. Without a name, all are listed."),
    ] = None,
) -> None:
    """List the protocol presets, or print one to save and edit."""
    from rtsource.config.files import preset_names, preset_text
    from rtsource.config.load import load_config

    names = preset_names()
    if name is None:
        print_table(["preset", "what it is"], [(n, load_config(n).description) for n in names])
    elif name in names:
        print(preset_text(name), end="")
    else:
        raise ConfigError(
            f"There is no preset {name!r}.{suggest(name, names)} "
            f"The presets are {', '.join(names)}."
        )
