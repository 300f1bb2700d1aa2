"""A person's next visit: what it takes over from their earlier ones, and how it is shaped."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

from rtsource.config.course_stages import as_written, in_stage
from rtsource.config.files import DEFAULT_PRESET
from rtsource.config.load import stored_config
from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, suggest
from rtsource.course.roster import filed_sessions, sessions_of
from rtsource.course.shaping import NO_OVERRIDE, Override, decide, shaped_config
from rtsource.course.summary import Summary, summarise
from rtsource.engine.spec import SessionSpec
from rtsource.results.counting import reasons_to_leave_out
from rtsource.store.claim import is_being_written
from rtsource.store.format import MODELS_FOLDER
from rtsource.store.reader import read_record, read_session

_NO_CODE = "This session has no participant's code, so it follows no earlier visit."


class CountedVisit(NamedTuple):
    """A session that counts as one of a person's visits."""

    folder: Path
    summary: Summary


def counted_visits(out: Path, participant: str) -> list[CountedVisit]:
    """Return a person's visits in order. They are those that the person's report counts."""
    ended = {
        session.folder: session.id
        for session in sessions_of(out, participant)
        if not is_being_written(session.folder)
    }
    summary_of = cache(summarise)
    left_out = reasons_to_leave_out(ended, summary_of)
    return [CountedVisit(folder, summary_of(folder)) for folder in ended if folder not in left_out]


def join_course(spec: SessionSpec) -> SessionSpec:
    """Return a session's options with all that follows from the person's earlier visits."""
    visits = counted_visits(spec.out, spec.participant)
    if spec.next_visit:
        spec = _with_everything_carried(spec, visits)
    override = Override(stage=spec.stage, percentile=spec.percentile, reason=spec.override_reason)
    config = shape(spec.load_config(), visits, override)
    if config.shaped and not spec.participant.strip():
        shaped = config.shaped.model_copy(update={"reason": f"{_NO_CODE} {config.shaped.reason}"})
        config = config.model_copy(update={"shaped": shaped})
    return replace(spec, config=cast(Any, config))


def shape(
    config: Config, visits: Sequence[CountedVisit], override: Override = NO_OVERRIDE
) -> Config:
    """Return a protocol as it is after these visits. Only those of the same name shape it."""
    if config.shaping is None:
        if override.stage is not None or override.percentile is not None:
            option = "`percentile=`" if override.stage is None else "`stage=`"
            raise ConfigError(
                f"The protocol {config.name} has no [shaping] to override. Leave out {option}."
            )
        return config
    written = as_written(config)
    past = [
        visit.summary.shaping
        for visit in visits
        if visit.summary.shaping and visit.summary.protocol_name == config.name
    ]
    return shaped_config(written, decide(written, past, override))


def visit_to_follow(visits: Sequence[CountedVisit]) -> CountedVisit | None:
    """Return the last visit. A look at the signal in between does not take its place."""
    trainings = [visit for visit in visits if visit.summary.protocol_name != DEFAULT_PRESET]
    return next(reversed(trainings or visits), None)


def _with_everything_carried(spec: SessionSpec, visits: Sequence[CountedVisit]) -> SessionSpec:
    """Fill in, from the last visit, each option that was not given."""
    last = visit_to_follow(visits)
    if last is None:
        codes = {session.participant for session in filed_sessions(spec.out)}
        raise ConfigError(
            f"{spec.out} has no visit of {spec.participant} that counts."
            f"{suggest(spec.participant, codes - {spec.participant})} For a first visit, leave out "
            "`next_visit=True` and choose a protocol with `config=`."
        )
    record = read_record(last.folder)
    as_it_ran = stored_config(record.config, last.folder.name)
    if spec.config is None:
        spec = _with_protocol_of(spec, as_it_ran)
    config = spec.load_config()

    channels = spec.channels
    if not config.bands.channels:
        channels = as_it_ran.bands.channels or _best_electrodes(config, last)
    models = {
        kind: last.folder / MODELS_FOLDER / Path(name).name for kind, name in record.models.items()
    }
    return replace(
        spec,
        channels=channels,
        models=models | spec.models,
        carry=spec.carry or _session_to_carry(config, visits, last),
    )


def _with_protocol_of(spec: SessionSpec, as_it_ran: Config) -> SessionSpec:
    """Take a visit's protocol, less what each session has for itself, and with its display."""
    written = as_written(as_it_ran)
    if as_it_ran.shaped and spec.display is None and spec.media is None:
        planned = in_stage(written, as_it_ran.shaped.stage).feedback
        shown = as_it_ran.feedback
        if (shown.display, shown.media) != (planned.display, planned.media):
            spec = replace(spec, display=shown.display, media=shown.media)
    blocks = written.blocks
    if not as_it_ran.shaped:  # then the seeds that it drew stand in its blocks
        blocks = tuple(block.model_copy(update={"seed": None}) for block in blocks)
    config = written.model_copy(update={"blocks": blocks, "carried": None, "loop": None})
    return replace(spec, config=cast(Any, config))


def _best_electrodes(config: Config, last: CountedVisit) -> tuple[str, ...] | None:
    """Choose the electrodes of a protocol with ``best_of``, as a study does."""
    if not config.bands.best_of:
        return None
    from rtsource.results.electrodes import best_electrodes, electrode_ratios
    from rtsource.results.trace import read_trace

    session = read_session(last.folder)
    return best_electrodes(electrode_ratios(session, read_trace(session))) or None


def _session_to_carry(
    config: Config, visits: Sequence[CountedVisit], last: CountedVisit
) -> Path | None:
    """Return the latest visit that has anything which this protocol takes over."""
    if "thresholds" in config.carry:
        return last.folder
    for visit in reversed(visits):
        if config.personal.keys() & visit.summary.personal:
            return visit.folder
    return None
