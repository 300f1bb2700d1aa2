"""``replay --out``: a recording becomes a session."""

from datetime import datetime

import mne
import numpy as np
import pytest

import rtsource
from rtsource.interface.arguments import Reader
from rtsource.replaying import ReplayRequest, replay_source
from rtsource.store.reader import read_session
from tests.commands import refusal, result, succeed
from tests.study.studies import PROTOCOL, Lab

PLAIN = """
skip = ["sources"]
feedback.feature = "alpha"
blocks = [{ kind = "baseline", duration_s = 6 }, { kind = "feedback", duration_s = 8 }]
"""


@pytest.fixture
def files(tmp_path):
    volts = np.random.default_rng(0).normal(0, 1e-5, (3, 2000))
    raw = mne.io.RawArray(volts, mne.create_info(["O1", "O2", "Cz"], 100, "eeg"), verbose="error")
    raw.annotations.append([2.5, 9.0, 12.0], [0, 1.0, 6.0], ["cue", "BAD_move", "task"])
    raw.save(tmp_path / "rest_raw.fif", verbose="error")
    (tmp_path / "plain.toml").write_text(PLAIN)
    return tmp_path / "rest_raw.fif", "--config", tmp_path / "plain.toml"


def test_the_session_holds_the_recording_up_to_the_protocols_end_and_verifies(files, tmp_path):
    began = datetime.now().astimezone().replace(microsecond=0)
    found = result("replay", *files, "--out", tmp_path / "made", "--participant", "P01")
    session = read_session(found["session"])

    assert session.folder.parent == tmp_path / "made"
    assert (session.record.participant, session.record.recording) == ("P01", "rest_raw.fif")
    assert datetime.fromisoformat(session.record.started) >= began
    assert 14 <= session.n_samples / session.sfreq <= 14.3
    assert not session.problems
    assert session.markers[0].label == "cue"
    assert session.markers[0].onset_s == pytest.approx(2.5)
    np.testing.assert_array_equal(
        rtsource.read_raw(session.folder).get_data(),
        rtsource.read_raw(files[0]).get_data(stop=session.n_samples),
    )
    assert result("replay", session.folder, "--verify")["rows_compared"] == found["updates"]


def test_python_makes_the_same_session_as_a_plain_replay_gives(files, tmp_path):
    recording, _, config = files
    plain = rtsource.replay(recording, config)
    made = rtsource.replay(recording, config, out=tmp_path / "made")
    again = rtsource.replay(made.info["temp"]["session"], verify=True)
    np.testing.assert_array_equal(made.get_data(), plain.get_data(stop=made.n_times))
    np.testing.assert_array_equal(again.get_data(), made.get_data())


def test_a_replay_that_is_interrupted_leaves_no_half_session(files, tmp_path):
    def interrupt(text, share):
        raise KeyboardInterrupt

    request = ReplayRequest(files[0], files[2], reader=Reader(), out=tmp_path / "made")
    with pytest.raises(KeyboardInterrupt):
        replay_source(request, interrupt)
    assert not list((tmp_path / "made").iterdir())


def test_a_real_study_takes_no_such_session(files, tmp_path):
    lab = Lab(tmp_path, PROTOCOL).create("--sham", "control", "--control", "beta")
    assert "is a study" in refusal("replay", *files, "--out", lab.folder / "sessions")

    pilot = result("replay", *files, "--out", tmp_path / "pilots")["session"]
    message = refusal(
        *("study", "create", tmp_path / "yoked", "--config", files[2], "--pilot", pilot),
        *("--participants", 2, "--sessions", 1, "--key", tmp_path / "yoked.key"),
    )
    assert "made from a recording" in message


def test_a_code_without_a_folder_is_refused(files):
    assert "Give --out too" in refusal("replay", *files, "--participant", "P01")


def test_every_export_says_that_it_was_made_from_a_recording_and_has_no_date(files, tmp_path):
    session = result("replay", *files, "--out", tmp_path / "made")["session"]
    for name in ("out.edf", "out.xdf", "out_raw.fif"):
        succeed("export", session, "--out", tmp_path / name)
    succeed("export", session, "--format", "bids", "--out", tmp_path / "bids")
    (header,) = (tmp_path / "bids").rglob("*.vhdr")

    for path in (header, header.with_suffix(".json"), tmp_path / "out.xdf"):
        assert b"from a recording" in path.read_bytes()
    assert "recorded by rtsource" not in (tmp_path / "bids" / "README").read_text()
    assert header.parts[-3].startswith("ses-replay")
    assert mne.io.read_raw(header, verbose="error").info["meas_date"] is None
    assert b"Startdate X X X rtsource made_from_a_recording" in (tmp_path / "out.edf").read_bytes()
    info = mne.io.read_info(tmp_path / "out_raw.fif", verbose="error")
    assert "from a recording" in info["description"]
    assert info["meas_date"] is None


def test_markers_keep_their_durations_up_to_the_sessions_end(files, tmp_path):
    session = result("replay", *files, "--out", tmp_path / "made")["session"]
    succeed("export", session, "--out", tmp_path / "out_raw.fif")
    raw = mne.io.read_raw(tmp_path / "out_raw.fif", verbose="error")
    durations_s = dict(zip(raw.annotations.description, raw.annotations.duration, strict=True))
    assert durations_s["cue"] == 0
    assert durations_s["BAD_move"] == pytest.approx(1.0)
    assert durations_s["task"] == pytest.approx(raw.n_times / 100 - 12.0)
