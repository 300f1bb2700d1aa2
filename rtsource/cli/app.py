"""The ``rtsource`` command: it gathers the commands, and turns mistakes into exit status 2."""

import io
import logging
import sys
from collections.abc import Collection
from typing import Annotated

import typer

from rtsource._version import __version__
from rtsource.cli.commands import (
    bench,
    cohort,
    demo,
    export,
    fetch,
    inspect,
    measure_loop,
    person,
    preset,
    replay,
    report,
    run,
    serve,
    simulate,
    streams,
    study,
)
from rtsource.core.errors import RtsourceError
from rtsource.core.garbage import collect_garbage_rarely
from rtsource.core.mistakes import SettingsError
from rtsource.interface.commands import Commands
from rtsource.interface.flags import flag_name, spell_flags
from rtsource.interface.printing import printable
from rtsource.methods.registry import methods

_MISTAKE_STATUS = 2
_INTERRUPTED_STATUS = 130


def build_app(typed: Collection[str] | None = None) -> typer.Typer:
    """Return the application. The commands are in the order of a lab's first day.

    With the words that were ``typed``, only the command among them gets its options, which is
    quicker. The others are only listed.
    """
    text = "Real-time EEG neurofeedback. Research software, not a medical device."
    commands = Commands(text, typed)
    commands.root.callback()(_options)
    commands.add("demo", demo.demo)
    commands.add("streams", streams.streams)
    commands.add("play", streams.play)
    commands.add("run", run.run)
    commands.add("check", run.check)
    commands.add("measure-loop", measure_loop.measure_loop)
    commands.add("serve", serve.serve)
    commands.add("preset", preset.preset)
    commands.add("simulate", simulate.simulate)
    commands.add("inspect", inspect.inspect)
    commands.add("replay", replay.replay)
    commands.add("bench", bench.bench)
    commands.add("report", report.report)
    commands.add("export", export.export)
    commands.add("fetch", fetch.fetch)
    commands.add("cohort", cohort.cohort, context_settings={"ignore_unknown_options": True})
    person.add_commands(commands)
    study.add_commands(commands)
    commands.add_group("train", "Fit a model to recordings.")
    commands.add_group("import", "Make a model from another program's results.")
    for method in methods():
        method.add_commands(commands)
    return commands.root


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return spell_flags(super().format(record))


def main() -> None:
    """Run the command line."""
    collect_garbage_rarely()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("rtsource").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a Windows pipe cannot hold every name
    try:
        build_app(typed=sys.argv[1:])(prog_name="rtsource")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED_STATUS)
    except SettingsError as error:
        _refuse(_with_typed_flags(error))
    except RtsourceError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("This machine's memory is full. Close other programs, or use a shorter part.")
    except OSError as error:
        _refuse(f"{error}. Check that the path exists, and that you may use it.")


def _with_typed_flags(error: SettingsError) -> str:
    """Return the message, with each wrong option under the flag that was typed for it."""
    typed = {argument.partition("=")[0] for argument in sys.argv}
    message = str(error)
    for mistake in error.mistakes:
        flag = flag_name(mistake.key)
        if mistake.key and flag in typed:
            message = message.replace(f"- {mistake.key}:", f"- {flag}:")
    return message


def _refuse(message: str) -> None:
    lines = "\n".join(map(printable, spell_flags(message).splitlines()))
    print(f"Error: {lines}", file=sys.stderr)
    sys.exit(_MISTAKE_STATUS)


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
