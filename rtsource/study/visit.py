"""One participant's session in a study."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtsource.core.errors import ConfigError, DataError
from rtsource.io.model_file import hash_file
from rtsource.io.store.reader import RecordedSession, read_session
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller
from rtsource.session.results.electrodes import best_electrodes, electrode_ratios
from rtsource.session.results.trace import ProtocolSettings, read_trace
from rtsource.study.create import check_model
from rtsource.study.design import is_study
from rtsource.study.keys import Sealer, StudyKey, load_run_key
from rtsource.study.sham import ControlController, YokedController
from rtsource.study.study import Enrolment, Study, keep_model


class Visit:
    """What blinds one session. Nothing that it shows depends on the arm.

    Attributes
    ----------
    facts
        What the session's record says of the study.
    carried
        The electrodes and models that :meth:`finish` keeps for the person's later sessions.
    """

    def __init__(self, study: Study, run_key: bytes, facts: Mapping[str, Any]) -> None:
        self.facts = facts
        self.seal = Sealer(study.record.public_key)
        self._study = study
        self._slot = study.slots(run_key)[study.participant(facts["participant"]).place]
        is_yoked = study.record.design.sham == "yoked"
        self._tapes = study.tapes(run_key, self._slot.donor, facts["session"]) if is_yoked else {}
        self._controller: Controller | None = None
        self.carried: tuple[tuple[str, ...] | None, Mapping[str, Path]] | None = None

    def make_controller(self, plan: Plan, layout: Layout) -> Controller:
        """Return the controller of this participant's arm."""
        protocol = ProtocolSettings.of(dict(plan.config))  # it has this session's seeds
        common, sham = (protocol, layout.sfreq, layout.feature_names), self._slot.sham
        if control := self._study.record.design.control:
            self._controller = ControlController(*common, sham=sham, control=control)
        else:
            seed = f"{self._slot.seed}/{self.facts['session']}/{self.facts['attempt']}"
            self._controller = YokedController(*common, sham=sham, tapes=self._tapes, seed=seed)
        return self._controller

    def finish(self, folder: Path) -> None:
        """Log the session that was recorded in ``folder``, with how much of it was run."""
        completed = self._controller.timeline.completed if self._controller else 0.0
        self._study.note(
            "session",
            participant=self.facts["participant"],
            number=self.facts["session"],
            folder=folder.name,
            completed=round(completed, 3),
        )
        if self.carried:
            carry_settings(self._study, self.facts["participant"], *self.carried)


def next_visit(study: Study, participant: str) -> Visit:
    """Prepare a participant's next session."""
    study.check_open()
    person, record = study.participant(participant), study.record
    if len(person.sessions) >= record.design.sessions:
        raise ConfigError(
            f"{person.id} has had all {record.design.sessions} sessions of {record.name}. "
            "Check the participant's id."
        )
    facts = {
        "name": record.name,
        "protocol_hash": record.protocol_hash,
        "public_key": record.public_key,
        "participant": person.id,
        "session": len(person.sessions) + 1,
        "attempt": len(person.abandoned) + 1,
    }
    return Visit(study, load_run_key(record.public_key), facts)


def own_settings(
    study: Study, participant: str, channels: tuple[str, ...] | None, models: Mapping[str, Path]
) -> tuple[tuple[str, ...] | None, dict[str, Path]]:
    """Return a person's electrodes and models: those given now, else those carried over."""
    person = study.participant(participant)
    for kind, path in models.items():
        check_model(path, kind, allow_unvalidated=study.record.design.allow_unvalidated)
        if study.record.models.get(kind, digest := hash_file(path)) != digest:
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
        k: keep_model(study.folder, p) for k, p in models.items() if k not in study.record.models
    }
    if (channels, own) != (person.channels, person.models):
        study.note("settings", participant=person.id, channels=channels, models=own)


def study_of(session: RecordedSession) -> Study:
    """Return the study in whose folder a blinded session lies."""
    folder = session.folder.resolve().parent.parent
    facts = session.record.study or {}
    if is_study(folder) and (study := Study(folder)).record.public_key == facts.get("public_key"):
        return study
    raise DataError(
        f"{session.folder.name} is not in the folder 'sessions' of its study, {facts.get('name')}. "
        "Put it back there."
    )


def reopen_visit(session: RecordedSession, key: StudyKey) -> Visit:
    """Return what blinded a recorded session. This unblinds its participant, and logs that."""
    study, facts = study_of(session), session.record.study or {}
    study.check_key(key)
    if not study.unblinded:
        study.unblind(key, f"{session.folder.name} was replayed.", facts["participant"])
    return Visit(study, key.run_key, facts)


def _best_of_first_session(study: Study, person: Enrolment) -> tuple[str, ...] | None:
    if not (person.sessions and ProtocolSettings.of(study.record.config).bands.best_of):
        return None
    session = read_session(study.session_folder(person.sessions[0]))
    return best_electrodes(electrode_ratios(session, read_trace(session))) or None


def unsealer(session: RecordedSession) -> Callable[[bytes], bytes] | None:
    """Return what opens a blinded session's rows, once its study is unblinded."""
    with suppress(DataError):
        if session.blinded and (key := study_of(session).opened_key()):
            return key.unseal
    return None
