"""States that last and are not drift, with labels and without, in EEG whose truth is known."""

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import rtsource
from rtsource.core.errors import ConfigError, DataError
from rtsource.core.events import Marker
from rtsource.core.signal import Signal
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import caveat, describe_scores
from rtsource.methods.amica.maths.held_out import Windows, mean_auc, shuffle_test
from rtsource.methods.amica.maths.model import NO_OWNER
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.training.named_states import find_owners
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.methods.amica.verdict import verdict
from rtsource.reporting import model_report
from rtsource.store.opening import read_recording
from tests.commands import refusal, result
from tests.methods.amica.truth import CHANNELS, SIGNAL

SFREQ = 100
MIXING = np.eye(8) + 0.2 * np.random.default_rng(0).normal(size=(8, 8))
NAMED = {"busy": ("on",), "calm": ("off",)}


def recording_of(is_on, *, gain=1.7, drift=0.0, seed=0):
    """Return EEG in which two sources are louder in the seconds that are on, and three drift."""
    rng = np.random.default_rng(seed)
    sources = rng.laplace(size=(len(is_on) * SFREQ, 8))
    sources[np.repeat(is_on, SFREQ), :2] *= gain
    sources[:, 4:7] *= np.exp(drift * np.linspace(-1, 1, len(sources)))[:, np.newaxis]
    onsets = np.flatnonzero(np.diff(is_on, prepend=not is_on[0]))
    markers = [Marker(float(second), "on" if is_on[second] else "off") for second in onsets]
    return Recording.from_volts(SIGNAL, 5e-6 * sources @ MIXING, markers=markers)


def in_turns(turn_s, duration_s=120):
    return np.arange(duration_s) // turn_s % 2 == 1


def train(*recordings, **settings):
    usual = {"models": 2, "terms": 1, "max_iter": 10, "keep_artifacts": True, "threads": 1}
    return train_amica(recordings, AmicaTraining(**usual | settings))


def seconds_of(model, recording):
    """Return the first model's mean probability in each second."""
    return score_recording(model, recording).probabilities[:, 0].reshape(-1, SFREQ).mean(axis=1)


def auc_in_new_data(model):
    is_on = in_turns(4, 40)
    auc = roc_auc_score(is_on, seconds_of(model, recording_of(is_on, seed=1)))
    return max(auc, 1 - auc)


@pytest.mark.parametrize("turn_s", [3, 10])
def test_a_state_is_found_under_a_drift_that_takes_the_published_algorithm(turn_s):
    recording = recording_of(in_turns(turn_s), drift=1.0)
    model = train(recording)
    assert auc_in_new_data(model) > 0.97
    assert model.manifest.details["follows"] == ["", ""]
    assert train(recording, assign="samples").manifest.details["follows"] == ["time", "time"]


@pytest.mark.parametrize("n_files", [1, 2])
def test_a_state_that_lasts_for_minutes_is_not_taken_for_drift(n_files):
    is_on = in_turns(90, 180)
    recordings = [recording_of(part, seed=n) for n, part in enumerate(np.split(is_on, n_files))]
    assert auc_in_new_data(train(*recordings)) > 0.97


def test_a_small_difference_between_drifting_runs_does_not_hide_the_state_within_them():
    first = recording_of(in_turns(4, 80), drift=0.6)
    second = recording_of(in_turns(4, 80), drift=0.6, seed=2)
    louder = Recording.from_volts(SIGNAL, 1.1 * second.volts())
    assert auc_in_new_data(train(first, louder)) > 0.97


def test_runs_that_are_said_to_be_of_one_task_may_differ_by_any_amount():
    first = recording_of(in_turns(4, 60))
    gains = [1, 1, 3, 1, 0.3, 1, 4, 1]
    second = Recording.from_volts(SIGNAL, recording_of(in_turns(4, 60), seed=2).volts() * gains)
    assert "`same_task=True`" in caveat(train(first, second).manifest)
    model = train(first, second, same_task=True)
    assert auc_in_new_data(model) > 0.97
    assert caveat(model.manifest) == ""


@pytest.mark.parametrize("seed", range(12))
def test_awkward_recordings_end_in_a_usable_model(seed):
    """Few channels, many models, a loud burst, a frozen amplifier and a recording of a moment."""
    rng = np.random.default_rng(seed)
    volts = recording_of(in_turns(4, 50), seed=seed).volts()
    volts[rng.integers(4000) :][:200] *= 30
    volts[rng.integers(4000) :][:900] = 0
    recordings = [Recording.from_volts(SIGNAL, part) for part in np.split(volts, [30])]
    channels = CHANNELS[: rng.integers(1, 9)]
    model = train(*recordings, models=int(rng.integers(2, 8)), channels=channels, max_iter=3)
    assert all(np.isfinite(array).all() for array in model.arrays.values())
    assert np.isfinite(score_recording(model, recordings[1]).by_model).all()


def test_the_band_decides_which_state_is_found():
    is_slow = in_turns(5)
    is_fast = in_turns(7)
    times_s = np.arange(120 * SFREQ) / SFREQ
    volts = recording_of(is_slow, gain=1).volts()
    volts[:, 0] += 3e-5 * np.repeat(is_slow, SFREQ) * np.sin(2 * np.pi * 3 * times_s)
    volts[:, 7] += 1e-5 * np.repeat(is_fast, SFREQ) * np.sin(2 * np.pi * 20 * times_s)
    recording = Recording.from_volts(SIGNAL, volts)
    for band_hz, truth in [((1, 6), is_slow), ((15, 25), is_fast)]:
        auc = roc_auc_score(truth, seconds_of(train(recording, band_hz=band_hz), recording))
        assert abs(auc - 0.5) > 0.47


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (8, 30, "stretches")),
        ({"models": 1}, (1, 45, "samples")),
        ({"preset": "paper"}, (1, None, "samples")),
        ({"preset": "none"}, (None, None, "samples")),
    ],
)
def test_only_the_standard_preset_departs_from_the_published_algorithm(settings, expected):
    manifest = train(recording_of(in_turns(4, 30)), max_iter=2, **settings).manifest
    steps = manifest.preprocessing
    assert (steps.highpass_hz, steps.lowpass_hz, manifest.details["assigned"]) == expected


def test_named_states_keep_their_order_and_are_better_than_chance():
    model = train(recording_of(in_turns(5), drift=1.0), states=NAMED)
    is_on = in_turns(4, 40)
    assert roc_auc_score(is_on, seconds_of(model, recording_of(is_on, seed=1))) > 0.97
    manifest = model.manifest
    assert manifest.details["names"] == ["busy", "calm"]
    assert manifest.details["episodes"] == [12, 12]
    assert manifest.scores["auc"] > 0.9
    assert manifest.scores["p"] < 0.01
    assert (verdict(manifest).tone, caveat(manifest)) == ("good", "")
    assert "chance 0.5; p = " in describe_scores(manifest)["Held-out AUC"]
    html = model_report(model).html()
    assert f"{manifest.scores['auc']:.2f} (chance 0.5" in html
    assert "used no labels" not in html


def test_states_that_do_not_differ_are_saved_with_that_verdict():
    manifest = train(recording_of(in_turns(5), gain=1), states=NAMED).manifest
    assert manifest.scores["auc"] == pytest.approx(0.5, abs=0.2)  # on its training data, it is 1
    assert manifest.details["verdict"] == "no better than chance"
    assert "no better than chance" in caveat(manifest)


@pytest.mark.parametrize("turn_s", [15, 60])
def test_states_that_alternate_too_seldom_get_no_p(turn_s):
    manifest = train(recording_of(in_turns(turn_s), gain=1, drift=1.0), states=NAMED).manifest
    assert (manifest.scores["p"], manifest.details["verdict"]) == (None, "cannot tell")
    assert "too seldom" in caveat(manifest)


def test_drift_alone_seldom_passes_the_test(monkeypatch):
    monkeypatch.setattr("rtsource.methods.amica.maths.held_out.N_SHUFFLES", 19)
    rng = np.random.default_rng(0)
    windows = Windows.of(np.repeat(in_turns(6, 72), 10).astype(np.int8), 10.0)
    p_values = []
    for _ in range(60):
        gains = np.exp(np.cumsum(rng.normal(0, 0.03, (720, 3)), axis=0))
        p_values.append(shuffle_test(gains * rng.normal(size=(720, 3)), windows, rng))
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1


def test_the_auc_is_scikit_learns():
    rng = np.random.default_rng(0)
    scores = rng.dirichlet(np.ones(3), 50)
    states = rng.integers(3, size=50)
    expected = roc_auc_score(states, scores, multi_class="ovr")
    assert mean_auc(scores, states) == pytest.approx(expected)


def owners_each_second(recording, states):
    """Return the owner late in each second, when the time to react is over."""
    [owners], warnings = find_owners([recording], states)
    return owners[round(0.7 * recording.sfreq) :: round(recording.sfreq)].tolist(), warnings


def test_a_marker_lasts_as_it_says_or_else_until_the_next():
    markers = [Marker(0, "a/1"), Marker(2, "other"), Marker(3, "b", 3), Marker(5, "a/2")]
    recording = Recording.from_volts(SIGNAL, np.zeros((700, 8)), markers=markers)
    owners, warnings = owners_each_second(recording, {"A": ["a"], "B": ["b"]})
    assert owners == [0, 0, NO_OWNER, 1, 1, NO_OWNER, 0]
    assert warnings == ["0.5 s were left out, which are marked as two states at once."]


def test_a_sessions_blocks_are_found_by_kind_and_by_name_in_any_part_of_it(tmp_path):
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    raw = mne.io.RawArray(recording_of(in_turns(4, 12)).volts().T, info, verbose="error")
    cycle = [
        {"kind": "rest", "duration_s": 2},
        {"kind": "feedback", "name": "hold", "duration_s": 3},
    ]
    config = {"skip": ["sources"], "blocks": [{"repeat": 2, "cycle": cycle}]}
    rtsource.replay(raw, config, out=tmp_path)
    [session] = (path for path in tmp_path.iterdir() if path.is_dir())
    for label in ("feedback", "hold"):
        part = read_recording(session, start_s=3, stop_s=10)
        owners, _ = owners_each_second(part, {"trying": [label], "resting": ["rest"]})
        assert owners == [0, 0, 1, 1, 0, 0, 0]


def test_a_state_with_too_little_eeg_is_refused():
    with pytest.raises(DataError, match=r"'busy' has 4.5 s"):
        train(recording_of(np.arange(60) >= 55), states=NAMED)


def test_a_band_past_the_recordings_rate_is_refused():
    slow = Recording.from_volts(Signal(50.0, CHANNELS), np.ones((3000, 8)))
    with pytest.raises(DataError, match="only frequencies up to 25 Hz"):
        train(slow, band_hz=(8, 40))


def test_python_needs_a_number_of_states_or_their_names():
    with pytest.raises(ConfigError, match="Say which states"):
        rtsource.train_amica("absent.edf")


def test_moving_is_told_from_resting_in_a_later_run_of_real_eeg(data, tmp_path):
    first, later = (data / "eegmmidb" / f"S002R0{run}.edf" for run in (3, 7))
    options = "--state", "moving=T1,T2", "--state", "resting=T0", "--terms", 1, "--max-iter", 10
    summary = result("train", "amica", first, *options, "--out", tmp_path / "model.npz")
    assert (summary["names"], summary["band_hz"]) == (["moving", "resting"], [8, 30])
    assert (summary["chance"], summary["verdict"]) == (0.5, "better than chance")
    run = read_recording(later)
    course = score_recording(rtsource.load_model(summary["model"]).file, run).probabilities[:, 0]
    means = [course[round(160 * marker.onset_s) :][80:640].mean() for marker in run.markers]
    assert roc_auc_score([marker.label != "T0" for marker in run.markers], means) > 0.8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--models"),
        (["--state", "T0"], "needs a name and its markers"),
        (["--state", "a=T0"], "from 2 to 64"),
        (["--state", "a=T0", "--state", "b="], "a name and a marker"),
        (["--state", "a=T0", "--state", "b=T0"], "marks both"),
        (["--state", "a=T0", "--state", "b=t1"], "T0, T1, T2"),
        (["--state", "a=T0", "--state", "b=T1", "--models", 3], "takes the place of --models"),
        (["--state", "a=T0", "--state", "b=T1", "--assign", "samples"], "contradict"),
        (["--models", 2, "--band", 30, 8], "lower edge first"),
        (["--models", 2, "--band", 8, 30, "--no-preprocess"], "contradict"),
    ],
)
def test_a_mistake_in_the_states_or_the_band_is_named(data, tmp_path, options, cause):
    run = data / "eegmmidb" / "S002R03.edf"
    assert cause in refusal("train", "amica", run, "--out", tmp_path / "model.npz", *options)
