"""``train emotion``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, print_table, progress_bar

if TYPE_CHECKING:
    from rtsource.cli.app import Groups

Trials = Annotated[Path, Argument(metavar="TRIALS.tsv|DEAP_FOLDER", show_default=False)]
Method = Annotated[
    str | None,
    Option(metavar="NAME", help="The one to save: electrodes, loreta, msp or dsc. [default: msp]"),
]
Dsc = Annotated[bool, Option("--dsc", help="Compare sparse-coding regions too; much slower.")]
Subject = Annotated[str | None, Option(metavar="ID", help="Only the trials of this person.")]
Scale = Annotated[
    tuple[float, float],
    Option(metavar="LO HI", help="The ratings' scale; high is above its middle."),
]
Window = Annotated[
    float | None,
    Option(metavar="S", help="The window. [default: a trial, up to 10 s; for DEAP, 60 s]"),
]
Bands = Annotated[
    str | None, Option(metavar="A-B,...", help="Four bands in Hz. [default: 4-8,8-13,13-30,30-45]")
]
Radius = Annotated[float | None, Option(metavar="MM", help="A region's radius. [default: 20]")]
Keep = Annotated[
    float | None,
    Option(metavar="N", help="Features to keep: a number, or a share up to 1. [default: 0.9]"),
]
Permutations = Annotated[
    int | None, Option(metavar="N", help="Shuffles behind each p-value. [default: 199]")
]
KeepArtifacts = Annotated[
    bool, Option("--keep-artifacts", help="Cut out no artifact, and replace no bad channel.")
]
Simulated = Annotated[bool, Option("--simulated", help="The EEG is made up: mark the model so.")]

_SCORES = ("f1", "accuracy", "balanced_accuracy", "majority", "p")


def register(groups: "Groups") -> None:
    groups.train.command("emotion")(train)


def train(
    trials: Trials,
    out: options.ModelOut,
    method: Method = None,
    dsc: Dsc = False,
    subject: Subject = None,
    scale: Scale = (1, 9),
    window: Window = None,
    bands: Bands = None,
    radius: Radius = None,
    keep: Keep = None,
    permutations: Permutations = None,
    keep_artifacts: KeepArtifacts = False,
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
    """Fit a decoder of ratings or classes from source regions.

    TRIALS.tsv has the columns eeg (a path relative to it), onset and duration (seconds), and
    optionally subject and group. Every other column is a rating or a class.
    """
    from rtsource.core.files import check_writable
    from rtsource.core.settings import parse_settings
    from rtsource.emotion.settings import EmotionTraining
    from rtsource.train.emotion import summarise, train_emotion
    from rtsource.train.emotion_trials import TrialChoice, read_trials

    values = {
        "method": method,
        "dsc": dsc,
        "window_s": window,
        "bands_hz": bands and [band.split("-") for band in bands.split(",")],
        "radius_mm": radius,
        "keep": keep,
        "permutations": permutations,
        "keep_artifacts": keep_artifacts,
        "screening": options.screening_from(config),
        "simulated": simulated,
        "seed": seed,
    }
    given = {key: value for key, value in values.items() if value is not None}
    settings = parse_settings(EmotionTraining, given, "The command")
    wanted = {"scale": scale, "subject": subject, "start_s": start, "stop_s": stop}
    choice = parse_settings(TrialChoice, wanted, "The command")
    overrides = options.overrides(labels, unit, sfreq, montage)
    check_writable(out)
    with progress_bar() as progress:
        model = train_emotion(read_trials(trials, choice, overrides, progress), settings, progress)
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
        (column, method, *(round(own[column][key], 3) for key in _SCORES))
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
    shown = ("method", "window_s", "features", "provenance", "caveat", "model")
    print_result({"people": len(result["people"])} | {k: result[k] for k in shown}, as_json=False)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")
