"""What goes from one of a person's sessions to the next, and the report over them."""

import numpy as np
import pytest

from rtsource.core.errors import ConfigError, DataError
from rtsource.engine.own_config import own_config
from rtsource.engine.record.recorded import OfflineSession, SessionFacts
from rtsource.engine.spec import SessionSpec
from rtsource.pipeline.jobs import InlineWorker
from rtsource.pipeline.plan import make_plan
from rtsource.pipeline.runner import Runner
from tests.commands import refusal, result
from tests.signals import base, recording

BLOCKS = [{"kind": "baseline", "duration_s": 8}, {"kind": "feedback", "duration_s": 6, "repeat": 2}]
PLAIN = {"bands": {"window_s": 1}, "feedback": {"feature": "alpha"}, "blocks": BLOCKS}
PEAK = {"personal": {"iaf": {"fit": "peak", "block": "baseline", "band_hz": [7, 13]}}}


def hold(out, participant, gain=1.0, config=PLAIN, amplitude=1.0, **options):
    spec = SessionSpec("-", config=config, participant=participant, **options)
    source = recording(eeg := amplitude * base(21))
    eeg[2000:] *= gain
    plan = make_plan("test", source.channel_map, None, own_config(spec), {}).checked()
    facts = SessionFacts(source.header, participant=participant)
    session = OfflineSession(out, Runner(plan, InlineWorker()), facts)
    session.push(eeg, np.arange(len(eeg)) / 250)
    session.close()
    return session


def test_the_report_finds_learning_between_one_persons_sessions(tmp_path):
    for participant, gain in [("A", 1.0), ("B", 0.8), ("A", 1.1), ("A", 1.2)]:
        hold(tmp_path / "all", participant, gain)
    command = "report", tmp_path / "all", "--out", tmp_path / "a.html", "--tables", tmp_path
    assert "A, B" in refusal(*command)
    found = result(*command, "--participant", "A")
    gains = [row["gain"] for row in found["sessions"]]
    assert -0.5 < gains[0] < gains[1] < gains[2]
    assert found["slope_between"] == pytest.approx((gains[2] - gains[0]) / 2)
    assert len((tmp_path / "blocks.csv").read_text().splitlines()) == 1 + 3 * 3


def test_no_gain_is_taken_across_a_change_of_electrodes(tmp_path):
    folders = [hold(tmp_path, "A", channels=(name,)).folder for name in ("O1", "Pz")]
    found = result("report", *folders, "--out", tmp_path / "a.html")
    assert [row["setup"] for row in found["sessions"]] == [1, 2]
    assert found["slope_between"] is None


def test_personal_values_are_carried_to_the_same_person_alone(tmp_path):
    first = hold(tmp_path, "A", config=PLAIN | PEAK)
    assert first.runner.personal.values == {"iaf": pytest.approx(10, abs=0.1)}
    second = hold(tmp_path, "a", 2.0, PLAIN | PEAK, carry=first.folder)
    replayed = result("replay", second.folder, "--verify")
    assert replayed["personal"] == first.runner.personal.values
    with pytest.raises(ConfigError, match="session of A"):
        hold(tmp_path, "B", config=PLAIN | PEAK, carry=first.folder)


@pytest.mark.parametrize("config", [PLAIN, PLAIN | PEAK])
def test_carrying_leaves_the_threshold_to_the_protocol(tmp_path, config):
    config = config | {"feedback": {"feature": "alpha", "scale": "personal"}}
    first = hold(tmp_path, "A", config=config)
    afresh = hold(tmp_path, "A", config=config, amplitude=0.7)
    carried = hold(tmp_path, "A", config=config, amplitude=0.7, carry=first.folder)
    assert carried.runner.controller.thresholds() == afresh.runner.controller.thresholds()
    assert carried.runner.controller.thresholds() != first.runner.controller.thresholds()


def test_a_threshold_that_the_protocol_asks_for_is_carried_and_announced(tmp_path):
    config = PLAIN | {"carry": ["thresholds"]}
    first = hold(tmp_path, "A", config=config)
    second = hold(tmp_path, "A", config=config, amplitude=0.7, carry=first.folder)
    assert second.runner.controller.thresholds() == first.runner.controller.thresholds()
    warnings = [each.text for each in second.runner.plan.problems if each.severity == "warning"]
    assert f"The last threshold of {first.folder.name} replaces" in " ".join(warnings)
    assert "thresholds_carried" in [event.kind for event in second.take_events()]

    with pytest.raises(DataError, match="has no thresholds"):
        hold(tmp_path, "A", config=config | {"feedback": {"feature": "theta"}}, carry=first.folder)
