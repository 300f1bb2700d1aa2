"""Every question of the bench, asked of one protocol and one person. This runs in a worker."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from threadpoolctl import threadpool_limits

from rtsource.config.load import stored_config
from rtsource.config.schema import Config
from rtsource.core.event_catalogue import BaselineRepeated, FitFailed
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.protocol.formula import Formula
from rtsource.quality.verdict import CLOSED_EYES, OPEN_EYES
from rtsource.trying.control import Tape, control_correlation, control_share, tape_of
from rtsource.trying.course import Course
from rtsource.trying.people import Person
from rtsource.trying.playback import MOST_LOST_TO_EYES, Playback
from rtsource.trying.response import STEP_RATIO, Response, measure_response
from rtsource.trying.sessions import Scores, score_sessions
from rtsource.trying.steadiness import Steadiness, measure_steadiness
from rtsource.trying.tricks import CLOSING, OPENING, TRICK_S, reward_gain, try_tricks
from rtsource.trying.unattended import without_asking_for

_LEAST_OWN_FEEDBACK_S = 20.0
_DISOBEYED = {"open": CLOSED_EYES.reason, "closed": OPEN_EYES.reason}

# With few people, each gets a larger part of what is planted for all.
_STEPS_FOR_ALL = 120
_FEWEST_STEPS = 30
_STEPPING_FOR_ALL_S = 480.0
_LEAST_STEPPING_S = 120.0
_SESSIONS_FOR_ALL = 120
FEWEST_SESSIONS = 30


@dataclass(frozen=True)
class Task:
    """What a worker needs. The config is as a session stores it, since its class cannot travel."""

    person: Person
    config: Mapping[str, Any]
    may_run_code: bool
    models: Mapping[str, ModelFile]
    control: str | None
    effect: float | None
    n_people: int
    seed: int


@dataclass(frozen=True)
class Findings:
    """One protocol on one person. Whatever could not be measured is NaN, None or left out.

    Attributes
    ----------
    is_repeated
        Whether the recording was too short, so that the feedback was measured on a repeat of it.
    eyes_waived
        What blocks ask of the eyes, and this recording does not do. They ran without that demand.
    held_up
        Why the feedback never began, in the session's own words; empty if it did.
    planting
        What a ratio of 2 does, in words. It is empty if the feature cannot be planted.
    success_gain
        What a real change by that ratio adds to the rewarded share.
    trick_gains
        What each trick adds to it.
    control_r, control_share
        How the control feature correlates with the trained one, and how far it follows a change.
    """

    name: str
    duration_s: float
    is_simulated: bool
    warnings: tuple[str, ...]
    steadiness: Steadiness
    is_repeated: bool
    eyes_waived: tuple[str, ...]
    held_up: str
    planting: str = ""
    response: Response = field(default_factory=Response)
    success_gain: float = math.nan
    trick_gains: Mapping[str, float] = field(default_factory=dict)
    tape: Tape | None = None
    control_r: float = math.nan
    control_share: float = math.nan
    scores: Scores | None = None


def try_on_person(task: Task) -> Findings:
    """Play the protocol over one person's EEG, as it is and with each change."""
    config = stored_config(task.config, "the bench").trusting(task.may_run_code)
    recording = task.person.open()
    with threadpool_limits(1):
        playback, eyes_waived = _play_as_the_eyes_allow(recording, config, task)
        course = playback.plain.part(0, recording.n_samples)
        own_feedback_s = course.in_feedback.sum() * course.step_s
        went_on = playback.plain.sample[-1] > recording.n_samples
        is_repeated = went_on and own_feedback_s < _LEAST_OWN_FEEDBACK_S
        if is_repeated:
            course = playback.plain
        problems = playback.plan.problems
        findings = Findings(
            name=task.person.name,
            duration_s=recording.duration_s,
            is_simulated=recording.simulated,
            warnings=tuple(each.text for each in problems if each.severity == "warning"),
            steadiness=measure_steadiness(course, is_stepped=config.feedback.stepped),
            is_repeated=bool(is_repeated and course.valid.any()),
            eyes_waived=eyes_waived,
            held_up=_why_held_up(playback),
        )
        if playback.bookmark is None or not course.valid.any():
            return findings
        findings = _with_tricks(findings, playback, task)
        findings = _with_control(findings, course, task.control, _main_feature(config))
        return _with_planting(findings, playback, task)


def _play_as_the_eyes_allow(
    recording: Recording, config: Config, task: Task
) -> tuple[Playback, tuple[str, ...]]:
    """Play the recording. If its eyes are not as blocks ask, play it again without that demand."""
    also = Formula(task.control).inputs if task.control else ()
    waived: tuple[str, ...] = ()
    while True:
        playback = Playback(
            recording, config, task.models, also=also, to_the_end=task.effect is not None
        )
        disobeyed = [eyes for eyes in _DISOBEYED if _is_disobeyed(eyes, playback.plain)]
        if not disobeyed:
            return playback, waived
        waived += (disobeyed[0],)
        config = without_asking_for(disobeyed[0], config)


def _is_disobeyed(eyes: str, course: Course) -> bool:
    is_asked = course.within([span for span in course.spans if span.block.eyes == eyes])
    if not is_asked.any():
        return False
    return bool((course.lost_to[is_asked] == _DISOBEYED[eyes]).mean() > MOST_LOST_TO_EYES)


def _why_held_up(playback: Playback) -> str:
    if playback.plain.in_feedback.any():
        return ""
    restarts = [each for each in playback.events if isinstance(each, FitFailed | BaselineRepeated)]
    return restarts[0].text if restarts else "The blocks before the feedback did not end."


def _main_feature(config: Config) -> str | dict[str, float]:
    return config.scored_blocks()[0].feature or config.feedback.feature


def _with_tricks(findings: Findings, playback: Playback, task: Task) -> Findings:
    stretch = playback.stretch(TRICK_S)
    eyes = stretch.plain.feedback_spans[0].block.eyes
    gains = try_tricks(stretch, eyes=eyes, seed=task.seed)
    if findings.eyes_waived and eyes is None:  # it may be the missing watch that lets them pay
        gains = {name: gain for name, gain in gains.items() if name not in (CLOSING, OPENING)}
    return replace(findings, trick_gains=gains)


def _with_control(
    findings: Findings, course: Course, control: str | None, feature: str | dict[str, float]
) -> Findings:
    findings = replace(findings, tape=tape_of(course, feature))
    if control is None:
        return findings
    return replace(findings, control_r=control_correlation(course, feature, control))


def _with_planting(findings: Findings, playback: Playback, task: Task) -> Findings:
    if not playback.plantings:
        return findings
    stretch = playback.stretch(TRICK_S)
    planted = stretch.play(stretch.planted(STEP_RATIO))
    response = measure_response(
        playback,
        n_steps=max(_STEPS_FOR_ALL // task.n_people, _FEWEST_STEPS),
        most_s=max(_STEPPING_FOR_ALL_S / task.n_people, _LEAST_STEPPING_S),
    )
    findings = replace(
        findings,
        planting=next(iter(playback.plantings.values())).words,
        response=response,
        success_gain=reward_gain(stretch.plain, planted),
    )
    if task.control:
        feature = _main_feature(playback.config)
        share = control_share(stretch.plain, planted, feature, task.control)
        findings = replace(findings, control_share=share)
    if task.effect is not None:
        n_sessions = max(_SESSIONS_FOR_ALL // task.n_people, FEWEST_SESSIONS)
        findings = replace(findings, scores=score_sessions(playback, task.effect, n_sessions))
    return findings
