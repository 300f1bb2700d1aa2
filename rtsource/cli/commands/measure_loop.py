"""``measure-loop``: the delay from the scalp to the screen and the speakers."""

import sys
from typing import Annotated

from typer import Option

from rtsource.cli.session_options import PORT, session_flags
from rtsource.interface import options
from rtsource.interface.commands import Given
from rtsource.interface.printing import print_result, print_table, progress_bar

_OPTIONS = ("stream", "device", "address", "device_settings", "wait_s", "labels", "unit", "sfreq")


def measure_loop(
    photodiode: Annotated[
        str | None,
        Option(metavar="CHANNEL", help="The channel of a light sensor on the display's middle."),
    ] = None,
    microphone: Annotated[
        str | None,
        Option(metavar="CHANNEL", help="The channel of a microphone at the speaker."),
    ] = None,
    trials: Annotated[
        int, Option(metavar="N", help="How often each delay is measured, from 5 to 200.")
    ] = 20,
    *,
    given: Annotated[Given, session_flags(only=_OPTIONS, port=PORT)],
    as_json: options.AsJson = False,
) -> None:
    """Measure the delay from the scalp to the screen and the speakers.

    The display flashes and clicks about once a second, and a sensor on a spare input of the
    amplifier records that. Keep away anybody who is sensitive to light. Later sessions with this
    amplifier keep the result, their reports state it, and their stimuli allow for it.
    """
    from rtsource import measuring

    with progress_bar() as progress:
        loop = measuring.measure_loop(
            photodiode=photodiode,
            microphone=microphone,
            trials=trials,
            open_display=_print_link,
            progress=progress,
            **given,
        )
    if as_json:
        print_result(loop.model_dump(), as_json=True)
        return
    rows = []
    for sense, found in (("click", loop.click), ("flash", loop.flash)):
        if found:
            times_s = (found.delay_s, found.jitter_s, found.offset_s, found.offset_jitter_s)
            rows.append([sense, *(f"{1000 * each:.1f}" for each in times_s), found.n_trials])
    print_table(["", "delay ms", "jitter ms", "offset ms", "jitter ms", "trials"], rows)
    print(loop.describe())
    print(
        "Later sessions with this amplifier keep these figures, and stimuli allow for the offset."
    )


def _print_link(link: str) -> None:
    print(f"Open the display, and turn on its sound: {link}", file=sys.stderr, flush=True)
