"""A rehearsal of a study, with simulated participants and as fast as the machine allows."""

import dataclasses
import itertools
import logging
import tempfile
from collections.abc import Iterator, Mapping
from enum import IntEnum
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import parse_settings
from rtsource.core.signal import Signal
from rtsource.engine.blinding import Blinding
from rtsource.engine.own_config import own_config
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.spec import SessionSpec
from rtsource.features.planting import Planting
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.registry import method_of_feature
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan, read_models
from rtsource.pipeline.planting import planting_for, trained_delay_s
from rtsource.pipeline.runner import Runner
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.protocol.timeline import expand
from rtsource.protocol.trials import condition_of
from rtsource.simulate.participant import CAP_64, Participant, ParticipantSettings
from rtsource.simulate.regulation import RegulatingParticipant
from rtsource.study.create import Proposal, check_proposal, create_study
from rtsource.study.join import join_study
from rtsource.study.learner import STEP_S, Learner
from rtsource.study.ledger.design import BEFORE, ClinicalOutcomes
from rtsource.study.ledger.enrolment import Enrolment, Guess
from rtsource.study.scoring.scores import Score, enter_scores
from rtsource.study.study import Study

logger = logging.getLogger(__name__)

_SFREQ = 250.0
_RATIO_OF_EFFORT = 4.0  # so that an effort of 1 doubles a rhythm's amplitude
_SMALL_CAP = ("Fp1", "Fp2", "C3", "C4", "P3", "P4", "O1", "Oz", "O2")
_PATIENCE = 5  # times the protocol's length, for baselines that never get enough clean data
_MOST_LEARNING = 10
_USUAL_SCORE = 20.0
_SCORE_SD = 5.0
_SCORE_RETEST = 0.7  # the correlation of a person's scores before and after
_POINTS_PER_SKILL = 8.0


class _Purpose(IntEnum):
    """Each has random numbers of its own, so that drawing more for one changes no other."""

    PILOTS = 0
    PARTICIPANTS = 1
    LEARNERS = 2
    GUESSES = 3
    STRATA = 4
    SCORES = 5


def create_with_simulated_pilots(proposal: Proposal, progress: Progress = no_progress) -> Study:
    """Create a rehearsal, with one pilot, who does not learn, for each sham participant."""
    check_proposal(proposal)
    count = proposal.design.n_yoked
    with tempfile.TemporaryDirectory() as out:
        for number in range(count):
            progress("Simulating pilots", number / count)
            spec = SessionSpec(
                stream="simulation",
                trust_code=True,  # it has just been read from the user's own files
                config=dict(proposal.config),
                models=dict(proposal.models),
                out=Path(out),
                participant=f"pilot{number + 1}",
            )
            rng = np.random.default_rng([proposal.seed or 0, _Purpose.PILOTS, number])
            _hold_session(spec, blinding=None, learner=Learner(0.0, rng), rng=rng)
        return create_study(dataclasses.replace(proposal, pilots=[Path(out)]))


def simulate_study(
    folder: Path,
    learning: float,
    seed: int,
    progress: Progress = no_progress,
    *,
    cap: Signal | None = None,
    scores: bool = False,
    trust_code: bool = False,
) -> None:
    """Enrol simulated people in the free places, and hold all the sessions that are due.

    They are never told their arm: they learn from the feedback alone, and guess by a coin.
    ``cap`` has the lab's own electrodes and rate. With ``scores``, each also gets made-up scores
    of the declared outcomes, which improve with what they have learned.
    """
    if not 0 <= learning <= _MOST_LEARNING:
        raise ConfigError(f"`learning=` must be from 0 to {_MOST_LEARNING}, not {learning:g}.")
    study = Study(folder)
    if not study.record.simulated:
        raise ConfigError(
            f"{study.record.name} is a real study, and must hold no simulated participant. "
            "Create a rehearsal with `simulated=True`."
        )
    study.check_open()
    if study.needs_version_accepted:
        study.accept_version("It is a rehearsal.")
    design = study.record.design
    n_planned = study.n_sessions_left
    n_held = 0
    is_anybody_helpless = False
    for person in _everybody(study, seed):
        if person.has_left:
            continue
        learner = Learner(learning, np.random.default_rng([seed, _Purpose.LEARNERS, person.place]))
        for session in range(len(person.sessions), design.sessions):
            progress("Simulating sessions", n_held / n_planned)
            rng = np.random.default_rng([seed, _Purpose.PARTICIPANTS, person.place, session])
            asked = SessionSpec(
                stream="simulation", study=folder, participant=person.id, trust_code=trust_code
            )
            spec, blinding = join_study(asked)
            held = _hold_session(spec, blinding=blinding, learner=learner, rng=rng, cap=cap)
            blinding.finish(held)
            n_held += 1
        is_anybody_helpless |= learner.is_helpless
        if not person.guesses:
            coin = np.random.default_rng([seed, _Purpose.GUESSES, person.place]).random()
            study.record_guess(person.id, Guess(arm="real" if coin < 0.5 else "sham"))
        if scores:
            rng = np.random.default_rng([seed, _Purpose.SCORES, person.place])
            enter_scores(study, list(_made_up_scores(person, study.clinical, learner.skill, rng)))
    if is_anybody_helpless and learning:
        logger.warning(
            "No change can be planted in this protocol's feature, as is so for your own code and "
            "for plug-ins. So no simulated participant could move it, and the arms will not "
            "differ. The rest of the rehearsal holds."
        )


def _everybody(study: Study, seed: int) -> Iterator[Enrolment]:
    """Yield those who are enrolled, and then a newly enrolled person for each free place."""
    design = study.record.design
    yield from list(study.participants.values())
    names = (f"sim{number:02}" for number in itertools.count(1))
    for place in range(len(study.participants), design.participants):
        rng = np.random.default_rng([seed, _Purpose.STRATA, place])
        stratum = {factor: str(rng.choice(levels)) for factor, levels in design.strata.items()}
        name = next(name for name in names if study.find(name) is None)
        yield study.enroll(name, stratum)


def _made_up_scores(
    person: Enrolment, clinical: ClinicalOutcomes, skill: float, rng: np.random.Generator
) -> Iterator[Score]:
    """Yield a score for each outcome and time point at which the person has none."""
    for outcome, direction in clinical.outcomes.items():
        lasting = rng.normal(scale=_SCORE_SD * np.sqrt(_SCORE_RETEST))
        benefit = _POINTS_PER_SKILL * (skill if direction == "higher" else -skill)
        for time_point in clinical.time_points:
            score = (
                _USUAL_SCORE + lasting + rng.normal(scale=_SCORE_SD * np.sqrt(1 - _SCORE_RETEST))
            )
            if time_point != BEFORE:
                score += benefit
            if (outcome, time_point) not in person.scores:
                yield Score(person.id, outcome, time_point, float(round(score)))


def _hold_session(
    spec: SessionSpec,
    *,
    blinding: Blinding | None,
    learner: Learner,
    rng: np.random.Generator,
    cap: Signal | None = None,
) -> Path:
    config = own_config(spec)
    models = read_models(spec.models)
    cap = cap or Signal(_SFREQ, _cap(config, models))
    schedule = list(expand(config.blocks))
    eyes_closed = any(block.eyes_closed for block in schedule)
    if any(block.duration_s == np.inf for block in schedule):
        raise ConfigError("Nobody ends a rehearsal's blocks. Give each a duration_s as its limit.")
    settings = {"channels": cap.channels, "sfreq": cap.sfreq, "seed": int(rng.integers(2**32))}
    settings["states"] = ("relaxed" if eyes_closed else "eyes_open",)
    brain = Participant(parse_settings(ParticipantSettings, settings, "The simulated cap"))
    source = Recording.from_volts(brain.signal, brain.read(1), name="simulation", simulated=True)
    with threadpool_limits(1):
        plan = make_plan(source.name, source.channel_map, None, config, models).checked()
        runner = Runner(plan, InlineWorker(), blinding.make_controller if blinding else None)
        facts = SessionFacts(source.header, models=spec.models, participant=spec.participant)
        session = OfflineSession(spec.out, runner, facts, blinding)
        try:
            _train(session, runner, RegulatingParticipant(brain, STEP_S), learner)
        finally:
            session.close()
    return session.folder


def _train(
    session: OfflineSession, runner: Runner, person: RegulatingParticipant, learner: Learner
) -> None:
    """Run a session to its end, with the learner's efforts planted in what each block trains."""
    config = runner.plan.config
    sfreq = runner.layout.sfreq
    timeline = runner.controller.timeline
    delay_s = trained_delay_s(config, runner.layout)
    delay_s += config.feedback.delay_s + config.feedback.update_s
    lengths_s = [block.duration_s for block in timeline.schedule if block.kind == "feedback"]
    learner.allow_for(delay_s, longest_trial_s=max(lengths_s, default=0.0))
    longest_s = _PATIENCE * sum(block.duration_s for block in timeline.schedule)
    plantings: dict[str, Planting | None] = {}
    while not timeline.finished and runner.sample < longest_s * sfreq:
        block = timeline.block
        feedback = block.feedback_under(config.feedback)
        key = condition_of(block)
        if block.kind in SCORED_KINDS and key not in plantings:
            plantings[key] = planting_for(runner.plan, feedback.feature, runner.personal.values)
            learner.is_helpless |= plantings[key] is None
        effort = learner.effort(block.kind)
        ratio = _RATIO_OF_EFFORT ** (effort if feedback.direction == "up" else -effort)
        eeg = person.step(plantings.get(key), ratio)
        stamps = (runner.n_received + np.arange(len(eeg))) / sfreq
        updates = session.push(eeg.astype(np.float32), stamps)
        learner.see([update.feedback.value for update in updates if update.feedback.valid])


def _cap(config: Config, models: Mapping[str, ModelFile]) -> tuple[str, ...]:
    """A small cap where the protocol allows, since that is many times quicker."""
    bands = config.bands
    of_models = [c for model in models.values() for c in model.manifest.preprocessing.channels]
    named = [*config.named_channels, *(bands.best_of or ()), *of_models]
    methods = filter(None, map(method_of_feature, Formula(config.feedback.feature).inputs))
    # A method that runs with no model's channels to go by may need any of them.
    images = any(not (method.model and method.model.kind in models) for method in methods)
    spelt = {name.casefold(): name for name in [*named, *(CAP_64 if images else _SMALL_CAP)]}
    return tuple(spelt.values())
