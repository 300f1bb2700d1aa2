from dataclasses import replace

import numpy as np
import pytest

from rtsource.core.errors import ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.efp.branch import plan_efp
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.method import Efp
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.frozen import predict_efp
from rtsource.methods.efp.training.preparation import prepare
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.pipeline.branch import Cap
from rtsource.store.opening import read_recording
from tests.methods.efp.planted import (
    CHANNELS,
    TR_S,
    band_pass,
    make_scan,
    rhythms,
    simple_model,
    simple_print,
    with_print,
)
from tests.pipeline.runs import make_runner, outputs
from tests.stage_contract import StageContract


class TestPredictor(StageContract):
    duration_s = 30.0

    def make(self, signal):
        return Predictor(signal, simple_print())


def cap(channels=CHANNELS, sfreq=250.0):
    return Cap("the stream", Signal(sfreq, channels), (), None, Preprocessing(channels=channels))


def predict(signal, eeg):
    return predict_efp(Recording.from_volts(signal, eeg), simple_model())[1]


def test_the_first_value_comes_when_twelve_seconds_have_passed():
    signal, eeg = rhythms(0, 14)
    values = Predictor(signal, simple_print()).process(eeg)[:, 0]
    assert np.flatnonzero(np.isfinite(values)).tolist() == list(range(46, 56))


def test_a_session_publishes_the_trainers_prediction_through_real_blinks(data):
    recording = read_recording(data / "eegmmidb" / "S001R03.edf", stop_s=60)
    model = simple_model(recording.signal.channels)
    times_s, expected = predict_efp(recording, model)
    unbridged = {"feature": "efp", "bridge_s": 0}  # so that the blinks show in `valid`
    table, _ = outputs(recording, {"efp": model}, skip=["sources"], feedback=unbridged)
    published = table["efp"][np.searchsorted(table["time_s"], times_s[:-1] - 1e-9) + 1]
    assert (table["valid"][table["time_s"] > 14] == 0).mean() > 0.05
    assert np.isfinite(expected[times_s > 14]).all()
    np.testing.assert_allclose(published, expected[:-1], atol=1e-9)


def test_but_for_drift_the_prediction_is_the_one_that_was_fitted(scan, model, monkeypatch):
    monkeypatch.setattr("rtsource.methods.efp.maths.dataset.without_drift", lambda series: series)
    prepared = prepare([scan], EfpTraining(tr_s=TR_S))
    data = prepared.data
    electrode = prepared.electrodes.index("P3")
    own = replace(from_model_file(model), scale=data.scale[[electrode]], removes_drift=False)
    fitted = data.lagged(electrode) @ own.weights[0, data.known]
    times_s, live = predict_efp(scan.eeg, with_print(model, own))
    np.testing.assert_allclose(live[np.isin(times_s, data.rows.time_s)], fitted, atol=1e-4)


@pytest.mark.parametrize("sfreq", [100.0, 500.0, 1000.0])
def test_a_model_predicts_new_eeg_at_another_rate(model, sfreq):
    other = make_scan(seed=5, duration_s=100, sfreq=sfreq, noise=0)
    values = predict_efp(other.eeg, model)[1]
    assert np.corrcoef(values[7::8][7:49], other.bold[8:])[0, 1] > 0.8


def artifact(kind, n_samples, sfreq):
    t, rng = np.arange(n_samples) / sfreq, np.random.default_rng(1)
    if kind == "clench":
        return (
            4e-4
            * band_pass(rng.normal(size=n_samples), (15, 60), sfreq)
            * np.hanning(n_samples) ** 0.1
        )
    if kind == "knock":
        return 4e-4 * np.exp(-t / 0.15) * np.cos(2 * np.pi * 6 * t)
    return 2.5e-4 * np.hanning(n_samples) * np.sin(2 * np.pi * 3.5 * t)


@pytest.mark.parametrize("kind", ["clench", "knock", "sway"])
def test_an_artifact_in_the_history_does_not_push_the_prediction(kind):
    signal, eeg = rhythms(3, 70)
    spoiled = eeg.copy()
    spoiled[40 * 128 : 41 * 128, 2] += artifact(kind, 128, 128)
    clean, guarded = predict(signal, eeg), predict(signal, spoiled)
    unguarded = [Predictor(signal, simple_print()).process(x)[:, 0] for x in (eeg, spoiled)]
    assert np.nanmax(np.abs(unguarded[1] - unguarded[0])) > 2 * np.nanstd(unguarded[0])
    assert np.nanmax(np.abs(guarded - clean)) < 0.75 * np.nanstd(clean)


def test_a_long_artifact_gives_no_value_until_it_has_left_the_history():
    signal, eeg = rhythms(3, 70)
    eeg[28 * 128 : 40 * 128] += 0.3 * artifact("clench", 1536, 128)[:, None] * [1, -1, 1, -1]
    values = predict(signal, eeg)
    assert np.isnan(values[4 * 39 : 4 * 43]).all()
    assert np.isfinite(values[4 * 20 : 4 * 28]).all()
    assert np.isfinite(values[4 * 54 :]).all()


def test_it_keeps_running_through_real_blinks_and_the_seam_of_two_runs(data, real_models):
    runs = [read_recording(data / "eegmmidb" / f"S001R0{run}.edf") for run in (1, 2)]
    joined = Recording.from_volts(runs[0].signal, np.vstack([run.volts() for run in runs]))
    times_s, values = predict_efp(joined, read_model(real_models["efp"]))
    assert np.isfinite(values[times_s > 14]).all()


def test_a_surge_of_alpha_with_the_gate_open_is_believed():
    signal, eeg = rhythms(3, 60)
    eeg[40 * 128 :, 2] += 25e-6 * np.sin(2 * np.pi * 10 * np.arange(20 * 128) / 128)
    values = predict(signal, eeg)
    assert values[-1] < np.nanmean(values[:160]) - 3 * np.nanstd(values[:160])


def calibrated(eeg, signal, baseline_s):
    stage, split = Predictor(signal, simple_print()), signal.n_samples(baseline_s)
    stage.observe(Conditions(calibrating=True))
    baseline = stage.process(eeg[:split])
    stage.observe(Conditions())
    return baseline, stage.process(eeg[split:]), stage.take_events()


def test_scaling_against_the_baseline_removes_the_amplifiers_gain():
    signal, eeg = rhythms(0, 80)
    baseline, after, events = calibrated(eeg, signal, 60)
    _, amplified, _ = calibrated(3 * eeg, signal, 60)
    expected = (after[:, 0] - np.nanmean(baseline[:, 0])) / np.nanstd(baseline[:, 0])
    np.testing.assert_allclose(after[:, 1], expected)
    np.testing.assert_allclose(amplified[:, 1], expected, atol=1e-9)
    assert "training scale" in events[0].text
    assert "scaled against" in events[1].text


def test_a_baseline_that_is_too_short_raises_an_alarm_and_changes_nothing():
    signal, eeg = rhythms(0, 30)
    _, after, events = calibrated(eeg, signal, 20)
    np.testing.assert_array_equal(after[:, 1], after[:, 0] / simple_print().spread)
    assert events[-1].alarm


@pytest.mark.parametrize(
    ("p", "severity", "words"),
    [(0.01, "note", "verdict: better than chance"), (0.3, "warning", "no better than chance")],
)
def test_the_verdict_is_among_what_is_said_before_a_session(p, severity, words):
    recording = Recording.from_volts(*rhythms(0, 2))
    plan = make_runner(recording, {"efp": simple_model(p=p)}).plan
    assert [problem.severity for problem in plan.problems if words in problem.text] == [severity]


def test_a_model_for_another_cap_lists_what_is_missing():
    with pytest.raises(ModelError, match="needs C3, Oz for its average reference"):
        plan_efp(cap(("Fp1", "P3")), simple_model())


def test_a_stream_that_is_too_slow_for_the_bands_is_refused():
    with pytest.raises(ModelError, match=r"40 Hz, which need 100 samples a second.* has 64"):
        plan_efp(cap(sfreq=64.0), simple_model())


@pytest.mark.parametrize(
    ("provenance", "p", "words"),
    [
        ("simulated", 0.01, "simulated"),
        ("recorded", 0.3, "no better than chance (p = 0.3)"),
        ("imported", None, "not validated"),
    ],
)
def test_a_model_that_cannot_be_trusted_says_so(provenance, p, words):
    def caveat(model):
        (candidate,) = Efp().candidates(cap(), None, {"efp": model})
        return candidate.plan()[0].caveat

    assert words in caveat(simple_model(provenance=provenance, p=p))
    assert not caveat(simple_model())


@pytest.mark.parametrize(
    ("arrays", "details", "words"),
    [
        ({"weights": np.ones((1, 3, 48))}, {}, "shape"),
        ({"weights": np.ones((1, 4, 0))}, {}, "0 delays"),
        ({"scale": np.zeros((1, 4))}, {}, "scales"),
        ({}, {"electrodes": ["Cz"]}, "Cz is not among"),
        ({}, {"bands_hz": [[0, 3]] * 4}, "bands"),
        ({}, {"exponent": "many"}, "exponent"),
    ],
)
def test_a_damaged_model_is_refused(arrays, details, words):
    model = simple_model()
    manifest = model.manifest.model_copy(update={"details": model.manifest.details | details})
    with pytest.raises(ModelError, match=f"damaged.*{words}"):
        plan_efp(cap(), replace(model, manifest=manifest, arrays=model.arrays | arrays))
