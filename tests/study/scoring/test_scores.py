"""Scores from outside: how they get in, and what a result may then claim."""

import pytest

import rtsource
from rtsource.core.errors import RtsourceError
from rtsource.io.tables import read_table
from tests.commands import refusal, succeed
from tests.study.studies import Lab, eeg
from tests.study.trials import CONTROL, HADS, Trial, analysis_of


@pytest.fixture
def trial(tmp_path):
    return Trial(tmp_path, *HADS, "--outcome", "Mood=higher", "--follow-up", "3 months")


def test_blank_cells_and_other_spellings_lose_no_score(trial):
    trial.add("participant,HADS\nP1,11\nP2,\n")
    trial.add("participant,HADS\nP1,n/a\nP2,12\n")
    assert trial.add("Participant;hads\np3;13,5\n")["outcomes"] == ["HADS"]
    scores = [trial.scores(who) for who in ("P1", "P2", "P3")]
    assert scores == [{("HADS", "after"): value} for value in (11, 12, 13.5)]


def test_time_points_go_by_name_in_any_case_and_remarks_are_not_stored(trial):
    entered = trial.add(
        "participant,Time,HADS,notes,notes\nP1,Before,14,Dr Ode,7\nP1,,9,,\nP1,3 MONTHS,8,,\n"
    )
    assert trial.scores("P1") == {
        ("HADS", "before"): 14,
        ("HADS", "after"): 9,
        ("HADS", "3 months"): 8,
    }
    assert len(entered["ignored"]) == 2
    assert "Dr Ode" not in (trial.folder / "log.jsonl").read_text()


def test_a_time_of_numbers_is_an_outcome(trial):
    trial.add("participant,time\nP1,412\n")
    assert trial.scores("P1") == {("time", "after"): 412}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("participant,time,HADS\nP1,before,3\nP2,post,4", "line 3: 'post' is no time point"),
        ("participant,HADS\nP1,3\nP99,4", "line 3: 'P99' is not enrolled"),
        ("participant,HADS\nP1,3\np1,4", "line 3 repeats P1"),
        ("participant,HADS\nP1,3\nP2,ill\nP3,away", "line 3, column HADS: 'ill' is not a number"),
        ("participant,Sleep\nP1,3\nP2,1O", "line 3, column Sleep"),
        ("participant,HADS,hads\nP1,3,4", "2 columns"),
        ("participant,Success\nP1,3", "'Success' is taken"),
        ("participant,Visit,HADS\nP1,Baseline,3\nP2,before,4", "seems to hold time points"),
        ("participant,HADS at before\nP1,3", "is taken"),
        ("participant,remarks\nP1,fine", "no column of numbers"),
    ],
)
def test_a_faulty_table_is_refused_whole(tmp_path, table, message):
    trial = Trial(tmp_path, participants=3)
    with pytest.raises(RtsourceError, match=message):
        trial.add(table)
    assert trial.scores("P1") == {}


def test_the_report_names_the_better_arm_the_missing_and_each_correction(trial):
    trial.add_planted(effect=-25)
    old = trial.scores("P1")["HADS", "after"]
    entered = trial.add(f"participant,HADS\nP1,{old + 1}\nP2,remove", reason="Added up wrongly")
    assert entered["corrected"][0] == f"HADS of P1 (after), from {old:g} to {old + 1:g}"
    trial.add("participant,time,HADS\n" + "".join(f"P{n},3 months,{n}\n" for n in range(1, 9)))
    succeed("study", "adverse-event", trial.folder, "P3", "--text", "<b>Dizzy</b>", "--serious")
    arms = trial.unblind()

    found, page = trial.report()
    hads = found["comparisons"]["HADS"]
    assert found["confirmatory"]
    assert found["warnings"] == ["It was unblinded with 8 sessions to go. A test"]
    assert list(found["comparisons"]) == ["HADS", "HADS at 3 months"]
    assert hads["better"] == "real"
    assert hads["low"] < -25 < hads["high"] < hads["low"] + 15
    assert found["missing"]["HADS"]["after"][arms["P2"]] == 1
    assert found["flow"]["Analysed"] == 7
    assert [each["participant"] for each in found["corrections"]] == ["P1", "P2"]
    for text in ("The real arm did better than the sham arm", "Added up wrongly", "&lt;b&gt;Dizzy"):
        assert text in page
    events = read_table(trial.root / "tables" / "adverse_events.csv")
    assert events.texts("arm") == [arms["P3"]]
    assert b"<svg" in (trial.root / "tables" / "primary-outcome.svg").read_bytes()


LATE_CHANGES = {
    "a replaced score": (lambda trial: trial.add("participant,HADS\nP1,0"), False),
    "a removed score": (lambda trial: trial.add("participant,HADS\nP1,remove"), False),
    "a score before": (lambda trial: trial.add("participant,time,HADS\nP1,before,0"), False),
    "an erasure": (lambda trial: rtsource.study_erase(trial.folder, "P1", reason="Asked"), False),
    "a follow-up": (lambda trial: trial.add("participant,time,HADS\nP1,3 months,0"), True),
    "another outcome": (lambda trial: trial.add("participant,Mood\nP1,0"), True),
    "an adverse event": (
        lambda trial: rtsource.study_adverse_event(trial.folder, "P1", text="Tired"),
        True,
    ),
}


@pytest.mark.parametrize("what", LATE_CHANGES)
def test_a_change_after_unblinding_is_told_and_counts_if_the_result_rests_on_it(trial, what):
    change, stays_confirmatory = LATE_CHANGES[what]
    trial.add_planted(effect=-25)
    trial.unblind()
    change(trial)
    analysis = analysis_of(trial.folder)
    assert analysis.is_confirmatory == stays_confirmatory
    (told,) = analysis.standing.late_changes
    assert "after the study was unblinded" in told
    assert "P1" in told


def test_the_same_table_again_and_one_persons_unblinding_change_nothing(trial):
    rtsource.study_unblind(trial.folder, key=trial.key, participant="P1", reason="Fainted")
    trial.add_planted(effect=-25)
    trial.unblind()
    assert trial.add_planted(effect=-25)["unchanged"] == 16
    analysis = analysis_of(trial.folder)
    assert analysis.is_confirmatory
    assert analysis.standing.late_changes == []


def test_a_session_that_is_excluded_after_unblinding_is_the_first_thing_that_is_said(trial):
    session = trial.hold("P1", eeg(1, duration_s=2))
    trial.add_planted(effect=-25)
    trial.unblind()
    rtsource.study_exclude(trial.folder, session, reason="Noisy")
    found, page = trial.report()
    assert not found["confirmatory"]
    assert f"{session.name} was excluded" in found["warnings"][0]
    assert page.index("This result is not confirmatory") < page.index("<h2")


@pytest.mark.parametrize(("when", "is_confirmatory"), [("before", True), ("after", False)])
def test_a_direction_counts_only_if_it_is_declared_before_unblinding(
    tmp_path, when, is_confirmatory
):
    trial = Trial(tmp_path, "--primary", "HADS")
    trial.add_planted(effect=-25)
    if when == "after":
        trial.unblind()
        assert analysis_of(trial.folder).of_primary[0].better is None
    succeed("study", "declare", trial.folder, "--outcome", "hads=Lower")
    assert "cannot change" in refusal("study", "declare", trial.folder, "--outcome", "HADS=higher")
    trial.unblind()
    analysis = analysis_of(trial.folder)
    assert analysis.of_primary[0].better == "real"
    assert analysis.is_confirmatory == is_confirmatory


def test_an_open_label_study_is_not_confirmatory(tmp_path):
    trial = Trial(tmp_path, *HADS, "--open-label")
    trial.add_planted(effect=-25)
    assert not analysis_of(trial.folder).is_confirmatory


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--outcome", "HADS=less"), "'lower' or 'higher'"),
        (("--outcome", "HADS"), "as in --outcome HADS=lower"),
        (("--outcome", "HADS=lower", "--outcome", "hads=lower"), "repeated"),
        (("--outcome", "HADS=lower", "--primary", "HDAS"), "Did you mean 'HADS'"),
        (("--outcome", "gain=higher"), "is taken"),
        (("--follow-up", "After"), "repeated"),
        (("--follow-up", "12"), "needs a word"),
    ],
)
def test_a_faulty_plan_of_outcomes_is_refused(tmp_path, options, message):
    assert message in refusal(*Lab(tmp_path).creating(*CONTROL, *options))
