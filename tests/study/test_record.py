"""A study's results are right, or it is refused."""

import hashlib
import os
import pickle
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import Gap
from rtsource.engine.spec import SessionSpec
from rtsource.io.tables import read_table
from rtsource.results.evidence.session import assess_session
from rtsource.store.reader import read_session
from rtsource.study.join import join_study
from rtsource.study.scoring.dataset import OUTCOMES, read_results
from rtsource.study.study import Study
from tests.commands import refusal, result, succeed
from tests.study.damage import damage
from tests.study.studies import PROTOCOL, Lab, eeg, record

CONTROL = "--sham", "control", "--control", "beta"
N_DAMAGES = int(os.environ.get("RTSOURCE_DAMAGES", 300))


def finish(root):
    """Run a whole study. Beside it stay a backup, and a laptop's copy that went another way."""
    protocol = f"stream.block_s = 0.1\n{PROTOCOL}"
    lab = Lab(root, protocol).create(*CONTROL, participants=3, sessions=1)
    for who in "CD":
        succeed("study", "enroll", lab.folder, who)
    lab.hold("B", eeg(9, 3))
    lab.hold("D", eeg(9, 3))
    for seed, who in enumerate("CAB"):
        lab.hold(who, eeg(seed))
        succeed("study", "guess", lab.folder, who, "--arm", "real")
    (root / "mood.csv").write_text("participant,mood\nA,11\nB,12\nD,14")
    succeed("study", "outcomes", lab.folder, root / "mood.csv")
    succeed("study", "adverse-event", lab.folder, "D", "--text", "Headache")
    shutil.copytree(lab.folder, root / "earlier")
    shutil.copytree(lab.folder, root / "laptop")
    succeed("study", "withdraw", root / "laptop", "A", "--reason", "Moved away")
    succeed("study", "erase", lab.folder, "D", "--reason", "Consent withdrawn")
    succeed("study", "unblind", lab.folder, "--key", lab.key)
    return lab


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return [finish(tmp_path_factory.mktemp("lab")).folder for _ in "12"]


@pytest.fixture
def copy(finished, tmp_path):
    return Path(shutil.copytree(finished[0], tmp_path / "trial"))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def findings(folder):
    people, _ = read_results(Study(folder))
    return repr([(each.person, each.arm, each.left_out, outcomes(each)) for each in people])


def outcomes(person):
    return [person.outcome(name) for name in OUTCOMES]


def report(folder, *options):
    return result("report", folder, "--out", folder.parent / "study.html", *options)


@pytest.fixture
def evidence_computed_once(monkeypatch):
    """Most damage leaves most sessions as they were, and the same bytes give the same evidence."""
    known = {}

    def assess_once(session, trace, personal, **options):
        files = [path.read_bytes() for path in sorted(session.folder.rglob("*")) if path.is_file()]
        key = hashlib.sha256(pickle.dumps((files, session.sealed, trace, personal, options)))
        if key.digest() not in known:
            known[key.digest()] = assess_session(session, trace, personal, **options)
        return known[key.digest()]

    monkeypatch.setattr("rtsource.results.person.assess_session", assess_once)


@pytest.mark.usefixtures("evidence_computed_once")
def test_whatever_befalls_it_the_results_are_right_or_refused(finished, tmp_path, caplog):
    caplog.set_level("ERROR")
    study, stranger = finished
    laptop = study.with_name("laptop")
    others = {"stranger": stranger, "earlier": study.with_name("earlier"), "laptop": laptop}
    truth = findings(study)
    n_read = 0
    for seed in range(N_DAMAGES):
        folder = shutil.copytree(study, tmp_path / "trial")
        rng = np.random.default_rng(seed)
        done = [damage(folder, rng, **others) for _ in range(1 + seed % 2)]
        with suppress(RtsourceError):
            assert findings(folder) == truth, (seed, done)
            # What only the laptop knew must not be passed over.
            logs = [path.read_bytes() for path in folder.glob("*.jsonl") if path.is_file()]
            assert (laptop / "log.jsonl").read_bytes() not in logs, (seed, done)
            n_read += 1
        shutil.rmtree(folder)
    assert 0.2 < n_read / N_DAMAGES < 0.8


def test_a_lost_enrolment_is_repaired_aloud_and_for_good(copy):
    truth = findings(copy)
    lines = (copy / "log.jsonl").read_bytes().splitlines(True)
    (copy / "log.jsonl").write_bytes(b"".join(lines[:1] + lines[2:]))
    assert "from line 2 on" in report(copy)["warnings"][0]
    succeed("study", "authorize", copy, "--key", copy / "unblinded.key")
    assert (copy / "log.jsonl").read_bytes().splitlines(True)[: len(lines)] == lines
    assert findings(copy) == truth
    assert "the log was repaired" in report(copy)["warnings"][0]


def test_a_log_that_is_older_than_the_sessions_hands_out_no_place(copy):
    (copy / "unblinded.key").unlink()
    for path in copy.glob("*.jsonl"):
        path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:2]))
    assert "that the study's log does not have" in refusal("study", "enroll", copy, "D")


def test_a_lost_session_is_refused_until_its_loss_is_logged(copy):
    shutil.rmtree(lost := next(copy.glob("sessions/*_A")))
    assert "Session 1 of A" in refusal("report", copy, "--out", copy.parent / "x.html")
    succeed("study", "exclude", copy, lost.name, "--reason", "The disk broke")
    assert ["A", 1, lost.name, "excluded: The disk broke"] in report(copy)["exclusions"]


@pytest.mark.parametrize("change", ["lose", "swap", "misspell"])
def test_a_log_of_format_1_with_a_place_in_doubt_is_refused(tmp_path, change):
    shutil.copytree(Path(__file__).with_name("formats") / "1", tmp_path, dirs_exist_ok=True)
    log = tmp_path / "trial" / "log.jsonl"
    first, a, b, *rest = log.read_text().splitlines(True)
    enrolments = {"lose": [b], "swap": [b, a], "misspell": [a.replace("pant", "pnt"), b]}[change]
    log.write_text("".join([first, *enrolments, *rest]))
    unblind = "study", "unblind", log.parent, "--key", tmp_path / "trial.key", "--reason", "A test"
    assert "log.jsonl" in refusal(*unblind)


def test_a_block_that_fell_into_a_gap_has_no_success_and_completes_nothing(lab):
    sleep = Gap("The laptop slept.", n_missing=6000)
    lab.create(*CONTROL)
    spec, visit = join_study(SessionSpec(stream="-", study=lab.folder, participant="A"))
    visit.finish(folder := record(spec, eeg(1), visit, events=[sleep], at_s=7))
    assert Study(lab.folder).participant("A").attempts[0].completed == pytest.approx(
        17 / 26, abs=0.01
    )
    succeed("study", "unblind", lab.folder, "--key", lab.key, "--reason", "A test")
    report(folder, "--tables", lab.root)
    success = read_table(lab.root / "blocks.csv").numbers("success", allow_missing=True)
    assert np.isfinite(success).tolist() == [False, False, True]


def test_a_running_session_is_neither_doubled_nor_unblinded_and_a_crash_leaves_a_trace(lab):
    asked = SessionSpec(stream="-", study=lab.create(*CONTROL).folder, participant="A")
    spec, visit = join_study(asked)
    _, rival = join_study(asked)
    record(spec, eeg(1, 2), visit)
    with pytest.raises(RtsourceError, match="running already"):
        record(spec, eeg(1, 2), rival)
    assert "is running" in refusal(
        "study", "unblind", lab.folder, "--key", lab.key, "--reason", "x"
    )
    visit._claim.release()  # as the death of its process does
    assert result("study", "status", lab.folder)["progress"][0]["ended_early"] == 1
    assert report(lab.folder)["exclusions"][1][-1] == "cut off by a crash"
    assert read_session(lab.hold("A", eeg(1, 2))).record.study["attempt"] == 2


def test_a_change_of_electrodes_and_an_operators_strategy_are_told_as_such(lab):
    lab.create(*CONTROL)
    lab.hold("A", eeg(1), ("O1",))
    lab.hold("A", 3 * eeg(1), ("Pz",))
    succeed(
        "study", "guess", lab.folder, "A", "--arm", "real", "--by", "operator", "--strategies", "Hm"
    )
    succeed("study", "unblind", lab.folder, "--key", lab.key, "--reason", "A test")
    assert "the reference or the model of A" in str(report(lab.folder, "--tables", lab.root))
    first, second = read_table(lab.root / "sessions.csv").numbers("gain")
    assert abs(second - first) < 0.3
    page = (lab.root / "study.html").read_text(encoding="utf-8")
    assert "O1; then Pz" in page
    assert "Told by 0 of 2" in page


def test_three_arms_in_strata_with_a_withdrawal_a_spare_and_a_questionnaire(lab):
    arms = "--arm", "up=real", "--arm", "tape=yoked", "--arm", "other=control:beta"
    design = "--ratio", "up=2", "--stratum", "sex=f,m", "--pilot", lab.pilot(), "--primary", "mood"
    succeed(*lab.creating(*arms, *design, participants=15, sessions=1))
    assert "one of f, m" in refusal("study", "enroll", lab.folder, "P0")
    for n in range(16):
        succeed("study", "enroll", lab.folder, f"P{n}", "--stratum", f"Sex={'Fm'[n % 2]}")
    lab.hold("P0", eeg(1))
    succeed("study", "withdraw", lab.folder, "P1", "--reason", "Moved away")
    with pytest.raises(RtsourceError, match="has withdrawn"):
        lab.hold("P1", eeg(1))
    found = result("study", "unblind", lab.folder, "--key", lab.key, "--reason", "A test")["arms"]
    rows = [f"{who.lower()};{9 * (arm == 'up')},{n}" for n, (who, arm) in enumerate(found.items())]
    (lab.root / "mood.csv").write_text("\n".join(["Participant;mood", *rows]))
    succeed("study", "outcomes", lab.folder, lab.root / "mood.csv")
    page = report(lab.folder)
    assert (page["flow"]["Analysed"], page["flow"]["Of them, past the planned number"]) == (16, 1)
    assert page["arms_differ"]
    assert page["comparisons"]["mood: up - tape"]["difference"] == pytest.approx(9, abs=0.7)
    assert page["comparisons"]["mood: tape - other"]["p_corrected"] > 0.05


def test_a_single_arm_is_open_and_carries_values_and_thresholds(tmp_path):
    peak = 'personal.iaf = { fit = "peak", block = "baseline", band_hz = [7, 13] }'
    protocol = PROTOCOL.replace("duration_s = 6", "duration_s = 8")
    lab = Lab(tmp_path, f'carry = ["personal", "thresholds"]\n{peak}\n{protocol}').create(
        "--arm", "all=real"
    )
    first, second = (read_session(lab.hold("A", gain * eeg(1, 30))) for gain in (1, 2))
    for kind in ("thresholds", "personal"):
        before, after = (next(e.data for e in s.events if e.kind == kind) for s in (first, second))
        assert after.items() <= before.items()
    assert result("replay", second.folder, "--verify")["verified"]
    assert report(lab.folder)["comparisons"]["gain"]["arms"] == ["all"]


def test_a_control_that_would_move_differently_is_refused(tmp_path):
    lab = Lab(tmp_path, PROTOCOL.replace("[15, 25]", "[15, 25], window_s = 0.25"))
    assert "a window of 0.25 s" in refusal(*lab.creating(*CONTROL))


def test_the_hash_covers_the_users_code_which_runs_only_when_trusted(tmp_path):
    (tmp_path / "mine.py").write_text("def f(window, signal):\n    return 1.0\n")
    lab = Lab(
        tmp_path, f'features.mine = {{ python = "mine.py:f", channels = ["Oz"] }}\n{PROTOCOL}'
    )
    succeed(*lab.creating(*CONTROL, "--simulated", sessions=1))
    assert "--trust-code" in refusal("study", "simulate", lab.folder)
    succeed("study", "simulate", lab.folder, "--trust-code", "--cap", "Oz,o1,Cz")
    session = read_session(next(lab.folder.glob("sessions/*")))
    assert session.record.channel_map.eeg_channels == ("Oz", "O1", "Cz")
    path = lab.folder / "study.json"
    path.write_text(path.read_text().replace("return 1.0", "return 2.0"))
    assert "changed after it was frozen" in refusal("study", "status", lab.folder)
