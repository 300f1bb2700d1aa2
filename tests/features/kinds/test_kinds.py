"""What every kind of feature must do, and how a table chooses its kind."""

from dataclasses import replace

import pytest

from rtsource.config.descriptions import describe_feature
from rtsource.config.load import load_config
from rtsource.core.event_catalogue import CodeFailed, events_of
from rtsource.core.mistakes import SettingsError
from rtsource.features.kinds.amplitude import AmplitudeKind
from rtsource.features.kinds.registry import measures
from tests.pipeline.runs import make_runner, outputs
from tests.signals import base, recording

PLACE = {"channels": ["O1", "O2"], "band_hz": [7, 13]}
NEED_NORMS = ("z", "z_share")  # their method's tests try these


def layout_of(config):
    runner = make_runner(recording(base(1)), **config)
    return runner.plan.config, runner.layout.model_dump(mode="json")


@pytest.mark.parametrize("measure", [name for name in measures() if name not in NEED_NORMS])
def test_a_measure_is_stored_planned_and_described_by_its_own_kind(measure):
    config, layout = layout_of({"features": {"x": {"measure": measure, **PLACE}}})
    kind = measures()[measure]
    assert type(config.features["x"]) is kind
    assert load_config(config.model_dump(mode="json")) == config
    described = describe_feature("x", config, layout)
    assert described.unit == kind.unit
    assert described.bands_hz == ((7, 13),)
    assert described.electrodes == ("O1", "O2")
    assert "7–13 Hz" in described.words


@pytest.mark.parametrize(
    ("table", "key", "text"),
    [
        ({"measure": "peek", **PLACE}, "features.x.measure", "Did you mean 'peak'?"),
        ({"measure": "zzz", **PLACE}, "features.x.measure", "The measures are amplitude, peak"),
        ({"mesure": "peak", **PLACE}, "features.x.mesure", "Did you mean 'measure'?"),
        ({"measure": "peak", "formula": "alpha"}, "features.x", "exactly one of"),
        ({"measure": "peak", "channels": ["O1"]}, "features.x.band_hz", "required"),
        ({"measure": "peak", **PLACE, "window": 3}, "features.x.window", "'window_s'?"),
        ({"measure": "peak", **PLACE, "window_s": 1}, "features.x.window_s", "2"),
        ({"measure": "amplitude"}, "features.x", "name its channels"),
        ({"measure": "coherence", **PLACE, "channels": ["O1"]}, "features.x", "Name two"),
        ({"formula": "alpha", **PLACE}, "features.x.channels", "unknown key"),
        ({"python": "mine", **PLACE}, "features.x.python", "mine.py:spread"),
        ("alpha", "features.x", "give a table"),
    ],
)
def test_a_wrong_table_gives_a_key_and_a_text(table, key, text):
    with pytest.raises(SettingsError) as caught:
        load_config({"features": {"x": table}})
    assert text in dict(caught.value.mistakes)[key]


def test_a_formula_is_described_by_all_that_it_rests_on():
    config, layout = layout_of(
        {
            "bands": {"extra": {"beta": {"band_hz": [15, 20], "channels": ["C3"]}}},
            "features": {"x": {"formula": "theta_alpha / beta"}},
        }
    )
    described = describe_feature("x", config, layout)
    assert described.inputs == ("theta_alpha", "beta", "theta", "alpha")
    assert set(described.bands_hz) == {(4, 7), (8, 13), (15, 20)}
    assert {"C3", "O1", "O2"} <= set(described.electrodes)
    powers = {name for name in ("x", *described.inputs) if describe_feature(name, config).is_power}
    assert powers == {"theta", "alpha", "beta"}


def test_a_personal_band_is_as_fitted_or_else_as_wide_as_it_may_be():
    config = load_config(
        {
            "bands": {"extra": {"upper": {"band_hz": ["iaf", "iaf + 2"]}}},
            "personal": {"iaf": {"fit": "peak", "band_hz": [7, 13]}},
        }
    )
    assert describe_feature("upper", config).bands_hz == ((7, 15),)
    assert describe_feature("upper", config, personal={"iaf": 9.5}).bands_hz == ((9.5, 11.5),)


def test_a_feature_of_an_absent_plugin_is_described_from_the_record():
    layout = {
        "features": [{"name": "gamma_roi", "unit": "(nA·m)²", "branch": "theirs"}],
        "estimators": [{"name": "theirs", "about": {"band_hz": [30, 40], "electrodes": ["Cz"]}}],
    }
    described = describe_feature("gamma_roi", load_config(), layout)
    assert described.is_power
    assert described.bands_hz == ((30, 40),)
    assert described.electrodes == ("Cz",)
    assert "theirs" in described.words


class Announcing:
    """A stage that logs one event."""

    def __init__(self, signal, name):
        self.output = replace(signal, channels=(name,))
        self.events = [CodeFailed("Heard.", feature=name)]

    def process(self, block):
        return block[:, :1]

    def observe(self, conditions):
        pass

    def reset(self):
        pass

    def take_events(self):
        events = self.events
        self.events = []
        return events


class AnnouncingKind(AmplitudeKind):
    def make_stage(self, signal, name, band_hz):
        return Announcing(signal, name)


@pytest.mark.parametrize("band_hz", [[8, 12], ["iaf", 20]])
def test_the_events_of_a_kinds_stage_reach_the_log(band_hz):
    _, events = outputs(
        recording(base(1)),
        features={"x": AnnouncingKind(channels=["C3-C4"], band_hz=band_hz)},
        personal={"iaf": {"fit": "peak", "band_hz": [7, 13]}},
        carried={"session": "earlier", "personal": {"iaf": 10.0}},
    )
    assert [event.text for event in events_of(CodeFailed, events)] == ["Heard."]
