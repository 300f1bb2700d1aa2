import pytest

from rtsource.config.files import preset_names
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.mistakes import SettingsError
from rtsource.pipeline.plan import make_plan
from tests.pipeline.runs import make_runner
from tests.signals import base, recording


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "mine.toml")


def test_every_mistake_is_listed_at_once_with_its_nearest_spelling(tmp_path):
    text = "[clean]\nnoch_hz = 50\nreference = 'avrage'\n[gate]\nhold_s = -1\n[feedbak]\n"
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, text)
    message = str(caught.value)
    assert "mine.toml has 4 mistakes" in message
    assert "clean.noch_hz: unknown key. Did you mean 'notch_hz'?" in message
    assert "Did you mean 'average'?" in message
    assert "gate.hold_s" in message
    assert "Did you mean 'feedback'?" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_a_windows_editor_loads(tmp_path, encoding):
    config = load(tmp_path, "description = 'µV'\r\n[clean]\r\nnotch_hz = 50\r\n", encoding)
    assert (config.name, config.description, config.clean.notch_hz) == ("mine", "µV", 50)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name = \u201cx\u201d", "curly quotes"),
        ("format_version = 4", "Upgrade"),
        ("a b", "line 1"),
        ("```toml\nname = 'x'\n```", "Remove such lines"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, text, cause):
    with pytest.raises(ConfigError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize("key", ["sources.adapt = 'calibration'", "amica.adapt = true"])
def test_adapting_in_a_calibration_needs_one(tmp_path, key):
    with pytest.raises(ConfigError, match="adapt: this needs a block of the kind 'calibration'"):
        load(tmp_path, key)
    blocks = "[{kind = 'calibration', duration_s = 30}, {kind = 'feedback', duration_s = 30}]"
    assert len(load(tmp_path, f"{key}\nblocks = {blocks}").blocks) == 2


def test_a_misspelt_preset_is_corrected():
    with pytest.raises(ConfigError, match="Did you mean 'monitor'"):
        load_config("moniter")


@pytest.mark.parametrize("name", preset_names())
def test_a_config_survives_being_stored_in_a_session(name):
    config = load_config(name)
    assert load_config(config.model_dump(mode="json")) == config


def test_an_estimator_that_the_cap_does_not_allow_is_left_out_unless_it_was_asked_for():
    eight_channels = recording(base(2))
    assert "electrodes" in make_runner(eight_channels).layout.left_out["sources"]
    with pytest.raises(ConfigError, match="electrodes"):
        make_runner(eight_channels, sources={})


def test_a_protocol_is_called_monitor_only_if_it_is_that_preset(tmp_path):
    protocol = {"feedback": {"feature": "alpha"}}
    assert load_config(protocol).name == "unnamed"
    assert load_config({**protocol, "name": "mine"}).name == "mine"
    assert load(tmp_path, "name = ''").name == "mine"
    assert load_config().name == "monitor"
    assert load_config({}).name == "monitor"


def test_an_unknown_feature_lists_each_known_one_once():
    with pytest.raises(SettingsError) as caught:
        make_runner(recording(base(1)), feedback={"feature": "zzz"})
    text = "there is no feature 'zzz'. The features are theta, alpha, theta_alpha."
    assert caught.value.mistakes == (("feedback.feature", text),)


def test_a_faulty_table_keeps_out_what_rests_on_it_and_nothing_else():
    fit = {"fit": "peak", "block": "calibration", "band_hz": [7, 13], "channels": ["XX"]}
    bands = {
        "iaf_band": {"band_hz": ["iaf", "iaf + 2"]},
        "smr": {"band_hz": ["absent", 15]},
        "smr2": {"band_hz": [12, 15]},
    }
    blocks = [{"kind": "calibration", "duration_s": 20}]
    config = load_config({"bands": {"extra": bands}, "personal": {"iaf": fit}, "blocks": blocks})
    plan = make_plan("test", recording(base(1)).channel_map, None, config, {})
    keys = [mistake.key for mistake in plan.mistakes]
    assert keys == ["bands.extra.smr.band_hz", "personal.iaf.channels"]
    assert [branch.name for branch in plan.branches] == ["bands", "band_smr2"]


@pytest.mark.parametrize("bands", [{"extra": {1: 2}}, {"theta_hz": [4, 1e9]}])
def test_absurd_bands_are_refused_as_mistakes(bands):
    with pytest.raises(SettingsError, match="bands"):
        make_runner(recording(base(1)), bands=bands)


def test_a_refused_protocol_lists_the_mistakes_of_its_features_too():
    with pytest.raises(SettingsError) as caught:
        load_config({"feedback": {"scale": "baseline"}, "features": {"x": {"formula": "lg(x)"}}})
    keys = [mistake.key for mistake in caught.value.mistakes]
    assert keys == ["feedback.scale", "features.x.formula"]


def test_an_examples_name_gives_that_example_unless_a_file_has_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_config("theta-beta").feedback.feature == "theta / beta"
    (tmp_path / "theta-beta").write_text('feedback.feature = "alpha"')
    assert load_config("theta-beta").feedback.feature == "alpha"
