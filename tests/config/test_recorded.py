import json
from pathlib import Path

import pytest

from rtsource.config.recorded import recorded_config

SESSIONS = Path(__file__).parents[1] / "engine" / "formats"


def config_of(version):
    record = SESSIONS / f"session_{version}" / "session.json"
    return json.loads(record.read_text(encoding="utf-8"))["config"]


def test_a_config_of_version_1_keeps_the_scale_that_it_had():
    feedback = recorded_config(config_of(1)).feedback
    assert (feedback.scale, feedback.range) == ("geometric", (0.2, 2.0))


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_config_is_read_without_its_plugins_and_its_code(version):
    stored = config_of(version) | {
        "absent_method": {"order": 3},
        "stages": [{"name": "absent_stage"}],
        "features": {"mine": {"python": "absent.py:spread", "channels": ["Cz"]}},
        "feedback": {"plugin": "absent_rule"},
    }
    config = recorded_config(stored)
    assert config.features["mine"].channels == ("Cz",)
    assert config.feedback.plugin == "absent_rule"
