"""All the commands, gathered into one application."""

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
from rtsource.interface.commands import Commands
from rtsource.methods.registry import methods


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
