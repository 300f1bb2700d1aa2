"""``demo``: the whole service, with no hardware and no download."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rtsource.cli.session_options import PORT, session_flags
from rtsource.engine.spec import SessionSpec
from rtsource.interface.commands import Given
from rtsource.lsl.library import keep_on_loopback
from rtsource.session.process import early_engine


def demo(
    file: Annotated[
        Path | None,
        Option(
            "--file",
            metavar="RECORDING",
            help="Play this recording, in place of the simulated participant.",
        ),
    ] = None,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Print the dashboard's link without opening a browser.")
    ] = False,
    *,
    given: Annotated[
        Given,
        session_flags(
            but=(
                "stream",
                "afresh",
                "device",
                "address",
                "device_settings",
                "resume",
                "study",
                "next_visit",
                "wait_s",
            ),
            port=PORT,
        ),
    ],
) -> None:
    """Try a live session with no hardware.

    It starts a simulated participant, runs a session on their EEG, and opens the dashboard in your
    browser. Ctrl-C ends it.
    """
    keep_on_loopback()
    # A recording needs its models trained first, and meanwhile the engine can load its kernels.
    with early_engine(warm_up=file is not None, subscribe_early=True) as engine:
        from rtsource.cli.session import hold_session
        from rtsource.demo import playing

        port = given.pop("port", None)
        with playing(SessionSpec.of(stream="demo", **given), file) as spec:
            hold_session(engine, spec, port, browser=not no_browser)
