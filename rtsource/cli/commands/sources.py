"""``rtsource localize``, ``rtsource contrast`` and ``rtsource import head``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, progress_bar
from rtsource.core.errors import ConfigError

if TYPE_CHECKING:
    from rtsource.analysis.imaging import ImagingSettings
    from rtsource.cli.app import Groups
    from rtsource.head.model import Head

Method = Annotated[str, Option("--method", metavar="M", help="kalman, dsc, loreta, msp or sflex.")]
Band = Annotated[
    tuple[float, float] | None, Option("--band", metavar="LO HI", help="In Hz. [default: 1 40]")
]
Forward = Annotated[
    Path | None,
    Option("--forward", metavar="FILE", help="MNE's forward model. [default: the template head]"),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Write a report, tables and MNE source estimates here."),
]


def register(groups: "Groups") -> None:
    groups.root.command()(localize)
    groups.root.command()(contrast)
    groups.imports.command("head")(import_head)


def import_head(
    forward: Annotated[Path, Argument(metavar="FORWARD", help="MNE's -fwd.fif file.")],
    out: options.ModelOut,
    as_json: options.AsJson = False,
) -> None:
    """Make a person's own forward model ready for live sessions."""
    from rtsource.io.head import read_forward, to_model_file
    from rtsource.io.model_file import hash_file

    head = read_forward(forward)
    if out.exists() and out.samefile(forward):
        raise ConfigError(f"{out} is the forward model itself. Name another file with --out.")
    model = to_model_file(head, {forward.name: hash_file(forward)})
    model.save(out)
    summary = {**model.manifest.details, "electrodes": len(head.channels), "model": out}
    print_result(summary, as_json=as_json)


def localize(
    recording: Annotated[Path, Argument(metavar="RECORDING")],
    baseline: Annotated[
        Path | None, Option("--baseline", metavar="RECORDING", help="Subtract this one's power.")
    ] = None,
    method: Method = "kalman",
    band: Band = None,
    forward: Forward = None,
    config: options.GateConfig = None,
    out: Out = None,
    start: options.Start = None,
    stop: options.Stop = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Map band power on the cortex, minus a baseline's if given."""
    from rtsource.analysis import localize as analysis
    from rtsource.io.recordings import read_recording

    overrides = options.overrides(labels, unit, sfreq, montage)
    settings, head = _prepare(method, band, config, forward, out)
    eeg = read_recording(recording, overrides, start_s=start, stop_s=stop)
    rest = read_recording(baseline, overrides, start_s=start, stop_s=stop) if baseline else None
    with progress_bar() as progress:
        result = analysis.localize(
            eeg, rest, settings, head=head, connectivity=out is not None, progress=progress
        )
    summary = result.summary()
    if out is not None:
        from rtsource.report.sources import save_localization

        summary["report"] = save_localization(result, out)
    print_result(summary, as_json=as_json)


def contrast(
    inputs: Annotated[list[Path], Argument(metavar="RECORDING...|TRIALS.tsv")],
    conditions: Annotated[
        tuple[str, str] | None,
        Option("--conditions", metavar="A B", help="Two marker labels, or two classes: A minus B."),
    ] = None,
    column: Annotated[
        str | None, Option("--column", metavar="NAME", help="The table's rating or class.")
    ] = None,
    split: Annotated[
        float | None,
        Option("--split", metavar="X", help="Ratings above this are high. [default: the median]"),
    ] = None,
    window: Annotated[
        tuple[float, float] | None,
        Option("--window", metavar="FROM TO", help="Seconds after onset. [default: its duration]"),
    ] = None,
    method: Method = "kalman",
    band: Band = None,
    forward: Forward = None,
    config: options.GateConfig = None,
    out: Out = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Map where two conditions, or high and low ratings, differ."""
    from functools import partial

    from rtsource.analysis import contrast as analysis
    from rtsource.analysis.trials import marker_trials, table_trials
    from rtsource.io.recordings import read_recording

    read = partial(read_recording, overrides=options.overrides(labels, unit, sfreq, montage))
    settings, head = _prepare(method, band, config, forward, out)
    if len({path.resolve() for path in inputs}) < len(inputs):
        raise ConfigError("A file is given twice, which would count its trials twice. Remove one.")
    if column is not None and len(inputs) == 1:
        trials = table_trials(
            inputs[0], column, read, conditions=conditions, split=split, window_s=window
        )
    elif column is None and split is None and conditions is not None:
        trials = marker_trials([read(path) for path in inputs], conditions, window)
    else:
        raise ConfigError(
            "Give recordings with --conditions A B, the labels of their markers, or one table of "
            "trials with --column NAME."
        )
    with progress_bar() as progress:
        result = analysis.contrast(trials, settings, head=head, seed=seed, progress=progress)
    summary = result.summary()
    if out is not None:
        from rtsource.report.sources import save_contrast

        summary["report"] = save_contrast(result, out)
    print_result(summary, as_json=as_json)


def _prepare(
    method: str,
    band: tuple[float, float] | None,
    config: str | None,
    forward: Path | None,
    out: Path | None,
) -> tuple["ImagingSettings", "Head | None"]:
    from rtsource.analysis.imaging import ImagingSettings
    from rtsource.core.files import check_writable
    from rtsource.core.settings import parse_settings
    from rtsource.io.head import read_forward

    values = {"method": method, "band_hz": band, "screening": options.screening_from(config)}
    settings = parse_settings(ImagingSettings, values, "The command")
    if out is not None:
        check_writable(out / "report.html")
    return settings, None if forward is None else read_forward(forward)
