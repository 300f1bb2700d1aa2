import copy
import json
import tomllib
from pathlib import Path

import pytest

from rtsource.config import migration
from rtsource.config.load import load_config
from rtsource.config.migration import CONFIG_VERSION, migrate_config
from rtsource.protocol.settings import Threshold
from tests.commands import succeed

FORMATS = Path(__file__).with_name("formats")


def changed_keys(then, now, key=""):
    """Return the keys whose value differs. Keys that only today's config has are ignored."""
    if isinstance(then, dict) and isinstance(now, dict):
        parts = {name: (then[name], now.get(name)) for name in then}
    elif isinstance(then, list) and isinstance(now, list):
        parts = dict(enumerate(zip(then, now, strict=True)))
    elif then == now:
        return []
    else:
        return [key]
    return [found for name, pair in parts.items() for found in changed_keys(*pair, f"{key}/{name}")]


def test_a_file_of_version_2_means_what_it_meant_to_its_release():
    # This is version_2.toml as 0.2.0 stored it, with every default written out.
    then = json.loads((FORMATS / "version_2_as_stored.json").read_text(encoding="utf-8"))
    expected = [
        "/format_version",
        "/features/peak/options",  # a peak has no such key, and it was empty
        "/features/peak/window_s",  # its default of 4 s is now written out
        "/blocks/0/eyes",
        "/blocks/1/cycle/0/eyes",
    ]
    for config in (FORMATS / "version_2.toml", then):
        now = load_config(config).model_dump(mode="json")
        assert changed_keys(then, now) == expected
        assert now["format_version"] == CONFIG_VERSION
        assert now["features"]["peak"]["window_s"] == 4
        assert now["blocks"][0]["eyes"] is None


def test_a_saved_preset_names_its_version():
    saved = tomllib.loads(succeed("preset", "smr").stdout)
    assert saved["format_version"] == CONFIG_VERSION


def test_a_file_with_no_version_is_of_the_present_one():
    config = load_config({"blocks": [{"kind": "rest", "duration_s": 5, "eyes": "open"}]})
    assert config.format_version == CONFIG_VERSION
    assert config.blocks[0].eyes == "open"


@pytest.mark.parametrize("version", [1, 2])
def test_old_defaults_are_written_out_where_a_config_is_silent(version, monkeypatch):
    old_defaults = {"gate.hold_s": 9, "clean.notch_hz": 9, "feedback.chimes[].dwell_s": 9}
    monkeypatch.setattr(migration, "DEFAULTS_OF_VERSION_2", old_defaults)
    chime = {"feature": "alpha", "threshold": 1}
    given = {
        "format_version": version,
        "clean": {"notch_hz": 50},
        "feedback": {"chimes": [chime, {**chime, "dwell_s": 1}]},
    }
    before = copy.deepcopy(given)
    migrated = migrate_config(given)
    assert migrated["gate"] == {"hold_s": 9}
    assert migrated["clean"] == {"notch_hz": 50}
    assert [chime["dwell_s"] for chime in migrated["feedback"]["chimes"]] == [9, 1]
    assert given == before
    assert migrate_config(migrated) == migrated


@pytest.mark.parametrize(
    ("feedback", "baseline", "scale", "threshold"),
    [
        ({}, False, "geometric", {"kind": "fixed", "value": 0.4**0.5}),
        ({"feature": "amica_1"}, False, "linear", {"kind": "fixed", "value": 0.5}),
        ({"feature": "efp", "range": [-1, 3]}, False, "linear", {"kind": "fixed", "value": 1}),
        ({}, True, "baseline", {"kind": "percentile", "percentile": 50}),
        (
            {"feature": "efp"},
            False,
            "recent",
            {"kind": "adaptive", "percentile": 50, "window_s": 60},
        ),
        ({"threshold": 0.7}, False, "geometric", {"kind": "fixed", "value": 0.7}),
    ],
)
def test_a_config_of_format_1_has_its_old_scale_and_threshold_written_out(
    feedback, baseline, scale, threshold
):
    blocks = [{"kind": "baseline", "duration_s": 9}] * baseline
    config = load_config({"format_version": 1, "feedback": feedback, "blocks": blocks})
    assert (config.format_version, config.feedback.scale) == (CONFIG_VERSION, scale)
    assert config.feedback.threshold == Threshold(**threshold)
