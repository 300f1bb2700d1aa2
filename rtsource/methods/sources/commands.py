"""``rtsource localize``, ``rtsource contrast`` and ``rtsource import head``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Commands, Given, Group
from rtsource.interface.flags import GATE, HEADER, PART, SEED, Flag
from rtsource.interface.printing import print_result, progress_bar

_IMAGING = {
    "method": Flag(str, "M", "kalman (the default), dsc, loreta, msp or sflex."),
    "weighting": Flag(str, "W", "For kalman: covariance (the default), uniform, pca or qalpha."),
    "dynamics": Flag(str, "D", "For kalman: fitted (the default), band or paper."),
    "ratio": Flag(
        str, "S:T", "For dsc, space to time: 90:0, 90:30, 90:90, 30:90 (the default), 0:90."
    ),
    "band_hz": Flag(tuple[float, float], "LO HI", "In Hz. [default: 4 30; with --marker 1 40]"),
    "forward": Flag(Path, "FILE", "MNE's forward model. [default: the template head]"),
    "config": GATE,
}
_LOCALIZE = Group(
    decibels=Flag(bool, "", "Map the change from the baseline in dB, and find the largest."),
    marker=Flag(str, "LABEL", "Image the response to this marker, or a file's condition."),
    window_s=Flag(tuple[float, float], "FROM TO", "Seconds after it. [default: -0.2 0.8]"),
    at_s=Flag(float, "S", "The time of the response to report. [default: its peak]"),
    **_IMAGING,
    **PART,
    **HEADER,
)
_CONTRAST = Group(
    conditions=Flag(tuple[str, str], "A B", "Two marker labels, or two classes: A minus B."),
    column=Flag(str, "NAME", "The table's rating or class."),
    split=Flag(float, "X", "Ratings above this are high. [default: the median]"),
    window_s=Flag(tuple[float, float], "FROM TO", "Seconds after onset. [default: its duration]"),
    **_IMAGING,
    seed=SEED,
    **HEADER,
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
        Path, Argument(metavar="RECORDING", help="Or MNE's -ave.fif or -epo.fif.")
    ],
    *,
    baseline: Annotated[
        Path | None, Option("--baseline", metavar="RECORDING", help="Subtract this one's power.")
    ] = None,
    given: Annotated[Given, _LOCALIZE],
    out: Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Map band power on the cortex, minus a baseline's if given, or an evoked response."""
    from rtsource.methods.sources.api import localization

    _check_out(out)
    with progress_bar() as progress:
        result = localization(
            recording, baseline, connectivity=out is not None, progress=progress, **given
        )
    summary = result.summary()
    if out is not None:
        from rtsource.methods.sources.report import save_result

        summary["report"] = save_result(result, out)
    print_result(summary, as_json=as_json)


def contrast(
    inputs: Annotated[list[Path], Argument(metavar="RECORDING...|TRIALS.tsv")],
    given: Annotated[Given, _CONTRAST],
    out: Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Map where two conditions, or high and low ratings, differ."""
    from rtsource.methods.sources import api

    _check_out(out)
    with progress_bar() as progress:
        result = api.contrast(inputs, progress=progress, **given)
    summary = result.summary()
    if out is not None:
        from rtsource.methods.sources.report import save_result

        summary["report"] = save_result(result, out)
    print_result(summary, as_json=as_json)


def _check_out(out: Path | None) -> None:
    from rtsource.core.files import check_writable

    if out is not None:
        check_writable(out / "report.html")
