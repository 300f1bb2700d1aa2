from dataclasses import replace

import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.signal import Signal
from rtsource.head.electrodes import template_electrodes
from rtsource.io.recording import Recording
from rtsource.methods.amica.file import from_model_file
from rtsource.methods.amica.maths.describe import measure_periods, what_states_follow
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.training import working_space
from rtsource.methods.amica.training.compare import compare_model_counts
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.store.opening import read_recording
from tests.methods.amica.truth import CHANNELS, SIGNAL, STATE_NAMES, amari_distance, known_recording


def train(recordings=None, *, progress=lambda *_: None, out=None, **settings):
    settings = {"models": 2, "terms": 1, "preset": "none", "max_iter": 25, **settings}
    recordings = recordings or [known_recording()[0]]
    return train_amica(recordings, AmicaTraining(**settings), progress, out=out)


def assert_same_model(one, other):
    np.testing.assert_equal(dict(one.arrays), dict(other.arrays))


def test_models_are_named_after_the_states_that_they_find_in_new_data(trained):
    recording, _, states = known_recording(seed=1)
    seconds = score_recording(trained, recording).probabilities.reshape(-1, 100, 2).mean(axis=1)
    names = np.array(from_model_file(trained).names)
    assert names[seconds.argmax(axis=1)].tolist() == [STATE_NAMES[s] for s in states[::100]]


def test_a_model_that_dominates_no_period_has_no_name():
    probabilities = np.repeat([[0.9, 0.05, 0.05], [0.3, 0.35, 0.35]], 10, axis=0)
    spans = {"all": [(0, 20)], "first": [(0, 10)], "second": [(10, 20)]}
    assert measure_periods(probabilities, spans).names() == ("first", "", "")


def test_the_reported_likelihood_is_that_of_the_saved_model(trained):
    total = score_recording(trained, known_recording()[0]).total
    assert trained.manifest.scores["training_log_likelihood"] == pytest.approx(total.mean() / 8)


def test_a_seed_fixes_the_result_whatever_the_threads():
    assert_same_model(train(seed=3, threads=1), train(seed=3, threads=2))
    assert not np.array_equal(train(seed=3).arrays["unmixing"], train(seed=4).arrays["unmixing"])


def interrupt_at(iteration):
    def progress(doing, done):
        if doing.startswith(f"Iteration {iteration}:"):
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_fit_resumes_to_the_same_bits(tmp_path):
    out, heard = tmp_path / "model.npz", []
    with pytest.raises(KeyboardInterrupt):
        train(progress=interrupt_at(8), out=out, reject_rounds=2)
    resumed = train(progress=lambda doing, _: heard.append(doing), out=out, reject_rounds=2)
    assert next(doing for doing in heard if doing.startswith("Iter")).startswith("Iteration 8:")
    assert_same_model(resumed, train(reject_rounds=2))
    assert list(tmp_path.iterdir()) == [out]


def test_a_checkpoint_outlives_a_crash_and_other_settings_leave_it_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("rtsource.methods.amica.training.checkpoint.CHECKPOINT_EVERY_S", 0)
    out = tmp_path / "model.npz"
    with pytest.raises(ZeroDivisionError):
        train(progress=lambda doing, _: doing.startswith("Iteration 3:") and 1 / 0, out=out)
    assert_same_model(train(out=out, seed=1, max_iter=4), train(seed=1, max_iter=4))
    [checkpoint] = tmp_path.glob("*.checkpoint")
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    assert_same_model(train(out=out, max_iter=4), train(max_iter=4))


def test_data_too_large_for_memory_give_the_same_model(monkeypatch):
    in_memory = train(components=6)
    monkeypatch.setattr(working_space, "MOST_BYTES_IN_MEMORY", 1000)
    assert isinstance(working_space.allocate(100, 8), np.memmap)
    assert_same_model(train(components=6), in_memory)


def awkward(kind, rng):
    """Return volts, their rank, and a number of models."""
    volts = known_recording(duration_s=40, seed=int(rng.integers(1000)))[0].volts()
    if kind == "rank-deficient":
        volts[:, 1], volts[:, 2] = volts[:, 0], 0
        return volts - volts.mean(axis=1, keepdims=True), 6, 2
    if kind == "wrong unit":
        return volts * rng.choice([1e-6, 1e6]), 8, 2
    if kind == "spiky":
        spikes = rng.normal(size=24) * 10 ** rng.uniform(-4, 1, 24)
        volts[rng.integers(len(volts), size=24), rng.integers(8, size=24)] = spikes
        return volts, 8, 3
    if kind == "clipped and stuck":
        volts[500:2000] = volts[500]
        return volts.clip(-1e-5, 1e-5) + 0.06, 8, 3
    return volts, 8, 8


@pytest.mark.parametrize("seed", range(6))  # each number of terms, with and without rejection
@pytest.mark.parametrize(
    "kind", ["rank-deficient", "wrong unit", "spiky", "clipped and stuck", "too many models"]
)
def test_awkward_data_end_in_a_usable_model(kind, seed):
    volts, rank, models = awkward(kind, np.random.default_rng(seed))
    recording = Recording.from_volts(SIGNAL, volts)
    choices = {"terms": 1 + seed % 3, "reject_rounds": 3 * (seed % 2), "max_iter": 50, "threads": 1}
    model = train([recording], models=models, seed=seed, **choices)
    assert model.manifest.details["rank"] == rank
    assert all(np.isfinite(array).all() for array in model.arrays.values())
    assert np.isfinite(score_recording(model, recording).by_model).all()
    assert model.arrays["history"][-1] > model.arrays["history"][0]


def test_huge_spikes_are_left_out_and_spoil_neither_models_nor_names():
    recording, truth, _ = known_recording()
    volts = recording.volts()
    volts[100:300:2, 3] = 1.0
    file = train([Recording.from_volts(SIGNAL, volts, markers=recording.markers)])
    model = from_model_file(file)
    assert file.manifest.details["warnings"][0].startswith("100 samples were left out")
    assert amari_distance(truth.filters()[1] @ model.maps()[model.names.index("task")]) < 0.05
    np.testing.assert_allclose(
        np.sort(file.arrays["period_probabilities"]),
        np.sort(train().arrays["period_probabilities"]),
        atol=0.01,
    )


def test_too_little_data_is_refused_with_the_amount_needed():
    with pytest.raises(DataError, match=r"20 models .* at least 100 s .* there are 80.0 s"):
        train(models=20)


def test_a_state_that_only_follows_time_or_the_file_is_named():
    def follows(course, spans):
        return what_states_follow(np.column_stack([course, 1 - course]), spans, 10.0)

    step, recurring = (np.arange(1200) // length % 2.0 for length in (600, 80))
    assert follows(step, [(0, 1200)]) == ["time"] * 2
    assert follows(step, [(0, 600), (600, 1200)]) == ["recording"] * 2
    assert follows(recurring, [(0, 600), (600, 1200)]) == [""] * 2


def test_a_sources_spectrum_peaks_at_its_rhythm():
    wave = np.sin(2 * np.pi * np.outer(np.arange(4000), [7, 23]) / 100)
    volts = 1e-5 * wave @ [[3, 1], [-0.3, 1]] + np.random.default_rng(0).normal(0, 1e-7, (4000, 2))
    model = train([Recording.from_volts(Signal(100.0, ("C3", "C4")), volts)], models=1, max_iter=60)
    assert (model.arrays["spectra"][0].argmax(axis=1) + 1).tolist() == [7, 23]


def test_fewer_components_are_kept_when_the_samples_cannot_support_all():
    signal = Signal(100.0, tuple(f"E{i}" for i in range(40)))
    noise = [Recording.from_volts(signal, np.random.default_rng(0).laplace(0, 1e-5, (1250, 40)))]
    details = train(noise, preset="paper", max_iter=2).manifest.details
    assert (details["rank"], details["components"]) == (39, 25)
    assert "need 31 s" in details["warnings"][0]
    with pytest.raises(DataError, match="32 s"):
        train(noise, preset="none")


@pytest.mark.parametrize("n_channels", [1, 2])
def test_one_or_two_channels_keep_their_reference_and_their_rank(n_channels):
    model = train(preset="standard", channels=CHANNELS[:n_channels], max_iter=2)
    assert model.manifest.details["rank"] == n_channels


def test_flat_data_are_refused():
    with pytest.raises(DataError, match="flat"):
        train([Recording.from_volts(SIGNAL, np.full((4000, 8), 0.01))])


def test_recordings_of_two_rates_are_fitted_at_the_lower_and_any_simulation_is_marked():
    real = known_recording()[0]
    other = Recording.from_volts(replace(SIGNAL, sfreq=200.0), real.volts(), simulated=True)
    manifest = train([other, real], max_iter=2).manifest
    assert (manifest.sfreq, manifest.provenance) == (100, "simulated")
    assert [r["duration_s"] for r in manifest.details["recordings"]] == [40, 80]


def test_recordings_of_two_caps_are_refused():
    recording = known_recording()[0]
    fewer = Recording.from_volts(Signal(100.0, CHANNELS[:6]), recording.volts()[:, :6])
    with pytest.raises(DataError, match="O1, O2"):
        train([recording, fewer])


def widest_gap(places, subset):
    return np.linalg.norm(places[:, None] - subset, axis=2).min(axis=1).max()


def test_the_papers_preset_cleans_and_takes_an_even_subset(data):
    recording = read_recording(data / "eegmmidb" / "S001R01.edf")
    settings = AmicaTraining(models=2, preset="paper", max_channels=20, max_iter=30)
    manifest = train_amica([recording], settings).manifest
    assert (manifest.preprocessing.asr_cutoff, manifest.details["terms"]) == (20, 1)
    assert manifest.details["rejected"] > 0
    every, kept = map(
        template_electrodes, (recording.signal.channels, manifest.preprocessing.channels)
    )
    assert len(kept) == 20
    rng = np.random.default_rng(0)
    at_random = [widest_gap(every, rng.choice(every, 20, replace=False)) for _ in range(100)]
    assert widest_gap(every, kept) < np.quantile(at_random, 0.05)


def test_held_out_likelihood_finds_the_true_number_of_models():
    settings = AmicaTraining(models=1, terms=1, preset="none", max_iter=100)
    result = compare_model_counts([known_recording(3, 120)[0]], [6, 1, 2, 3], settings)
    assert (result.best, result.enough, result.held_out_s) == (3, 3, 24)
    assert np.argmax([candidate.training for candidate in result.candidates]) == 3


def test_it_reaches_the_reference_programs_likelihood(reference):
    model = train_amica([reference[0]], AmicaTraining(models=3, preset="none"))
    assert model.manifest.details["converged"]
    assert model.manifest.scores["training_log_likelihood"] >= -3.295


def test_padding_at_the_end_of_a_real_recording_takes_no_model(data):
    runs = [read_recording(data / "eegmat" / f"Subject00_{run}.edf") for run in (1, 2)]
    file = train_amica(runs, AmicaTraining(models=3, terms=1, max_iter=60))
    assert "4.0 s were left out, in which no channel changes." in file.manifest.details["warnings"]
    assert from_model_file(file).mixture.priors.min() > 0.1
