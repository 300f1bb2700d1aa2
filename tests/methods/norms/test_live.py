"""The features ``z`` and ``z_share``."""

from pathlib import Path

import numpy as np
import pytest

from rtsource.config.descriptions import describe_feature
from rtsource.config.load import load_config
from rtsource.core.errors import RtsourceError
from rtsource.core.signal import Signal
from rtsource.pipeline.plan import read_models
from rtsource.pipeline.planting import planted_signal, planting_for
from rtsource.results.trained import describe_trained
from tests.conftest import ROOT
from tests.engine.restart.test_snapshot import assert_twins_agree
from tests.methods.norms.people import CAP, N_PEOPLE, SFREQ, as_recording, microvolts, with_theta
from tests.pipeline.runs import make_runner, outputs
from tests.stage_contract import StageContract

THETA = {"measure": "z", "channels": ["Fz"], "band_hz": [4, 7]}
SHARE = {"measure": "z_share", "channels": ["F3", "Cz", "O1"]}
KEPT = Path(__file__).parent / "formats" / "norms-1.npz"


@pytest.fixture(scope="module")
def models(norms):
    return read_models({"norms": norms})


def known(course):
    return course[np.isfinite(course)]


def test_the_norms_own_people_are_standard_normal_for_any_band_and_window(models):
    features = {
        "theta": THETA,
        "slow": THETA | {"window_s": 6},
        "pair": {"measure": "z", "channels": ["o1", "O2"], "band_hz": [9.5, 11.2]},
        "share": SHARE,
    }
    features = {f"my_{name}": table for name, table in features.items()}
    tables = [
        outputs(as_recording(microvolts(seed)), models, features=features)[0]
        for seed in range(N_PEOPLE)
    ]

    def pooled(name):
        return known(np.concatenate([table[name] for table in tables]))

    for name in ("my_theta", "my_slow", "my_pair"):
        assert pooled(name).mean() == pytest.approx(0, abs=0.1)
        assert 0.85 < pooled(name).std() < 1.1
    assert pooled("my_share").mean() == pytest.approx(0.7, abs=0.04)


def test_a_planted_rhythm_raises_the_z_and_lowers_the_share(models):
    share = SHARE | {"channels": ["Fz"], "bands_hz": [[4, 7], [13, 30]], "limit": 3}
    planted = as_recording(with_theta(microvolts(100, duration_s=15), CAP.index("Fz")))
    table, _ = outputs(planted, models, features={"z": THETA, "share": share})
    assert np.median(known(table["z"])) > 3.5
    assert np.median(known(table["share"])) == 0.5


def test_a_bad_channel_has_no_z_and_leaves_the_share_to_the_others(models):
    samples = microvolts(100, duration_s=15)
    samples[:, CAP.index("F3")] = 0
    features = {
        "z": THETA | {"channels": ["F3", "Fz"]},
        "share": SHARE,
        "others": SHARE | {"channels": ["Cz", "O1"]},
    }
    table, _ = outputs(as_recording(samples), models, features=features)
    late = table["time_s"] > 8
    assert np.isnan(table["z"][late]).all()
    assert known(table["share"][late]).mean() == pytest.approx(
        known(table["others"][late]).mean(), abs=0.02
    )


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"features": {"z": THETA | {"channels": ["Fzz"]}}}, "no electrode 'Fzz'.*mean 'Fz'"),
        ({"features": {"z": THETA | {"channels": ["Fz-Cz"]}}}, "no electrode 'Fz-Cz'"),
        ({"features": {"z": THETA | {"band_hz": [30, 45]}}}, "norms hold 2–40 Hz"),
        ({"blocks": [{"kind": "feedback", "duration_s": 9, "eyes": "open"}]}, "only people with"),
        ({"norms": {"eyes": "open"}}, "only people with eyes closed"),
    ],
)
def test_a_protocol_that_the_norms_do_not_fit_is_refused(models, config, cause):
    with pytest.raises(RtsourceError, match=cause):
        make_runner(as_recording(microvolts(0)), models, **{"features": {"z": THETA}, **config})


def test_another_cap_another_rate_and_no_norms_are_refused(models):
    config = {"features": {"z": THETA}, "feedback": {"feature": "z"}}
    with pytest.raises(RtsourceError, match="lacks O2"):
        make_runner(as_recording(microvolts(0)[:, :-1], CAP[:-1]), models, **config)
    with pytest.raises(RtsourceError, match="sampled at 250 Hz"):
        make_runner(as_recording(microvolts(0), sfreq=250.0), models, **config)
    with pytest.raises(RtsourceError, match=r"needs norms, for 'z'.*`norms=`"):
        make_runner(as_recording(microvolts(0)), **config)


def test_a_z_is_stored_and_described_and_is_not_taken_to_ignore_the_gain(models):
    runner = make_runner(as_recording(microvolts(0)), models, features={"z": THETA})
    config = runner.plan.config
    layout = runner.layout.model_dump(mode="json")
    assert load_config(config.model_dump(mode="json")) == config
    described = describe_feature("z", config, layout)
    assert (described.unit, described.bands_hz, described.electrodes) == ("z", ((4, 7),), ("Fz",))
    assert not describe_trained("z", config, layout, {}).ignores_gain


@pytest.mark.parametrize(("name", "least_rise"), [("z", 1.0), ("share", 0.15)])
def test_a_planted_doubling_raises_each_kind(models, name, least_rise):
    features = {"z": THETA, "share": SHARE}
    samples = 1.3 * microvolts(100, duration_s=20)
    plan = make_runner(as_recording(samples), models, features=features).plan
    change = planting_for(plan, name, {}).prepare(1e-6 * samples, planted_signal(plan))
    plain, planted = (
        known(outputs(as_recording(each), models, features=features)[0][name]).mean()
        for each in (samples, samples + 1e6 * change(slice(None), 2.0))
    )
    assert planted - plain > least_rise


def test_the_example_goes_on_bit_for_bit_after_a_restart(models):
    config = load_config(ROOT / "examples" / "protocols" / "z-score.toml").model_dump()
    config["features"]["near_norms"]["channels"] = ["F3", "F4"]
    config["blocks"] = []
    assert_twins_agree(as_recording(microvolts(100)), config, models, [3.01, 5.5, 9])


class TestTheStage(StageContract):
    signal = Signal(SFREQ, ("Fz",))

    def make(self, signal):
        cap = as_recording(microvolts(0, channels=("Fz", "Pz")), ("Fz", "Pz"))
        plan = make_runner(cap, read_models({"norms": KEPT}), features={"z": THETA}).plan
        (branch,) = [each for each in plan.branches if each.name == "feature_z"]
        return branch.make_stage(signal)
