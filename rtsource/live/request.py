"""What it takes to start a session."""

from pathlib import Path

from pydantic import Field, PositiveFloat

from rtsource.core.header import Overrides
from rtsource.core.settings import Settings
from rtsource.pipeline.config import Config


class SessionRequest(Settings):
    """Everything that the engine is told at its start.

    Attributes
    ----------
    stream
        The EEG stream's name, or its ``uid`` or ``source_id`` where names repeat.
    models
        Model files by kind.
    out
        The folder in which the session gets a new folder of its own.
    name
        The prefix of the outlets' names.
    seconds
        How long to run; None runs until the protocol ends or the operator stops it.
    wait_s
        How long to look for the stream at the start.
    study
        The folder of the study that the session belongs to, which then supplies the config.
    preview
        Only show the signal and the problems: publish nothing and record nothing.
    """

    stream: str = Field(min_length=1)
    overrides: Overrides = Overrides()
    config: Config = Config()
    models: dict[str, Path] = {}
    out: Path = Path("rtsource-sessions")
    name: str = Field(default="rtsource", min_length=1, max_length=100)
    seconds: PositiveFloat | None = None
    participant: str = Field(default="", max_length=100)
    wait_s: PositiveFloat = 10.0
    study: Path | None = None
    preview: bool = False
