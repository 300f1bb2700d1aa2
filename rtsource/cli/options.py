"""Options that several commands share, so that they read and behave alike everywhere."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from rtsource.core.header import Overrides
    from rtsource.pipeline.config import Config
    from rtsource.quality.settings import Screening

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
ConfigName = Annotated[
    str | None,
    Option("--config", metavar="FILE_OR_PRESET", help="The protocol. [default: monitor]"),
]
GateConfig = Annotated[
    str | None,
    Option("--config", metavar="FILE_OR_PRESET", help="A config whose [gate] and [quality] apply."),
]
AmicaModel = Annotated[Path | None, Option("--amica", metavar="MODEL", help="Track brain states.")]
EfpModel = Annotated[Path | None, Option("--efp", metavar="MODEL", help="Predict a region's BOLD.")]
EmotionModel = Annotated[
    Path | None, Option("--emotion", metavar="MODEL", help="Decode classes, such as emotions.")
]
HeadModel = Annotated[
    Path | None, Option("--head", metavar="MODEL", help="Estimate sources in this head.")
]
Channels = Annotated[
    str | None, Option("--channels", metavar="A,B,...", help="The theta/alpha electrodes.")
]
Stream = Annotated[
    str, Option("--stream", metavar="NAME", help="The EEG stream's name, source_id or uid.")
]
Wait = Annotated[float, Option("--wait", metavar="S", help="How long to look for the stream.")]
Port = Annotated[
    int | None,
    Option("--port", min=0, max=65535, metavar="N", help="The dashboard's port; 0 for any free."),
]
SessionsOut = Annotated[
    Path, Option("--out", metavar="DIR", help="Where each session gets a folder.")
]
Prefix = Annotated[str, Option("--name", metavar="PREFIX", help="The start of the outlets' names.")]
Seconds = Annotated[float | None, Option("--seconds", metavar="N", help="End after this long.")]

Participant = Annotated[
    str, Option("--participant", metavar="ID", help="A code that is stored with the session.")
]
Study = Annotated[
    Path | None,
    Option("--study", metavar="DIR", help="Run the participant's next session of this study."),
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on this Dask scheduler's workers."),
]

DEFAULT_OUT = Path("rtsource-sessions")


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


def config_from(name: str | None, channels: str | None) -> "Config":
    """Load ``--config``, with ``--channels`` applied."""
    from rtsource.pipeline.config import DEFAULT_PRESET, load_config

    return load_config(name or DEFAULT_PRESET).with_channels(split_names(channels))


def screening_from(name: str | None) -> "Screening":
    """Load what trainers and analyses take from ``--config``."""
    return config_from(name, None).screening


def model_paths(
    amica: Path | None, efp: Path | None, emotion: Path | None, head: Path | None = None
) -> dict[str, Path]:
    """Gather the models that were given, by kind."""
    given = {"amica": amica, "efp": efp, "emotion": emotion, "head": head}
    return {kind: path for kind, path in given.items() if path is not None}
