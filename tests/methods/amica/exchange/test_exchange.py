import shutil
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.special import gamma

from rtsource.core.errors import ModelError
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.amica.exchange.eeglab import read_amicaout
from rtsource.methods.amica.exchange.mne_ica import write_mne_ica
from rtsource.methods.amica.exchange.transfer import export_amica, import_amica
from rtsource.methods.amica.file import from_model_file
from rtsource.methods.amica.maths.optimiser import climb
from rtsource.methods.amica.maths.schedule import Schedule
from rtsource.methods.amica.maths.statistics import measuring
from rtsource.methods.amica.report import amica_report
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.training.checkpoint import read_checkpoint
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from tests.methods.amica.truth import SIGNAL, amari_distance, known_recording

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture
def folder(reference, tmp_path):
    return shutil.copytree(reference[1], tmp_path / "amicaout", copy_function=shutil.copyfile)


def test_the_reference_folder_is_written_back_in_eeglabs_order(reference, tmp_path):
    recording, folder, likelihoods = reference
    export_amica(import_amica(folder, recording), tmp_path, [recording])
    models = np.argsort(-np.fromfile(folder / "gm"))
    assert models.tolist() == [1, 0, 2]
    written = np.fromfile(tmp_path / "LLt").reshape(-1, 4)
    np.testing.assert_allclose(written, likelihoods[:, [*models, 3]], rtol=1e-6)
    for name in ("mean", "S", "LL"):
        np.testing.assert_allclose(np.fromfile(tmp_path / name), np.fromfile(folder / name))

    def terms(place):
        return [np.fromfile(place / n).reshape(3, 32, 3) for n in ("alpha", "mu", "sbeta", "rho")]

    alpha, mu, beta, rho = terms(folder)
    unmixing = np.fromfile(folder / "W").reshape(3, 32, 32).mT
    maps = np.linalg.pinv(unmixing @ np.fromfile(folder / "S").reshape(32, 32).T)
    squares = (alpha * (mu**2 + gamma(3 / rho) / gamma(1 / rho) / beta**2)).sum(axis=2)
    sources = np.argsort(-np.square(maps).sum(axis=1) * squares)
    for ours, theirs in zip(terms(tmp_path), terms(folder), strict=True):
        expected = np.take_along_axis(theirs, sources[..., None], axis=1)[models]
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-9)


def test_a_model_of_lower_rank_keeps_its_likelihood_and_reference_through_a_folder(tmp_path):
    volts = known_recording()[0].volts()
    averaged = Recording.from_volts(SIGNAL, volts - volts.mean(axis=1, keepdims=True))
    model = train_amica([averaged], AmicaTraining(models=2, preset="none", max_iter=5))
    export_amica(model, tmp_path)
    back = import_amica(tmp_path, averaged)
    np.testing.assert_allclose(
        score_recording(back, known_recording()[0]).by_model,
        score_recording(model, averaged).by_model,
        rtol=1e-5,
    )
    assert back.manifest.preprocessing.reference == "average"


def test_shared_components_take_their_densities_through_the_list(reference, tmp_path):
    export_amica(import_amica(reference[1], reference[0]), tmp_path)
    columns = np.fromfile(tmp_path / "comp_list", "<i4")
    columns[32] = 5
    columns.tofile(tmp_path / "comp_list")
    shapes = read_amicaout(tmp_path).mixture.shapes
    assert np.fromfile(tmp_path / "rho")[12:15].tolist() in shapes[1].tolist()
    assert np.fromfile(tmp_path / "rho")[96:99].tolist() not in shapes[1].tolist()


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("W", lambda content: content[:-8], "bytes of W"),
        ("gm", lambda content: b"", "bytes of gm"),
        ("mu", lambda content: np.full(288, np.nan).tobytes(), "mu holds NaN"),
        ("W", lambda content: bytes(len(content)), "singular"),
        ("S", lambda content: bytes(len(content)), "S does not give"),
        ("sbeta", lambda content: bytes(len(content)), "not all positive"),
        ("comp_list", lambda content: content[:40], "comp_list"),
    ],
)
def test_a_damaged_folder_is_refused_with_the_cause(folder, name, spoil, cause):
    (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    with pytest.raises(ModelError, match=cause):
        read_amicaout(folder)


def test_a_recording_of_another_cap_is_refused(reference):
    with pytest.raises(ModelError, match=r"32 channels, and .* has 8"):
        import_amica(reference[1], known_recording()[0])


def test_a_recording_unlike_the_fitted_one_gets_a_warning(reference):
    recording, folder, _ = reference
    own = import_amica(folder, recording)
    channels = own.manifest.preprocessing.channels
    signal = replace(recording.signal, channels=channels)
    shuffled = Recording.from_volts(signal, np.roll(recording.volts(channels), 3, axis=1))
    assert own.manifest.details["warnings"] == []
    assert "does not look like" in import_amica(folder, shuffled).manifest.details["warnings"][0]


@pytest.mark.parametrize("components", [8, 6])
def test_mne_gets_one_models_sources_and_can_remove_one(components, tmp_path):
    recording, truth, states = known_recording()
    settings = AmicaTraining(models=2, terms=1, preset="none", components=components, max_iter=60)
    file = train_amica([recording], settings)
    model = from_model_file(file)
    h = model.names.index("task")
    write_mne_ica(tmp_path / "task-ica.fif", file, h + 1)
    ica = mne.preprocessing.read_ica(tmp_path / "task-ica.fif", verbose="error")
    volts = recording.volts()[states == 1]
    raw = mne.io.RawArray(volts.T.copy(), ica.info, verbose="error")

    sources = ica.get_sources(raw).get_data()
    cleaned = ica.apply(raw.copy(), exclude=[0], verbose="error").get_data()

    np.testing.assert_allclose(sources.std(axis=1), 1, atol=0.1)
    np.testing.assert_allclose(ica.get_components(), model.maps()[h], atol=1e-4)
    removed = np.outer(model.maps()[h][:, 0], sources[0]) * 1e-6
    np.testing.assert_allclose(cleaned, volts.T - removed, atol=1e-10)
    if components == 8:
        assert amari_distance(truth.filters()[1] @ ica.get_components()) < 0.05


@pytest.mark.parametrize(
    ("key", "spoil"),
    [("priors", np.negative), ("unmixing", np.zeros_like), ("mean", np.diff), ("shapes", np.exp)],
)
def test_a_model_whose_parts_disagree_is_refused(trained, key, spoil):
    with pytest.raises(ModelError, match="damaged"):
        from_model_file(
            replace(trained, arrays={**trained.arrays, key: spoil(trained.arrays[key])})
        )


def test_a_model_file_of_version_1_opens():
    file = read_model(FORMATS / "model-1.npz", "amica")
    scores = score_recording(file, known_recording()[0])
    expected = file.manifest.scores["training_log_likelihood"]
    assert scores.total.mean() / 8 == pytest.approx(expected, abs=0.01)
    assert "task" in amica_report(file).html()


def test_a_checkpoint_of_version_1_resumes():
    fit, _ = read_checkpoint(FORMATS / "fit-1.checkpoint")
    whitening = from_model_file(read_model(FORMATS / "model-1.npz")).whitening
    with measuring(whitening.apply(known_recording()[0].volts()).astype(np.float32), 1) as measure:
        *_, resumed = climb(fit, measure, Schedule(max_iter=12))
    assert (len(fit.history), len(resumed.history)) == (7, 12)
    assert fit.velocity is not None
    assert resumed.history[-1] == pytest.approx(fit.history[-1], abs=0.02)
