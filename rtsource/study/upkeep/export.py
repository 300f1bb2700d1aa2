"""A whole study as one BIDS data set: its sessions, its people and their scores."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtsource._version import __version__
from rtsource.core.errors import DataError
from rtsource.core.files import staging
from rtsource.core.progress import Progress, no_progress
from rtsource.io.annotations import GAP, SIMULATED
from rtsource.io.export.bundle import to_ascii
from rtsource.io.tables import write_table
from rtsource.store.exporting import export_session
from rtsource.study.flow import Course, read_courses
from rtsource.study.scoring.outcomes import clinical_outcomes
from rtsource.study.study import Study

_MISSING = "n/a"


def export_study(study: Study, root: Path, progress: Progress = no_progress) -> Path:
    """Write the sessions that count, and tables of everybody who has not been erased.

    It has nobody's words, and no arms while the study is blinded.
    """
    # Adding to an earlier export would keep whoever has been erased or excluded since.
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise DataError(f"{root} is in use. Give a new folder as `out=`.")
    if root.resolve().is_relative_to(study.folder.resolve()):
        raise DataError("An export cannot lie in the study's own folder. Give another `out=`.")
    courses = [course for course in read_courses(study) if not course.person.erased]
    if not any(course.counted for course in courses):
        raise DataError(f"No session of {study.record.name} counts yet. Export it once one does.")
    subjects = _subjects(courses)
    with staging(root) as draft:
        _describe(study, draft)
        _write_participants(study, courses, subjects, draft)
        _write_scores(study, courses, subjects, draft)
        for number, course in enumerate(courses):
            progress("Writing the sessions", number / len(courses))
            _write_sessions(study, course, subjects[course.person.id], draft)
    return root


def _subjects(courses: Sequence[Course]) -> dict[str, str]:
    """Return each person's BIDS name. That has only letters and digits, so two codes may meet."""
    subjects: dict[str, str] = {}
    for course in courses:
        label = re.sub("[^A-Za-z0-9]", "", to_ascii(_code(course)))
        taken = {subject.casefold() for subject in subjects.values()}
        while not label or f"sub-{label}".casefold() in taken:
            label += f"x{course.person.place + 1}"
        subjects[course.person.id] = f"sub-{label}"
    return subjects


def _code(course: Course) -> str:
    """Return a person's code as the writer of one session looks it up."""
    return course.person.id.removeprefix("sub-")


def _describe(study: Study, root: Path) -> None:
    record = study.record
    name = f"{record.name}: {SIMULATED}" if record.simulated else record.name
    description = {
        "Name": name,
        "BIDSVersion": "1.9.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "rtsource", "Version": __version__}],
    }
    _write_json(root / "dataset_description.json", description)
    arms = "participants.tsv has each person's arm."
    if not study.arms_are_known:
        arms = "The study was still blinded, so the arms and the rewards are left out."
    lines = [
        f"{name}, a study of EEG neurofeedback that was run with rtsource.",
        "",
        "The EEG is unfiltered, as the amplifier sent it. Only the sessions that count are here.",
        f"Events named rtsource/... are the protocol's own. {GAP} marks the sample after a loss.",
        arms,
        "Any scores from outside are in phenotype/. People who were erased are left out.",
        "",
        f"Protocol hash: {record.protocol_hash}",
        f"The log's last hash: {study.log[-1]['hash']}",
    ]
    (root / "README").write_text("\n".join(lines) + "\n", encoding="utf-8")
    _write_json(root / "code" / "protocol.json", record.config)


def _write_participants(
    study: Study, courses: Sequence[Course], subjects: Mapping[str, str], root: Path
) -> None:
    design = study.record.design
    about: dict[str, Any] = {"code": {"Description": "The participant's code in the study."}}
    if study.arms_are_known:
        levels = {arm.name: arm.description for arm in design.arms}
        about["group"] = {"Description": "The arm that they drew.", "Levels": levels}
    for factor in design.strata:
        about[f"stratum_{factor}"] = {"Description": f"The stratum of {factor} at enrolment."}
    about["n_sessions"] = {"Description": "How many of their sessions count."}
    about["withdrew"] = {"Description": "Whether they left the study."}
    about["n_adverse_events"] = {"Description": "How many adverse events were recorded."}
    rows = []
    for course in courses:
        person = course.person
        cells = {
            "code": _code(course),
            "group": course.arm,
            **{f"stratum_{factor}": level for factor, level in person.stratum.items()},
            "n_sessions": len(course.counted),
            "withdrew": "yes" if person.withdrawn else "no",
            "n_adverse_events": len(person.adverse_events),
        }
        rows.append([subjects[person.id], *(cells[column] for column in about)])
    write_table(root / "participants.tsv", ["participant_id", *about], rows, missing=_MISSING)
    _write_json(root / "participants.json", about)


def _write_scores(
    study: Study, courses: Sequence[Course], subjects: Mapping[str, str], root: Path
) -> None:
    about = {}
    keys = []
    for outcome, direction in clinical_outcomes(study).items():
        for time_point in study.clinical.time_points:
            if not any((outcome, time_point) in course.person.scores for course in courses):
                continue
            text = f"{outcome}, at the time point {time_point!r}."
            if direction:
                text += f" {direction.capitalize()} is better."
            about[f"{outcome}_{time_point}"] = {"Description": text}
            keys.append((outcome, time_point))
    if not keys:
        return
    rows = [
        [subjects[course.person.id], *map(course.person.scores.get, keys)] for course in courses
    ]
    table = root / "phenotype" / "outcomes.tsv"
    write_table(table, ["participant_id", *about], rows, missing=_MISSING)
    _write_json(table.with_suffix(".json"), about)


def _write_sessions(study: Study, course: Course, subject: str, root: Path) -> None:
    rows = []
    for attempt in course.counted:
        session = study.sessions.open(course.person, attempt)
        header = export_session(session.folder, root, "bids")
        rows.append([header.parents[1].name, attempt.number])
    if rows:
        table = root / subject / f"{subject}_sessions.tsv"
        write_table(table, ["session_id", "number"], rows)
        about = {"number": {"Description": "Which of the person's sessions it is, from 1."}}
        _write_json(table.with_suffix(".json"), about)


def _write_json(path: Path, fields: Mapping[str, Any]) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")
