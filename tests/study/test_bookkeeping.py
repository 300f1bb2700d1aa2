"""What a study's log says of each person and session, and what its result may claim."""

from types import SimpleNamespace

import pytest

from rtsource.core.errors import ConfigError, DataError
from rtsource.study.flow import by_group, count_flow, read_courses
from rtsource.study.ledger.enrolment import Attempt
from rtsource.study.ledger.unblinding import after_unblinding
from rtsource.study.scoring.outcomes import (
    Measure,
    clinical_measures,
    clinical_outcomes,
    feedback_measures,
    has_primary_outcome,
    primary_outcome,
)
from rtsource.study.scoring.standing import standing_of
from rtsource.study.study import checked_reason, donor_file, model_file
from tests.study.on_paper import ARMS, BLOCKS, PaperStudy

HADS = {"outcomes": {"HADS": "lower"}, "primary": "HADS"}


@pytest.mark.parametrize(
    ("completed", "feedback", "counts", "ran_to_its_end"),
    [
        (None, 1, False, False),
        (0.79, 1, False, False),
        (0.8, 0.5, True, False),
        (1, 0.49, False, False),
        (1, 1, True, True),
    ],
)
def test_a_session_needs_four_fifths_of_its_protocol_and_half_of_its_feedback(
    completed, feedback, counts, ran_to_its_end
):
    attempt = Attempt(1, "folder", completed=completed, feedback=feedback)
    assert (attempt.counts, attempt.ran_to_its_end) == (counts, ran_to_its_end)


def test_a_new_person_has_nothing_against_them():
    person = PaperStudy().hold("A", 1).participants["A"]
    (attempt,) = person.attempts
    assert not person.is_migrated
    assert not person.is_unblinded
    assert not person.was_unblinded_alone
    assert not person.has_left
    assert not attempt.after_unblinding
    assert (attempt.feedback, Attempt(1, "x").feedback, Attempt(1, "x").after_unblinding) == (
        1,
        1,
        0,
    )


def test_a_session_cannot_be_logged_before_the_one_that_precedes_it():
    with pytest.raises(DataError, match="session 2 of A without the one before"):
        PaperStudy().hold("A", 1, completed=0.5).hold("A", 2)


def test_a_resumed_session_does_not_count_until_it_has_ended_again():
    study = PaperStudy().hold("A", 1, completed=0.9, data_hash="x")
    study.note("session_resumed", participant="A", number=1, folder="A-1")
    (attempt,) = study.participants["A"].attempts
    assert (attempt.completed, attempt.data_hash) == (None, "")
    assert study.participants["A"].n_abandoned == 1


def test_sessions_left_are_those_of_free_places_and_of_people_who_are_still_in():
    study = PaperStudy("ABC").hold("A", 1).hold("B", 1, completed=0.1)
    assert study.n_sessions_left == 1 + 2 + 2 + 2
    study.note("withdrawn", participant="C", reason="Moved")
    study.hold("A", 2).hold("A", 3)
    assert study.n_sessions_left == 0 + 2 + 0 + 2
    assert PaperStudy("ABCDE").n_sessions_left == 10


def test_only_the_last_session_of_somebody_who_is_still_in_can_go_on(tmp_path):
    def unfinished(study):
        study.sessions.folder = tmp_path
        return study.unfinished_session("a")

    def stopped():
        return PaperStudy().hold("A", 1).hold("A", 2, completed=0.9)

    assert unfinished(stopped()) == tmp_path / "A-2"
    assert unfinished(PaperStudy()) is None
    assert unfinished(stopped().hold("A", 3)) is None
    assert unfinished(stopped().end()) is None
    assert unfinished(stopped().note("withdrawn", participant="A", reason="x")) is None
    assert unfinished(stopped().note("excluded", participant="A", folder="A-2", reason="x")) is None


def test_a_session_after_somebodys_own_unblinding_is_marked():
    study = PaperStudy().note("participant_unblinded", participant="A").hold("A", 1).hold("B", 1)
    people = study.participants.values()
    assert [person.attempts[0].after_unblinding for person in people] == [True, False]
    people = study.end().participants.values()
    assert [(each.is_unblinded, each.was_unblinded_alone) for each in people] == [(1, 1), (1, 0)]


def test_a_score_from_another_machine_replaces_only_an_older_one():
    study = PaperStudy().score("A", 1).score("A", 2, outcome="BDI")
    study.score("A", 3, time="2030-03-02T00:00:00+00:00", merged={"after": 2})
    assert study.participants["A"].scores["HADS", "after"] == 1
    study.score("A", 4, time=study.log[2]["time"], merged={"after": 2})
    study.score("A", 4).score("A", 5, time="2030-01-01T00:00:00+00:00").score("A", None)
    changes = [(each.old, each.new) for each in study.participants["A"].score_changes]
    assert changes == [(None, 1), (None, 2), (1, 4), (4, 5), (5, None)]
    assert study.participants["A"].scores == {("BDI", "after"): 2}


def test_order_says_what_came_after_the_unblinding_except_between_two_machines():
    def entry(day, kind="guess", **facts):
        return {"kind": kind, "time": f"2030-03-{day:02}T00:00:00+00:00"} | facts

    assert after_unblinding([entry(9), entry(5, "unblinded"), entry(1)]) == {2}
    for knew, late in [(1, {3, 4}), (2, {2, 3, 4})]:
        merged = [entry(day, merged={"after": knew}) for day in (4, 5, 6)]
        assert after_unblinding([entry(1), entry(5, "unblinded"), *merged]) == late
    elsewhere = {"merged": {"after": 1}}
    log = [entry(9), entry(6), entry(9, **elsewhere), entry(5, "unblinded", **elsewhere)]
    assert after_unblinding(log) == {1}


@pytest.fixture(scope="module")
def eventful():
    """A and C are in the real arm, and E is past the planned number."""
    study = PaperStudy("ABCDE")
    study.hold("A", 1, completed=0.5).hold("A", 1).hold("A", 1).hold("A", 2)
    study.hold("B", 1, completed=None).hold("B", 1, feedback=0.25).hold("B", 1, completed=None)
    study.now_running.append("B")
    study.hold("C", 1, completed=0.8).hold("C", 2, completed=0.1)
    study.note("excluded", participant="C", folder="C-2", reason="Asleep")
    study.note("withdrawn", participant="C", reason="Moved")
    study.note("adverse_event", participant="C", text="Headache", serious=False)
    study.hold("D", 1).note("erased", participant="D", reason="Asked", renewed=False)
    study.note("participant_unblinded", participant="E")
    return study.end()


def test_each_session_that_is_left_out_has_its_reason(eventful):
    courses = read_courses(eventful)
    assert [[each.reason for each in course.left_out] for course in courses] == [
        ["it has data for 50% of the protocol", "another session had the same number"],
        ["cut off by a crash", "it has data for 25% of the feedback", "still running"],
        ["excluded: Asleep"],
        ["erased"],
        [],
    ]
    assert [course.state for course in courses] == ["", "running", "withdrawn", "erased", ""]
    assert [course.n_ended_early for course in courses] == [1, 2, 0, 0, 0]
    assert [course.n_excluded for course in courses] == [0, 0, 1, 0, 0]


def test_the_flow_counts_everybody_and_each_arm(eventful):
    assert count_flow(eventful, read_courses(eventful)) == {
        "Randomised": [5, 3, 2],
        "Of them, past the planned number": [1, 1, 0],
        "Began a session": [4, 2, 2],
        "Completed all sessions": [1, 1, 0],
        "Withdrew": [1, 1, 0],
        "Erased": [1, 0, 1],
        "Unblinded alone": [1, 1, 0],
        "Had an adverse event": [1, 1, 0],
        "Sessions begun": [10, 6, 4],
        "Sessions left out": [7, 3, 4],
        "Sessions analysed": [3, 3, 0],
    }


def test_arms_are_groups_only_once_they_are_known():
    study = PaperStudy(arms=({"name": "All", "kind": "real"}, ARMS[1]))
    assert list(by_group(study, read_courses(study))) == ["All"]
    assert list(by_group(study.end(), read_courses(study))) == ["All", "All (arm)", "sham"]


def test_a_session_that_the_log_lacks_is_listed_and_one_of_another_study_refused(tmp_path):
    study = PaperStudy()
    facts = {"public_key": study.record.public_key, "participant": "B", "session": 2}
    study.sessions.folder = tmp_path
    study.sessions.unlogged["stray"] = (SimpleNamespace(study=facts), "")
    assert [each[:2] for course in read_courses(study) for each in course.left_out] == [
        (2, "stray")
    ]
    study.sessions.unlogged["stray"] = (SimpleNamespace(study=None), "")
    with pytest.raises(DataError, match="stray is no session of this study"):
        read_courses(study)


def test_the_primary_outcome_is_the_designs_or_else_the_protocols():
    assert primary_outcome(PaperStudy(**HADS)) == "HADS"
    assert primary_outcome(PaperStudy()) == "success"
    assert primary_outcome(PaperStudy(blocks=BLOCKS[1:])) == "gain"
    directions = {each.name: each.direction for each in feedback_measures()}
    assert (directions["gain"], directions["rewarded"]) == ("higher", None)


def test_outcomes_are_listed_once_whatever_their_case_and_a_direction_never_changes():
    study = PaperStudy(
        primary="mood", outcomes={"bdi": "lower", "SF": "higher"}, follow_ups=["late"]
    )
    study.score("A", 1, outcome="BDI").score("A", 1, outcome="pain")
    study.note(
        "declared", outcomes={"BDI": "higher", "mood": "higher"}, follow_ups=["LATE", "last"]
    )
    assert list(clinical_outcomes(study).items()) == [
        ("mood", "higher"),
        ("BDI", "lower"),
        ("pain", None),
        ("SF", "higher"),
    ]
    names = [measure.name for measure in clinical_measures(study)]
    assert names[:4] == ["mood", "mood at late", "mood at last", "BDI"]
    assert clinical_outcomes(PaperStudy(primary="gain")) == {}
    assert (Measure("gain").label, Measure("gain").is_clinical) == ("Gain (SD)", False)


def test_somebody_has_given_to_the_primary_outcome_by_a_score_after_or_by_a_session():
    study = PaperStudy().score("A", 1).score("B", 1, time_point="before").hold("A", 1).hold("B", 1)
    study.note("excluded", participant="A", folder="A-1", reason="x")
    people = study.participants.values()
    assert [has_primary_outcome(person, "HADS") for person in people] == [True, False]
    assert [has_primary_outcome(person, "success") for person in people] == [False, True]


@pytest.mark.parametrize(
    ("design", "obstacle"),
    [
        (HADS, None),
        ({}, None),
        ({"primary": "HADS", "format_version": 2}, None),
        ({"primary": "HADS"}, "nobody fixed which way HADS is better"),
        ({"arms": ARMS[:1]}, "the study has one arm"),
        ({"open_label": True}, "the study is open-label"),
    ],
)
def test_a_design_can_keep_a_result_from_being_confirmatory(design, obstacle):
    standing = standing_of(PaperStudy(**design).end())
    assert [text.partition(",")[0] for text in standing.obstacles] == (
        [obstacle] if obstacle else []
    )
    assert standing_of(PaperStudy()).obstacles == ["the study has not been unblinded"]


@pytest.mark.parametrize(
    ("design", "change", "words", "is_decisive"),
    [
        (HADS, {"value": 2}, "HADS (after) was replaced for A", True),
        (HADS, {"value": None}, "HADS (after) was removed for A", True),
        (HADS, {"value": 2, "time_point": "before"}, "HADS (before) was entered for A", True),
        (HADS | {"format_version": 2}, {"value": 2, "time_point": "before"}, "HADS", False),
        (HADS, {"value": 2, "time_point": "late"}, "HADS (late) was entered for A", False),
        (HADS, {"value": 2, "outcome": "BDI"}, "BDI (after) was entered for A", False),
    ],
)
def test_a_late_score_ends_the_standing_if_the_primary_test_reads_it(
    design, change, words, is_decisive
):
    standing = standing_of(PaperStudy(**design).score("A", 1).end().score("A", **change))
    (text,) = standing.late_changes
    assert text.startswith(f"On 2030-03-05, after the study was unblinded, {words}")
    assert standing.is_confirmatory != is_decisive


SESSION = {"kind": "session", "number": 1, "folder": "A-1", "completed": 1}
DECLARED = {"kind": "declared", "outcomes": {"hads": "lower"}, "follow_ups": []}


@pytest.mark.parametrize(
    ("design", "entry", "is_decisive"),
    [
        (HADS, {"kind": "excluded", "number": 1, "folder": "A-1"}, True),
        (HADS, {"kind": "erased", "reason": "x", "had_primary": True}, True),
        (HADS, {"kind": "erased", "reason": "x", "had_primary": False}, False),
        (HADS, {"kind": "enrolled", "participant": "C", "place": 2}, True),
        (HADS, SESSION, False),
        ({}, SESSION, True),
        ({"primary": "HADS"}, DECLARED, True),
        ({"primary": "HADS", "format_version": 2}, DECLARED, False),
        (HADS, DECLARED | {"outcomes": {"BDI": "lower"}}, False),
        (HADS, {"kind": "adverse_event"}, False),
        (HADS, {"kind": "withdrawn"}, False),
        (HADS, {"kind": "guess"}, False),
    ],
)
def test_any_other_late_change_is_told_and_some_end_the_standing(design, entry, is_decisive):
    standing = standing_of(PaperStudy(**design).end().note(**{"participant": "A"} | entry))
    (text,) = standing.late_changes
    assert text.startswith("On 2030-03-04, after the study was unblinded, ")
    assert standing.is_confirmatory != is_decisive


def test_a_reason_has_from_one_to_a_thousand_characters():
    assert (checked_reason(" x "), len(checked_reason("x" * 1000))) == ("x", 1000)
    for text in (" ", "x" * 1001):
        with pytest.raises(ConfigError, match="Say why"):
            checked_reason(text)


def test_the_names_of_a_studys_files_are_part_of_its_format():
    assert donor_file(0, 2) == "donors/1-3.enc"
    assert model_file("0123456789abcdef" * 4) == "models/0123456789abcdef.npz"
