"""``rtsource export``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli.printing import print_result, progress_bar

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    """Add the command."""
    groups.root.command()(export)


def export(
    session: Annotated[Path, Argument(metavar="SESSION", help="A session's folder.")],
    out: Annotated[
        Path, Option("--out", metavar="PATH", help="The file to write, or a BIDS data set's root.")
    ],
    format: Annotated[
        str | None,
        Option("--format", metavar="bids|edf|fif|xdf", help="[default: the extension of --out]"),
    ] = None,
) -> None:
    """Write a session in a format that other programs read."""
    from rtsource.io.export import export_session

    with progress_bar() as progress:
        written = export_session(session, out, format, progress)
    print_result({"written": written}, as_json=False)
