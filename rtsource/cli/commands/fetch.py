"""``rtsource fetch``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.interface import options
from rtsource.interface.printing import print_result, progress_bar

_SETS = (
    "Which sets to download: tutorials (8 MB), motor (140 MB), arithmetic (40 MB) "
    "or planted. By default, all of them."
)


def fetch(
    sets: Annotated[list[str] | None, Argument(metavar="[SET]...", help=_SETS)] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also copy the recordings into this folder.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Download public EEG recordings from PhysioNet into the cache.

    The set 'planted' adds a simulated BOLD signal to one person's runs.
    """
    from rtsource.datasets import fetch as source

    with progress_bar() as progress:
        paths = source.fetch(sets or list(source.SETS), out, progress)
    credits = [source.CREDITS[name] for name in dict.fromkeys(path.parent.name for path in paths)]
    result = {"folder": out or source.data_cache(), "recordings": len(paths)}
    print_result(result | {"credit": credits, "terms": source.TERMS}, as_json=as_json)
