"""``rtsource simulate``."""

import contextlib
import logging
import math
from pathlib import Path
from typing import Annotated

from typer import Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import split_names
from rtsource.interface.printing import print_result

_STREAM_NAME = "rtsource-simulated"
_FILE_S = 300.0

logger = logging.getLogger(__name__)


def simulate(
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help=f"The LSL stream's name. [default: {_STREAM_NAME}]"),
    ] = None,
    out: Annotated[
        Path | None,
        Option("--out", metavar="FILE", help="Write a .fif or .edf, and its BOLD, instead."),
    ] = None,
    seconds: Annotated[
        float | None,
        Option("--seconds", metavar="N", help=f"[default: endless; {_FILE_S:g} for a file]"),
    ] = None,
    labels: Annotated[
        str | None,
        Option("--labels", metavar="A,B,...", help="The cap's 10-05 names. [default: 64 of them]"),
    ] = None,
    sfreq: Annotated[float, Option("--sfreq", metavar="HZ", help="The sampling rate.")] = 500.0,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a participant with known truth, live or to a file."""
    from rtsource.core.settings import parse_settings
    from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings

    if name is not None and out is not None:
        raise ConfigError("Give --name for a live stream or --out for a file, not both.")
    if name is not None and not name.strip():
        raise ConfigError("--name is empty. Give the stream a name, or leave the option out.")
    if seconds is not None and not 0 < seconds < math.inf:
        raise ConfigError(f"--seconds must be a positive number, not {seconds:g}.")
    values = {"channels": split_names(labels) or CAP_64, "sfreq": sfreq, "seed": seed}
    settings = parse_settings(ParticipantSettings, values, "The command")
    result = {"simulated": True, "n_channels": len(settings.channels), "sfreq": sfreq}
    if out is not None:
        from rtsource.simulate.files import write_run
        from rtsource.simulate.run import TR_S

        files = write_run(settings, seconds or _FILE_S, out)
        print_result({**result, **vars(files), "tr_s": TR_S}, as_json=as_json)
        return

    from rtsource.simulate.stream import SimulatedStream

    name = _STREAM_NAME if name is None else name
    stream = SimulatedStream(Participant(settings), name)
    print_result({**result, "stream": name}, as_json=as_json)
    logger.info("Sending a simulated participant. Ctrl-C ends it.")
    with contextlib.suppress(KeyboardInterrupt):
        stream.play(seconds)
