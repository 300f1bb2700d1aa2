"""Sessions that belong to a blinded study."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsource.core.errors import ConfigError
from rtsource.io.store.reader import RecordedSession
from rtsource.methods.config import load_config, stored_config
from rtsource.session.blinding import Blinding
from rtsource.session.spec import SessionSpec
from rtsource.study.keys import StudyKey
from rtsource.study.study import SESSIONS_FOLDER, Study
from rtsource.study.visit import Visit, next_visit, own_settings, reopen_visit

_PERSONAL: dict[str, Any] = {"name": True, "description": True, "bands": {"channels"}}


def join_study(spec: SessionSpec) -> tuple[SessionSpec, Visit]:
    """Return the options as their study rules them, and the blinding. Nothing is written yet."""
    assert spec.study is not None
    study, config = Study(spec.study), spec.load_config()
    if not spec.participant:
        raise ConfigError(
            "A study's session needs its participant. Give the id with `participant=`."
        )
    if config.model_dump(exclude=_PERSONAL) != load_config({}).model_dump(exclude=_PERSONAL):
        raise ConfigError(f"{study.record.name} has its own frozen config. Leave out `config=`.")
    visit = next_visit(study, spec.participant)
    participant = visit.facts["participant"]
    visit.carried = channels, models = own_settings(
        study, participant, config.bands.channels, spec.models
    )
    frozen: Any = stored_config(study.record.config, study.record.name)
    ruled = replace(
        spec,
        config=frozen,
        channels=channels,
        models=models,
        participant=participant,
        out=study.folder / SESSIONS_FOLDER,
    )
    return ruled, visit


def unblind_session(
    session: RecordedSession, key_path: Path
) -> tuple[Blinding, Callable[[bytes], bytes]]:
    """Return what replays a blinded session, and what opens its rows. The study logs this."""
    if not session.blinded:
        raise ConfigError(f"{session.folder.name} belongs to no study. Leave out `key=`.")
    key = StudyKey.read(key_path)
    return reopen_visit(session, key), key.unseal
