"""What each session adds to its protocol: the seeds that it draws, and what it takes over."""

from pathlib import Path

from rtsource.config.schema import Carried, Config
from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.event_catalogue import LastThresholds, PersonalValueSet, events_of
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.timeline import with_seeds
from rtsource.store.reader import read_session

MEDIA_FOLDER = "media"
MEDIA_TYPES = {
    **{f".{kind}": f"video/{kind}" for kind in ("mp4", "webm")},
    **{f".{kind}": f"audio/{kind}" for kind in ("ogg", "wav", "flac")},
    **{".mp3": "audio/mpeg", ".m4a": "audio/mp4"},
}


def own_config(spec: SessionSpec) -> Config:
    """Return the config that this session runs and records."""
    config = spec.load_config().trusting(spec.trust_code)
    carried = take_over(spec.carry, config, spec.participant) if spec.carry else config.carried
    return config.model_copy(update={"blocks": with_seeds(config.blocks), "carried": carried})


def take_over(folder: Path, config: Config, participant: str) -> Carried:
    """Return the personal values and thresholds of this participant's earlier session."""
    session = read_session(folder)
    if (owner := session.record.participant).casefold() != participant.casefold():
        raise ConfigError(
            f"{folder.name} is a session of {owner or 'no named participant'}, and this one of "
            f"{participant or 'none'}. Choose this person's own session, or correct `participant=`."
        )
    events = session.events
    stored = session.record.config.get("personal", {})
    values = {event.name: event.value for event in events_of(PersonalValueSet, events)}
    wanted = config.carry or ("personal", "thresholds")
    personal = {
        name: values[name] for name in config.personal if name in values and "personal" in wanted
    }
    for name in personal:
        if stored[name]["fit"] != config.personal[name].fit:
            raise ConfigError(f"{name} was another kind of fit in {folder.name}. Rename it.")
    last = next((event.by_condition for event in events_of(LastThresholds, events)), {})
    thresholds = dict(last) if "thresholds" in wanted else {}
    if not (personal or thresholds or session.record.study):
        raise DataError(
            f"{folder.name} has no {' or '.join(wanted)} values for this protocol to take over. "
            "Choose a session of it that ran to its end, or leave out `carry=`."
        )
    return Carried(session=folder.name, personal=personal, thresholds=thresholds)


def media_file(out: Path, name: str) -> Path:
    """Return the video or music of this name. It is looked up in a listing, never made a path."""
    folder = out / MEDIA_FOLDER
    files = {p.name: p for p in sorted(folder.glob("*")) if p.suffix.casefold() in MEDIA_TYPES}
    if name not in files:
        cure = suggest(name, files) or f" Put it there, as {list_some(MEDIA_TYPES)}."
        raise ConfigError(f"feedback.media: there is no video or music {name!r} in {folder}.{cure}")
    return files[name]
