import csv
from pathlib import Path

import mne
import numpy as np
import pytest

from rtsource._version import FEEDBACK_VERSION
from rtsource.core.event_catalogue import CommandGiven, Gap, SessionResumed, events_of
from rtsource.engine.record.replay import replay_session, session_config
from rtsource.store.format import ROW_COLUMNS
from rtsource.store.reader import read_session
from tests.commands import refusal, result, succeed
from tests.pipeline.runs import as_table, begin_session
from tests.signals import base, recording

FORMATS = Path(__file__).parents[1] / "formats"
PROTOCOL = {
    "blocks": [{"kind": "baseline", "duration_s": 12}, {"kind": "feedback", "duration_s": 60}]
}


def command(name, value=None):
    return CommandGiven(name, name=name, value=value)


@pytest.fixture
def session(tmp_path):
    """A session with a baseline, commands and a gap, none of them on a whole block."""
    samples = base(30).astype(np.float32)
    live = begin_session(tmp_path, recording(samples), **PROTOCOL)
    events = [
        command("pause"),
        command("resume"),
        command("threshold", 0.01),
        Gap("", n_missing=250),
        command("no such command"),
    ]
    cuts = [0, 4503, 4807, 5211, 5999, 7001, len(samples)]
    for start, stop, event in zip(cuts, cuts[1:], [*events, None], strict=False):
        live.push(samples[start:stop], np.arange(start, stop) / 250)
        if event:
            live.apply(event, stop / 250)
    live.close()
    return live.folder


def test_a_session_with_calibration_commands_and_a_gap_verifies(session):
    summary = result("replay", session, "--verify")
    assert summary["rows_compared"] == summary["updates"] == 1500
    assert summary["events"]["command"] == 3
    assert summary["valid_fraction"] > 0.2


def test_verification_fails_if_the_outputs_would_differ(session):
    record = session / "session.json"
    text = record.read_text(encoding="utf-8")
    record.write_text(text.replace("1e-6", "1.000000000001e-6"), "utf-8")
    assert "and is now" in refusal("replay", session, "--verify")


def test_a_session_can_be_replayed_with_other_electrodes_but_not_verified_so(session):
    assert result("replay", session, "--channels", "C3")["updates"] == 1500
    assert "no other" in refusal("replay", session, "--verify", "--channels", "C3")


def test_the_table_has_the_outlets_names_and_is_empty_where_there_is_no_value(data, tmp_path):
    succeed("replay", data / "eegmat" / "Subject00_2.edf", "--csv", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    first = ["time_s", "value", "level", "reward", "valid", "theta", "alpha", "theta_alpha"]
    assert list(rows[0])[:8] == first
    assert (rows[0]["theta"], rows[0]["valid"], len(rows)) == ("", "0", 62 * 50)
    assert np.median([float(row["roi_cuneus_lh"] or 0) for row in rows]) > 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_session_of_each_format_opens_whole_reports_and_exports(version, tmp_path):
    folder = FORMATS / f"session_{version}"
    stored = read_session(folder)
    assert stored.record.format_version == version
    assert (stored.n_samples, stored.problems, stored.breaks) == (600, [], (550,))
    assert [(m.label, m.onset_s) for m in stored.markers] == [("cue", pytest.approx(1.0))]
    np.testing.assert_array_equal(stored.read(0, 600), base(6, 100, 2).astype(np.float32))
    replay = replay_session(stored)
    alpha = as_table(replay.runner, list(replay.updates()))["alpha"]
    recorded = np.concatenate(list(stored.rows()))[:, -2]
    known = np.isfinite(alpha + recorded)
    assert known.sum() > 100
    np.testing.assert_allclose(alpha[known], recorded[known], rtol=0.02)
    assert result("report", folder, "--out", tmp_path / "page.html")["duration_s"] == 6
    succeed("export", folder, "--format", "xdf", "--out", tmp_path / "session.xdf")


def test_a_session_of_an_earlier_release_names_the_version_that_can_verify_it():
    message = refusal("replay", FORMATS / "session_1", "--verify")
    assert "Install 0.1.0 to verify it" in message
    assert "differ" not in message


def test_a_session_of_format_1_keeps_its_scale_and_its_threshold():
    feedback = session_config(read_session(FORMATS / "session_1")).feedback
    assert (feedback.scale, feedback.range) == ("geometric", (0.2, 2.0))
    assert feedback.threshold.value == pytest.approx(0.4**0.5)


def test_stuck_feedback_is_among_the_warnings_and_in_the_report(tmp_path):
    samples = base(35).astype(np.float32)
    live = begin_session(tmp_path, recording(samples), feedback={"range": [1, 2]})
    live.push(samples, np.arange(len(samples)) / 250)
    live.close()
    warnings = result("replay", live.folder)["warnings"]
    assert "stuck at the bottom" in " ".join(warnings)
    assert result("report", live.folder, "--out", tmp_path / "page.html")["troubles"] == warnings
    assert "stuck at the bottom" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_feedback_is_computed_as_when_its_version_was_last_raised():
    """If this fails on purpose, raise FEEDBACK_VERSION, so that running studies are asked."""
    stored = read_session(FORMATS / f"session_{FEEDBACK_VERSION}")
    again = np.array([[*row.feedback, *row.features] for row in replay_session(stored).updates()])
    rows = np.vstack(list(stored.rows()))
    assert rows[:, 6].any()
    np.testing.assert_allclose(again, np.delete(rows, [0, 1, 2, 7], axis=1), rtol=1e-6)


@pytest.mark.parametrize("version", [2, 3])
def test_a_live_session_of_each_format_keeps_its_commands_and_its_restart(version, tmp_path):
    """Each was recorded by its own release, whose engine was killed after a pause."""
    folder = FORMATS / f"session_{version}_live"
    stored = read_session(folder)
    assert (stored.record.format_version, stored.problems) == (version, [])
    assert [marker.label for marker in stored.markers] == ["cue"]
    assert [event.name for event in events_of(CommandGiven, stored.events)] == ["pause", "resume"]
    assert len(events_of(SessionResumed, stored.events)) == 1
    np.testing.assert_array_equal(stored.read(0, 300), base(60, 100, 2)[:300].astype(np.float32))

    # From version 3, the record has each call of the session's own code.
    rows = np.concatenate(list(stored.rows()))
    spread = rows[:, len(ROW_COLUMNS) + stored.feature_names.index("spread")]
    published = set(spread[np.isfinite(spread)])
    recorded = {each.result for each in stored.code_results()}
    assert published
    assert published <= recorded if version == 3 else not recorded

    result("report", folder, "--out", tmp_path / "page.html")
    assert "goes on where it was cut off" in (tmp_path / "page.html").read_text(encoding="utf-8")
    succeed("export", folder, "--format", "xdf", "--out", tmp_path / "session.xdf")


def test_an_alarm_is_a_warning_and_what_needs_no_action_is_a_note(tmp_path):
    volts = np.random.default_rng(0).normal(0, 1e-5, (4, 2000))
    volts[0, 1000:] = 0
    info = mne.create_info(["F3", "F4", "Fz", "Cz"], 100, "eeg")
    mne.io.RawArray(volts, info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    found = result("replay", tmp_path / "a_raw.fif")
    assert found["events"]["channel_bad"]
    assert any(text.startswith("At 1") and "F3" in text for text in found["warnings"])
    assert found["notes"]
    assert not set(found["notes"]) & set(found["warnings"])
