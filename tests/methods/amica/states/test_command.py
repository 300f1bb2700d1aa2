import shutil

import nibabel
import numpy as np
import pytest

from rtsource.io.tables import read_table, write_table
from rtsource.methods.amica.states import iclabel
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.store.exporting import export_recording
from tests.commands import refusal, result, succeed
from tests.methods.amica.states.cohort import PLANTED_MM, simulate

N_PARTICIPANTS = 8


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """A BIDS folder, a folder of models as 'rtsource cohort' leaves it, and the planted dipoles."""
    folder, truth = tmp_path_factory.mktemp("cohort"), {}
    # The simulated sources are broadband, and a narrow band would make them nearly Gaussian.
    training = AmicaTraining(
        models=3, band_hz=(1, 45), terms=1, components=6, max_iter=60, threads=1
    )
    for seed in range(N_PARTICIPANTS):
        name = f"sub-{seed}"
        recording, truth[name] = simulate(seed)
        export_recording(recording, folder / "bids" / name / "eeg" / f"{name}_task-feel_eeg.fif")
        train_amica([recording], training, out=folder / "models" / name / "model.npz")
    return folder, truth


@pytest.fixture(scope="module")
def analysed(cohort):
    folder, out = cohort[0], cohort[0] / "out"
    arguments = "--models", folder / "models", "--out", out, "--no-iclabel"
    return result("states", folder / "bids", *arguments), out


def rows(path):
    table = read_table(path)
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def place(row):
    return np.array([float(row[f"{axis}_mm"]) for axis in "xyz"])


def table_of(folder, path, *seeds, **more):
    def row(seed):
        name = f"sub-{seed}"
        eeg = folder / "bids" / name / "eeg" / f"{name}_task-feel_eeg.fif"
        return {"subject": name, "eeg": eeg, "model": folder / "models" / name / "model.npz"}

    filled = [row(s) | {key: cells[i] for key, cells in more.items()} for i, s in enumerate(seeds)]
    write_table(path, list(filled[0]), [list(cells.values()) for cells in filled])
    return path


def test_each_planted_state_is_one_cluster_with_a_model_of_every_participant(analysed):
    summary, _ = analysed
    found = {c["period"]: (c["models"], c["participants"]) for c in summary["clusters"]}
    assert found == dict.fromkeys(PLANTED_MM, (N_PARTICIPANTS, N_PARTICIPANTS))
    assert summary["types"] == {"I": 3 * N_PARTICIPANTS, "II": 0, "III": 0, "IV": 0}


def test_every_participants_planted_dipoles_are_found(cohort, analysed):
    kept = [row for row in rows(analysed[1] / "components.csv") if row["kept"] == "True"]
    misses_mm = []
    for name, planted in cohort[1].items():
        for period, truth in planted.items():
            own = [place(r) for r in kept if (r["subject"], r["period"]) == (name, period)]
            misses_mm.append(np.linalg.norm(own - truth, axis=1).min())
    assert np.median(misses_mm) < 3
    assert max(misses_mm) < 8


def test_the_planted_differences_rank_first_and_nothing_else_survives_correction(analysed):
    summary, out = analysed
    regions = rows(out / "regions.csv")
    for name, survivors in summary["differences"].items():
        first_two = [row for row in regions if row["comparison"] == name][:2]
        assert {row["denser_in"] for row in first_two} == set(name.split(" minus "))
        assert all(np.linalg.norm(place(r) - PLANTED_MM[r["denser_in"]]) < 4 for r in first_two)
        assert set(survivors) <= {row["region"] for row in first_two}
    assert "precentral_lh" in summary["differences"]["calm minus =joy"]


def test_each_density_sums_to_one_and_peaks_at_its_planted_dipole_in_mni_space(analysed):
    summary, out = analysed
    image = nibabel.load(out / "densities.nii.gz")
    volumes = np.moveaxis(image.get_fdata(), 3, 0)
    for period, volume in zip(summary["periods"], volumes, strict=True):
        peak_mm = image.affine @ [*np.unravel_index(volume.argmax(), volume.shape), 1]
        assert volume.sum() == pytest.approx(1, abs=1e-4)
        assert np.linalg.norm(peak_mm[:3] - PLANTED_MM[period]) < 4


def test_the_page_says_simulated_and_has_every_section(analysed):
    summary, out = analysed
    page = (out / "report.html").read_text(encoding="utf-8")
    assert summary["simulated"]
    for words in ("simulated EEG", "Time courses", "ICLabel did not run", "Rings mark", "t-SNE"):
        assert words in page
    assert len(rows(out / "tsne.csv")) == 3 * N_PARTICIPANTS
    assert "'=joy" in (out / "models.csv").read_text(encoding="utf-8")


def test_missing_iclabel_and_a_missing_model_are_said_aloud(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(iclabel, "find_spec", lambda name: None)
    shutil.copy(cohort[0] / "models" / "sub-3" / "model.npz", tmp_path / "3.npz")
    arguments = "--models", tmp_path, "--out", tmp_path, "--periods", "calm,=joy"
    summary = result("states", cohort[0] / "bids", *arguments)
    warnings = " ".join(summary["warnings"])
    assert (summary["participants"], summary["iclabel"]) == (1, False)
    assert "pip install 'rtsource[iclabel]'" in warnings
    assert "lack of a model: sub-0, sub-1, sub-2, sub-4" in warnings


@pytest.mark.parametrize(
    ("seeds", "columns", "arguments", "words"),
    [
        ((0,), {}, ["--periods", "calm,feer$"], "Did you mean '$fear$'"),
        ((0,), {}, ["--periods", "calm"], "this cohort has 1 (calm)"),
        ((0,), {}, ["--compare", "calm"], "one colon"),
        ((0,), {}, ["--compare", "calm:joy"], "Did you mean '=joy'"),
        ((0,), {}, ["--compare", "calm,=joy:calm"], "on both sides"),
        ((0, 0), {}, [], "listed twice"),
        ((0, 1), {"subject": "aa"}, [], "a has 2 models"),
        ((0, 1), {"label": ["Rest", "rest"]}, [], "Spell each class in one way"),
        ((0,), {"model": [""]}, [], "give its folder as --models"),
    ],
)
def test_mistakes_are_refused_with_a_cure(cohort, tmp_path, seeds, columns, arguments, words):
    table = table_of(cohort[0], tmp_path / "cohort.csv", *seeds, **columns)
    assert words in refusal("states", table, "--out", tmp_path, *arguments)


def test_real_rest_and_arithmetic_form_two_clusters_with_posterior_brain_sources(data, tmp_path):
    lines = []
    for name in ("Subject00", "Subject01"):
        runs = [data / "eegmat" / f"{name}_{run}.edf" for run in (1, 2)]
        training = "--models", 3, "--terms", 1, "--max-iter", 60
        succeed("train", "amica", *runs, *training, "--out", tmp_path / f"{name}.npz")
        lines += zip([name] * 2, runs, ["rest", "arithmetic"], strict=True)
    write_table(tmp_path / "cohort.tsv", ["subject", "eeg", "label"], lines)
    summary = result("states", tmp_path / "cohort.tsv", "--models", tmp_path, "--out", tmp_path)

    found = [(cluster["period"], cluster["participants"]) for cluster in summary["clusters"]]
    assert found == [("rest", 2), ("arithmetic", 2)]
    assert not summary["simulated"]
    # With the eyes closed, alpha is among each person's largest sources.
    largest = [row for row in rows(tmp_path / "components.csv") if int(row["component"]) <= 3]
    kept = [row for row in largest if (row["period"], row["kept"]) == ("rest", "True")]
    assert {row["subject"] for row in kept if place(row)[1] < -40} == {"Subject00", "Subject01"}
    assert all(float(row["brain"]) > 0.3 for row in rows(tmp_path / "iclabel.csv"))


def test_a_model_that_was_fitted_to_the_same_labels_is_refused(cohort, tmp_path):
    eeg = cohort[0] / "bids" / "sub-0" / "eeg" / "sub-0_task-feel_eeg.fif"
    named = "--state", "calm=calm", "--state", "fear=$fear$", "--components", 4, "--max-iter", 2
    result("train", "amica", eeg, *named, "--keep-artifacts", "--out", tmp_path / "sub-0.npz")
    arguments = "--models", tmp_path, "--out", tmp_path / "out"
    assert "fitted to named states" in refusal("states", cohort[0] / "bids", *arguments)
