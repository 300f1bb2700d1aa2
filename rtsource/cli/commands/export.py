"""``rtsource export``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rtsource
from rtsource.core.errors import ConfigError
from rtsource.interface.printing import print_result, progress_bar


def export(
    session: Annotated[Path, Argument(metavar="SESSION", help="A session's folder.")],
    out: Annotated[
        Path, Option("--out", metavar="PATH", help="The file to write, or a BIDS data set's root.")
    ],
    format: Annotated[
        str | None,
        Option(
            "--format",
            metavar="bids|edf|fif|xdf",
            help="The format. By default the extension of --out decides.",
        ),
    ] = None,
    markers: Annotated[
        list[str] | None,
        Option(
            "--markers",
            metavar="STREAM",
            help="Also include the markers of this stream from another computer. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write a session's raw EEG and events as BIDS, EDF, FIF or XDF."""
    from rtsource.store.exporting import export_session
    from rtsource.study.ledger.design import is_study

    with progress_bar() as progress:
        if not is_study(session):
            written = export_session(session, out, format, progress, markers or ())
        elif format == "bids" and not markers:
            written = rtsource.study_export(session, out=out, progress=progress)
        else:
            raise ConfigError(
                f"{session} is a study. Export all of it with 'rtsource study export', or give "
                "one of its sessions."
            )
    print_result({"written": written}, as_json=False)
