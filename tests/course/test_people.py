"""Listing people, their notes and scores, correcting a code, and erasing somebody."""

import json
import shutil

import pytest

import rtsource
from rtsource.core.errors import RtsourceError
from rtsource.core.preprocessing import Preprocessing
from rtsource.course.notebook import notebook_path
from rtsource.io.model_file import Manifest, ModelFile
from rtsource.store.claim import claim_folder
from rtsource.store.reader import read_record
from tests.commands import result, succeed
from tests.course.courses import visit
from tests.results.made import block, page_of
from tests.study.studies import Lab
from tests.study.trials import all_bytes

RESTING = {"skip": ["sources"], "stream": {"block_s": 0.1}, "blocks": [block("rest", 2)]}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    out = tmp_path_factory.mktemp("people")
    visit(out, 1, config=RESTING, who="Ann-7")
    visit(out, 3, who="ann-7")
    visit(out, 3, who="Ann-70")
    visit(out, 1, config=RESTING, who="")
    return out


@pytest.fixture
def out(held, tmp_path):
    return shutil.copytree(held, tmp_path / "out")


def counts(out):
    keys = ("n_trainings", "n_assessments", "n_scores", "n_notes")
    return {each["participant"]: [each[key] for key in keys] for each in rtsource.person_list(out)}


def test_a_person_has_their_visits_assessments_scores_and_notes(out):
    succeed("person", "note", out, "ANN-7", "--text", "Slept badly.\nCoffee at 9.")
    score = result("person", "score", out, "ann-7", "--name", "HADS", "--value", 9)
    rtsource.person_score(out, "ann-7", name="HADS", value=12, date="2001-02-03")
    succeed("person", "add", out, "a/../b")
    assert counts(out) == {"a/../b": [0] * 4, "Ann-70": [1, 0, 0, 0], "Ann-7": [1, 1, 2, 1]}

    course = result("person", "show", out, "ann-7")
    assert [each["value"] for each in course["scores"]] == [12, 9]
    (shown,) = course["visits"]
    findings, _ = page_of(out / shown["id"])
    assert shown["regulated"]["p"] == findings["evidence"]["p"]
    assert (shown["visit"], course["next_visit"]["number"]) == (1, 2)
    assert f"{shown['rewarded']:.0%} of its feedback" in course["next_visit"]["reason"]
    assert "gets harder" in succeed("person", "show", out, "ann-7").stdout
    findings, _ = page_of(out, participant="ann-7")
    assert ["assessment" in each["reason"] for each in findings["left_out"]] == [True]

    succeed("person", "remove-entry", out, "ann-7", score["id"])
    succeed("person", "exclude", out, "ann-7", shown["id"], "--reason", "The cap slipped")
    course = rtsource.person_show(out, "ann-7")
    assert (len(course["scores"]), course["next_visit"]) == (1, None)
    succeed("person", "include", out, "ann-7", out / shown["id"])
    assert rtsource.person_show(out, "ann-7")["next_visit"]["percentile"] == 55


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda out: rtsource.person_note(out, "Ann7", text="x"), "Did you mean 'Ann-7'"),
        (lambda out: rtsource.person_note(out, "Ann-7", text=" "), "at least 1 character"),
        (lambda out: rtsource.person_score(out, "Ann-7", name="x", value="nan"), "finite"),
        (lambda out: rtsource.person_note(out, "Ann-7", text="x", date="3.2.2001"), "date"),
        (lambda out: rtsource.person_add(out, " ann-7"), "already"),
        (lambda out: rtsource.person_erase(out, " ", for_good=True), "code is empty"),
        (lambda out: rtsource.person_erase(out, "Ann-7"), "Nothing was deleted"),
        (lambda out: rtsource.person_rename(out, "Ann-7", to="ann-70"), "merge=True"),
        (lambda out: rtsource.person_list(out / "absent"), "There is no folder"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(held, call, words):
    before = all_bytes(held)
    with pytest.raises(RtsourceError, match=words):
        call(held)
    assert all_bytes(held) == before


def test_a_corrected_code_takes_everything_along_and_can_join_two_people(out):
    rtsource.person_note(out, "Ann-7", text="First")
    rtsource.person_note(out, "Ann-70", text="Second")
    assert result("person", "rename", out, "Ann-7", "--to", "Ünal 1")["sessions"] == 2
    assert counts(out) == {"Ann-70": [1, 0, 0, 1], "Ünal 1": [1, 1, 0, 1]}
    rtsource.person_rename(out, "ann-70", to="Ünal 1", merge=True)
    rtsource.person_rename(out, "Ünal 1", to="ÜNAL 1")
    assert counts(out) == {"ÜNAL 1": [2, 1, 0, 2]}
    assert len(list((out / "people").iterdir())) == 1


def test_a_notebook_of_version_1_opens_and_a_damaged_one_is_named_and_kept(out):
    path = notebook_path(out, "Ann-7")
    path.parent.mkdir()
    score = {"id": "1", "date": "2030-03-01", "name": "HADS", "value": 9.0}
    stored = {"format_version": 1, "participant": "Ann-7", "notes": [], "scores": [score]}
    path.write_text(json.dumps(stored))
    assert rtsource.person_show(out, "Ann-7")["scores"] == [score]
    path.write_text("{")
    assert "damaged" in rtsource.person_show(out, "Ann-7")["problems"][0]
    with pytest.raises(RtsourceError, match="damaged"):
        rtsource.person_note(out, "Ann-7", text="x")
    assert path.read_text() == "{"


def save_model(path, *sessions):
    manifest = Manifest(
        kind="amica",
        sfreq=100,
        preprocessing=Preprocessing(channels=("O1",)),
        provenance="recorded",
        inputs={session.name: "0" for session in sessions},
    )
    ModelFile(manifest, {}).save(path)


def test_an_erasure_leaves_nothing_of_the_person_and_all_of_the_others(out, tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_RESCUE", str(tmp_path / "rescued"))
    rtsource.person_note(out, "Ann-7", text="A secret")
    own = out / rtsource.person_show(out, "Ann-7")["visits"][0]["id"]
    other = out / rtsource.person_show(out, "Ann-70")["visits"][0]["id"]
    rescued = shutil.copytree(own, tmp_path / "rescued" / own.name)
    (out / "exports").mkdir()
    exports = [f"{own.name}.edf", f"{own.name}-bids.zip", f"{other.name}.edf"]
    for name in (*exports, "2020-01-01_120000_Ann-7.fif"):
        (out / "exports" / name).touch()
    save_model(out / "models" / "own.npz", own)
    save_model(out / "models" / "both.npz", own, other)
    theirs = all_bytes(other)

    lock = claim_folder(own)
    with pytest.raises(RtsourceError, match="is running"):
        rtsource.person_erase(out, "Ann-7", for_good=True)
    lock.release()
    assert (out / "models" / "own.npz").exists()

    erased = result("person", "erase", out, "ann-7", "--for-good")
    assert list(counts(out)) == ["Ann-70"]
    assert not rescued.exists()
    assert all_bytes(other) == theirs
    assert b"A secret" not in all_bytes(out)
    left = {path.name for folder in ("exports", "models") for path in (out / folder).iterdir()}
    assert left == {exports[2], "2020-01-01_120000_Ann-7.fif", "both.npz"}
    assert "both.npz" in erased["out_of_reach"][0]
    assert "2020-01-01_120000_Ann-7.fif" in erased["out_of_reach"][1]
    assert sorted(read_record(path).participant for path in out.glob("2*")) == ["", "Ann-70"]


def test_an_erasure_names_the_norms_and_the_replays_that_hold_their_eeg(tmp_path):
    resting = RESTING | {"blocks": [block("rest", 28)]}
    sessions = [visit(tmp_path, 1, config=resting, who=f"P{n}", seed=n) for n in range(8)]
    rtsource.train_norms(sessions, out=tmp_path / "models" / "lab.npz")
    copy = rtsource.replay(sessions[0], RESTING, out=tmp_path).info["temp"]["session"]
    rtsource.person_add(tmp_path, "New")
    assert "lab.npz" not in str(rtsource.person_erase(tmp_path, "New", for_good=True))
    norms, replayed, *_ = rtsource.person_erase(tmp_path, "P0", for_good=True)["out_of_reach"]
    assert "lab.npz" in norms
    assert copy.name in replayed


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [("P\N{NO-BREAK SPACE}9", "p 9"), ("Rene\N{COMBINING ACUTE ACCENT}", "RENÉ")],
)
def test_codes_that_look_alike_are_one_person(tmp_path, pasted, typed):
    folders = [visit(tmp_path, 1, config=RESTING, who=who) for who in (pasted, typed)]
    assert len(rtsource.person_list(tmp_path)) == 1
    rtsource.person_erase(tmp_path, pasted, for_good=True)
    assert [folder.exists() for folder in folders] == [False, False]


def test_the_people_of_a_study_go_through_the_study(tmp_path):
    lab = Lab(tmp_path).create("--sham", "control", "--control", "theta")
    for folder in (lab.folder, lab.folder / "sessions"):
        with pytest.raises(RtsourceError, match="is a study"):
            rtsource.person_erase(folder, "A", for_good=True)
    with pytest.raises(RtsourceError, match="could give the arm away"):
        rtsource.person_progress(lab.folder, "A", out=tmp_path / "page.html")
