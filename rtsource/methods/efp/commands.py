"""``train efp`` and ``import efp``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given, Group
from rtsource.interface.flags import GATE, SEED, SUBJECT, TASK, Flag
from rtsource.interface.printing import print_result, progress_bar

_TRAINING = Group(
    tr_s=Flag(float, "S", "The time between volumes, unless the images state it."),
    region=Flag(
        str,
        "REGION",
        "For tables of BOLD, a column. For images: right_amygdala (the default), "
        "left_amygdala, dmpfc, v1, X,Y,Z[,RADIUS] in MNI millimetres, or a NIfTI mask.",
    ),
    confounds=Flag(
        tuple, "A,B,...", "Columns to regress out. [default: motion, CSF, white matter]"
    ),
    drop=Flag(int, "N", "First volumes of each run to leave out. [default: 0]"),
    trigger=Flag(str, "LABEL", "The volume trigger. [default: R128]"),
    clean_scanner=Flag(
        bool,
        "",
        "Remove gradient and pulse artifacts. [default: if the first is found]",
        "--clean-scanner/--no-clean-scanner",
    ),
    channels=Flag(tuple, "A,B,...", "Use only these channels, as a live cap has them."),
    electrodes=Flag(tuple, "A,B,...", "The candidate electrodes. [default: all]"),
    task=TASK,
    subject=SUBJECT,
    adapt=Flag(Path, "MODEL", "Start from this model, a group's."),
    shifts=Flag(int, "N", "Shifted targets behind the p-value. [default: 199]"),
    paper_nesting=Flag(bool, "", "30 random inner splits in each fold; much slower."),
    upsample=Flag(bool, "", "Fit at 4 Hz, as the paper does; slower."),
    lasso=Flag(bool, "", "Add the lasso to the baselines."),
    config=GATE,
    simulated=Flag(bool, "", "The BOLD is made up: mark the model so."),
    seed=SEED,
)
_IMPORT = Group(
    electrode=Flag(str, "NAME", "Unless the table has a column 'electrode'."),
    reference=Flag(tuple, "A,B,...", "The cap to average over. [default: as recorded]"),
    bands=Flag(tuple, "1-3,4-7,...", "The rows of a table of bare numbers."),
    delay_step_s=Flag(float, "S", "The seconds in one step of the table's delays."),
    feature=Flag(str, "KIND", "What the weights apply to: energy (the default) or amplitude."),
    region=Flag(str, "NAME", "What it predicts, for reports."),
)


def add_commands(commands: Commands) -> None:
    commands.add("train efp", train)
    commands.add("import efp", import_table)


def train(
    runs: Annotated[Path, Argument(metavar="RUNS.tsv|BIDS_FOLDER", show_default=False)],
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
