"""``train emotion``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given, Group
from rtsource.interface.flags import GATE, SEED, SUBJECT, Flag
from rtsource.interface.printing import print_result, print_table, progress_bar

_TRAINING = Group(
    method=Flag(
        str,
        "NAME",
        "The one to save: tangent, tangent_regions, electrodes, loreta, msp or dsc. "
        "[default: auto, which chooses within the folds]",
    ),
    folds=Flag(int, "N", "Folds of neighbouring trials. [default: 5, or each of up to 10 runs]"),
    dsc=Flag(bool, "", "Compare sparse-coding regions too; much slower."),
    subject=SUBJECT,
    scale=Flag(tuple[float, float], "LO HI", "Ratings are high above its middle. [default: 1 9]"),
    window_s=Flag(float, "S", "The window. [default: a trial, up to 10 s; for DEAP, 60 s]"),
    bands_hz=Flag(tuple, "A-B,...", "Four bands in Hz. [default: 4-8,8-13,13-30,30-45]"),
    radius_mm=Flag(float, "MM", "A region's radius. [default: 20]"),
    keep=Flag(float, "N", "Features to keep: a number, or a share up to 1. [default: 0.9]"),
    permutations=Flag(int, "N", "Shuffles behind each p-value. [default: 199]"),
    keep_artifacts=Flag(bool, "", "Cut out no artifact, and replace no bad channel."),
    config=GATE,
    simulated=Flag(bool, "", "The EEG is made up: mark the model so."),
    seed=SEED,
)
_SCORES = ("f1", "accuracy", "balanced_accuracy", "majority", "p")


def add_commands(commands: Commands) -> None:
    commands.add("train emotion", train)


def train(
    trials: Annotated[Path, Argument(metavar="TRIALS.tsv|DEAP_FOLDER", show_default=False)],
    out: options.ModelOut,
    given: Annotated[Given, _TRAINING],
    reading: options.Reading,
    as_json: options.AsJson = False,
) -> None:
    """Fit a decoder of ratings or classes from electrodes and source regions.

    TRIALS.tsv has the columns eeg (a path relative to it), onset and duration (seconds), and
    optionally subject and group. Every other column is a rating or a class.
    """
    from rtsource.core.files import check_writable
    from rtsource.methods.emotion.api import train_emotion
    from rtsource.methods.emotion.training.train import summarise

    given["bands_hz"] = [band.split("-") for band in given.get("bands_hz", ())] or None
    check_writable(out)
    with progress_bar() as progress:
        model = train_emotion(trials, progress=progress, **given, **reading).file
    model.save(out)
    result = summarise(model) | {"model": out}
    if as_json:
        print_result(result, as_json=True)
    else:
        _print_tables(result)


def _print_tables(result: dict[str, Any]) -> None:
    methods = result["methods"]
    if result["across_people"]:
        methods = methods | {f"{result['method']}, new person": result["across_people"]}
    rows = [
        (column, method, *(_rounded(own[column][key]) for key in _SCORES))
        for column in result["scores"]
        for method, own in methods.items()
        if column in own
    ]
    print_table(("column", "method", *_SCORES), rows)
    if tests := result["paired_tests"]:
        print()
        keys = ("f1_difference", "t", "p")
        rows = [
            (test["column"], " - ".join(test["methods"]), *(_rounded(test[key]) for key in keys))
            for test in tests
        ]
        print_table(("column", "paired over people", *keys), rows)
    print()
    shown = ("chosen", "window_s", "features", "provenance", "caveat", "model")
    print_result({"people": len(result["people"])} | {k: result[k] for k in shown}, as_json=False)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")
