"""``replay``: the live pipeline over a recording or a session."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtsource.cli.session_options import session_flags, take_models
from rtsource.interface import options
from rtsource.interface.commands import Given
from rtsource.interface.flags import HEADER
from rtsource.interface.printing import print_result, progress_bar

_OPTIONS = ("config", "models", "channels", "trust_code", *HEADER)


def replay(
    path: Annotated[Path, Argument(metavar="PATH", help="A recording, or a session's folder.")],
    csv: Annotated[
        Path | None,
        Option(
            "--csv",
            metavar="OUT",
            help="Write the feedback and the features to this file, one row for each update.",
        ),
    ] = None,
    verify: Annotated[
        bool,
        Option(
            "--verify",
            help="Check that the replay gives exactly what the session gave when it was live.",
        ),
    ] = False,
    key: Annotated[
        Path | None,
        Option(
            "--key",
            metavar="FILE",
            help="The study's key, for a session of a blinded study. Its use is logged.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            "--out",
            metavar="DIR",
            help="Save the replay as a new session within this folder, so that it can have a "
            "report.",
        ),
    ] = None,
    participant: Annotated[
        str | None,
        Option(metavar="ID", help="The participant's code, which is stored with that new session."),
    ] = None,
    *,
    given: Annotated[Given, session_flags(only=_OPTIONS)],
    as_json: options.AsJson = False,
) -> None:
    """Compute the feedback for a recording or a session, as if it were live.

    A session is replayed with its own protocol, models and operator's commands, unless you give
    others.
    """
    from rtsource.interface.arguments import Reader, take
    from rtsource.pipeline.plan import read_models
    from rtsource.replaying import ReplayRequest, replay_source

    request = ReplayRequest(
        source=path,
        config=given.get("config"),
        models=read_models(take_models(given)),
        channels=given.get("channels"),
        reader=take(Reader, given),
        trust_code=given.get("trust_code", False),
        csv=csv,
        verify=verify,
        key=key,
        out=out,
        participant=participant or "",
    )
    with progress_bar() as progress:
        results, _ = replay_source(request, progress)
    summary = results.summary
    if not as_json:  # a person wants to know how many there are, and a program when
        summary["stimuli"] = {name: len(moments) for name, moments in summary["stimuli"].items()}
    print_result(summary, as_json=as_json)
