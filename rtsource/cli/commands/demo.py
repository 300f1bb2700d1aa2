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
        Option("--file", metavar="RECORDING", help="Play this, not the simulated participant."),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the link.")] = False,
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
                "wait_s",
            ),
            port=PORT,
        ),
    ],
) -> None:
    """Try everything on a simulated participant, or on a recording."""
    keep_on_loopback()
    with early_engine(warm_up=True) as engine:
        from rtsource.cli.session import hold_session
        from rtsource.demo import playing

        port = given.pop("port", None)
        with playing(SessionSpec.of(stream="demo", **given), file) as spec:
            hold_session(engine, spec, port, browser=not no_browser)
