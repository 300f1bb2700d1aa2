"""What keeps a study's pilots, arms, logs and scores from being other than they seem."""

import inspect
import json
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import rtsource
from rtsource.config.load import load_config
from rtsource.core.errors import DataError
from rtsource.study import donors, folders, rehearsal
from rtsource.study.ledger.design import Arm
from rtsource.study.ledger.log import LOG_FILE
from rtsource.study.ledger.migration import migrate_log
from rtsource.study.scoring.scores import import_scores
from rtsource.study.sham import StudyController
from tests.results.on_paper import PaperSession
from tests.study.on_paper import PaperStudy

REAL = Arm(name="real", kind="real")
SHAM = Arm(name="sham", kind="yoked")


def tapes_of(pilot, *, is_rehearsal=False):
    return donors._tapes(pilot, PaperSession().record.config, ["alpha"], is_rehearsal)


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


@pytest.mark.parametrize(
    ("centre_hz", "rhythm"),
    [(3.5, "delta"), (4, "theta"), (8, "alpha"), (12, "smr"), (14.5, "smr"), (15, "beta")],
)
def test_a_rehearsals_brain_regulates_the_rhythm_in_the_middle_of_the_band(centre_hz, rhythm):
    bands = {"extra": {"own": {"band_hz": [centre_hz - 1, centre_hz + 1]}}}
    config = load_config({"bands": bands, "feedback": {"feature": "own", "direction": "down"}})
    assert rehearsal._handle(config) == (rhythm, -1)


def test_no_function_trusts_stored_code_unless_it_is_told_to():
    functions = [getattr(rtsource, name) for name in rtsource.__all__]
    defaults = {}
    for function in filter(inspect.isfunction, functions):
        parameter = inspect.signature(function).parameters.get("trust_code")
        if parameter:
            defaults[function.__name__] = parameter.default
    assert {"replay", "study_simulate"} <= defaults.keys()
    assert not any(defaults.values())
