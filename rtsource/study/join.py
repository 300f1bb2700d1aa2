"""Sessions that belong to a blinded study."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtsource.config.course_stages import as_written
from rtsource.config.load import load_config, stored_config
from rtsource.core.errors import ConfigError
from rtsource.engine.blinding import Blinding
from rtsource.engine.own_config import take_over
from rtsource.engine.sitting.limits import can_go_on
from rtsource.engine.spec import SessionSpec
from rtsource.store.reader import RecordedSession
from rtsource.store.sealing import StudyKey
from rtsource.study.shaping import public_config
from rtsource.study.study import Study
from rtsource.study.visit import Visit, next_visit, own_settings, reopen_visit

_PERSONAL: dict[str, Any] = {"name": True, "description": True, "bands": {"channels"}}


def join_study(spec: SessionSpec) -> tuple[SessionSpec, Visit]:
    """Return the options as their study rules them, and the blinding. Nothing is written yet."""
    assert spec.study is not None
    study = Study(spec.study)
    config = spec.load_config()
    if not spec.participant:
        raise ConfigError(
            "A study's session needs its participant. Give the id with `participant=`."
        )
    if config.model_dump(exclude=_PERSONAL) != load_config({}).model_dump(exclude=_PERSONAL):
        raise ConfigError(f"{study.record.name} has its own frozen config. Leave out `config=`.")
    if spec.carry:
        raise ConfigError("A study carries what its protocol says. Leave out `carry=`.")
    if spec.overrides_shaping:
        option = "`percentile=`" if spec.stage is None else "`stage=`"
        raise ConfigError(f"A study shapes everybody by its frozen rule. Leave out {option}.")
    if not (spec.afresh or spec.preview):
        _offer_to_go_on(study, spec.participant)
    visit = next_visit(study, spec.participant)
    participant = visit.facts["participant"]
    channels, models = own_settings(study, participant, config.bands.channels, spec.models)
    visit.carried = (channels, models)
    frozen: Any = stored_config(study.record.config, study.record.name)
    if visit.shaping:
        frozen = public_config(as_written(frozen), visit.shaping, blinded=visit.blinded)
    person = study.participant(participant)
    usable = [attempt for attempt in person.sessions if not attempt.excluded]
    if usable and "personal" in frozen.carry:
        latest = study.sessions.open(person, usable[-1])
        only_personal = frozen.model_copy(update={"carry": ("personal",)})
        carried = take_over(latest.folder, only_personal, participant)
        frozen = frozen.model_copy(update={"carried": carried})
    ruled = replace(
        spec,
        config=frozen,
        channels=channels,
        models=models,
        participant=participant,
        out=study.sessions.folder,
    )
    return ruled, visit


def _offer_to_go_on(study: Study, participant: str) -> None:
    """A new session would end the chance to complete the one that was cut off, so ask first."""
    unfinished = study.unfinished_session(participant)
    if unfinished and can_go_on(unfinished):
        raise ConfigError(
            f"The last session of {participant} was cut off, and can still go on where it was. "
            f"To go on with it, give `resume={unfinished}`. To give it up and start from the "
            "beginning, add `afresh=True`."
        )


def reopen_session(
    session: RecordedSession, key_path: Path | None
) -> tuple[Blinding | None, Callable[[bytes], bytes] | None]:
    """Return what replays a study's session, and what opens its rows. A key's use is logged."""
    if session.record.study is None and key_path:
        raise ConfigError(f"{session.folder.name} belongs to no study. Leave out `key=`.")
    if session.record.study is None or (session.blinded and not key_path):
        return None, None
    if key_path is None:
        return reopen_visit(session, None), None
    key = StudyKey.read(key_path)
    return reopen_visit(session, key), key.unseal
