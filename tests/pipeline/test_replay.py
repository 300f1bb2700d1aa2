import csv
from pathlib import Path

import numpy as np
import pytest

from rtsource.core.events import Event
from rtsource.io.session_reader import read_session
from rtsource.pipeline.replay import replay_session
from tests.commands import refusal, result, succeed
from tests.pipeline.runs import as_table, begin_session
from tests.signals import base, recording

PROTOCOL = {
    "blocks": [{"kind": "baseline", "duration_s": 12}, {"kind": "feedback", "duration_s": 60}]
}


def command(name, value=None):
    return Event("command", name, {"name": name, "value": value})


@pytest.fixture
def session(tmp_path):
    """A session with a baseline, commands and a gap, none of them on a whole block."""
    samples = base(30).astype(np.float32)
    live = begin_session(tmp_path, recording(samples), **PROTOCOL)
    events = [
        command("pause"),
        command("resume"),
        command("threshold", 0.01),
        Event("gap", "", {"n_missing": 250}),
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
    assert float(rows[1500]["roi_cuneus_lh"]) > 0


def test_a_session_of_format_1_opens_whole_and_replays_to_the_same_outputs():
    stored = read_session(Path(__file__).parent / "formats" / "session_1")
    assert (stored.n_samples, stored.problems, stored.breaks) == (600, [], (550,))
    assert [(m.label, m.onset_s) for m in stored.markers] == [("cue", pytest.approx(1.0))]
    np.testing.assert_array_equal(stored.read(0, 600), base(6, 100, 2).astype(np.float32))
    replay = replay_session(stored)
    table = as_table(replay.runner, list(replay.updates()))
    recorded = np.concatenate(list(stored.rows()))
    assert np.isfinite(table["alpha"]).any()
    np.testing.assert_allclose(table["alpha"], recorded[:, -2], rtol=1e-6)
