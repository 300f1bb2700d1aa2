"""``rtsource localize``, ``rtsource contrast`` and ``rtsource import head``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, progress_bar

_IMAGING = {
    "window_s": Value(tuple[float, float], "FROM TO"),
    "ratio": Value(str, "S:T"),
    "forward": Value(Path, "FILE"),
}
_LOCALIZE = KeywordsOf(
    "rtsource.methods.sources.api:localize",
    but=["out"],
    baseline=Value(Path, "RECORDING"),
    marker=Value(str, "LABEL"),
    **_IMAGING,
)
_CONTRAST = KeywordsOf(
    "rtsource.methods.sources.api:contrast",
    but=["out"],
    conditions=Value(tuple[str, str], "A B"),
    **_IMAGING,
)

Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write a report, tables and MNE source estimates here."),
]


def add_commands(commands: Commands) -> None:
    commands.add("localize", localize)
    commands.add("contrast", contrast)
    commands.add("import head", import_head)


def import_head(
    forward: Annotated[Path, Argument(metavar="FORWARD", help="MNE's -fwd.fif file.")],
    out: options.ModelOut,
    as_json: options.AsJson = False,
) -> None:
    """Make a person's own forward model ready for live sessions."""
    from rtsource.io.model_file import hash_file
    from rtsource.methods.sources.file import read_forward, to_model_file

    head = read_forward(forward)
    if out.exists() and out.samefile(forward):
        raise ConfigError(f"{out} is the forward model itself. Name another file with --out.")
    model = to_model_file(head, {forward.name: hash_file(forward)})
    model.save(out)
    summary = {**model.manifest.details, "electrodes": len(head.channels), "model": out}
    print_result(summary, as_json=as_json)


def localize(
    recording: Annotated[
        Path,
        Argument(
            metavar="RECORDING",
            help="A recording, or an evoked response in MNE's -ave.fif or -epo.fif.",
        ),
    ],
    given: Annotated[Given, _LOCALIZE],
    out: Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Map a band's power, or an evoked response, on the cortex."""
    from rtsource.methods.sources.api import localize_in_full

    with progress_bar() as progress:
        result = localize_in_full({"raw": recording, "out": out, **given}, progress)
    _print_summary(result.summary(), out, as_json=as_json)


def contrast(
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="RECORDING...|TRIALS.tsv", help="Recordings with markers, or a table of trials."
        ),
    ],
    given: Annotated[Given, _CONTRAST],
    out: Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Map where two conditions, or high and low ratings, differ."""
    from rtsource.methods.sources import api

    with progress_bar() as progress:
        result = api.contrast(inputs, out=out, progress=progress, **given)
    _print_summary(result.summary(), out, as_json=as_json)


def _print_summary(summary: dict[str, Any], out: Path | None, *, as_json: bool) -> None:
    if out is not None:
        from rtsource.methods.sources.report import PAGE_NAME

        summary["report"] = out / PAGE_NAME
    print_result(summary, as_json=as_json)
