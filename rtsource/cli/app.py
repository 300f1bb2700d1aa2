"""The ``rtsource`` command: it gathers the commands, and turns mistakes into exit status 2."""

import importlib
import io
import logging
import sys
from dataclasses import dataclass
from typing import Annotated

import typer

from rtsource._version import __version__
from rtsource.cli import commands
from rtsource.cli.printing import printable
from rtsource.core.errors import RtsourceError

_MISTAKE_STATUS, _INTERRUPTED_STATUS = 2, 130
_MODULES = (  # in the order of the help, which is that of a lab's first day
    "demo streams run serve preset simulate inspect replay report export "
    "sources states cohort study amica efp emotion"
)


@dataclass(frozen=True)
class Groups:
    """Where a command module can add its commands."""

    root: typer.Typer
    train: typer.Typer
    imports: typer.Typer


def build_app() -> typer.Typer:
    """Return the application, with the commands of the modules in ``cli.commands``."""
    groups = Groups(
        root=_group("Real-time EEG neurofeedback. Research software, not a medical device."),
        train=_group("Fit a model to recordings."),
        imports=_group("Make a model from another program's results."),
    )
    groups.root.callback()(_options)
    for module in _MODULES.split():
        importlib.import_module(f"{commands.__name__}.{module}").register(groups)
    groups.root.add_typer(groups.train, name="train")
    groups.root.add_typer(groups.imports, name="import")
    return groups.root


def main() -> None:
    """Run the command line."""
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    logging.getLogger("rtsource").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe cannot hold every name
    try:
        build_app()(prog_name="rtsource")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED_STATUS)
    except RtsourceError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error}. Check that the path exists, and that you may use it.")


def _refuse(message: str) -> None:
    lines = "\n".join(map(printable, message.splitlines()))
    print(f"Error: {lines}", file=sys.stderr)
    sys.exit(_MISTAKE_STATUS)


def _group(text: str) -> typer.Typer:
    return typer.Typer(
        help=text,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass
