"""``streams`` and ``play``: what is on the network, and putting a recording there."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.printing import print_result, print_table


def streams(
    wait: Annotated[
        float,
        Option(
            metavar="S", min=0.1, max=60, help="How many seconds to wait for streams to answer."
        ),
    ] = 1.5,
    as_json: options.AsJson = False,
) -> None:
    """List the LSL streams that this computer can see."""
    from rtsource.lsl.discovery import list_streams

    found = list_streams(wait)
    if as_json:
        print_result({"streams": found}, as_json=True)
    elif found:
        print_table(
            ["name", "type", "channels", "Hz", "format", "host", "source_id"],
            (
                [s.name, s.type, s.n_channels, s.sfreq, s.sample_format, s.host, s.source_id]
                for s in found
            ),
        )
    else:
        print("No LSL stream is in reach. Start the amplifier's connector, or 'rtsource simulate'.")


def play(
    recordings: Annotated[
        list[Path], Argument(metavar="RECORDING...", help="The recordings to send, in this order.")
    ],
    name: Annotated[
        str | None,
        Option(
            "--name",
            metavar="NAME",
            help="The stream's name. By default it is that of the first file.",
        ),
    ] = None,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    *,
    reading: options.Reading,
) -> None:
    """Send recordings, one after another, as a live LSL stream."""
    import logging
    from contextlib import suppress

    from rtsource.interface.arguments import Reader, take
    from rtsource.lsl.playback import RecordingStream

    opened = take(Reader, reading).all(recordings)
    name = name or recordings[0].stem
    stream = RecordingStream(opened, name)
    seconds = sum(recording.duration_s for recording in opened)
    logging.getLogger(__name__).info("Playing %.0f s as stream %r. Ctrl-C stops.", seconds, name)
    with suppress(KeyboardInterrupt):
        stream.play(loop=loop)
