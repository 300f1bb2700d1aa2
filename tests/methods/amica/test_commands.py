import numpy as np
import pytest

from rtsource.core.errors import ConfigError, ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.dsp.resample import Resampler
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.amica.branch import plan_amica
from rtsource.methods.amica.settings import TrackerSettings
from rtsource.pipeline.branch import Cap
from rtsource.pipeline.offline import preprocess
from rtsource.store.opening import read_recording
from tests.commands import refusal, result, succeed
from tests.methods.amica.truth import CHANNELS
from tests.stages import run_stage


def cap(signal):
    return Cap("the stream", signal, (), None, Preprocessing(channels=signal.channels))


def track(model, recording):
    branch = plan_amica(cap(recording.signal), model, TrackerSettings(log_odds=False))
    signal, samples = preprocess(recording, branch.preprocessing)
    return run_stage(branch.make_stage(signal), samples)


@pytest.fixture(scope="module")
def runs(data):
    return [data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2)]


@pytest.fixture(scope="module")
def eyes(runs, tmp_path_factory):
    out = tmp_path_factory.mktemp("amica") / "eyes.npz"
    return result("train", "amica", *runs, "--models", 2, "--stop", 40, "--out", out)


@pytest.mark.parametrize("sfreq", [160.0, 500.0])
def test_the_leading_model_changes_as_the_eyes_close_at_any_rate(runs, eyes, sfreq):
    model = read_model(eyes["model"])
    for path in runs:
        held_out = read_recording(path, start_s=40, stop_s=60)
        resampler = Resampler(held_out.signal, sfreq)
        rows = track(
            model, Recording.from_volts(resampler.output, resampler.process(held_out.volts()))
        )
        assert (rows[4 * 160 :, -2] == eyes["names"].index(path.stem) + 1).mean() > 0.9


def test_training_reports_its_fit(eyes):
    assert (eyes["rank"], eyes["converged"], eyes["provenance"]) == (63, True, "recorded")
    assert eyes["log_likelihood"] == read_model(eyes["model"]).arrays["history"][-1]
    assert eyes["iterations"] > 30


def test_without_preprocessing_every_channel_is_fitted(data, tmp_path):
    sample, out = data / "amica" / "eeglab_data.set", tmp_path / "model.npz"
    options = "--models", 1, "--terms", 2, "--max-iter", 3, "--no-preprocess", "--out", out
    fit = result("train", "amica", sample, *options)
    assert (fit["rank"], fit["iterations"]) == (32, 3)
    assert read_model(out).arrays["weights"].shape == (1, 32, 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--models", 0], "models"),
        (["--models", 1000], "64"),
        (["--models", 2, "--stop", 3], "too little data"),
        (["--models", 2, "--preset", "papr"], "Did you mean 'paper'"),
        (["--models", 2, "--preset", "paper", "--no-preprocess"], "contradict"),
        (["--models", 2, "--channels", "oz,Q9"], "no channel Q9"),
    ],
)
def test_a_mistake_is_named(runs, tmp_path, options, cause):
    assert cause in refusal("train", "amica", runs[0], "--out", tmp_path / "model.npz", *options)
    assert not list(tmp_path.iterdir())


def test_a_model_is_not_written_over_its_recording(runs, tmp_path):
    copy = tmp_path / "run.edf"
    copy.write_bytes(runs[0].read_bytes())
    assert "one of the recordings" in refusal("train", "amica", copy, "--models", 2, "--out", copy)


def test_numbers_of_models_are_compared(runs):
    options = "--models", "1,2", "--max-channels", 16, "--max-iter", 20
    assert result("amica", "compare", *runs, *options)["best"] == 2
    assert "held_out" in succeed("amica", "compare", *runs, *options).stdout
    assert "'two'" in refusal("amica", "compare", *runs, "--models", "1,two")


def test_a_model_is_adapted_exported_and_imported(runs, eyes, tmp_path):
    today, folder, back = tmp_path / "today.npz", tmp_path / "amicaout", tmp_path / "back.npz"
    adapted = result("amica", "adapt", eyes["model"], runs[1], "--start", 40, "--out", today)
    assert adapted["names"][adapted["baseline_state"] - 1] == "S001R02"
    succeed("amica", "export", today, runs[0], "--out", folder)
    assert "exists already" in refusal("amica", "export", today, "--out", folder)
    options = "--like", runs[0], "--highpass", 1, "--out", back
    assert result("import", "amica", folder, *options)["components"] == 32
    np.testing.assert_array_equal(
        read_model(back).arrays["whitening"], read_model(today).arrays["whitening"]
    )
    assert "no model 3" in refusal("amica", "export", today, "--ica", 3, "--out", "a-ica.fif")


def test_a_model_for_another_cap_lists_what_is_missing(trained):
    with pytest.raises(ModelError, match="needs Fp1, Fp2, which the stream does not have"):
        plan_amica(cap(Signal(250.0, CHANNELS[2:])), trained, TrackerSettings())


def test_a_baseline_state_that_the_model_lacks_is_refused(trained):
    with pytest.raises(ConfigError, match="has 2 models"):
        plan_amica(cap(Signal(250.0, CHANNELS)), trained, TrackerSettings(baseline_state=3))


def test_a_stream_too_slow_for_the_model_gets_a_caveat(trained):
    assert (
        "up to 32 Hz" in plan_amica(cap(Signal(64.0, CHANNELS)), trained, TrackerSettings()).caveat
    )
    assert not plan_amica(cap(Signal(250.0, CHANNELS)), trained, TrackerSettings()).caveat


def test_each_warning_is_printed_once_and_no_bare_list_of_causes(runs, tmp_path, caplog):
    states = "--state", "open=S001R01", "--state", "closed=S001R02"
    quick = "--components", 4, "--max-iter", 3, "--stop", 30
    outcome = succeed("train", "amica", *runs, *states, *quick, "--out", tmp_path / "model.npz")
    assert "verdict: cannot tell" in outcome.stdout
    assert caplog.text.count("alternate too seldom") == 1
    assert "alternate too seldom" not in outcome.stdout
    assert "follows:" not in outcome.stdout
