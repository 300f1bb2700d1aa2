"""``rtsource states``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, progress_bar
from rtsource.core.errors import ConfigError

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    groups.root.command()(states)


def states(
    cohort: Annotated[Path, Argument(metavar="BIDS_FOLDER|TABLE", show_default=False)],
    out: Annotated[Path, Option(metavar="DIR", help="Write the report and its tables here.")],
    models: Annotated[
        Path | None, Option(metavar="DIR", help="Holds SUBJECT/model.npz or SUBJECT.npz.")
    ] = None,
    task: Annotated[str | None, Option(metavar="NAME", help="Only this task's recordings.")] = None,
    periods: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Markers that start a trial. [default: all that last]"),
    ] = None,
    press: Annotated[
        str | None, Option(metavar="MARKER", help="A trial's period counts from this marker on.")
    ] = None,
    end: Annotated[
        str | None, Option(metavar="MARKER", help="Ends a trial. [default: the next one's start]")
    ] = None,
    compare: Annotated[
        list[str] | None,
        Option(metavar="A,B:C", help="Test these periods' dipole densities; may be repeated."),
    ] = None,
    no_iclabel: Annotated[
        bool, Option("--no-iclabel", help="Choose components by their dipoles alone.")
    ] = False,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Find the brain states that a cohort shares, and their sources.

    TABLE has a row for each recording, with the columns subject and eeg, and optionally model and
    label. A label makes the whole recording one period; otherwise its markers tell the periods.
    """
    from rtsource.analysis.states.analyse import analyse_states
    from rtsource.analysis.states.settings import StatesSettings
    from rtsource.cohort.members import read_members
    from rtsource.core.files import check_writable
    from rtsource.core.settings import parse_settings
    from rtsource.report.states import PAGE_NAME, save_states

    choices = {
        "periods": options.split_names(periods) or (),
        "press": press,
        "end": end,
        "compare": [_sides(text) for text in compare or ()],
        "iclabel": not no_iclabel,
        "seed": seed,
    }
    settings = parse_settings(StatesSettings, choices, "The command")
    check_writable(out / PAGE_NAME)
    overrides = options.overrides(labels, unit, sfreq, montage)
    members, warnings = read_members(cohort, models, overrides, task)
    with progress_bar() as progress:
        findings = analyse_states(members, settings, progress, warnings=warnings)
        progress("Drawing the report", 0.0)
        report = save_states(findings, out)
    print_result({**findings.summary(), "report": report}, as_json=as_json)


def _sides(text: str) -> list[tuple[str, ...] | None]:
    if text.count(":") != 1:
        raise ConfigError(
            f"--compare {text!r} needs two sides with one colon between them, such as joy,awe:fear."
        )
    return [options.split_names(side) for side in text.split(":")]
