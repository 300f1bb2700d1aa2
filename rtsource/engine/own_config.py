"""What each session adds to its protocol: the seeds that it draws, and what it takes over."""

from pathlib import Path

from rtsource.config.display_choice import with_display
from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Carried, Config
from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.event_catalogue import LastThresholds, PersonalValueSet, events_of
from rtsource.engine.spec import SessionSpec
from rtsource.features.settings import PersonalValue
from rtsource.protocol.formula import Formula
from rtsource.protocol.timeline import with_seeds
from rtsource.store.format import person_key
from rtsource.store.reader import RecordedSession, read_session

MEDIA_FOLDER = "media"
MEDIA_TYPES = {
    **{f".{kind}": f"video/{kind}" for kind in ("mp4", "webm")},
    **{f".{kind}": f"audio/{kind}" for kind in ("ogg", "wav", "flac")},
    **{".mp3": "audio/mpeg", ".m4a": "audio/mp4"},
}


def own_config(spec: SessionSpec) -> Config:
    """Return the config that this session runs and records."""
    config = _with_chosen_display(spec.load_config(), spec).trusting(spec.trust_code)
    carried = take_over(spec.carry, config, spec.participant) if spec.carry else config.carried
    return config.model_copy(update={"blocks": with_seeds(config.blocks), "carried": carried})


def _with_chosen_display(config: Config, spec: SessionSpec) -> Config:
    chosen = with_display(config, form=spec.display, media=spec.media)
    form = config.feedback.display
    if spec.study and chosen.feedback.display != form:
        option = "`display=`" if spec.display else "`media=`"
        raise ConfigError(f"The study has frozen its display's form, {form!r}. Leave out {option}.")
    return chosen


def take_over(folder: Path, config: Config, participant: str) -> Carried:
    """Return what this protocol takes from the participant's earlier session.

    That is their personal values. A threshold is taken only if the protocol's ``carry`` asks for
    it: the cap sits differently each day, so last time's number may be out of reach today.
    """
    session = read_session(folder)
    owner = session.record.participant
    if person_key(owner) != person_key(participant):
        raise ConfigError(
            f"{folder.name} is a session of {owner or 'no named participant'}, and this one of "
            f"{participant or 'none'}. Choose this person's own session, or correct `participant=`."
        )
    wanted = []
    personal: dict[str, PersonalValue] = {}
    thresholds: dict[str, float] = {}
    if config.personal and (not config.carry or "personal" in config.carry):
        wanted.append("personal values")
        personal = _personal_values(session, config)
    if "thresholds" in config.carry:
        wanted.append("thresholds")
        thresholds = _last_thresholds(session, config)
    if wanted and not (personal or thresholds or session.record.study):
        raise DataError(
            f"{folder.name} has no {' or '.join(wanted)} for this protocol to take over. "
            "Choose a session of it that ran to its end, or leave out `carry=`."
        )
    return Carried(session=folder.name, personal=personal, thresholds=thresholds)


def _personal_values(session: RecordedSession, config: Config) -> dict[str, PersonalValue]:
    earlier = recorded_config(session.record.config).personal
    values = {}
    for event in events_of(PersonalValueSet, session.events):
        if event.name not in config.personal:
            continue
        if earlier[event.name].fit != config.personal[event.name].fit:
            raise ConfigError(
                f"{event.name} was another kind of fit in {session.folder.name}. Rename it."
            )
        values[event.name] = event.value
    return values


def _last_thresholds(session: RecordedSession, config: Config) -> dict[str, float]:
    """Return the thresholds with which a session ended, of the features that are trained now."""
    ends = events_of(LastThresholds, session.events)
    if not ends:
        return {}
    thresholds = dict(ends[-1].by_condition)
    if config.feedback.plugin:
        return thresholds
    settings = [block.feedback_under(config.feedback) for block in config.scored_blocks()]
    trained = tuple(f"{Formula(each.feature).label} {each.direction}" for each in settings)
    return {name: value for name, value in thresholds.items() if name.startswith(trained)}


def media_file(out: Path, name: str) -> Path:
    """Return the video or music of this name. It is looked up in a listing, never made a path."""
    folder = out / MEDIA_FOLDER
    files = {p.name: p for p in sorted(folder.glob("*")) if p.suffix.casefold() in MEDIA_TYPES}
    if name not in files:
        cure = suggest(name, files) or f" Put it there, as {list_some(MEDIA_TYPES)}."
        raise ConfigError(f"feedback.media: there is no video or music {name!r} in {folder}.{cure}")
    return files[name]
