"""Options that several commands share, so that they read and behave alike everywhere."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from rtsource.core.header import Overrides

Labels = Annotated[
    str | None,
    Option("--labels", metavar="A,B,...", help="Channel names, if absent or wrong in the source."),
]
Unit = Annotated[
    str | None,
    Option("--unit", metavar="UNIT", help="The EEG's unit (V, mV, uV, nV), if absent or wrong."),
]
Sfreq = Annotated[
    float | None, Option("--sfreq", metavar="HZ", help="The sampling rate, if absent or wrong.")
]
Montage = Annotated[
    str | None,
    Option("--montage", metavar="NAME_OR_FILE", help="Electrode positions. [default: 10-05]"),
]
Start = Annotated[
    float | None, Option("--start", metavar="S", help="Use each recording from this second on.")
]
Stop = Annotated[
    float | None, Option("--stop", metavar="S", help="Use each recording up to this second.")
]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="The seed of all random choices.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
ModelOut = Annotated[Path, Option("--out", metavar="MODEL", help="The model file to write.")]


def split_names(text: str | None) -> tuple[str, ...] | None:
    """Split a comma-separated option."""
    return None if text is None else tuple(name.strip() for name in text.split(","))


def overrides(
    labels: str | None, unit: str | None, sfreq: float | None, montage: str | None
) -> "Overrides":
    """Gather the four options that correct a source's header."""
    from rtsource.core.header import Overrides
    from rtsource.core.settings import parse_settings

    values = {"labels": split_names(labels), "unit": unit, "sfreq": sfreq, "montage": montage}
    return parse_settings(Overrides, values, "The command")
