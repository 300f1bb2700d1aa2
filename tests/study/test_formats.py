"""Studies that earlier releases stored can be finished, and keep their arms and their own test."""

import json
import shutil
from pathlib import Path

import pytest

import rtsource
from rtsource.study.study import Study
from tests.commands import refusal, result
from tests.study.studies import Lab, eeg
from tests.study.trials import all_bytes, analysis_of, arms_of

FORMATS = Path(__file__).with_name("formats")


def stored(name, root):
    shutil.copytree(FORMATS / name, root, dirs_exist_ok=True)
    return Lab(root), json.loads((root / "expected.json").read_text())


def test_a_study_of_format_2_is_finished_with_its_own_test_and_todays_beside_it(tmp_path):
    """The expected figures are those that rtsource 0.2.0 gave. Its p and interval disagree."""
    lab, expected = stored("2-scores", tmp_path)
    rtsource.study_authorize(lab.folder, key=lab.key)
    if Study(lab.folder).needs_version_accepted:
        rtsource.study_accept_version(lab.folder, reason="The old laptop broke")
    rtsource.study_enroll(lab.folder, "P12", stratum={"sex": "f"})
    lab.hold("P12", eeg(2, 11))
    rtsource.study_declare(lab.folder, outcome={"mood": "lower"})
    rows = [f"{who},before,{15 + int(who[1:]) % 4}" for who in expected["scores"]]
    (tmp_path / "before.csv").write_text("\n".join(["participant,time,mood", *rows]))
    rtsource.study_outcomes(lab.folder, tmp_path / "before.csv")
    assert rtsource.study_unblind(lab.folder, key=lab.key, reason="A test") == expected["arms"]

    report = result("report", lab.folder, "--out", tmp_path / "study.html")
    own = report["comparisons"]["mood"]
    assert {key: own[key] for key in expected["mood"]} == pytest.approx(expected["mood"])
    assert report["confirmatory"]
    assert not report["arms_differ"]
    assert report["exploratory"]["mood"]["covariates"] == ["the score before treatment", "sex"]
    assert report["flow"]["Sessions analysed"] == 2
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "here they disagree. The test decides." in page
    assert "No difference between the arms was found" not in page


@pytest.mark.parametrize(
    ("name", "who", "words"),
    [
        ("1", "A", [b"Counting"]),
        ("2", "A", [b"Counting"]),
        ("2-scores", "P01", [b"Thought of the sea", b'"mood": 20.0}']),
        ("2-scores", "P11", [b"Lisbon"]),
    ],
)
def test_a_person_is_erased_from_a_study_of_an_earlier_format(tmp_path, name, who, words):
    lab, expected = stored(name, tmp_path)
    assert all(word in all_bytes(lab.folder) for word in words)
    arms = arms_of(lab.folder, lab.key)
    older = (lab.folder / "log.jsonl").read_bytes()
    rtsource.study_erase(lab.folder, who, reason="Consent withdrawn")
    assert not any(word in all_bytes(lab.folder) for word in words)
    assert not list(lab.folder.glob(f"sessions/*_{who}"))

    (lab.folder / "log (1).jsonl").write_bytes(older)  # it holds nothing new, under other hashes
    assert rtsource.study_unblind(lab.folder, key=lab.key, reason="A test") == arms
    assert arms.items() <= expected["arms"].items()
    assert analysis_of(lab.folder).standing.late_changes == []
    for other, score in expected.get("scores", {}).items():
        kept = {} if other == who else {("mood", "after"): score}
        assert Study(lab.folder).participant(other).scores == kept


def test_a_conflict_copy_of_format_1_is_merged(tmp_path):
    lab, _ = stored("1", tmp_path)
    lines = (lab.folder / "log.jsonl").read_bytes().splitlines(keepends=True)
    (lab.folder / "log.jsonl").write_bytes(b"".join(lines[:-1]))
    (lab.folder / "log-LAPTOP.jsonl").write_bytes(b"".join(lines))
    assert "log-LAPTOP.jsonl" in refusal("study", "status", lab.folder)
    rtsource.study_merge(lab.folder)
    ((_, guess),) = Study(lab.folder).participant("A").guesses
    assert "Counting" in guess.strategies


def test_a_study_of_format_3_opens_whole(tmp_path):
    lab, expected = stored("3", tmp_path)
    assert rtsource.study_unblind(lab.folder, key=lab.key, reason="A test") == expected["arms"]
    study = Study(lab.folder)
    assert study.participant("P2").scores == {("HADS", "before"): 12, ("HADS", "after"): 11}
    assert study.participant("P2").adverse_events[0].text == "Headache"
    assert study.participant("P6").erased
    assert sum(analysis_of(lab.folder).of_primary[0].n) == 5
