"""The examples for other programs, and OSC."""

import runpy
import socket
from contextlib import closing

import numpy as np
import pytest
from pythonosc.osc_message import OscMessage

from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import MarkerHeard
from rtsource.engine.output.osc import OscOutput
from rtsource.protocol.feedback import NO_FEEDBACK, Feedback
from rtsource.protocol.settings import OscSettings
from tests.pipeline.runs import make_runner, outputs
from tests.plugins import PLUGINS, register_examples
from tests.session.rig import ROOT, Rig, wait_for
from tests.signals import base, recording
from tests.stage_contract import StageContract


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Register the example's entry points, and return its config."""
    config = load_config(PLUGINS / "staircase.toml").model_dump()  # the methods are now settled
    register_examples(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(PLUGINS)
    return config


class TestTheExampleStage(StageContract):
    def make(self, signal):
        return runpy.run_path(PLUGINS / "mobility_stage.py")["Mobility"](signal, electrode="O1")


def test_the_example_protocol_trains_the_example_stage_at_its_reward_rate(installed):
    table, _ = outputs(recording(base(90)), **installed)
    later = table["time_s"] > 10
    # Noise of variance 100 and a 10 Hz sine of power 200, at 250 Hz.
    expected_hz = np.sqrt((2 * 100 + 200 * (2 * np.sin(np.pi / 25)) ** 2) / 300) * 250 / (2 * np.pi)
    assert table["mobility"][later].mean() == pytest.approx(expected_hz, rel=0.03)
    assert table["reward"][later].mean() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"plugin": "stairs"}, "Did you mean 'staircase'"),
        ({"options": {"sped": 1}}, "feedback.options: .*sped"),
        ({"options": {"feature": "alfa"}}, "feedback.plugin: there is no feature 'alfa'"),
    ],
)
def test_a_mistake_about_a_plugin_is_named(installed, change, message):
    installed["feedback"] |= change
    with pytest.raises(ConfigError, match=message):
        make_runner(recording(base(1)), **installed)


def test_the_example_client_gives_fresh_feedback_and_none_once_the_amplifier_stalls(tmp_path):
    with Rig(tmp_path) as rig:
        amplifier = rig.amplifier()
        rig.run()
        rig.client().wait_until(1)
        connect = runpy.run_path(ROOT / "examples" / "lsl_client.py")["FeedbackReader"]
        reader = connect(rig.prefix)
        assert 1 <= wait_for(reader.read)["level"] <= 10
        with pytest.raises(SystemExit, match=r"no outlet .* on another-room"):
            connect(rig.prefix, host="another-room", wait_s=1)
        amplifier.silent = True
        wait_for(lambda: reader.read() is None)


def test_osc_carries_the_feedback_the_chosen_features_and_the_events():
    layout = make_runner(recording(base(1))).layout
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(10)
        settings = OscSettings(port=receiver.getsockname()[1], features=("alpha",))
        with closing(OscOutput(settings, layout, blinded=False)) as osc:
            osc.send_feedback(Feedback(0.75, 8, 1, 1))
            osc.send_features(True, np.array([1.0, 2.0, 0.5]))
            osc.send_event(MarkerHeard("Straße\0", label="Straße\0"))
            osc.send_feedback(NO_FEEDBACK)
            osc.send_features(False, np.nan)
        messages = [OscMessage(receiver.recv(2000)) for _ in range(17)]
    sent = [(message.address, message.params) for message in messages]
    single = [
        (address.removeprefix("/rtsource/float/"), *each)
        for address, each in sent
        if "/float/" in address
    ]
    assert single[:6] == [
        ("value", 0.75),
        ("level", 8),
        ("reward", 1),
        ("valid", 1),
        ("feature/alpha/value", 2),
        ("feature/alpha/valid", 1),
    ]
    assert [value for _, value in single[6:]] == [0] * 6
    assert {type(value) for _, value in single} == {float}
    assert [each for each in sent if "/float/" not in each[0]] == [
        ("/rtsource/feedback", [0.75, 8, 1, 1]),
        ("/rtsource/feature/alpha", [2.0, 1]),
        ("/rtsource/event", ["marker", "Straße "]),
        ("/rtsource/feedback", [0.0, 0, 0, 0]),
        ("/rtsource/feature/alpha", [0.0, 0]),
    ]
    with pytest.raises(ConfigError, match=r"osc\.features: .*Did you mean 'alpha'"):
        OscOutput(settings.model_copy(update={"features": ("alhpa",)}), layout, blinded=False)
