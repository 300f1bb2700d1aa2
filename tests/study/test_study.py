import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import RtsourceError
from rtsource.core.preprocessing import Preprocessing
from rtsource.engine.spec import SessionSpec
from rtsource.methods.amica.file import to_model_file
from rtsource.store.amending import exclude_session
from rtsource.store.reader import read_session
from rtsource.store.sealing import Sealer, StudyKey
from rtsource.study.donors import read_donors
from rtsource.study.join import join_study
from rtsource.study.study import Study
from tests.commands import refusal, result, succeed
from tests.methods.amica.synthetic import random_model
from tests.study.studies import PROTOCOL, SIGNAL, Lab, eeg, record

CONTROL = "--sham", "control", "--control", "beta"


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def test_a_study_with_nothing_to_yoke_to_is_refused_and_leaves_nothing(lab):
    message = refusal(*lab.creating())
    assert "nothing to yoke to" in message
    assert '--sham "control" and --control' in message
    assert not lab.folder.exists()
    assert not lab.key.exists()


def test_every_unfit_pilot_is_named_with_its_reason(lab):
    lab.pilot(eeg(1, duration_s=9), participant="brief")
    lab.pilot(participant="other", config="alpha")
    lab.pilot(participant="sound")
    exclude_session(lab.pilot(participant="asleep"), "Fell asleep")
    message = refusal(*lab.creating("--pilot", lab.pilots, "--pilot", lab.root / "absent"))
    assert "brief: it has 3 s of valid feedback, and needs 10 s" in message
    assert "other: it ran with another config; bands, feedback, blocks differ" in message
    assert "asleep: it was excluded: Fell asleep" in message
    assert "absent holds no session" in message
    assert "sound" not in message


def test_a_tape_is_a_loop_whose_seams_do_not_show(lab):
    volts = eeg(1)
    volts[1500:] *= 2
    volts[1400:1500] += 500e-6 * np.hanning(100)[:, None]
    config = load_config(lab.config).model_dump(mode="json")
    (donor,) = read_donors([lab.pilot(volts)], config, ["alpha"], rehearsal=False)
    tape = donor.sessions[0]["feedback"][:, 0]
    assert 700 < len(tape) < 1000
    assert abs(np.diff(tape, append=tape[0])).max() < 0.06 * np.ptp(tape)


def test_every_mistake_of_a_design_is_listed_at_once(tmp_path):
    lab = Lab(tmp_path, '[feedback]\nfeature = "alhpa"\nthreshold = 3\nrange = [0, 9]')
    lab.key = lab.folder / "secret.key"
    message = refusal(*lab.creating("--sham", "control", "--control", "gamma", "--seed", 1))
    for part in (
        "would unblind everybody",
        "needs a feedback block",
        "--seed",
        "a fixed range",
        "a fixed one",
        "Did you mean 'alpha'",
        "there is no feature 'gamma'",
    ):
        assert part in message


def test_neither_a_study_nor_a_key_is_overwritten(lab):
    key = lab.create(*CONTROL).key.read_bytes()
    assert "has 2 mistakes" in refusal(*lab.creating(*CONTROL))
    assert lab.key.read_bytes() == key


@pytest.mark.parametrize(
    ("participant", "message"),
    [
        ("a", "A is already enrolled"),
        ("../x", "no participant id"),
        ("Pilot", "is a pilot"),
    ],
)
def test_a_wrong_enrolment_is_refused(lab, participant, message):
    assert message in refusal("study", "enroll", lab.create().folder, participant)


def test_an_edited_protocol_is_refused(lab):
    path = lab.create(*CONTROL).folder / "study.json"
    path.write_text(path.read_text().replace('"dwell_s": 0.25', '"dwell_s": 0.5'))
    assert "changed after it was frozen" in refusal("study", "status", lab.folder)


def test_a_damaged_pilot_stops_both_arms_and_sham_never_becomes_real(lab):
    lab.pilot(participant="one")
    lab.pilot(participant="two")
    lab.create("--pilot", lab.pilots)
    (lab.folder / "donors" / "2-1.enc").write_bytes(b"damaged")
    for participant in "AB":
        with pytest.raises(RtsourceError, match=r"donors/2-1\.enc cannot be decrypted"):
            lab.hold(participant, eeg(1))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"participant": ""}, "needs its participant"),
        ({"participant": "Z"}, "'Z' is not enrolled"),
        ({"participant": "A", "config": "alpha"}, "Leave out `config=`"),
    ],
)
def test_a_session_outside_the_design_is_refused(lab, fields, message):
    with pytest.raises(RtsourceError, match=message):
        join_study(SessionSpec(stream="-", study=lab.create(*CONTROL).folder, **fields))


def test_a_session_that_ends_early_is_held_again_and_none_goes_beyond_the_plan(lab):
    lab.create(*CONTROL, sessions=1)
    folders = [lab.hold("a", eeg(1, duration_s)) for duration_s in (10, 24)]
    assert [read_session(folder).record.study["session"] for folder in folders] == [1, 1]
    (progress, _) = result("study", "status", lab.folder)["progress"]
    assert (progress["sessions"], progress["ended_early"]) == (1, 1)
    with pytest.raises(RtsourceError, match="A has had all 1 sessions"):
        lab.hold("A", eeg(1))


def test_each_persons_electrodes_are_carried_to_their_next_session(tmp_path):
    best_of = '[bands]\nbest_of = ["Oz", "O1", "O2", "P3", "Pz", "P4", "CP1"]'
    lab = Lab(tmp_path, PROTOCOL.replace("[bands]", best_of)).create(*CONTROL)
    volts = eeg(1, theta_uv=[2, 8, 2, 12, 10, 2])
    volts[900:960] = 0  # a dropout of the whole cap rules out no electrode

    def channels(folder):
        return read_session(folder).record.layout["estimators"][0]["about"]["channels"]

    assert [channels(lab.hold("A", volts)) for _ in "12"] == [
        ["Oz", "O1", "O2"],
        ["P3", "Pz", "O1"],
    ]
    assert [channels(lab.hold("B", volts, given)) for given in (("P4",), None)] == [["P4"]] * 2


def test_a_simulated_model_is_refused_unless_allowed_and_a_persons_own_is_carried(lab):
    model = lab.root / "states.npz"
    preprocessing = Preprocessing(channels=SIGNAL.channels)
    to_model_file(random_model(6, 2, 1), preprocessing, SIGNAL.sfreq, "simulated").save(model)
    assert "trained on simulated EEG" in refusal(*lab.creating(*CONTROL, "--amica", model))

    lab.create(*CONTROL, "--allow-unvalidated")
    asked = SessionSpec(stream="-", study=lab.folder, participant="A")
    request, blinding = join_study(replace(asked, models={"amica": model}))
    blinding.finish(record(request, eeg(1), blinding))
    kept = join_study(asked)[0].models["amica"]
    assert kept.is_relative_to(lab.folder)
    assert kept.read_bytes() == model.read_bytes()
    assert not join_study(replace(asked, participant="B"))[0].models


def test_another_account_runs_sessions_only_once_it_is_authorized(lab, monkeypatch):
    lab.create(*CONTROL)
    monkeypatch.setenv("RTSOURCE_KEYS", str(lab.root / "another account"))
    with pytest.raises(RtsourceError, match="rtsource study authorize"):
        lab.hold("A", eeg(1))
    succeed("study", "authorize", lab.folder, "--key", lab.key)
    assert lab.hold("A", eeg(1, duration_s=2)).is_dir()


def test_unblinding_needs_the_key_and_a_reason_and_is_logged(lab):
    unblind = "study", "unblind", lab.create(*CONTROL).folder, "--key"
    StudyKey().save(lab.root / "other.key")
    assert "not the key of trial" in refusal(*unblind, lab.root / "other.key")
    assert "holds no key" in refusal(*unblind, lab.config)
    assert "say why with --reason" in refusal(*unblind, lab.key)
    assert "not enrolled" in refusal(*unblind, lab.key, "--participant", "", "--reason", "typo")

    sham = lab.by_arm()["sham"]
    one = result(*unblind, lab.key, "--participant", sham, "--reason", "Felt unwell")
    assert one == {"arms": {sham: "sham"}}
    assert "too late" in refusal("study", "guess", lab.folder, sham, "--arm", "sham")
    assert set(result(*unblind, lab.key, "--reason", "No funds")["arms"].values()) == {
        "real",
        "sham",
    }
    logged = [(entry["kind"], entry["reason"]) for entry in Study(lab.folder).log[-2:]]
    assert logged == [("participant_unblinded", "Felt unwell"), ("unblinded", "No funds")]
    with pytest.raises(RtsourceError, match="ended it"):
        lab.hold("A", eeg(1))


def test_a_key_survives_an_email(tmp_path):
    key = StudyKey()
    path = tmp_path / "key.txt"
    key.save(path)
    line = path.read_text()
    path.write_text(f"Dear Ada,\r\n{line[:40]}\r\n {line[40:]}\r\nBest", encoding="utf-16")
    assert StudyKey.read(path).unseal(Sealer(key.public_key)(b"rows")) == b"rows"


def test_a_torn_line_of_the_log_loses_no_other(lab):
    with (lab.create(*CONTROL).folder / "log.jsonl").open("ab") as log:
        log.write(b'{"time": "20')
    succeed("study", "withdraw", lab.folder, "B", "--reason", "Moved away")
    assert Study(lab.folder).participants["B"].withdrawn == "Moved away"


def test_a_real_study_takes_no_simulated_participant(lab):
    assert "is a real study" in refusal("study", "simulate", lab.create(*CONTROL).folder)


@pytest.mark.parametrize("version", "12")
def test_a_study_of_each_format_opens_whole(tmp_path, version):
    folder = shutil.copytree(Path(__file__).with_name("formats") / version, tmp_path / version)
    study = folder / "trial"
    key = folder / "trial.key"
    arms = result("study", "unblind", study, "--key", key, "--reason", "A test")["arms"]
    succeed("report", study, "--out", tmp_path / "study.html", "--tables", tmp_path)
    expected = json.loads((folder / "expected.json").read_text())
    assert arms == expected["arms"]
    assert Study(study).tapes(StudyKey.read(key).run_key, 0, 1)["feedback"].shape[1] == 1
    assert Study(study).participants["A"].channels == ("Pz",)
    assert "Counting" in (tmp_path / "guesses.csv").read_text()
    assert expected["feature_mean"] in (tmp_path / "blocks.csv").read_text()


def test_a_study_of_format_1_goes_on_under_its_own_hash_scale_and_threshold(tmp_path):
    shutil.copytree(Path(__file__).with_name("formats") / "1", tmp_path, dirs_exist_ok=True)
    lab = Lab(tmp_path)
    frozen = (tmp_path / "trial" / "study.json").read_bytes()
    succeed("study", "authorize", lab.folder, "--key", lab.key)
    with pytest.raises(RtsourceError, match="study accept-version"):
        lab.hold("B", eeg(1))
    succeed("study", "accept-version", lab.folder, "--reason", "The old laptop broke")
    record = read_session(lab.hold("B", eeg(1))).record
    assert record.study["protocol_hash"] == json.loads(frozen)["protocol_hash"]
    assert record.config["feedback"]["scale"] == "linear"
    assert record.config["feedback"]["threshold"]["value"] == 200
    assert (lab.folder / "study.json").read_bytes() == frozen
    succeed("study", "enroll", lab.folder, "C")
    arms = result("study", "unblind", lab.folder, "--key", lab.key, "--reason", "A test")["arms"]
    assert json.loads((tmp_path / "expected.json").read_text())["arms"].items() < arms.items()
    report = result("report", lab.folder, "--out", tmp_path / "study.html")
    assert report["flow"]["Sessions analysed"] == 2
    assert "held with rtsource 0.1.0 and" in report["warnings"][0]
    assert "The old laptop broke" in report["warnings"][1]
