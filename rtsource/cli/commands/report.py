"""``rtsource report``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.printing import print_result, progress_bar


def report(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="PATH...",
            help="A session's folder, several sessions of one person, a study's folder, or a "
            "model file.",
        ),
    ],
    out: Annotated[Path, Option("--out", metavar="FILE", help="The HTML file to write.")],
    tables: Annotated[
        Path | None, Option(metavar="DIR", help="Also write the page's CSV tables here.")
    ] = None,
    participant: Annotated[
        str | None,
        Option(
            metavar="ID",
            help="If PATH is a folder of sessions, report on those of this participant.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Write one HTML page about a session, a person's sessions, a study or a model."""
    from rtsource.reporting import save_report

    with progress_bar() as progress:
        findings = save_report(
            paths, out, tables=tables, participant=participant, progress=progress
        )
    if not as_json:
        findings = {key: findings[key] for key in ("answer", "report", "tables") if key in findings}
    print_result(findings, as_json=as_json)
