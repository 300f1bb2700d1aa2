"""``rtsource preset``."""

from typing import Annotated

from typer import Argument

from rtsource.interface.printing import print_table


def preset(
    name: Annotated[
        str | None,
        Argument(
            metavar="[NAME]",
            help="The preset or example protocol to print. Without a name, the presets are listed.",
        ),
    ] = None,
) -> None:
    """List the protocol presets, or print one to save and edit."""
    from rtsource.config.examples import template_text
    from rtsource.config.files import preset_names
    from rtsource.config.load import load_config

    if name is None:
        rows = [(each, load_config(each).description) for each in preset_names()]
        print_table(["preset", "what it is"], rows)
    else:
        print(template_text(name), end="")
