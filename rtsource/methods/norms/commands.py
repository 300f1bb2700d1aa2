"""``assess`` and ``train norms``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.commands import Commands, Given
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, progress_bar

_EYES = Value(str, "open|closed")
_ASSESSING = KeywordsOf(
    "rtsource.methods.norms.api:assess",
    but=["out"],
    norms=Value(Path, "NORMS"),
    before=Value(Path, "RECORDING"),
    eyes=_EYES,
    age=Value(float, "YEARS"),
)
_TRAINING = KeywordsOf("rtsource.methods.norms.api:train_norms", but=["out"], eyes=_EYES)


def add_commands(commands: Commands) -> None:
    commands.add("assess", assess)
    commands.add("train norms", train)


def assess(
    recording: Annotated[
        Path,
        Argument(
            metavar="RECORDING",
            help="A recording of rest, or a session's folder.",
            show_default=False,
        ),
    ],
    given: Annotated[Given, _ASSESSING],
    out: Annotated[Path | None, Option("--out", metavar="PAGE", help="The page to write.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Describe a resting recording: spectra, maps, alpha peak, slope and asymmetry.

    With --norms it adds z-scores, and with --before the difference from an earlier recording. The
    preset 'assessment' records such a session. The page is a description, and no diagnosis.
    """
    from rtsource.methods.norms import api

    with progress_bar() as progress:
        summary = api.assess(recording, out=out, progress=progress, **given).summary()
    if as_json:
        print_result(summary | {"page": out}, as_json=True)
        return
    keys = ("answer", "simulated", "caveat", "notes")
    shown = {key: summary[key] for key in keys if summary[key]}
    if out:
        shown["page"] = out
    print_result(shown, as_json=False)


def train(
    recordings: Annotated[
        list[Path],
        Argument(
            metavar="RECORDING...|TABLE",
            help="A resting recording or session for each person, or one table of them.",
            show_default=False,
        ),
    ],
    out: Annotated[Path, Option("--out", metavar="NORMS", help="The file of norms to write.")],
    given: Annotated[Given, _TRAINING],
    as_json: options.AsJson = False,
) -> None:
    """Make a lab's own norms, from the resting EEG of eight people or more.

    A table has the columns eeg (a path relative to it) and subject, and optionally age (in years)
    and eyes (open or closed). All recordings must be of one cap and one amplifier.
    """
    from rtsource.methods.norms.api import train_norms
    from rtsource.methods.norms.file import describe_scores

    with progress_bar() as progress:
        model = train_norms(recordings, out=out, progress=progress, **given)
    manifest = model.file.manifest
    if as_json:
        states = {"eyes": manifest.details["people"], "channels": model.channels}
        result = {**manifest.details, **manifest.scores, **states, "caveat": model.caveat}
    else:
        result = {label.lower(): text for label, text in describe_scores(manifest).items()}
        if model.caveat:
            result["caveat"] = model.caveat
    print_result(result | {"model": out}, as_json=as_json)
