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
        Path | None, Option("--csv", metavar="OUT", help="Write one row for each update.")
    ] = None,
    verify: Annotated[
        bool, Option("--verify", help="Compare with what the session published, bit for bit.")
    ] = False,
    key: Annotated[
        Path | None,
        Option("--key", metavar="FILE", help="A blinded study's key. Its use is logged."),
    ] = None,
    *,
    given: Annotated[Given, session_flags(only=_OPTIONS)],
    as_json: options.AsJson = False,
) -> None:
    """Run the live pipeline over a recording or a session.

    A session is replayed with its own config, models and commands, but for any that are given.
    """
    from rtsource.config.load import load_config
    from rtsource.core.errors import ConfigError
    from rtsource.engine.record.replay import (
        Verifier,
        check_verifiable,
        replay_session,
        session_config,
    )
    from rtsource.engine.record.replay_results import run_replay
    from rtsource.interface.arguments import Reader, take
    from rtsource.pipeline.plan import read_models
    from rtsource.pipeline.replay import replay_recording
    from rtsource.store.reader import is_session, read_session
    from rtsource.study.join import reopen_session

    trust_code = given.pop("trust_code", False)
    changed = bool(given)
    paths = take_models(given)
    reader = take(Reader, given)
    session = read_session(path) if is_session(path) or (verify and path.is_dir()) else None
    if (verify or key) and (changed or not session):
        raise ConfigError(
            "--verify and --key replay a session as it ran. Give a session's folder, and no other "
            "config, model or channel option."
        )
    if verify and session:
        check_verifiable(session)
    blinding, unseal = reopen_session(session, key) if session else (None, None)
    if session and (session.blinded or not changed):
        prepared = replay_session(session, blinding, trust_code=trust_code)
    else:
        is_own = session and "config" not in given
        config = session_config(session) if session and is_own else load_config(given.get("config"))
        models = read_models((session.model_paths if session else {}) | paths)
        config = config.with_channels(given.get("channels")).trusting(trust_code)
        prepared = replay_recording(reader.one(path), config, models)
    verifier = Verifier(session, unseal) if session and verify else None
    with progress_bar() as progress:
        summary = run_replay(prepared, csv, verifier, progress)
    if session:
        summary["warnings"] += [problem.text for problem in session.problems]
    print_result(summary, as_json=as_json)
