"""``rtsource report``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.core.errors import ConfigError
from rtsource.interface import options
from rtsource.interface.printing import print_result, progress_bar


def report(
    paths: Annotated[
        list[Path],
        Argument(metavar="PATH...", help="A session, a study, a model, or a person's sessions."),
    ],
    out: Annotated[Path, Option("--out", metavar="FILE", help="The HTML file to write.")],
    tables: Annotated[
        Path | None, Option(metavar="DIR", help="Also write the page's CSV tables here.")
    ] = None,
    participant: Annotated[
        str | None, Option(metavar="ID", help="Whose sessions to take from a folder of them.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Write one HTML page about a session, a person's sessions, a study or a model."""
    from rtsource.core.files import check_writable
    from rtsource.reporting import report_of

    if out.exists() and out.suffix.lower() not in (".html", ".htm") and not out.is_dir():
        raise ConfigError(f"{out} exists and is not a web page. Give a name that ends in .html.")
    check_writable(out)
    with progress_bar() as progress:
        page = report_of(*paths, participant=participant, progress=progress)
    page.save(out)
    written = {"report": out, **({"tables": page.save_files(tables)} if tables else {})}
    print_result({**written, **page.results} if as_json else written, as_json=as_json)
