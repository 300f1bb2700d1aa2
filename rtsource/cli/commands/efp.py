"""``train efp`` and ``import efp``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, progress_bar

if TYPE_CHECKING:
    from rtsource.cli.app import Groups

Runs = Annotated[Path, Argument(metavar="RUNS.tsv|BIDS_FOLDER", show_default=False)]
Tr = Annotated[
    float | None, Option(metavar="S", help="The time between volumes, unless the images state it.")
]
Region = Annotated[
    str | None,
    Option(
        "--region",
        metavar="REGION",
        help="For tables of BOLD, a column. For images: right_amygdala (the default), "
        "left_amygdala, dmpfc, v1, X,Y,Z[,RADIUS] in MNI millimetres, or a NIfTI mask.",
    ),
]
Confounds = Annotated[
    str | None,
    Option(metavar="A,B,...", help="Columns to regress out. [default: motion, CSF, white matter]"),
]
Drop = Annotated[int, Option(metavar="N", help="First volumes of each run to leave out.")]
Trigger = Annotated[str | None, Option(metavar="LABEL", help="The volume trigger. [default: R128]")]
CleanScanner = Annotated[
    bool | None,
    Option(help="Remove gradient and pulse artifacts. [default: if the first is found]"),
]
Channels = Annotated[
    str | None, Option(metavar="A,B,...", help="Use only these channels, as a live cap has them.")
]
Electrodes = Annotated[
    str | None, Option(metavar="A,B,...", help="The candidate electrodes. [default: all]")
]
Task = Annotated[str | None, Option(metavar="NAME", help="Only the runs of this BIDS task.")]
Subject = Annotated[str | None, Option(metavar="ID", help="Only the runs of this person.")]
Adapt = Annotated[Path | None, Option(metavar="MODEL", help="Start from this model, a group's.")]
Shifts = Annotated[int, Option(metavar="N", help="Shifted targets behind the p-value.")]
PaperNesting = Annotated[
    bool, Option("--paper-nesting", help="30 random inner splits in each fold; much slower.")
]
Upsample = Annotated[bool, Option("--upsample", help="Fit at 4 Hz, as the paper does; slower.")]
Lasso = Annotated[bool, Option("--lasso", help="Add the lasso to the baselines.")]
Simulated = Annotated[bool, Option("--simulated", help="The BOLD is made up: mark the model so.")]


def register(groups: "Groups") -> None:
    groups.train.command("efp")(train)
    groups.imports.command("efp")(import_table)


def train(
    runs: Runs,
    out: options.ModelOut,
    tr: Tr = None,
    region: Region = None,
    confounds: Confounds = None,
    drop: Drop = 0,
    trigger: Trigger = None,
    clean_scanner: CleanScanner = None,
    channels: Channels = None,
    electrodes: Electrodes = None,
    task: Task = None,
    subject: Subject = None,
    adapt: Adapt = None,
    shifts: Shifts = 199,
    paper_nesting: PaperNesting = False,
    upsample: Upsample = False,
    lasso: Lasso = False,
    config: options.GateConfig = None,
    simulated: Simulated = False,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit and validate an EEG finger-print of a region's BOLD signal.

    RUNS.tsv has the columns eeg and bold (paths relative to it), and optionally confounds, subject
    and onset (the first volume's time in the EEG, in seconds).
    """
    from dataclasses import replace

    from rtsource.core.files import check_writable
    from rtsource.core.settings import parse_settings
    from rtsource.io.efp import KIND, write_brain_map
    from rtsource.io.model_file import read_model
    from rtsource.train.efp import summarise, train_efp
    from rtsource.train.efp_inputs import read_scans
    from rtsource.train.efp_settings import EfpTraining

    values = {
        "channels": options.split_names(channels),
        "electrodes": options.split_names(electrodes),
        "drop": drop,
        "trigger": trigger,
        "clean_scanner": clean_scanner,
        "screening": options.screening_from(config),
        "start_s": start,
        "stop_s": stop,
        "validation": {
            "shifts": shifts,
            "paper_nesting": paper_nesting,
            "upsample": upsample,
            "lasso": lasso,
            "seed": seed,
        },
    }
    # Mistakes are refused before any file is read, though a file may yet have to give the TR.
    parse_settings(EfpTraining, values | {"tr_s": 1.0 if tr is None else tr}, "The command")
    check_writable(out)
    starting = read_model(adapt, KIND) if adapt else None
    with progress_bar() as progress:
        found = read_scans(
            runs,
            tr_s=tr,
            region=region,
            confounds=options.split_names(confounds),
            task=task,
            subject=subject,
            overrides=options.overrides(labels, unit, sfreq, montage),
            progress=progress,
        )
        values |= {"tr_s": found.tr_s, "region": found.region}
        settings = parse_settings(EfpTraining, values, "The command")
        scans = [replace(scan, simulated=scan.simulated or simulated) for scan in found.scans]
        model = train_efp(scans, settings, adapt=starting, progress=progress)
    model.save(out)
    files = {"model": out, "brain_map": write_brain_map(model, out)}
    print_result(summarise(model) | {k: v for k, v in files.items() if v}, as_json=as_json)


def import_table(
    table: Annotated[Path, Argument(metavar="TABLE", show_default=False)],
    out: options.ModelOut,
    electrode: Annotated[
        str | None, Option(metavar="NAME", help="Unless the table has a column 'electrode'.")
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="A,B,...", help="The cap to average over. [default: as recorded]"),
    ] = None,
    bands: Annotated[
        str | None, Option(metavar="1-3,4-7,...", help="The rows of a table of bare numbers.")
    ] = None,
    delay_step: Annotated[
        float | None, Option(metavar="S", help="The seconds in one step of the table's delays.")
    ] = None,
    feature: Annotated[
        str, Option(metavar="KIND", help="What the weights apply to: energy or amplitude.")
    ] = "energy",
    region: Annotated[str, Option(metavar="NAME", help="What it predicts, for reports.")] = "",
    as_json: options.AsJson = False,
) -> None:
    """Make a model of finger-print coefficients from elsewhere.

    TABLE has a row for each band, with a first column such as 4-7, and a column for each delay,
    headed by its seconds.
    """
    from rtsource.core.settings import parse_settings
    from rtsource.io.efp import caveat, from_model_file
    from rtsource.io.efp_table import EfpImport, import_efp

    values = {
        "electrode": electrode,
        "reference": options.split_names(reference),
        "bands": options.split_names(bands),
        "delay_step_s": delay_step,
        "feature": feature,
        "region": region,
    }
    model = import_efp(table, parse_settings(EfpImport, values, "The command"))
    model.save(out)
    imported = from_model_file(model)
    result = {
        "electrodes": imported.electrodes,
        "bands_hz": [f"{low}-{high}" for low, high in imported.bands],
        "longest_delay_s": imported.delays_s[-1],
        "weight_sum": imported.weights.sum(),
        "reference": model.manifest.preprocessing.reference,
        "caveat": caveat(model.manifest),
        "model": out,
    }
    print_result(result, as_json=as_json)
