"""Studies in Python. Each function does what the ``rtsource study`` command of its name does."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import parse_settings
from rtsource.core.signal import Signal
from rtsource.interface.arguments import PathLike, as_path, checked
from rtsource.interface.public import public, refuse_unknown_keywords
from rtsource.io.channels.labels import standard_name
from rtsource.methods.registry import model_kinds
from rtsource.store.opening import read_recording
from rtsource.store.sealing import StudyKey
from rtsource.study.flow import Course, count_flow, read_courses
from rtsource.study.ledger.design import ClinicalOutcomes
from rtsource.study.ledger.enrolment import Guess
from rtsource.study.planning import StudyOptions, clinical_fields, create_as_asked
from rtsource.study.scoring.scores import import_scores
from rtsource.study.study import Study
from rtsource.study.upkeep.erasure import erase
from rtsource.study.upkeep.merging import merge_logs

_SFREQ_OF_NAMED_CAP = 250.0


@public
def study_create(
    study: PathLike,
    *,
    config: ConfigLike,
    participants: int,
    sessions: int,
    key: PathLike,
    sham: Literal["yoked", "control", "random-phase", "opposite-phase"] | None = None,
    control: str | None = None,
    arm: Mapping[str, str] | None = None,
    ratio: Mapping[str, int] | None = None,
    stratum: Mapping[str, Sequence[str]] | None = None,
    outcome: Mapping[str, str] | None = None,
    follow_up: Sequence[str] = (),
    primary: str | None = None,
    open_label: bool = False,
    pilot: PathLike | Sequence[PathLike] = (),
    amica: PathLike | None = None,
    efp: PathLike | None = None,
    emotion: PathLike | None = None,
    head: PathLike | None = None,
    norms: PathLike | None = None,
    plugin_models: Mapping[str, PathLike] | None = None,
    allow_unvalidated: bool = False,
    simulated: bool = False,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Freeze a protocol, draw the allocation and write the key.

    Parameters
    ----------
    study
        The study's folder, which must be new.
    config
        The protocol to freeze: a preset's name, a TOML file, or what such a file holds.
    participants
        How many are planned, in all arms together.
    sessions
        How many each participant has.
    key
        Where to write the study key. Give it to an outsider. Without it the results are lost.
    sham
        The kind of sham, for the two arms ``real`` and ``sham``. It is yoked if none is given.
    control
        The feature that a control sham trains instead.
    arm
        In place of ``sham``: each arm's ``"real"``, ``"yoked"`` or ``"control:FEATURE"``, by name.
        With stimuli, it may also be ``"random-phase"`` or ``"opposite-phase"``.
    ratio
        Each arm's share of the participants, where that is not 1.
    stratum
        The levels of each factor within which the arms are balanced.
    outcome
        For each outcome from outside, whether ``"lower"`` or ``"higher"`` is better.
    follow_up
        The names of the time points that come after ``before`` and ``after``.
    primary
        The outcome that decides the study. Without one, regulation does.
    open_label
        Whether everybody may know the arms. In a study of one arm they always do.
    pilot
        The sessions that a yoked sham replays, or folders of them.
    amica, efp, emotion, head, norms
        The files of the models that all participants share.
    plugin_models
        The same for the methods of other packages, by kind.
    allow_unvalidated
        Whether to take models that are simulated, or no better than chance.
    simulated
        Whether it is a rehearsal. With no ``pilot``, its pilots are simulated.
    seed
        Fixes a rehearsal's allocation.
    progress
        Is called with what is being done, and the fraction of it that is.

    Returns
    -------
    dict
        The design, as :func:`study_status` gives it, and the path of the ``key``.

    Examples
    --------
    >>> design = rtsource.study_create(
    ...     "trial", config="theta-alpha", participants=30, sessions=6, key="trial.key",
    ...     sham="control", control="theta", stratum={"sex": ["f", "m"]},
    ...     outcome={"HADS": "lower"}, follow_up=["3 months"], primary="HADS",
    ... )
    >>> design["sessions_left"]
    180
    """
    options = {
        "participants": participants,
        "sessions": sessions,
        "sham": sham,
        "control": control,
        "arm": arm,
        "ratio": ratio,
        "stratum": stratum,
        "outcome": outcome,
        "follow_up": follow_up,
        "primary": primary,
        "open_label": open_label,
        "allow_unvalidated": allow_unvalidated,
        "simulated": simulated,
        "seed": seed,
    }
    models = {"amica": amica, "efp": efp, "emotion": emotion, "head": head, "norms": norms}
    models |= plugin_models or {}
    refuse_unknown_keywords("plugin_models", given=models, known=model_kinds())
    pilots = pilot if isinstance(pilot, list | tuple) else [pilot]
    key_path = as_path(key, "A key")
    created = create_as_asked(
        as_path(study, "A study"),
        checked(StudyOptions, options),
        config=config,
        key=StudyKey(),
        key_path=key_path,
        models={kind: as_path(path, "A study's model") for kind, path in models.items() if path},
        pilots=[as_path(path, "A pilot") for path in pilots],
        progress=progress,
    )
    return {**_summary(created), "key": key_path}


@public
def study_enroll(
    study: PathLike, participant: str, *, stratum: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Give a new participant the next place of the concealed allocation.

    Parameters
    ----------
    study
        The study's folder.
    participant
        Their code, such as ``"P01"``.
    stratum
        Their level of each factor by which the study is stratified.

    Returns
    -------
    dict
        Who was ``enrolled``, as ``number`` so many ``of`` the plan. Only an open-label study also
        gives their ``arm``.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> rtsource.study_enroll("trial", "P01")
    {'enrolled': 'P01', 'number': 1, 'of': 4}
    """
    opened = _open(study)
    levels = {str(factor): str(level) for factor, level in (stratum or {}).items()}
    person = opened.enroll(_text(participant, "participant"), levels)
    enrolled: dict[str, Any] = {
        "enrolled": person.id,
        "number": person.place + 1,
        "of": opened.record.design.participants,
    }
    if person.arm:
        enrolled["arm"] = person.arm
    return enrolled


@public
def study_status(study: PathLike) -> dict[str, Any]:
    """Return a study's design, and how far it is. Nothing in it gives an arm away.

    Parameters
    ----------
    study
        The study's folder.

    Returns
    -------
    dict
        The design, the counts of the ``flow`` as the report has them, and each participant's
        ``progress``.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> _ = rtsource.study_enroll("trial", "P01")
    >>> rtsource.study_status("trial")["flow"]["Randomised"]
    1
    """
    opened = _open(study)
    courses = read_courses(opened)
    return {
        **_summary(opened),
        "flow": {what: counts[0] for what, counts in count_flow(opened, courses).items()},
        "progress": [_progress(course) for course in courses],
    }


@public
def study_guess(
    study: PathLike,
    participant: str,
    *,
    arm: str,
    confidence: int | None = None,
    strategies: str = "",
    by: str = "participant",
) -> None:
    """Record, after a session, which arm somebody takes a participant to be in.

    Parameters
    ----------
    study
        The study's folder.
    participant
        Their code.
    arm
        ``"real"``, ``"sham"`` or ``"unsure"``.
    confidence
        How sure they are, from 0 to 100.
    strategies
        What the participant did to succeed.
    by
        Who guesses: the ``"participant"`` or the ``"operator"``.

    Examples
    --------
    >>> blocks = [{"kind": "baseline", "duration_s": 5}, {"kind": "feedback", "duration_s": 3}]
    >>> _ = rtsource.study_create("trial", config={"blocks": blocks}, participants=2, sessions=1,
    ...                           key="trial.key", sham="control", control="theta", simulated=True)
    >>> _ = rtsource.study_simulate("trial")
    >>> rtsource.study_guess("trial", "sim01", arm="real", confidence=60, by="operator")
    """
    form = {"arm": arm, "confidence": confidence, "strategies": strategies, "by": by}
    guess = parse_settings(Guess, form, "The form")
    _open(study).record_guess(_text(participant, "participant"), guess)


@public
def study_withdraw(study: PathLike, participant: str, *, reason: str) -> None:
    """Hold no more of a person's sessions. What they gave stays in the results.

    Parameters
    ----------
    study
        The study's folder.
    participant
        Their code.
    reason
        Why they leave. The report shows it.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> _ = rtsource.study_enroll("trial", "P01")
    >>> rtsource.study_withdraw("trial", "P01", reason="Moved away")
    """
    _open(study).withdraw(_text(participant, "participant"), _text(reason, "reason"))


@public
def study_outcomes(study: PathLike, table: PathLike, *, reason: str = "") -> dict[str, Any]:
    r"""Add scores from outside, such as a questionnaire's.

    Parameters
    ----------
    study
        The study's folder.
    table
        A file with a column ``participant``, and a column of numbers for each outcome. A column
        ``time`` may say ``before``, ``after`` or a follow-up. A blank cell changes nothing, and
        the word ``remove`` takes a score back. Columns of remarks are not stored.
    reason
        Why scores are corrected, if any are. The report shows it.

    Returns
    -------
    dict
        The table's ``outcomes``, how many scores were ``added`` and ``unchanged``, and a line about
        each that was ``corrected`` and each thing that was ``ignored``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta",
    ...                           outcome={"HADS": "lower"}, primary="HADS")
    >>> _ = rtsource.study_enroll("trial", "P01")
    >>> _ = Path("scores.csv").write_text("participant,time,HADS\nP01,before,14\nP01,after,9")
    >>> rtsource.study_outcomes("trial", "scores.csv")["added"]
    2
    """
    path = as_path(table, "A table of scores")
    return asdict(import_scores(_open(study), path, _text(reason, "reason")))


@public
def study_declare(
    study: PathLike, *, outcome: Mapping[str, str] | None = None, follow_up: Sequence[str] = ()
) -> dict[str, Any]:
    """Add an outcome's direction, or a follow-up, to a study that was created without it.

    Parameters
    ----------
    study
        The study's folder.
    outcome
        For each outcome, whether ``"lower"`` or ``"higher"`` is better. None can change later.
    follow_up
        The names of further time points.

    Returns
    -------
    dict
        All the study's ``outcomes`` and ``follow_ups``.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> rtsource.study_declare("trial", outcome={"HADS": "lower"})
    {'outcomes': {'HADS': 'lower'}, 'follow_ups': ()}
    """
    if not (outcome or follow_up):
        raise ConfigError("There is nothing to declare. Give `outcome=` or `follow_up=`.")
    names = [follow_up] if isinstance(follow_up, str) else follow_up
    fields = clinical_fields(outcome or {}, names)
    opened = _open(study)
    opened.declare(parse_settings(ClinicalOutcomes, fields, "The declaration"))
    return opened.clinical.model_dump()


@public
def study_adverse_event(
    study: PathLike, participant: str, *, text: str, serious: bool = False
) -> None:
    """Record something untoward that befell a participant.

    Parameters
    ----------
    study
        The study's folder.
    participant
        Their code.
    text
        What happened, and when. The report shows it.
    serious
        Whether the event is serious, as the study's ethical approval defines that.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> _ = rtsource.study_enroll("trial", "P01")
    >>> rtsource.study_adverse_event("trial", "P01", text="Headache for an hour")
    """
    who = _text(participant, "participant")
    _open(study).record_adverse_event(who, _text(text, "text"), serious=bool(serious))


@public
def study_exclude(study: PathLike, session: PathLike, *, reason: str) -> None:
    """Take a session out of the results, such as one that is lost.

    Parameters
    ----------
    study
        The study's folder.
    session
        The session's folder, or its name.
    reason
        Why it must not count. The report shows it.

    Examples
    --------
    >>> from pathlib import Path
    >>> blocks = [{"kind": "baseline", "duration_s": 5}, {"kind": "feedback", "duration_s": 3}]
    >>> _ = rtsource.study_create("trial", config={"blocks": blocks}, participants=2, sessions=1,
    ...                           key="trial.key", sham="control", control="theta", simulated=True)
    >>> _ = rtsource.study_simulate("trial")
    >>> session = next(Path("trial/sessions").iterdir())
    >>> rtsource.study_exclude("trial", session, reason="The cap slipped")
    """
    _open(study).exclude(as_path(session, "A session").name, _text(reason, "reason"))


@public
def study_erase(study: PathLike, participant: str, *, reason: str) -> dict[str, Any]:
    """Remove a person's sessions, scores and words for good. Everybody's arm stays.

    Parameters
    ----------
    study
        The study's folder.
    participant
        Their code.
    reason
        Why. This stays in the log, so it should say nothing personal.

    Returns
    -------
    dict
        What was ``removed``, what is ``kept``, and what is ``out_of_reach``, for the lab to delete.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> _ = rtsource.study_enroll("trial", "P01")
    >>> rtsource.study_adverse_event("trial", "P01", text="Headache for an hour")
    >>> rtsource.study_erase("trial", "P01", reason="Consent withdrawn")["removed"]
    {'sessions': 0, 'scores': 0, 'guesses': 0, 'adverse_events': 1}
    """
    who = _text(participant, "participant")
    return asdict(erase(_open(study), who, _text(reason, "reason")))


@public
def study_unblind(
    study: PathLike, *, key: PathLike, participant: str | None = None, reason: str = ""
) -> dict[str, str]:
    """Reveal the arms, which ends the study and is logged. Enter every score first.

    Parameters
    ----------
    study
        The study's folder.
    key
        The file of the study key.
    participant
        Reveal only this person's arm. The study then goes on.
    reason
        Why, which is needed while sessions are still due.

    Returns
    -------
    dict
        Each person's arm, by their code.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=2, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> for code in ("P01", "P02"):
    ...     _ = rtsource.study_enroll("trial", code)
    >>> sorted(rtsource.study_unblind("trial", key="trial.key", reason="No funds").values())
    ['real', 'sham']
    """
    opened = _open(study)
    secret = StudyKey.read(as_path(key, "A key"))
    if participant is None:
        return opened.unblind(secret, _text(reason, "reason"))
    return opened.unblind_one(secret, _text(participant, "participant"), _text(reason, "reason"))


@public
def study_export(study: PathLike, *, out: PathLike, progress: Progress = no_progress) -> Path:
    """Write a study as one BIDS data set, with the sessions that count and the scores.

    Parameters
    ----------
    study
        The study's folder.
    out
        A new folder for the data set.
    progress
        Is called with what is being done, and the fraction of it that is.

    Returns
    -------
    pathlib.Path
        The data set's root.

    Examples
    --------
    >>> blocks = [{"kind": "baseline", "duration_s": 5}, {"kind": "feedback", "duration_s": 3}]
    >>> _ = rtsource.study_create("trial", config={"blocks": blocks}, participants=2, sessions=1,
    ...                           key="trial.key", sham="control", control="theta", simulated=True)
    >>> _ = rtsource.study_simulate("trial")
    >>> sorted(path.name for path in rtsource.study_export("trial", out="bids").glob("sub-*"))
    ['sub-sim01', 'sub-sim02']
    """
    from rtsource.study.upkeep.export import export_study

    return export_study(_open(study), as_path(out, "A data set"), progress)


@public
def study_merge(study: PathLike) -> list[str]:
    """Take in what another machine did to a synced study, from the conflict copy of its log.

    Parameters
    ----------
    study
        The study's folder, in which the sync program has left the copy.

    Returns
    -------
    list of str
        A line about each entry that was taken in.

    Examples
    --------
    >>> import shutil
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> _ = shutil.copytree("trial", "laptop")
    >>> _ = rtsource.study_enroll("laptop", "P01")
    >>> _ = shutil.copy("laptop/log.jsonl", "trial/log (conflicted copy).jsonl")
    >>> rtsource.study_merge("trial")
    ['... enrolled P01']
    """
    return merge_logs(as_path(study, "A study"))


@public
def study_accept_version(study: PathLike, *, reason: str) -> None:
    """Go on under this version of rtsource, which computes the feedback differently.

    Parameters
    ----------
    study
        The study's folder.
    reason
        Why. The report shows it.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> rtsource.study_accept_version("trial", reason="The old laptop broke")
    """
    _open(study).accept_version(_text(reason, "reason"))


@public
def study_authorize(study: PathLike, *, key: PathLike) -> None:
    """Let this account run the sessions of a study that was created elsewhere.

    Parameters
    ----------
    study
        The study's folder.
    key
        The file of the study key. It is not kept.

    Examples
    --------
    >>> _ = rtsource.study_create("trial", config="theta-alpha", participants=4, sessions=1,
    ...                           key="trial.key", sham="control", control="theta")
    >>> rtsource.study_authorize("trial", key="trial.key")
    """
    _open(study).authorize(StudyKey.read(as_path(key, "A key")))


@public
def study_simulate(
    study: PathLike,
    *,
    learning: float = 1.0,
    seed: int = 0,
    cap: PathLike | Sequence[str] | None = None,
    scores: bool = False,
    trust_code: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Fill a rehearsal with simulated participants, and hold all its sessions.

    Parameters
    ----------
    study
        The folder of a study that was created with ``simulated=True``.
    learning
        How fast people learn from real feedback, from 0 to 10.
    seed
        The seed of all random choices.
    cap
        The names of your own electrodes, or a recording whose electrodes and rate to take.
    scores
        Whether to make up scores of the declared outcomes too. They improve with learning.
    trust_code
        Whether to run the Python code that the study holds.
    progress
        Is called with what is being done, and the fraction of it that is.

    Returns
    -------
    dict
        The design, as :func:`study_status` gives it.

    Examples
    --------
    >>> blocks = [{"kind": "baseline", "duration_s": 5}, {"kind": "feedback", "duration_s": 3}]
    >>> _ = rtsource.study_create("trial", config={"blocks": blocks}, participants=2, sessions=1,
    ...                           key="trial.key", sham="control", control="theta", simulated=True)
    >>> rtsource.study_simulate("trial")["sessions_left"]
    0
    """
    from rtsource.study.rehearsal import simulate_study

    simulate_study(
        as_path(study, "A study"),
        learning=learning,
        seed=seed,
        progress=progress,
        cap=_signal_of(cap) if cap else None,
        scores=scores,
        trust_code=trust_code,
    )
    return _summary(_open(study))


def _open(study: PathLike) -> Study:
    return Study(as_path(study, "A study"))


def _text(value: object, keyword: str) -> str:
    if not isinstance(value, str):
        raise ConfigError(f"`{keyword}=` takes text, not {value!r}.")
    return value


def _signal_of(cap: PathLike | Sequence[str]) -> Signal:
    if isinstance(cap, list | tuple):
        return Signal(_SFREQ_OF_NAMED_CAP, tuple(standard_name(name.strip()) for name in cap))
    return read_recording(as_path(cap, "A recording")).signal


def _summary(study: Study) -> dict[str, Any]:
    record = study.record
    return {
        "study": record.name,
        "simulated": record.simulated,
        "protocol": record.config["name"],
        "protocol_hash": record.protocol_hash,
        **record.design.model_dump(exclude_none=True, exclude={"arms", "outcomes", "follow_ups"}),
        "arms": {arm.name: f"{arm.description} ({arm.ratio})" for arm in record.design.arms},
        **study.clinical.model_dump(),
        "pilots": len(record.donors),
        "enrolled": len(study.participants),
        "sessions_left": study.n_sessions_left,
        "unblinded": study.unblinded,
    }


def _progress(course: Course) -> dict[str, Any]:
    return {
        "participant": course.person.id,
        "sessions": len(course.counted),
        "ended_early": course.n_ended_early,
        "excluded": course.n_excluded,
        "scores": len(course.person.scores),
        "guesses": len(course.person.guesses),
        "channels": course.person.channels,
        "state": course.state,
    }
