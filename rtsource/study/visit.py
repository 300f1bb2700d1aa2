"""One participant's session in a study."""

import hmac
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rtsource._version import __version__
from rtsource.config.course_stages import as_written, at_percentile
from rtsource.config.recorded import recorded_config
from rtsource.core.errors import ConfigError, DataError
from rtsource.course.shaping import Decision, decide
from rtsource.io.model_file import hash_file
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller
from rtsource.results.electrodes import best_electrodes, electrode_ratios
from rtsource.results.trace import read_trace
from rtsource.store.reader import RecordedSession, SessionHead, identify_session, read_session
from rtsource.store.sealing import Sealer, StudyKey, decrypt, encrypt
from rtsource.study.create import check_model
from rtsource.study.donors import PilotFeatures
from rtsource.study.ending import feedback_share, forget_end, keep_end
from rtsource.study.ledger.design import is_study
from rtsource.study.ledger.enrolment import Enrolment
from rtsource.study.ledger.entries import Entry
from rtsource.study.ledger.keys import load_run_key
from rtsource.study.ledger.log import new_entry
from rtsource.study.sham import StudyController
from rtsource.study.shaping import open_outcomes, seal_outcome, sealed_event
from rtsource.study.study import Study, keep_model

_THRESHOLDS = b"thresholds"
_THRESHOLDS_BYTES = 2048  # they are padded to this, since their names would tell the arm


class Visit:
    """What a study does to one session. While it is blinded, nothing shown depends on the arm.

    Attributes
    ----------
    facts
        What the session's record says of the study.
    carried
        The electrodes and models that :meth:`begin` keeps for the person's later sessions.
    shaping
        What the protocol's shaping makes of this session, if it has any. Nobody may see it while
        the study is blinded.
    """

    def __init__(self, study: Study, run_key: bytes, facts: Mapping[str, Any]) -> None:
        self.facts = facts
        self.blinded = not study.record.design.open_label
        self.seal = Sealer(study.record.public_key)
        self.secret = hmac.digest(run_key, b"what an engine reads back", "sha256")
        self._study = study
        self._run_key = run_key
        self._who = facts["participant"]
        self._slot = study.slots(run_key)[study.participant(self._who).place]
        self._tapes: PilotFeatures = {}
        if study.record.donors:
            self._tapes = study.tapes(run_key, self._slot.donor, facts["session"])
        self._controller: StudyController | None = None
        self.shaping: Decision | None = None
        if study.record.config.get("shaping"):
            past = open_outcomes(facts.get("shaping", ()), run_key)
            self.shaping = decide(as_written(recorded_config(study.record.config)), past)
        self.carried: tuple[tuple[str, ...] | None, Mapping[str, Path]] | None = None

    def make_controller(self, plan: Plan, layout: Layout) -> Controller:
        """Return the controller of this participant's arm."""
        config = plan.config  # it has this session's seeds and its stage
        if self.shaping:
            config = at_percentile(config, self.shaping.percentile)
        self._controller = StudyController(
            config,
            layout.sfreq,
            layout.feature_names,
            self._slot.arm,
            controls=self._study.record.design.controls,
            tapes=self._tapes,
            seed=f"{self._slot.seed}/{self.facts['session']}/{self.facts['attempt']}",
            blinded=self.blinded,
        )
        if self.shaping and self.blinded:
            self._controller.note(sealed_event(self.shaping))
        elif config.shaped:
            self._controller.note(config.shaped.event())
        sealed = bytes.fromhex(self.facts.get("thresholds", ""))
        if sealed:
            opened = decrypt(self._run_key, sealed, _THRESHOLDS, "The carried thresholds")
            self._controller.start_from(json.loads(opened))
        return self._controller

    def use_controller(self, controller: Controller) -> None:
        """Take a controller that a checkpoint has kept, in place of making one."""
        assert isinstance(controller, StudyController)
        self._controller = controller

    def begin(self, create: Callable[[], Path]) -> Path:
        """Claim the session, have ``create`` make its folder, log that, and return the folder."""
        study = self._study
        with study.changing():
            self._claim = study.sessions.claim(study.participant(self._who))
            try:
                if _next_facts(study, self._who) != self.facts:
                    raise ConfigError(f"Another session of {self._who} has just run. Start again.")
                if self.carried:
                    channels, models = self.carried
                    carry_settings(study, self._who, channels, models)
                folder = create()
                self._logged_as = folder.name
                _, digest = identify_session(folder)
                entry = self._entry("session_started", record_hash=digest, version=__version__)
                study.append(entry)
            except BaseException:
                self._claim.release()
                raise
        return folder

    def rejoin(self, folder: Path) -> None:
        """Claim a session that stopped short, if it is still the person's latest."""
        study = self._study
        with study.changing():
            study.check_open()
            unfinished = study.unfinished_session(self._who)
            if unfinished is None or unfinished.name != folder.name:
                raise ConfigError(
                    f"The study has moved on since {folder.name}, so that cannot go on. Start "
                    f"the next session of {self._who}."
                )
            person = study.participant(self._who)
            self._logged_as = folder.name
            self._claim = study.sessions.claim(person)
            if person.attempts[-1].completed is not None:
                forget_end(folder)
                study.append(self._entry("session_resumed"))

    def finish(self, folder: Path) -> None:
        """Log the session that was recorded in ``folder``, with how much of it has data."""
        try:
            entry = self._end_entry(folder)
            keep_end(folder, entry)
            self._log_end(entry)
            forget_end(folder)
        finally:
            self._claim.release()

    def _end_entry(self, folder: Path) -> Entry:
        session = read_session(folder)
        entry = self._entry(
            "session",
            completed=0.0,
            feedback=round(feedback_share(session), 3),
            data_hash=session.data_hash,
        )
        controller = self._controller
        if controller:
            entry["completed"] = round(controller.timeline.completed, 3)
        if controller and "thresholds" in self._study.record.config.get("carry", ()):
            text = json.dumps(controller.thresholds()).ljust(_THRESHOLDS_BYTES).encode()
            entry["carry"] = encrypt(self._run_key, text, _THRESHOLDS).hex()
        if controller and self.shaping:
            edges = controller.reward_edges
            entry["shaping"] = seal_outcome(session, self.shaping, edges, self._run_key)
        if folder.resolve().parent != self._study.sessions.folder.resolve():
            entry["rescued_to"] = str(folder.resolve())
        return entry

    def _log_end(self, entry: Entry) -> None:
        study = self._study
        try:
            with study.changing():
                # Holding the study logs any end that waits in a session's folder, this one too.
                attempts = study.participant(self._who).attempts
                if not any(attempt.data_hash == entry["data_hash"] for attempt in attempts):
                    study.append(entry)
        except DataError as error:
            raise DataError(
                "The session is saved, and the study will take it in once its log can be written. "
                f"{error}"
            ) from error

    def _entry(self, kind: str, **facts: Any) -> Entry:
        return new_entry(
            kind,
            participant=self._who,
            number=self.facts["session"],
            folder=self._logged_as,
            **facts,
        )


def next_visit(study: Study, participant: str) -> Visit:
    """Prepare a participant's next session."""
    facts = _next_facts(study, participant)
    if facts["participant"] in study.sessions.running():
        raise ConfigError(
            f"A session of {participant} is running already. Stop it, or check the id."
        )
    return Visit(study, load_run_key(study.record.public_key), facts)


def _next_facts(study: Study, participant: str) -> dict[str, Any]:
    study.check_open()
    person = study.unerased(participant)
    record = study.record
    if person.withdrawn:
        raise ConfigError(f"{person.id} has withdrawn from {record.name}. Check the id.")
    if len(person.sessions) >= record.design.sessions:
        raise ConfigError(
            f"{person.id} has had all {record.design.sessions} sessions of {record.name}. "
            "Check the participant's id."
        )
    study.check_version()
    facts: dict[str, Any] = {
        "name": record.name,
        "protocol_hash": record.protocol_hash,
        "public_key": record.public_key,
        "participant": person.id,
        "place": person.place,
        "session": len(person.sessions) + 1,
        "attempt": person.n_abandoned + 1,
    }
    if record.design.open_label:
        facts["open_label"] = True
    if person.sessions and person.sessions[-1].thresholds:
        facts["thresholds"] = person.sessions[-1].thresholds
    outcomes = [each.shaping for each in person.sessions if each.shaping and not each.excluded]
    if outcomes:
        facts["shaping"] = outcomes
    return facts


def own_settings(
    study: Study, participant: str, channels: tuple[str, ...] | None, models: Mapping[str, Path]
) -> tuple[tuple[str, ...] | None, dict[str, Path]]:
    """Return a person's electrodes and models: those given now, else those carried over."""
    person = study.participant(participant)
    for kind, path in models.items():
        check_model(path, kind, allow_unvalidated=study.record.design.allow_unvalidated)
        if kind in study.record.models and study.record.models[kind] != hash_file(path):
            raise ConfigError(
                f"{study.record.name} has its own frozen {kind} model. Leave out `{kind}=`."
            )
    channels = channels or person.channels or _best_of_first_session(study, person)
    return channels, study.model_paths(person) | dict(models)


def carry_settings(
    study: Study, participant: str, channels: tuple[str, ...] | None, models: Mapping[str, Path]
) -> None:
    """Keep what :func:`own_settings` gave for the person's later sessions."""
    person = study.participant(participant)
    own = {
        kind: keep_model(study.folder, path)
        for kind, path in models.items()
        if kind not in study.record.models
    }
    if (channels, own) != (person.channels, person.models):
        study.note("settings", participant=person.id, channels=channels, models=own)


def study_of(session: RecordedSession | SessionHead) -> Study:
    """Return the study in whose folder a blinded session lies."""
    folder = session.folder.resolve().parent.parent
    facts = session.record.study or {}
    if is_study(folder):
        study = Study(folder)
        if study.record.public_key == facts.get("public_key"):
            return study
    raise DataError(
        f"{session.folder.name} is not in the folder 'sessions' of its study, {facts.get('name')}. "
        "Put it back there."
    )


def reopen_visit(session: RecordedSession | SessionHead, key: StudyKey | None) -> Visit:
    """Return what ruled a recorded session. If it was blinded, this unblinds its participant."""
    study = study_of(session)
    facts = session.record.study or {}
    if key is None:
        return Visit(study, load_run_key(study.record.public_key), facts)
    study.check_key(key)
    if not study.arms_are_known:
        study.unblind_one(key, facts["participant"], f"{session.folder.name} was replayed.")
    return Visit(study, key.run_key, facts)


def _best_of_first_session(study: Study, person: Enrolment) -> tuple[str, ...] | None:
    usable = [attempt for attempt in person.sessions if not attempt.excluded]
    if not (usable and recorded_config(study.record.config).bands.best_of):
        return None
    session = study.sessions.open(person, usable[0])
    return best_electrodes(electrode_ratios(session, read_trace(session))) or None
