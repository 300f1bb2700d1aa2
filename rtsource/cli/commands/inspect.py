"""``inspect``: what a recording, a model or a session holds."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsource.interface import options
from rtsource.interface.printing import print_result
from rtsource.methods.registry import method_of_model, model_kinds


def inspect(
    path: Annotated[
        Path, Argument(metavar="PATH", help="A recording, a model file, or a session's folder.")
    ],
    header: options.Header,
    as_json: options.AsJson = False,
) -> None:
    """Describe a recording, a model or a session.

    For a recording, it shows how the channels, the unit and the markers were understood, with every
    guess that was made.
    """
    from rtsource.interface.arguments import Reader, take
    from rtsource.io.model_file import read_model
    from rtsource.store.describe import describe

    facts = describe(path, take(Reader, header).overrides)
    if facts["type"] == "model" and facts["kind"] in model_kinds():
        method = method_of_model(facts["kind"])
        manifest = read_model(path).manifest
        facts["verdict"] = method.shown_verdict(manifest).label
        facts["caveat"] = method.caveat(manifest) or None
    print_result(facts, as_json=as_json)
