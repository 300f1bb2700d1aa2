from itertools import takewhile

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.io.recording import Recording
from rtsource.protocol.feedback import Controller
from rtsource.protocol.timeline import expand
from rtsource.store.opening import read_recording
from tests.commands import refusal, succeed
from tests.pipeline.runs import make_runner, outputs
from tests.signals import base, recording

PRESETS = [
    "alpha",
    "alpha-theta",
    "amygdala",
    "assessment",
    "brain-state",
    "monitor",
    "smr",
    "source",
    "theta-alpha",
]


def on_real_eeg(data, preset, run):
    config = load_config(preset).model_dump()
    config["skip"] = () if preset == "source" else ("sources",)
    return outputs(read_recording(data / "eegmmidb" / f"{run}.edf"), **config)


def test_the_command_lists_them_and_corrects_a_spelling():
    assert [line.split()[0] for line in succeed("preset").stdout.splitlines()[1:]] == PRESETS
    assert "Did you mean 'theta-alpha'" in refusal("preset", "theta_alpha")


@pytest.mark.parametrize("name", PRESETS)
def test_a_printed_preset_is_the_same_protocol(tmp_path, name):
    (tmp_path / f"{name}.toml").write_text(succeed("preset", name).stdout, encoding="utf-8")
    assert load_config(tmp_path / f"{name}.toml") == load_config(name)


def test_monitor_is_the_defaults():
    described = {"description"}
    assert load_config().model_dump(exclude=described) == load_config({}).model_dump(
        exclude=described
    )


@pytest.mark.parametrize("name", [name for name in PRESETS if name != "assessment"])
def test_no_preset_keeps_the_participant_waiting_for_over_a_minute(name):
    schedule = expand(load_config(name).blocks)
    assert sum(p.duration_s for p in takewhile(lambda p: p.kind != "feedback", schedule)) <= 60


@pytest.mark.parametrize("preset", ["monitor", "theta-alpha", "alpha", "smr", "source"])
def test_a_preset_moves_and_rewards_on_real_eeg(data, preset):
    config = load_config(preset).model_dump() | {"skip": ["sources"] * (preset != "source")}
    table, _ = outputs(read_recording(data / "eegmat" / "Subject02_1.edf", stop_s=150), **config)
    values, rewards = (table[name][table["valid"] > 0] for name in ("value", "reward"))
    assert ((values < 0.05) | (values > 0.95)).mean() < 0.25
    assert np.ptp(np.percentile(values, [10, 90])) > 0.5
    assert 0.15 < rewards.mean() < 0.5


def test_opening_the_eyes_earns_nothing_where_they_are_to_be_closed(data):
    closed, opened = (
        read_recording(data / "eegmmidb" / f"S003R0{n}.edf", stop_s=59) for n in (2, 1)
    )
    volts = np.vstack([closed.volts(), opened.volts(), closed.volts()])
    config = load_config("theta-alpha").model_dump() | {"skip": ["sources"]}
    table, events = outputs(Recording.from_volts(closed.signal, volts), **config)
    is_open = (table["time_s"] > 62) & (table["time_s"] < 118)
    assert not table["valid"][is_open].any()
    assert "close their eyes" in next(e.text for e in events if e.kind == "feedback_withheld")
    assert table["valid"][table["time_s"] > 125].mean() > 0.7
    config["blocks"] = [block | {"eyes": None} for block in config["blocks"]]
    table, _ = outputs(Recording.from_volts(closed.signal, volts), **config)
    assert table["valid"][is_open].mean() > 0.7
    assert table["reward"][is_open].mean() > 0.2


def test_a_cap_that_cannot_see_blinks_says_so():
    rows = base(2)[:, :3]
    runner = make_runner(
        recording(rows, ("O1", "Oz", "O2")), **load_config("theta-alpha").model_dump()
    )
    assert any("open eyes cannot be noticed" in problem.text for problem in runner.plan.problems)


def test_theta_alpha_moves_in_ten_steps_every_three_seconds(data):
    table, _ = on_real_eeg(data, "theta-alpha", "S015R02")
    value, valid = table["value"], table["valid"] > 0
    np.testing.assert_allclose(value[valid], (table["level"][valid] - 1) / 9)
    is_own = valid & np.isfinite(table["theta_alpha"])  # a new reading follows each artifact
    changes = np.flatnonzero((np.diff(value) != 0) & is_own[1:] & is_own[:-1]) + 1
    starts = np.append(changes, np.flatnonzero(np.diff(is_own.astype(int)) > 0) + 1)
    assert len(changes) > 3
    for change in changes:
        assert table["time_s"][change] - table["time_s"][starts[starts < change].max()] > 2.97


def test_alpha_theta_plays_the_brook_with_the_eyes_closed_and_chimes_for_both_bands(data):
    table, events = on_real_eeg(data, "alpha-theta", "S001R02")
    assert (table["value"][table["valid"] > 0] < 0.5).mean() > 0.95
    assert {e.data["name"] for e in events if e.kind == "chime"} == {"alpha", "theta"}


@pytest.mark.parametrize(
    ("preset", "feature"), [("alpha", "quick_alpha"), ("smr", "smr"), ("source", "roi_precuneus")]
)
def test_band_training_rewards_high_power_after_its_baseline(data, preset, feature):
    table, _ = on_real_eeg(data, preset, "S001R02")
    valid, rewarded = table["valid"] > 0, table["reward"] > 0
    assert not valid[table["time_s"] < 30].any()
    assert valid[table["time_s"] > 30].mean() > 0.8
    assert 0.03 < rewarded[valid].mean() < 0.6
    assert table[feature][rewarded].mean() > 1.2 * table[feature][valid].mean()


def test_amygdala_rewards_an_efp_below_each_cycles_own_watch_block():
    config = load_config("amygdala")
    controller = Controller(config.feedback, config.blocks, 4.0, ["efp"])
    noise, values = np.random.default_rng(0), []
    for number, block in enumerate(expand(config.blocks)):
        level = 10 * (number // 3) - 100 - (block.name == "regulate")
        efp = noise.normal(level, 1, size=round(4 * block.duration_s))
        values += [f.value for x in efp if (f := controller.update({"efp": x}, 1, True)).valid]
    assert controller.finished
    assert len(values) == 5 * 60 * 4
    assert np.mean(values) == pytest.approx(0.73, abs=0.04)  # a rank would give 0.76


@pytest.mark.parametrize("offset", [0.0, -6.0])
def test_brain_state_rewards_a_held_state_whatever_the_days_offset(offset):
    config = load_config("brain-state")
    controller = Controller(config.feedback, config.blocks, 10.0, ["amica_1_log_odds"])
    seconds = [*np.linspace(-1, 1, 30), -0.5, 4.0]
    feedback = [
        controller.update({"amica_1_log_odds": offset + odds}, 1, True)
        for odds in np.repeat(seconds, 10)
    ][9::10]
    assert [(f.level, f.reward) for f in feedback[30:]] == [(3, 0), (10, 1)]


def test_mistakes_of_keys_of_names_and_between_keys_come_in_one_list():
    config = {
        "bands": {"extra": {"smr": {"band_hz": [15, 12]}}},
        "feedback": {
            "feature": "smrr",
            "dwel_s": 1,
            "direction": "upp",
            "threshold": {"kind": "percentile", "percentile": 60},
        },
        "blocks": [
            {"kind": "feedback", "duration": 60},
            {"cycle": [{"kind": "rset", "duration_s": 9}]},
        ],
    }
    with pytest.raises(ConfigError) as raised:
        load_config(config)
    assert str(raised.value).splitlines() == [
        "The config has 7 mistakes:",
        "  - bands.extra.smr.band_hz: the first number must be below the second, not [15.0, 12.0].",
        "  - feedback.direction: should be 'up' or 'down', not 'upp'. Did you mean 'up'?",
        "  - feedback.dwel_s: unknown key. Did you mean 'dwell_s'?",
        "  - blocks[1].duration: unknown key. Did you mean 'duration_s'?",
        "  - blocks[2].cycle[1].kind: should be 'calibration', 'baseline', 'feedback', 'rest' or "
        "'transfer', not 'rset'. Did you mean 'rest'?",
        "  - feedback.threshold: this needs a baseline block before any feedback block. Add one.",
        "  - feedback.feature: there is no feature 'smrr'. Did you mean 'smr'?",
    ]
