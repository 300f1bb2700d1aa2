"""The report of whatever a path holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

from rtsource.core.errors import ConfigError, DataError, RtsourceError
from rtsource.core.progress import Progress, no_progress
from rtsource.course.progress import progress_page
from rtsource.io.model_file import ModelFile, read_model, verdict_in_words
from rtsource.methods.registry import method_of_model
from rtsource.report.page import Page, check_page_path
from rtsource.results.account import Arm
from rtsource.results.pages.page import session_report
from rtsource.results.pages.person import person_report
from rtsource.results.person import Person, follow_person
from rtsource.results.visits import read_person
from rtsource.store.reader import RecordedSession, is_session, list_sessions, read_session
from rtsource.study.flow import read_courses
from rtsource.study.ledger.design import is_study
from rtsource.study.report.page import study_report
from rtsource.study.scoring.dataset import arm_named
from rtsource.study.study import Study
from rtsource.study.visit import study_of


def report_of(
    path: str | Path, *more: Path, participant: str | None = None, progress: Progress = no_progress
) -> Page:
    """Return the report of a session, of one person's sessions, of a study or of a model."""
    path = Path(path)
    if more or participant is not None or (list_sessions(path) and not is_session(path)):
        return person_report(read_person([path, *more], participant, progress))
    if is_study(path):
        return study_report(Study(path), progress)
    if path.is_dir():
        session = read_session(path)
        return session_report(session, _arm_of(session))
    if not (is_zipfile(path) or (path.is_file() and path.suffix == ".npz")):
        raise DataError(
            f"{path} is not a session, a study or a model. Give a folder that rtsource recorded, "
            "or a file that it trained."
        )
    return model_report(read_model(path))


def save_report(
    paths: Sequence[Path],
    out: Path,
    *,
    tables: Path | None = None,
    participant: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write a report and perhaps its tables. Return their paths, and the page's main findings."""
    check_page_path(out)
    page = report_of(*paths, participant=participant, progress=progress)
    page.save(out)
    written: dict[str, Any] = {"report": out}
    if tables:
        written["tables"] = page.save_files(tables)
    return written | page.results


def progress_of(folder: Path, participant: str, progress: Progress = no_progress) -> Page:
    """Return the progress page of a person in a folder of sessions, or in a study."""
    if is_study(folder):
        return progress_page(_person_in_study(Study(folder), participant))
    if not list_sessions(folder):
        raise DataError(f"{folder} has no sessions. Give the folder that holds them, or a study.")
    return progress_page(read_person([folder], participant, progress))


def _person_in_study(study: Study, participant: str) -> Person:
    if not study.arms_are_known:
        raise ConfigError(
            f"{study.record.name} is blinded, and a progress page could give the arm away. Make it "
            "once the study is unblinded."
        )
    enrolment = study.unerased(participant)
    (course,) = [each for each in read_courses(study) if each.person.id == enrolment.id]
    sessions = {each.number: study.sessions.open(enrolment, each) for each in course.counted}
    return follow_person(enrolment.id, sessions, arm=arm_named(study, course.arm))


def model_report(model: ModelFile) -> Page:
    """Return its method's page, under its verdict and its caveat."""
    method = method_of_model(model.manifest.kind)
    page = method.report(model)
    if caveat := method.caveat(model.manifest):
        page.warning(caveat, on_top=True)
    verdict = method.shown_verdict(model.manifest).label
    page.answer(verdict_in_words(verdict), on_top=True)
    page.results["verdict"] = verdict
    return page


def _arm_of(session: RecordedSession) -> Arm | None:
    """Return the arm of a study's session, if the arms are open and it lies in its study."""
    if session.record.study is None or session.sealed:
        return None
    try:
        study = study_of(session)
        person = study.participant(session.record.study["participant"])
    except RtsourceError:
        return None
    key = study.opened_key()
    name = study.slots(key.run_key)[person.place].arm.name if key else person.arm
    return arm_named(study, name)
