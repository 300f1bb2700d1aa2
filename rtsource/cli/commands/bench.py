"""``rtsource bench``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli.session_options import session_flags
from rtsource.interface import options
from rtsource.interface.commands import Given
from rtsource.interface.flags import HEADER, spell_flags
from rtsource.interface.keyword_flags import KeywordsOf, Value
from rtsource.interface.printing import print_result, print_table, printable, progress_bar
from rtsource.methods.registry import model_kinds

if TYPE_CHECKING:
    from rtsource.trying.api import BenchResult

_OF_A_SESSION = ("models", "channels", "trust_code", *HEADER)
_OWN = KeywordsOf(
    "rtsource.trying.api:bench",
    but=("recordings", "config", "out", *_OF_A_SESSION, *model_kinds()),
    control=Value(str, "FEATURE"),
    effect=Value(float, "RATIO"),
    non_learners=Value(float, "SHARE"),
)


def bench(
    recordings: Annotated[
        list[Path] | None,
        Argument(
            metavar="[RECORDING]...",
            help="One recording for each person. With none, public recordings are fetched.",
        ),
    ] = None,
    config: Annotated[
        list[str] | None,
        Option(
            "--config",
            metavar="FILE_OR_PRESET",
            help="The protocol to try. Give several to see them side by side.",
        ),
    ] = None,
    out: Annotated[Path, Option("--out", metavar="FILE", help="The HTML page to write.")] = Path(
        "bench.html"
    ),
    *,
    own: Annotated[Given, _OWN],
    given: Annotated[Given, session_flags(only=_OF_A_SESSION)],
    as_json: options.AsJson = False,
) -> None:
    """Try a protocol on recordings, before anybody sits in the chair.

    One page tells how steady and how late the feedback is, how large a change must be to show, and
    which tricks pay. With --participants and --effect, it gives the power of a study too.
    """
    from rtsource.trying import api

    with progress_bar() as progress:
        result = api.bench(
            recordings or None, config or [None], out=out, progress=progress, **own, **given
        )
    if as_json:
        print_result({**result.summary(), "page": out}, as_json=True)
    else:
        _print_for_a_person(result)
        print(f"\nThe page: {printable(str(out))}")


def _print_for_a_person(result: "BenchResult") -> None:
    from rtsource.trying.advice import weaknesses
    from rtsource.trying.page import headline, table_rows

    names = [answers.name for answers in result.protocols]
    print_table(["Median (worst person)", *names], table_rows(result.protocols))
    for answers in result.protocols:
        lines = [headline(answers)]
        lines += [f"  - {each.finding} {each.advice}" for each in weaknesses(answers)]
        lines += [f"  Warning: {text}" for text in answers.cautions()]
        print()
        for line in lines:
            print(printable(spell_flags(line)))
