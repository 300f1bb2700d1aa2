"""Each feature has its own validity, and trainers and analyses agree with a live session."""

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.support import Support
from rtsource.pipeline.screening import find_artifacts
from rtsource.store.opening import read_recording
from tests.commands import result
from tests.pipeline.runs import begin_session, make_runner, outputs
from tests.signals import LABELS, base, recording

BANDS = {
    "extra": {
        "front": {"band_hz": [4, 7], "channels": ["Fp1"]},
        "beta": {"band_hz": [15, 20], "channels": ["C4"]},
    }
}
BLOCKS = [{"kind": "baseline", "duration_s": 15}, {"kind": "feedback", "duration_s": 600}]


def with_muscle(samples, start_s, stop_s, size_uv, sfreq=250, columns=slice(None)):
    samples = samples.copy()
    during = samples[round(start_s * sfreq) : round(stop_s * sfreq), columns]
    during += np.random.default_rng(5).normal(scale=size_uv, size=during.shape)
    return samples


def with_blinks(samples, onsets_s, pattern, sfreq=250):
    samples, shape = samples.copy(), np.outer(np.hanning(round(0.3 * sfreq)), pattern)
    for onset_s in onsets_s:
        samples[round(onset_s * sfreq) :][: len(shape)] += shape
    return samples


@pytest.mark.parametrize(("trained", "valid"), [("front", [0, 1]), ("beta", [1, 0])])
def test_a_feature_is_nan_in_its_own_artifacts_and_valid_follows_the_trained_one(trained, valid):
    samples = with_blinks(base(20), [5, 8], [200, 200, 40, 40, 20, 0, 0, 0])
    samples = with_muscle(samples, 14, 15, 60, columns=LABELS.index("C4"))
    runner = make_runner(recording(samples), bands=BANDS, feedback={"feature": trained})
    updates = list(runner.push(samples))
    blink, clench = updates[round(8.25 * 50)], updates[round(14.5 * 50)]
    names = np.array(runner.layout.feature_names)
    assert names[np.isnan(blink.features)].tolist() == ["front"]
    assert names[np.isnan(clench.features)].tolist() == ["beta"]
    assert [blink.valid, clench.valid] == valid
    assert [blink.feedback.valid, clench.feedback.valid] == [1, 1]  # the value is held


def test_dead_theta_alpha_electrodes_leave_another_features_success_alone(tmp_path):
    samples = base(45).astype(np.float32)
    samples[:, [LABELS.index(name) for name in ("O1", "Oz", "O2")]] = 0
    samples[15 * 250 :, LABELS.index("C4")] += 6 * np.sin(2 * np.pi * 17 * np.arange(7500) / 250)
    config = {"bands": BANDS, "feedback": {"feature": "beta"}, "blocks": BLOCKS}
    live = begin_session(tmp_path, recording(samples), **config)
    live.push(samples, np.arange(len(samples)) / 250)
    live.close()
    assert result("report", live.folder, "--out", tmp_path / "page.html")["success"] > 1.5


def test_a_held_clench_earns_nothing_and_is_no_success(tmp_path):
    samples = with_muscle(base(75), 25, 75, 10).astype(np.float32)
    config = {"bands": BANDS, "feedback": {"feature": "beta"}, "blocks": BLOCKS}
    live = begin_session(tmp_path, recording(samples), **config)
    updates = live.push(samples, np.arange(len(samples)) / 250)
    live.close()
    assert np.mean([update.feedback.reward for update in updates[25 * 50 :]]) < 0.02
    report = result("report", live.folder, "--out", tmp_path / "page.html")
    assert abs(report["success"]) < 0.5
    assert "loosen their jaw" in report["troubles"][0]


@pytest.mark.parametrize("size_uv", [50, 120])
def test_blinks_on_a_cap_with_no_forehead_do_not_pay_in_real_eeg(data, size_uv):
    labels = ("Fz", "Cz", "C4", "Pz")
    real = read_recording(data / "eegmat" / "Subject01_1.edf", stop_s=80).volts(labels) * 1e6
    config = {
        "bands": {"extra": {"own": {"band_hz": [4, 7], "channels": ["Fz"]}}},
        "feedback": {"feature": "own", "threshold": {"kind": "percentile", "percentile": 70}},
        "blocks": BLOCKS,
    }
    blinking = with_blinks(
        real, np.arange(20, 79, 1.3), size_uv * np.array([1, 0.45, 0.4, 0.2]), 500
    )

    def rewarded(eeg, **more):
        table, _ = outputs(recording(eeg, labels, 500), **config, **more)
        return table["reward"][1000:].mean()

    unguarded = rewarded(blinking, gate={"tolerance": 100}, clean={"remove_blinks": False})
    assert rewarded(blinking) <= rewarded(real) + 0.02 < unguarded - 0.2


def test_a_region_is_judged_on_its_own_output(data):
    part = read_recording(data / "eegmmidb" / "S003R01.edf", stop_s=30)
    shares = {}
    for region in ("precuneus", "frontalpole"):
        sources = {"regions": [region], "band_hz": [8, 13]}
        feedback = {"feature": f"roi_{region}"}
        table, _ = outputs(part, sources=sources, clean={"remove_blinks": False}, feedback=feedback)
        shares[region] = np.isfinite(table[f"roi_{region}"][table["time_s"] > 3]).mean()
    assert shares["precuneus"] > shares["frontalpole"] + 0.1


@pytest.mark.parametrize("gate", [{}, {"tolerance": 2, "hold_s": 1}])
def test_the_offline_walk_closes_at_the_very_samples_at_which_a_session_does(data, gate):
    part = read_recording(data / "eegmmidb" / "S002R03.edf", stop_s=45)
    bands = {"extra": {"own": {"band_hz": [4, 7], "channels": ["Fz"]}}}
    config = {"bands": bands, "feedback": {"feature": "own"}, "gate": gate, "skip": ["sources"]}
    runner = make_runner(part, **config, clean={"remove_blinks": False})
    verdicts = [update.verdict for update in runner.push_live(part.read(), lambda updates: None)]
    live = [verdict.reason * (not verdict.clean) for verdict in verdicts]
    offline = find_artifacts(part, [Support(("Fz",), (4, 7))], load_config(config).screening)
    assert offline.any()
    np.testing.assert_array_equal(offline[::3], ~np.isin(live, ["", "settling"]))


def test_trainers_and_analyses_obey_the_gate_of_a_config(data, tmp_path):
    run, config = data / "eegmmidb" / "S003R01.edf", tmp_path / "open.toml"
    config.write_text("[gate]\ntolerance = 100", encoding="utf-8")
    training = "train", "amica", run, "--models", 1, "--max-iter", 2, "--out", tmp_path / "m.npz"
    for options, gated in (((), True), (("--config", config), False)):
        assert ("artifacts" in " ".join(result(*training, *options)["warnings"])) == gated
        mapped = result("localize", run, "--stop", 20, "--band", 1, 8, *options)
        assert (np.ravel(mapped["clean_s"])[0] < 18) == gated
