"""``inspect``: what a recording, a model or a session holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rtsource.cli import options
from rtsource.cli.printing import print_result

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    groups.root.command()(inspect)


def inspect(
    path: Annotated[Path, Argument(metavar="PATH", show_default=False)],
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Describe a recording, a model or a session."""
    from rtsource.io.describe import describe

    print_result(describe(path, options.overrides(labels, unit, sfreq, montage)), as_json=as_json)
