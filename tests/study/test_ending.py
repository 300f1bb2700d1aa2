"""Which sessions count, however they ended."""

import shutil

import pytest

import rtsource
from rtsource.core.errors import RtsourceError
from rtsource.core.event_catalogue import CommandGiven
from rtsource.engine.spec import SessionSpec
from rtsource.store.reader import read_session
from rtsource.study.join import join_study
from rtsource.study.scoring.dataset import read_results
from rtsource.study.study import Study
from rtsource.study.visit import reopen_visit
from tests.commands import refusal
from tests.study.studies import eeg, record
from tests.study.trials import Trial

PROTOCOL = """
bands.window_s = 1.0
bands.extra.beta = {{ band_hz = [15, 25] }}
feedback.feature = "alpha"
blocks = [{{ kind = "baseline", duration_s = 12 }}, {{ kind = "feedback", {} }}]
"""


def trial_with(root, feedback_block):
    return Trial(root, participants=2, protocol=PROTOCOL.format(feedback_block))


def n_counted(trial):
    return rtsource.study_status(trial.folder)["flow"]["Sessions analysed"]


def begin(trial, volts):
    """Record a session of P1, and return its folder and what is still to finish it."""
    spec, visit = join_study(SessionSpec(stream="-", study=trial.folder, participant="P1"))
    return record(spec, volts, visit), visit


@pytest.mark.parametrize(
    ("block", "stopped_s", "ended_s", "counts"),
    [
        ('until = "command"', 11.5, None, False),
        ('until = "command"', 14, None, False),
        ('until = "command"', 18, 12.3, False),
        ('until = "command"', 18, 16, True),
        ('until = "command", duration_s = 60', 18, 16, True),
        ("duration_s = 2", 12.2, None, False),
        ("duration_s = 2", 13.5, None, True),
    ],
)
def test_a_session_counts_only_if_it_had_its_feedback(tmp_path, block, stopped_s, ended_s, counts):
    trial = trial_with(tmp_path, block)
    spec, visit = join_study(SessionSpec(stream="-", study=trial.folder, participant="P1"))
    events = [CommandGiven("next_block", name="next_block", value=None)] if ended_s else []
    visit.finish(record(spec, eeg(1, stopped_s), visit, events=events, at_s=ended_s))
    assert n_counted(trial) == counts


def test_a_whole_session_counts_once_the_log_is_back(tmp_path):
    trial = trial_with(tmp_path, "duration_s = 2")
    folder, visit = begin(trial, eeg(1, 15))
    log = trial.folder / "log.jsonl"
    kept = log.rename(tmp_path / "kept")
    log.mkdir()  # no program can open that as a file
    with pytest.raises(RtsourceError, match="The session is saved"):
        visit.finish(folder)
    log.rmdir()
    kept.rename(log)
    assert n_counted(trial) == 1
    assert [entry["kind"] for entry in Study(trial.folder).log].count("session") == 1
    assert sorted(path.name for path in folder.glob("*.json")) == ["session.json"]


def test_a_session_that_goes_on_after_its_end_is_running_again(tmp_path):
    trial = trial_with(tmp_path, "duration_s = 4")
    folder = trial.hold("P1", eeg(1, 15))
    assert n_counted(trial) == 1
    assert Study(trial.folder).unfinished_session("P1") == folder
    visit = reopen_visit(read_session(folder), None)
    visit.rejoin(folder)
    assert rtsource.study_status(trial.folder)["progress"][0]["state"] == "running"
    assert "Stop it first" in refusal("study", "erase", trial.folder, "P1", "--reason", "Asked")
    visit._claim.release()  # as the death of its process does
    people, _ = read_results(Study(trial.folder))
    assert people[0].left_out[0].reason == "cut off by a crash"


def test_a_session_that_was_rescued_elsewhere_is_named_and_counts_once_it_is_moved_in(tmp_path):
    trial = trial_with(tmp_path, "duration_s = 2")
    folder, visit = begin(trial, eeg(1, 15))
    rescued = shutil.copytree(folder, tmp_path / "rescued" / f"{folder.name}_2")
    (folder / "log.bin").write_bytes((folder / "log.bin").read_bytes()[:5000])
    visit.finish(rescued)
    with pytest.raises(RtsourceError, match=f"was saved in .*{rescued.name}"):
        read_results(Study(trial.folder))
    shutil.move(rescued, folder.parent)
    people, _ = read_results(Study(trial.folder))
    assert len(people[0].sessions) == 1


def test_no_guess_is_taken_before_a_session(tmp_path):
    trial = trial_with(tmp_path, "duration_s = 2")
    assert "has had no session" in refusal("study", "guess", trial.folder, "P1", "--arm", "real")
