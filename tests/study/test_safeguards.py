"""What keeps a study's pilots, arms, logs and scores from being other than they seem."""

import inspect
import json
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import rtsource
from rtsource.core.errors import DataError
from rtsource.study import donors, folders
from rtsource.study.ending import keep_end
from rtsource.study.flow import read_courses
from rtsource.study.ledger.design import Arm
from rtsource.study.ledger.entries import linked, with_parts_apart
from rtsource.study.ledger.log import LOG_FILE
from rtsource.study.ledger.migration import migrate_log
from rtsource.study.scoring.scores import Entered, Score, enter_scores, import_scores
from rtsource.study.sham import StudyController
from rtsource.study.upkeep import erasure, export, merging
from tests.results.on_paper import PaperSession
from tests.study.on_paper import PaperStudy

REAL = Arm(name="real", kind="real")
SHAM = Arm(name="sham", kind="yoked")


def tapes_of(pilot, *, is_rehearsal=False):
    donors._check_origin(pilot, PaperSession().record.config, rehearsal=is_rehearsal)
    return donors._tapes(pilot, ["alpha"])


def test_a_pilot_must_have_received_half_of_the_protocols_feedback():
    assert set(tapes_of(PaperSession().set("valid", 10, 19.8, 0))) == {"baseline", "feedback"}
    with pytest.raises(DataError, match="has 9 s of valid feedback, and needs 10 s"):
        tapes_of(PaperSession().set("valid", 10, 20, 0).set("valid", 30, 31, 0))
    with pytest.raises(DataError, match="another config; feedback differ"):
        tapes_of(PaperSession(direction="down"))


def test_a_session_made_from_a_recording_is_a_pilot_only_for_a_rehearsal():
    pilot = PaperSession()
    pilot.record.recording = "rest.edf"
    assert tapes_of(pilot, is_rehearsal=True)
    with pytest.raises(DataError, match="nobody received its feedback"):
        tapes_of(pilot)


def test_a_tape_has_each_clean_value_once_and_blends_its_seams():
    pilot = PaperSession().set("alpha", 10, 20, np.arange(100)).set("input_valid", 30, 40, 0)
    tape = tapes_of(pilot)["feedback"][:, 0]
    assert tape[5:].tolist() == list(range(5, 95))
    ramp = np.arange(1, 6) / 6
    assert tape[:5] == pytest.approx((1 - ramp) * np.arange(95, 100) + ramp * np.arange(5))


@pytest.mark.parametrize("direction", ["up", "down"])
def test_feedback_belies_its_arm_by_whether_it_steps_with_the_feature(direction):
    rng = np.random.default_rng(0)
    session = PaperSession(direction=direction)
    own, other = rng.uniform(0.1, 0.9, size=(2, 500))
    session.columns["alpha"][:] = own if direction == "up" else 1 - own

    def belied(value):
        session.columns["value"][:] = value * session.columns["valid"]
        return [folders._belies(session.trace(), arm) for arm in (REAL, SHAM)]

    assert belied(own) == [False, True]
    assert belied(other) == [True, False]
    # A value that stands still between its updates says nothing in those rows.
    assert belied(np.repeat(other[::5], 5)) == [True, False]
    assert belied(0.5) == [False, False]


@pytest.mark.parametrize(("n_bytes", "is_refused"), [(256, False), (257, True)])
def test_an_unlogged_session_is_refused_unless_it_is_all_but_empty(tmp_path, n_bytes, is_refused):
    study = PaperStudy()
    sessions = folders.StudySessions(tmp_path, study.record, study.participants)
    facts = {"public_key": study.record.public_key, "participant": "A"}
    sessions.unlogged = {"stray": (SimpleNamespace(study=facts, format_version=3), "")}
    (sessions.folder / "stray").mkdir(parents=True)
    (sessions.folder / "stray" / folders.LOG_FILE).write_bytes(bytes(n_bytes))
    with pytest.raises(DataError, match="session of A") if is_refused else nullcontext():
        sessions.check_logged()


@pytest.mark.parametrize(("blinded", "shown"), [(True, "alpha"), (False, "theta")])
def test_a_control_arm_shows_its_own_features_name_only_if_the_study_is_open(blinded, shown):
    arm = Arm(name="sham", kind="control", feature="theta")
    protocol = PaperSession().protocol
    controller = StudyController(
        protocol, 100, PaperSession.feature_names, arm, controls=["theta"], blinded=blinded
    )
    assert controller.status().feature_name == shown


def test_a_torn_line_of_format_1_is_passed_over_only_if_nobody_was_enrolled_after_it(tmp_path):
    def line(kind, **facts):
        return json.dumps({"kind": kind, "time": "2030-03-01", "user": "ann"} | facts)

    def migrate(*lines):
        text = "\n".join([line("created", protocol_hash="a"), *lines, ""])
        (tmp_path / LOG_FILE).write_text(text, encoding="utf-8")
        return migrate_log(tmp_path, origin="b", protocol_hash="a", n_places=2)

    enrolled = line("enrolled", participant="A")
    log = migrate(enrolled, '{"kind": "gue', line("authorized"))
    assert [entry["kind"] for entry in log.entries] == ["created", "enrolled", "authorized"]
    assert log.repairs == [f"Line 3 of {LOG_FILE} is torn, and left out."]
    with pytest.raises(DataError, match=r"Line 2 .* everybody after it would get another's arm"):
        migrate('{"kind": "enr', enrolled)
    with pytest.raises(DataError, match=r"Line 3 .* enrols A again"):
        migrate(enrolled, enrolled)
    with pytest.raises(DataError, match=r"Line 2 .* is about A, whose enrolment is lost"):
        migrate(line("participant_unblinded", participant="A", reason="Ill."))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (",participant,,HADS\n1,A,5,7\n", "Column 3 of scores.csv has no name"),
        ("participant,remarks\nA,tired\n", "no column of numbers"),
        ("participant,HADS\nA,5\nA,7\n", "repeats A, who has a score of HADS on line 2"),
        ("participant,time,HADS\nA,later,5\n", "'later' is no time point"),
    ],
)
def test_a_table_of_scores_that_could_be_misread_is_refused(tmp_path, table, message):
    study = PaperStudy()
    study.changing = nullcontext
    (tmp_path / "scores.csv").write_text(table, encoding="utf-8")
    with pytest.raises(DataError, match=message):
        import_scores(study, tmp_path / "scores.csv")


def test_entering_scores_counts_the_new_and_the_unchanged_and_tells_each_correction():
    study = PaperStudy("ABC").score("A", 5).score("B", 6)
    study.changing = nullcontext
    scores = [Score(participant=who, outcome="hads", time_point="after", value=5) for who in "ABC"]
    assert enter_scores(study, scores) == Entered(
        outcomes=["HADS"], added=1, unchanged=1, corrected=["HADS of B (after), from 6 to 5"]
    )
    assert set(study.log[-1]["scores"]) == {"B", "C"}


def test_an_end_that_was_kept_beside_a_session_counts_only_if_it_is_that_sessions_own(tmp_path):
    study = PaperStudy("ABC").hold("A", 1, None).hold("B", 1, None).hold("C", 1)
    study.sessions.folder = tmp_path
    for folder, named in [("A-1", "A-1"), ("B-1", "A-1"), ("C-1", "C-1")]:
        (tmp_path / folder).mkdir()
        keep_end(tmp_path / folder, {"folder": named})
    assert study._unlogged_ends() == {tmp_path / "A-1": {"folder": "A-1"}}


def test_an_erasure_counts_what_it_removes(monkeypatch):
    study = PaperStudy().score("A", 5)
    study.participants["A"].adverse_events.extend(["a headache", "dizziness"])
    study.changing = nullcontext
    study.sessions.folders_of = lambda person: ["A-1"]
    study.note_erasure = lambda person, reason, had_primary: None
    monkeypatch.setattr(erasure, "delete_remains", lambda study: None)
    removed = erasure.erase(study, "A", "They asked.").removed
    assert removed == {"sessions": 1, "scores": 1, "guesses": 0, "adverse_events": 2}


@pytest.mark.parametrize(
    ("whose", "damage", "is_deleted"), [("A", "", True), ("B", "", False), ("B", "{\n", True)]
)
def test_a_copy_of_the_log_is_erased_only_if_it_may_hold_the_persons_words(
    tmp_path, whose, damage, is_deleted
):
    entry = {"kind": "withdrawn", "participant": whose, "reason": "Ill."}
    text = json.dumps(linked(with_parts_apart(entry), before="a"))
    (tmp_path / "copy").write_text(f"{text}\n{damage}", encoding="utf-8")
    person = PaperStudy().participants["A"]
    assert erasure._may_hold_parts_of(tmp_path / "copy", person) == is_deleted


def test_codes_that_bids_would_spell_alike_are_told_apart_by_their_places():
    subjects = export._subjects(read_courses(PaperStudy(["P-1", "p.1", "sub-Ö2"])))
    assert subjects == {"P-1": "sub-P1", "p.1": "sub-p1x2", "sub-Ö2": "sub-O2"}


def test_somebody_who_was_enrolled_elsewhere_keeps_the_draw_that_they_had_there():
    def enrolled(who, place):
        return {"kind": "enrolled", "participant": who, "place": place, "stratum": {"site": who}}

    first, here, there = enrolled("A", 0), enrolled("B", 1), enrolled("C", 1)
    copy = SimpleNamespace(entries=[first, there])
    assert merging._place_of([first], copy, there) == {"place": 1}
    assert merging._place_of([first, here], copy, there) == {
        "place": 2,
        "drawn_after": [{"site": "A"}],
    }


def test_no_function_trusts_stored_code_unless_it_is_told_to():
    functions = [getattr(rtsource, name) for name in rtsource.__all__]
    defaults = {}
    for function in filter(inspect.isfunction, functions):
        parameter = inspect.signature(function).parameters.get("trust_code")
        if parameter:
            defaults[function.__name__] = parameter.default
    assert {"replay", "study_simulate"} <= defaults.keys()
    assert not any(defaults.values())
