"""``rtsource simulate``."""

import contextlib
import logging
import math
from pathlib import Path
from typing import Annotated

from typer import Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.commands import Given, split_names
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result

_STREAM_NAME = "rtsource-simulated"
_FILE_S = 300.0
_PARTICIPANT = KeywordsOf(
    "rtsource.api:simulate_raw",
    but=["channels"],
    sfreq=Value(float, "HZ"),
    states=Value(tuple, "A,B,..."),
)

logger = logging.getLogger(__name__)


def simulate(
    name: Annotated[
        str | None,
        Option(
            "--name", metavar="NAME", help=f"The stream's name. By default it is {_STREAM_NAME}."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write a .fif or .edf file, with a simulated BOLD signal beside it, in place "
            "of a stream.",
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="N",
            help=f"The length. By default a stream is endless, and a file has {_FILE_S:g} s.",
        ),
    ] = None,
    labels: Annotated[
        str | None,
        Option(
            metavar="A,B,...",
            help="The 10-05 names of the electrodes to simulate. By default it is a cap of 64.",
        ),
    ] = None,
    *,
    given: Annotated[Given, _PARTICIPANT],
    as_json: options.AsJson = False,
) -> None:
    """Simulate a participant's EEG, as a live LSL stream or as a file."""
    from rtsource.interface.arguments import checked
    from rtsource.simulate.participant import Participant, ParticipantSettings

    if name is not None and out is not None:
        raise ConfigError("Give --name for a live stream or --out for a file, not both.")
    if name is not None and not name.strip():
        raise ConfigError("--name is empty. Give the stream a name, or leave the option out.")
    if seconds is not None and not 0 < seconds < math.inf:
        raise ConfigError(f"--seconds must be a positive number, not {seconds:g}.")
    settings = checked(ParticipantSettings, {"channels": split_names(labels), **given})
    result = {"simulated": True, "n_channels": len(settings.channels), "sfreq": settings.sfreq}
    if out is not None:
        from rtsource.simulate.files import write_run
        from rtsource.simulate.run import TR_S

        files = write_run(settings, seconds or _FILE_S, out)
        print_result({**result, **vars(files), "tr_s": TR_S}, as_json=as_json)
        return

    from rtsource.simulate.stream import SimulatedStream

    name = name or _STREAM_NAME
    stream = SimulatedStream(Participant(settings), name)
    print_result({**result, "stream": name}, as_json=as_json)
    logger.info("Sending a simulated participant. Ctrl-C ends it.")
    with contextlib.suppress(KeyboardInterrupt):
        stream.play(seconds)
