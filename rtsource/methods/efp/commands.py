"""``train efp``, ``import efp``, and the group ``efp``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, progress_bar

_RUNS = {
    "region": Value(str, "REGION"),
    "trigger": Value(str, "LABEL"),
    "extra_triggers": Value(str, "start|end"),
    "derivatives": Value(Path, "DIR"),
    "subject": Value(str, "ID"),
}
_TRAINING = KeywordsOf(
    "rtsource.methods.efp.api:train_efp", but=["bold", "out"], adapt=Value(Path, "MODEL"), **_RUNS
)
_SCORING = KeywordsOf("rtsource.methods.efp.api:score_efp", but=["bold"], **_RUNS)
_IMPORT = KeywordsOf(
    "rtsource.methods.efp.coefficients:EfpImport", bands=Value(tuple, "1-3,4-7,...")
)

Runs = Annotated[
    Path,
    Argument(
        metavar="RUNS.tsv|BIDS_FOLDER",
        help="The runs of simultaneous EEG and fMRI: a table of them, or a BIDS data set.",
    ),
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A finger-print's model file.")]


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
    as_json: options.AsJson = False,
) -> None:
    """Fit and validate an EEG finger-print of a region's BOLD signal.

    RUNS.tsv has the columns eeg and bold (paths relative to it), and optionally confounds, subject
    and onset (the first volume's time in the EEG, in seconds).
    """
    from rtsource.methods.efp.api import train_efp
    from rtsource.methods.efp.file import brain_map_path
    from rtsource.methods.efp.training.train import summarise

    with progress_bar() as progress:
        model = train_efp(runs, out=out, progress=progress, **given).file
    result = {**summarise(model), "model": out}
    brain_map = brain_map_path(model, out)
    if brain_map:
        result["brain_map"] = brain_map
    print_result(result, as_json=as_json)


def score(
    model: ModelPath,
    runs: Runs,
    given: Annotated[Given, _SCORING],
    as_json: options.AsJson = False,
) -> None:
    """Score a finished finger-print on new runs, given as for 'train efp'."""
    from rtsource.methods.efp.api import score_efp

    with progress_bar() as progress:
        result = score_efp(model, runs, progress=progress, **given)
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
    table: Annotated[Path, Argument(metavar="TABLE", help="The table of coefficients.")],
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
