"""Replaying a recording or a session, for the command and the Python function alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtsource.config.files import ConfigLike
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress, no_progress
from rtsource.course.next_visit import counted_visits, shape
from rtsource.engine.record.from_recording import recording_as_session
from rtsource.engine.record.replay import Verifier, check_verifiable, replay_session, session_config
from rtsource.engine.record.replay_results import ReplayResults, run_replay
from rtsource.engine.spec import MAX_CODE_LENGTH
from rtsource.interface.arguments import RawLike, Reader
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.pipeline.plan import read_models
from rtsource.pipeline.replay import replay_recording
from rtsource.store.opening import whole_session
from rtsource.store.reader import RecordedSession, is_session, read_session
from rtsource.study.ledger.design import is_study


@dataclass(frozen=True)
class ReplayRequest:
    """The options of ``rtsource replay``. A session has its own config, unless one is given."""

    source: RawLike
    config: ConfigLike = None
    models: Mapping[str, ModelFile] = field(default_factory=dict)
    channels: Sequence[str] | None = None
    reader: Reader = field(default_factory=Reader)
    trust_code: bool = False
    csv: Path | None = None
    verify: bool = False
    key: Path | None = None
    out: Path | None = None
    participant: str = ""

    @property
    def changes_session(self) -> bool:
        """Whether a session would be replayed otherwise than it ran."""
        is_given = [self.config is not None, self.models, self.channels, self.out]
        return any(is_given) or self.reader != Reader()


def replay_source(
    request: ReplayRequest, progress: Progress = no_progress, *, keep_rows: bool = False
) -> tuple[ReplayResults, Recording]:
    """Run a replay, and return its results with the recording that it read."""
    _check_out(request)
    session = _open_session(request)
    if (request.verify or request.key) and (request.changes_session or not session):
        raise ConfigError(
            "`verify=True` and `key=` replay a session as it ran. Give a session's folder, and no "
            "other config, model, channel option or `out=`."
        )
    if session and session.blinded and request.out:
        raise ConfigError(
            f"{session.folder.name} belongs to a blinded study, so no new session is made from it. "
            "Leave out `out=`."
        )
    recording = request.reader.one(request.source)
    if session and (session.blinded or not request.changes_session):
        results = _replay_as_it_ran(request, session, progress, keep_rows=keep_rows)
    else:
        results = _replay_afresh(request, recording, session, progress, keep_rows=keep_rows)
    if session:
        warnings = [*results.summary["warnings"], *(each.text for each in session.problems)]
        results.summary["warnings"] = list(dict.fromkeys(warnings))
    return results, recording


def _check_out(request: ReplayRequest) -> None:
    if request.participant and request.out is None:
        raise ConfigError("`participant=` names a new session's person. Give `out=` too.")
    if len(request.participant) > MAX_CODE_LENGTH:
        raise ConfigError(f"A participant's code has at most {MAX_CODE_LENGTH} characters.")
    if request.out is None:
        return
    out = request.out.resolve()
    for folder in (out, *out.parents):
        if is_study(folder):
            raise ConfigError(
                f"{folder} is a study, and takes no session that was made from a recording: "
                "nobody received its feedback. Choose another folder with `out=`."
            )


def _open_session(request: ReplayRequest) -> RecordedSession | None:
    if not isinstance(request.source, Path):
        return None
    path = whole_session(request.source)
    if is_session(path) or (request.verify and path.is_dir()):
        return read_session(path)
    return None


def _replay_as_it_ran(
    request: ReplayRequest, session: RecordedSession, progress: Progress, *, keep_rows: bool
) -> ReplayResults:
    from rtsource.study.join import reopen_session  # a recording needs none of a study's code

    if request.verify:
        check_verifiable(session)
    blinding, unseal = reopen_session(session, request.key)
    replay = replay_session(session, blinding, trust_code=request.trust_code)
    verifier = Verifier(session, unseal) if request.verify else None
    return run_replay(replay, request.csv, verifier, progress, keep_rows=keep_rows)


def _replay_afresh(
    request: ReplayRequest,
    recording: Recording,
    session: RecordedSession | None,
    progress: Progress,
    *,
    keep_rows: bool,
) -> ReplayResults:
    if session and request.config is None:
        config = session_config(session)
    else:
        config = load_config(request.config)
    config = config.with_channels(request.channels).trusting(request.trust_code)
    if config.shaping and request.out and request.participant:
        config = shape(config, counted_visits(request.out, request.participant))
    models = dict(request.models)
    if session:
        models = read_models(session.model_paths) | models

    replay = replay_recording(recording, config, models, all_markers=request.out is not None)
    if request.out is None:
        return run_replay(replay, request.csv, progress=progress, keep_rows=keep_rows)

    with recording_as_session(
        replay,
        recording,
        out=request.out,
        participant=request.participant.strip(),
        overrides=request.reader.overrides,
        models=models,
    ) as recorded:
        results = run_replay(recorded, request.csv, progress=progress, keep_rows=keep_rows)
    results.summary["session"] = recorded.folder
    if config.shaped:
        reason = config.shaped.reason
        results.summary["shaping"] = reason
        notes = results.summary["notes"]
        results.summary["notes"] = [text for text in notes if text != reason]
    if config.blocks and not replay.runner.controller.finished:
        results.summary["warnings"].append("The recording ended before the protocol did.")
    return results
