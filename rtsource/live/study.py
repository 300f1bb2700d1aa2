"""Sessions that belong to a blinded study."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtsource.core.errors import ConfigError
from rtsource.io.session_reader import Session
from rtsource.live.request import SessionRequest
from rtsource.pipeline.blinding import Blinding
from rtsource.pipeline.config import Config, parse_config
from rtsource.study.keys import StudyKey
from rtsource.study.study import SESSIONS_FOLDER, Study
from rtsource.study.visit import carry_settings, next_visit, own_settings, reopen_visit

_PERSONAL: dict[str, Any] = {"name": True, "description": True, "bands": {"channels"}}


def join_study(request: SessionRequest) -> tuple[SessionRequest, Blinding, Callable[[Path], None]]:
    """Return the request as its study rules it, its blinding, and what to call at its end.

    Nothing is written until that call, which takes the session's folder.
    """
    assert request.study is not None
    study = Study(request.study)
    if not request.participant:
        raise ConfigError(
            "A study's session needs its participant. Give the id with --participant."
        )
    given_channels = request.config.bands.channels
    if request.config.model_dump(exclude=_PERSONAL) != Config().model_dump(exclude=_PERSONAL):
        raise ConfigError(f"{study.record.name} has its own frozen config. Leave out --config.")
    visit = next_visit(study, request.participant)
    participant = visit.facts["participant"]
    channels, models = own_settings(study, participant, given_channels, request.models)
    config = parse_config(study.record.config, f"The config of {study.record.name}")
    ruled = {
        "config": config.with_channels(channels),
        "models": models,
        "participant": participant,
        "out": study.folder / SESSIONS_FOLDER,
    }

    def finish(folder: Path) -> None:
        visit.finish(folder)
        carry_settings(study, participant, channels, models)

    return request.model_copy(update=ruled), visit, finish


def unblind_session(session: Session, key_path: Path) -> tuple[Blinding, Callable[[bytes], bytes]]:
    """Return what replays a blinded session, and what opens its rows. The study logs this."""
    if not session.blinded:
        raise ConfigError(f"{session.folder.name} belongs to no study. Leave out --key.")
    key = StudyKey.read(key_path)
    return reopen_visit(session, key), key.unseal
