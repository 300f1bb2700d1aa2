"""Erasing a person, merging two machines' logs, and exporting."""

import json
import shutil

import numpy as np
import pytest
import pyxdf

import rtsource
from rtsource.core.errors import RtsourceError
from rtsource.io.tables import read_table
from rtsource.study.study import Study
from tests.commands import refusal, result, succeed
from tests.study.studies import Lab, eeg
from tests.study.trials import Trial, all_bytes, analysis_of, arms_of

WORDS = (b"Counted sheep", b"Had a migraine", b"Lost my job", b"Sneezed", b"17.375", b"19.625")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A study in which P1 has left a trace of every kind, and P2 has had a session."""
    trial = Trial(tmp_path_factory.mktemp("lab"), participants=4)
    short = trial.hold("P1", eeg(1, duration_s=2))
    trial.hold("P1", eeg(1), channels=("Pz",))
    trial.hold("P2", eeg(2))
    folder = trial.folder
    rtsource.study_guess(folder, "P1", arm="real", strategies="Counted sheep")
    rtsource.study_adverse_event(folder, "P1", text="Had a migraine")
    rtsource.study_exclude(folder, short, reason="Sneezed")
    trial.add("participant,time,HADS\nP1,before,19.625\nP2,before,11\nP2,after,9")
    trial.add("participant,time,HADS\nP1,before,17.3750")
    rtsource.study_withdraw(folder, "P1", reason="Lost my job")
    return trial


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "trial")


@pytest.fixture
def laptop(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "laptop")


def sync(laptop, folder, name="log (conflicted copy 2027-01-01).jsonl"):
    """Leave the laptop's log beside the study's own, as a sync program does."""
    shutil.copy(laptop / "log.jsonl", folder / name)
    shutil.copytree(laptop / "sessions", folder / "sessions", dirs_exist_ok=True)


def test_erasure_leaves_nothing_of_a_person_and_every_hash_and_arm_as_it_was(stored, folder):
    arms = arms_of(folder, stored.key)
    hashes = [entry["hash"] for entry in Study(folder).log]
    session = next(folder.glob("sessions/*_P1"))
    shutil.copytree(session, folder / "sessions" / "a copy")
    shutil.copy(folder / "log.jsonl", folder / "log (1).jsonl")
    shutil.copy(folder / "log.jsonl", folder / "log.until-9.bak")
    (folder / "screening log.bak").write_text("A file of the lab's own")
    assert all(word in all_bytes(folder) for word in WORDS)

    erased = result("study", "erase", folder, "p1", "--reason", "Consent withdrawn")
    assert erased["removed"] == {"sessions": 3, "scores": 1, "guesses": 1, "adverse_events": 1}
    assert "backups" in erased["out_of_reach"][0]
    assert [word for word in WORDS if word in all_bytes(folder)] == []
    assert [path.name[-2:] for path in folder.glob("sessions/*")] == ["P2"]
    assert (folder / "screening log.bak").exists()
    study = Study(folder)
    assert [entry["hash"] for entry in study.log][:-1] == hashes
    assert not study.repairs
    assert arms_of(folder, stored.key) == arms
    assert study.participant("P2").scores == {("HADS", "before"): 11, ("HADS", "after"): 9}
    flow = rtsource.study_status(folder)["flow"]
    assert (flow["Randomised"], flow["Erased"], flow["Sessions analysed"]) == (4, 1, 1)


def test_nothing_more_is_stored_of_somebody_who_was_erased(stored, folder, tmp_path):
    rtsource.study_erase(folder, "P1", reason="Asked")
    assert "was erased" in refusal("study", "adverse-event", folder, "P1", "--text", "Tired")
    assert "already enrolled" in refusal("study", "enroll", folder, "P1")
    (tmp_path / "all.csv").write_text("participant,HADS\nP1,17.3750\nP3,5")
    assert rtsource.study_outcomes(folder, tmp_path / "all.csv")["added"] == 1
    assert b"17.375" not in all_bytes(folder)


def test_what_a_backup_brings_back_is_not_read_and_a_second_erasure_removes_it(stored, folder):
    rtsource.study_erase(folder, "P1", reason="Asked")
    shutil.copy(stored.folder / "log.copy.jsonl", folder)
    shutil.copytree(stored.folder / "sessions", folder / "sessions", dirs_exist_ok=True)
    assert Study(folder).participant("P1").scores == {}
    warnings = result("report", folder, "--out", folder.parent / "study.html")["warnings"]
    assert "Erase them again" in warnings[0]
    rtsource.study_erase(folder, "P1", reason="Asked")
    assert [word for word in WORDS if word in all_bytes(folder)] == []
    assert not list(folder.glob("sessions/*_P1*"))


def test_a_persons_words_cannot_be_taken_out_by_hand(folder):
    for path in folder.glob("*.jsonl"):
        entries = [json.loads(line) for line in path.read_text().splitlines()]
        next(entry for entry in entries if entry["kind"] == "adverse_event")["personal"] = {}
        path.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    assert "is lost or damaged" in refusal("study", "status", folder)


@pytest.mark.parametrize(
    "name",
    [
        "log (Ada's conflicted copy 2027-01-01).jsonl",
        "log.sync-conflict-20270101-101010-ABCDEFG.jsonl",
        "log-LAPTOP.jsonl",
        "log 2.jsonl",
        "log.jsonl.conflict1",
    ],
)
def test_a_conflict_copy_is_refused_by_its_name_until_it_is_merged(folder, laptop, name):
    rtsource.study_withdraw(laptop, "P3", reason="Moved away")
    rtsource.study_adverse_event(folder, "P4", text="Tired")
    sync(laptop, folder, name)
    assert name in refusal("study", "status", folder)
    assert result("study", "merge", folder)["taken_in"][0].endswith("withdrawn P3")
    sync(laptop, folder, name)  # the sync program brings it back
    study = Study(folder)
    assert study.participant("P3").withdrawn == "Moved away"
    assert len(study.participant("P4").adverse_events) == 1


def test_an_older_copy_of_the_log_is_no_conflict(folder):
    shutil.copy(folder / "log.jsonl", folder / "log (1).jsonl")
    rtsource.study_withdraw(folder, "P3", reason="Moved away")
    assert rtsource.study_merge(folder) == []


def test_two_who_were_given_one_place_each_keep_the_arm_that_they_drew(stored, folder, laptop):
    for who in ("Here1", "Here2", "Here3"):
        rtsource.study_enroll(folder, who)
    for who in ("There1", "There2"):
        rtsource.study_enroll(laptop, who)
    drawn = arms_of(folder, stored.key) | arms_of(laptop, stored.key)
    shutil.copy(laptop / "log.copy.jsonl", folder)  # each file is now from another machine
    assert "rtsource study merge" in refusal("study", "status", folder)
    succeed("study", "merge", folder)
    rtsource.study_enroll(folder, "Next")
    assert arms_of(folder, stored.key).items() > drawn.items()


def test_one_code_with_two_places_and_a_session_is_not_merged(stored, folder, tmp_path):
    rtsource.study_enroll(folder, "P5")
    rtsource.study_enroll(folder, "P6")
    (tmp_path / "laptop").mkdir()
    other = Lab(tmp_path / "laptop")
    shutil.copytree(stored.folder, other.folder)
    rtsource.study_enroll(other.folder, "P6")
    other.hold("P6", eeg(1, duration_s=2))
    sync(other.folder, folder)
    before = (folder / "log.jsonl").read_bytes()
    assert "Both machines enrolled P6" in refusal("study", "merge", folder)
    assert (folder / "log.jsonl").read_bytes() == before


def test_an_unblinding_elsewhere_counts_from_its_own_time(stored, folder, laptop, tmp_path):
    rtsource.study_unblind(laptop, key=stored.key, reason="No funds")
    (tmp_path / "late.csv").write_text("participant,HADS\nP3,5")
    rtsource.study_outcomes(folder, tmp_path / "late.csv")
    sync(laptop, folder)
    shutil.copy(laptop / "unblinded.key", folder)
    rtsource.study_merge(folder)
    (told,) = analysis_of(folder).standing.late_changes
    assert "HADS (after) was entered for P3" in told


@pytest.mark.parametrize("erased_on", ["this machine", "the other"])
def test_an_erasure_on_either_machine_holds_for_both(folder, laptop, erased_on):
    erasing, other = (folder, laptop) if erased_on == "this machine" else (laptop, folder)
    rtsource.study_erase(erasing, "P1", reason="Asked")
    rtsource.study_adverse_event(other, "P1", text="Had a migraine again")
    sync(laptop, folder)
    rtsource.study_merge(folder)
    assert [word for word in WORDS if word in all_bytes(folder)] == []
    assert not list(folder.glob("sessions/*_P1*"))


def test_the_export_is_one_data_set_with_the_arms_only_once_they_are_known(stored, folder):
    from mne_bids import find_matching_paths, read_raw_bids

    blinded = rtsource.study_export(folder, out=folder.parent / "blinded")
    assert not read_table(blinded / "participants.tsv").has("group")
    assert [word for word in WORDS[:4] if word in all_bytes(blinded)] == []
    with pytest.raises(RtsourceError, match="is in use"):
        rtsource.study_export(folder, out=blinded)

    rtsource.study_erase(folder, "P1", reason="Asked")
    arms = rtsource.study_unblind(folder, key=stored.key, reason="A test")
    root = folder.parent / "open"
    succeed("export", folder, "--format", "bids", "--out", root)
    people = read_table(root / "participants.tsv")
    del arms["P1"]
    assert dict(zip(people.texts("code"), people.texts("group"), strict=True)) == arms
    scores = read_table(root / "phenotype" / "outcomes.tsv")
    assert scores.texts("HADS_after") == ["9.0", "n/a", "n/a"]
    (path,) = find_matching_paths(root, extensions=".vhdr")
    raw = read_raw_bids(path, verbose="error")
    assert path.subject == "P2"
    assert pytest.approx(eeg(2), abs=1e-10) == raw.get_data().T


def test_an_xdf_has_the_features_once_the_study_is_unblinded(stored, folder):
    rtsource.study_unblind(folder, key=stored.key, reason="A test")
    succeed("export", next(folder.glob("sessions/*_P2")), "--out", folder.parent / "P2.xdf")
    streams, _ = pyxdf.load_xdf(folder.parent / "P2.xdf")
    (features,) = [each for each in streams if each["info"]["name"][0].endswith("features")]
    assert np.isfinite(features["time_series"][-1]).sum() > 3
