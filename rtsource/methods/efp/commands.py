"""``train efp``, ``import efp``, and the group ``efp``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given, Group
from rtsource.interface.flags import GATE, SEED, SUBJECT, TASK, Flag
from rtsource.interface.printing import print_result, progress_bar

_RUNS = {
    "tr_s": Flag(float, "S", "The time between volumes, unless the images state it."),
    "region": Flag(
        str,
        "REGION",
        "For tables of BOLD, a column. For images: right_amygdala (the default), "
        "left_amygdala, dmpfc, v1, X,Y,Z[,RADIUS] in MNI millimetres, or a NIfTI mask.",
    ),
    "confounds": Flag(
        tuple,
        "A,B,...",
        "Columns to regress out, or patterns such as 'rot_*'. [default: motion, CSF, white matter]",
    ),
    "max_fd_mm": Flag(float, "MM", "Censor volumes that move further. [default: 0.5]"),
    "drop": Flag(int, "N", "First volumes of each run to leave out. [default: 0]"),
    "trigger": Flag(str, "LABEL", "The volume or slice trigger. [default: R128]"),
    "extra_triggers": Flag(str, "start|end", "Where any triggers lie that have no volume."),
    "clean_scanner": Flag(
        bool,
        "",
        "Remove gradient and pulse artifacts. [default: if the first is found]",
        "--clean-scanner/--no-clean-scanner",
    ),
    "derivatives": Flag(Path, "DIR", "fMRIPrep's folder. [default: BIDS_FOLDER/derivatives]"),
    "task": TASK,
    "subject": SUBJECT,
    "shifts": Flag(int, "N", "Shifted targets behind the p-value. [default: 199]"),
    "config": GATE,
    "simulated": Flag(bool, "", "The BOLD is made up: mark the result so."),
    "seed": SEED,
}
_TRAINING = Group(
    **_RUNS,
    channels=Flag(tuple, "A,B,...", "Use only these channels, as a live cap has them."),
    electrodes=Flag(tuple, "A,B,...", "The candidate electrodes. [default: all]"),
    adapt=Flag(Path, "MODEL", "Start from this model, a group's."),
    paper_nesting=Flag(bool, "", "30 random inner splits in each fold; much slower."),
    upsample=Flag(bool, "", "Fit at 4 Hz, as the paper does; slower."),
    lasso=Flag(bool, "", "Add the lasso to the baselines."),
)
_IMPORT = Group(
    electrode=Flag(str, "NAME", "Unless the table has a column 'electrode'."),
    reference=Flag(tuple, "A,B,...", "The cap to average over. [default: as recorded]"),
    bands=Flag(tuple, "1-3,4-7,...", "The rows of a table of bare numbers."),
    delay_step_s=Flag(float, "S", "The seconds in one step of the table's delays."),
    feature=Flag(str, "KIND", "What the weights apply to: energy (the default) or amplitude."),
    region=Flag(str, "NAME", "What it predicts, for reports."),
)

Runs = Annotated[Path, Argument(metavar="RUNS.tsv|BIDS_FOLDER", show_default=False)]
ModelPath = Annotated[Path, Argument(metavar="MODEL", show_default=False)]


def add_commands(commands: Commands) -> None:
    commands.add("train efp", train)
    commands.add("import efp", import_table)
    commands.add_group("efp", "Score and export finger-prints.")
    commands.add("efp score", score)
    commands.add("efp export", export)


def train(
    runs: Runs,
    out: options.ModelOut,
    given: Annotated[Given, _TRAINING],
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Fit and validate an EEG finger-print of a region's BOLD signal.

    RUNS.tsv has the columns eeg and bold (paths relative to it), and optionally confounds, subject
    and onset (the first volume's time in the EEG, in seconds).
    """
    from rtsource.core.files import check_writable
    from rtsource.methods.efp.api import train_efp
    from rtsource.methods.efp.file import write_brain_map
    from rtsource.methods.efp.training.train import summarise

    check_writable(out)
    with progress_bar() as progress:
        model = train_efp(runs, progress=progress, **given, **reading).file
    model.save(out)
    files = {"model": out, "brain_map": write_brain_map(model, out)}
    print_result(summarise(model) | {k: v for k, v in files.items() if v}, as_json=as_json)


def score(
    model: ModelPath,
    runs: Runs,
    given: Annotated[Given, Group(**_RUNS)],
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Score a finished finger-print on new runs, given as for 'train efp'."""
    from rtsource.methods.efp.api import score_efp

    with progress_bar() as progress:
        result = score_efp(model, runs, progress=progress, **given, **reading)
    print_result(result, as_json=as_json)


def export(
    model: ModelPath, out: Annotated[Path, Option(metavar="TABLE", help="A .tsv or .csv file.")]
) -> None:
    """Write a finger-print's coefficients as a table, which 'import efp' reads back."""
    from rtsource.io.model_file import read_model
    from rtsource.methods.efp.coefficients import export_efp

    export_efp(read_model(model, "efp"), out)
    print_result({"written": out}, as_json=False)


def import_table(
    table: Annotated[Path, Argument(metavar="TABLE", show_default=False)],
    out: options.ModelOut,
    given: Annotated[Given, _IMPORT],
    as_json: options.AsJson = False,
) -> None:
    """Make a model of finger-print coefficients from elsewhere.

    TABLE has a row for each band, with a first column such as 4-7, and a column for each delay,
    headed by its seconds.
    """
    from rtsource.interface.arguments import checked
    from rtsource.methods.efp.coefficients import EfpImport, import_efp
    from rtsource.methods.efp.file import caveat, from_model_file

    model = import_efp(table, checked(EfpImport, given))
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
