"""``replay``: the live pipeline over a recording or a session."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rtsource.cli import options
from rtsource.cli.printing import print_result, progress_bar

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    groups.root.command()(replay)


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
    config: options.ConfigName = None,
    amica: options.AmicaModel = None,
    efp: options.EfpModel = None,
    emotion: options.EmotionModel = None,
    head: options.HeadModel = None,
    channels: options.Channels = None,
    labels: options.Labels = None,
    unit: options.Unit = None,
    sfreq: options.Sfreq = None,
    montage: options.Montage = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the live pipeline over a recording or a session.

    A session is replayed with its own config, models and commands, but for any that are given.
    """
    from rtsource.core.errors import ConfigError
    from rtsource.core.header import Overrides
    from rtsource.io.recordings import read_recording
    from rtsource.io.session_reader import is_session, read_session
    from rtsource.live.study import unblind_session
    from rtsource.pipeline.plan import read_models
    from rtsource.pipeline.replay import (
        Verifier,
        check_verifiable,
        replay_recording,
        replay_session,
        session_config,
    )
    from rtsource.pipeline.replay_results import run_replay

    overrides = options.overrides(labels, unit, sfreq, montage)
    models = options.model_paths(amica, efp, emotion, head)
    session = read_session(path) if is_session(path) or (verify and path.is_dir()) else None
    changed = bool(config or models or channels or overrides != Overrides())
    if (verify or key) and (changed or not session):
        raise ConfigError(
            "--verify and --key replay a session as it ran. Give a session's folder, and no other "
            "config, model or channel option."
        )
    if verify and session:
        check_verifiable(session)
    blinding, unseal = unblind_session(session, key) if session and key else (None, None)
    if session and (session.blinded or not changed):
        prepared = replay_session(session, blinding)
    else:
        settings = options.config_from(config, channels)
        if session:
            models = session.model_paths | models
            if not config:
                settings = session_config(session).with_channels(options.split_names(channels))
        prepared = replay_recording(read_recording(path, overrides), settings, read_models(models))
    verifier = Verifier(session, unseal) if session and verify else None
    with progress_bar() as progress:
        summary = run_replay(prepared, csv, verifier, progress)
    if session:
        summary["warnings"] += [problem.text for problem in session.problems]
    print_result(summary, as_json=as_json)
