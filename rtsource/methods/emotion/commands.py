"""``train emotion``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, print_table, progress_bar

_TRAINING = KeywordsOf(
    "rtsource.methods.emotion.api:train_emotion",
    but=["out"],
    subject=Value(str, "ID"),
    bands_hz=Value(tuple, "A-B,..."),
)
_SCORES = ("f1", "accuracy", "balanced_accuracy", "majority", "p")


def add_commands(commands: Commands) -> None:
    commands.add("train emotion", train)


def train(
    trials: Annotated[
        Path,
        Argument(
            metavar="TRIALS.tsv|DEAP_FOLDER",
            help="A table of trials, or a folder of the DEAP data set.",
        ),
    ],
    out: options.ModelOut,
    given: Annotated[Given, _TRAINING],
    as_json: options.AsJson = False,
) -> None:
    """Fit a decoder of ratings or classes from electrodes and source regions.

    TRIALS.tsv has the columns eeg (a path relative to it), onset and duration (seconds), and
    optionally subject and group. Every other column is a rating or a class.
    """
    from rtsource.methods.emotion.api import train_emotion
    from rtsource.methods.emotion.training.train import summarise

    if "bands_hz" in given:
        given["bands_hz"] = [band.split("-") for band in given["bands_hz"]]
    with progress_bar() as progress:
        model = train_emotion(trials, out=out, progress=progress, **given).file
    result = summarise(model) | {"model": out}
    if as_json:
        print_result(result, as_json=True)
    else:
        _print_tables(result)


def _print_tables(result: dict[str, Any]) -> None:
    _print_scores(result)
    if result["paired_tests"]:
        print()
        _print_paired_tests(result["paired_tests"])
    print()
    facts = {"people": len(result["people"])}
    for key in ("chosen", "window_s", "features", "provenance", "caveat", "model"):
        facts[key] = result[key]
    print_result(facts, as_json=False)


def _print_scores(result: dict[str, Any]) -> None:
    """Print a row for each column of ratings and each method."""
    methods = dict(result["methods"])
    if result["across_people"]:
        methods[f"{result['method']}, new person"] = result["across_people"]
    rows = []
    for column in result["scores"]:
        for method, scores in methods.items():
            if column in scores:
                rows.append([column, method, *(_rounded(scores[column][key]) for key in _SCORES)])
    print_table(["column", "method", *_SCORES], rows)


def _print_paired_tests(tests: list[dict[str, Any]]) -> None:
    keys = ("f1_difference", "t", "p")
    rows = []
    for test in tests:
        pair = " - ".join(test["methods"])
        rows.append([test["column"], pair, *(_rounded(test[key]) for key in keys)])
    print_table(["column", "paired over people", *keys], rows)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")
