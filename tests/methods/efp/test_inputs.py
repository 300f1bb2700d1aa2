"""Tables, images, BIDS and imported coefficients, mostly through the command line."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.io.model_file import read_model
from rtsource.io.tables import write_table
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.fmri.images import REGIONS_MM, BoldImage, parse_region
from rtsource.methods.efp.fmri.tables import FMRIPREP_CONFOUNDS, read_confounds, read_series
from rtsource.methods.efp.maths.stockwell import BandEnergy
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.frozen import predict_efp
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.runs import time_scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.reporting import model_report
from rtsource.store.exporting import export_recording
from tests.commands import refusal, result
from tests.methods.efp.planted import make_scan, rhythms

# Voxels of 4 mm, with x reversed as in FSL's template.
AFFINE = np.array([[-4, 0, 0, 40], [0, 4, 0, -24], [0, 0, 4, -41], [0, 0, 0, 1.0]])
SHAPE = (20, 12, 10)
MM = nibabel.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
TO_AMYGDALA = np.linalg.norm(MM - REGIONS_MM["right_amygdala"], axis=-1)
QUICK = "--shifts", 39


def save_image(path, values, affine=AFFINE, tr_s=2.0):
    image = nibabel.Nifti1Image(values.astype(np.float32), affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr_s
    image.to_filename(path)
    return path


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    """Two runs. Motion shakes the whole image far more than the amygdala's signal does."""
    root, rng = tmp_path_factory.mktemp("bids"), np.random.default_rng(0)
    eeg, func = root / "sub-01" / "eeg", root / "derivatives" / "fmriprep" / "sub-01" / "func"
    func.mkdir(parents=True)
    for run in (1, 2):
        scan, stem = make_scan(run, 160), f"sub-01_task-nf_run-{run}"
        export_recording(scan.eeg, eeg / f"{stem.replace('run-', 'run-0')}_eeg.edf", "edf")
        confounds = rng.normal(size=(80, 8))
        voxels = 1000 + rng.normal(size=(*SHAPE, 80)) + 8 * confounds[:, 0]
        voxels[TO_AMYGDALA < 7] += scan.bold - 1000
        voxels[..., :2] += 300
        voxels[-2:] = 0
        image = f"{stem}_space-MNI152NLin2009cAsym_desc-preproc_bold"
        save_image(func / f"{image}.nii.gz", voxels)
        write(func / f"{image}.json", json.dumps({"RepetitionTime": 2}))
        unsteady = ["non_steady_state_outlier00", "non_steady_state_outlier01"]
        rows = np.column_stack([confounds, np.eye(80, 2), np.diff(confounds[:, 0], prepend=np.nan)])
        columns = [*FMRIPREP_CONFOUNDS, *unsteady, "trans_x_derivative1"]
        write_table(func / f"{stem}_desc-confounds_timeseries.tsv", columns, rows, missing="n/a")
    return root


def test_a_bids_folder_gives_a_model_and_a_map_that_peaks_in_the_region(bids, tmp_path):
    scores = result("train", "efp", bids, "--out", tmp_path / "m.npz", *QUICK)
    assert (scores["electrode"], scores["caveat"]) == ("P3", None)
    assert scores["r"] > 0.65
    brain, model = nibabel.load(scores["brain_map"]), read_model(tmp_path / "m.npz", "efp")
    np.testing.assert_array_equal(brain.affine, AFFINE)
    assert TO_AMYGDALA.flat[brain.get_fdata().argmax()] < 7
    passes = model.arrays["brain_passes"]
    assert passes[TO_AMYGDALA < 7].mean() > 0.9
    assert passes[TO_AMYGDALA >= 7].sum() <= 4
    assert model_report(model).html().count("<img") == 4


def test_a_table_gives_the_scores_that_the_interface_names(tmp_path):
    scan = make_scan(duration_s=240)
    export_recording(scan.eeg, tmp_path / "eeg.edf", "edf")
    write_table(
        tmp_path / "bold.csv", ["WM", "RAmy"], zip(scan.bold[::-1][5:], scan.bold[5:], strict=True)
    )
    runs = write(tmp_path / "runs.tsv", "eeg\tbold\tonset\neeg.edf\tbold.csv\t10\n")
    command = "train", "efp", runs, "--out", tmp_path / "m.npz", *QUICK
    scores = result(*command, "--tr", 2, "--region", "ramy", "--channels", "P3,Oz", "--simulated")
    assert scores["nmse"] < 0.5 < scores["r"]
    assert (scores["p"], scores["provenance"]) == (0.025, "simulated")
    assert set(scores["baselines"]) == {"theta_alpha", "alpha", "fixed_response"}
    assert read_model(tmp_path / "m.npz").manifest.preprocessing.channels == ("P3", "Oz")
    assert "columns WM, RAmy" in refusal(*command, "--tr", 2)
    assert "Give it in seconds with --tr" in refusal(*command)
    adapting = "--tr", 2, "--region", "RAmy", "--adapt", tmp_path / "m.npz"
    assert "would not be held out" in refusal(*command, *adapting)
    assert "--tr: should be" in refusal(*command, "--tr", 2000)
    assert "Cannot write" in refusal(*command[:3], "--tr", 2, "--out", runs / "m.npz")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--tr", 1.5), "--tr gives a TR of 1.5 s, and sub-01"),
        (("--region", "v1"), "Only 0 of the"),
        (("--region", "amygdala"), "Did you mean"),
        (("--region", "-36,0,-21,3"), "outside its brain mask"),
        (("--confounds", "trans_q"), "no column 'trans_q'"),
        (("--task", "rest"), "has 0 matching EEG recordings"),
    ],
)
def test_mistakes_about_images_are_refused(bids, tmp_path, options, words):
    assert words in refusal("train", "efp", bids, "--out", tmp_path / "m.npz", *options)


def test_a_sphere_is_a_gaussian_mean_and_a_mask_may_have_another_grid(tmp_path):
    values = np.random.default_rng(0).normal(100, 5, (*SHAPE, 3))
    image = BoldImage(save_image(tmp_path / "bold.nii", values))
    weights = np.exp(-0.5 * (TO_AMYGDALA / 3) ** 2) * (TO_AMYGDALA <= 6)
    expected = np.tensordot(weights, values, 3) / weights.sum()
    for text in ("Right amygdala", "20,-4,-21", "(20, -4, -21, 6)"):
        np.testing.assert_allclose(image.series(parse_region(text)), expected, rtol=1e-6)
    mask, fine = np.zeros((9, 9, 9)), nibabel.affines.from_matvec(np.eye(3), [16, -8, -25])
    mask[3:, 3:6, 3:6] = 1
    masked = image.series(save_image(tmp_path / "mask.nii.gz", mask, fine))
    np.testing.assert_allclose(masked, values[4:6, 5, 5].mean(axis=0), rtol=1e-6)


@pytest.mark.parametrize("name", ["fmri1.nii.gz", "functional.nii"])
def test_real_images_that_miss_the_amygdala_say_what_they_span(data, name):
    with pytest.raises(DataError, match=r"spans x -?\d+ to"):
        BoldImage(data / f"bold/{name}").series(parse_region("right_amygdala"))


@pytest.mark.parametrize("space", ["_space-T1w", "_space-MNIInfant_cohort-2", ""])
def test_an_image_in_another_space_takes_only_a_mask_in_that_space(tmp_path, space):
    values = np.random.default_rng(0).normal(100, 5, (*SHAPE, 3))
    image = BoldImage(save_image(tmp_path / f"sub-01{space}_desc-preproc_bold.nii", values))
    inside = TO_AMYGDALA < 7
    with pytest.raises(DataError, match="MNI coordinates name another place"):
        image.series(parse_region("right_amygdala"))
    with pytest.raises(DataError, match=r"in MNI space. Give a mask in the image's"):
        image.series(save_image(tmp_path / "tpl-MNI152NLin6Asym_mask.nii", inside))
    own = save_image(tmp_path / f"sub-01{space}_mask.nii", inside)
    np.testing.assert_allclose(image.series(own), values[inside].mean(axis=0), rtol=1e-6)


def test_fmripreps_start_time_moves_every_volume(bids, tmp_path):
    root = shutil.copytree(bids, tmp_path / "bids")
    sidecar = min(root.rglob("*_bold.json"))
    write(sidecar, json.dumps({"RepetitionTime": 2, "StartTime": 0.96}))
    listed = min(root.rglob("*.edf")), min(root.rglob("*.nii.gz"))
    write_table(tmp_path / "runs.tsv", ["eeg", "bold"], [listed])
    for path, first_s in ((root, 4.96), (tmp_path / "runs.tsv", 0.96)):
        timed = time_scan(read_scans(path).scans[0], EfpTraining(tr_s=2), print)
        assert timed.times_s[0] == pytest.approx(first_s)
    write(sidecar, json.dumps({"RepetitionTime": 2, "StartTime": 960}))
    with pytest.raises(DataError, match="StartTime within"):
        read_scans(root)


def test_images_that_are_not_a_run_or_a_mask_are_refused(tmp_path):
    whole = save_image(tmp_path / "whole.nii.gz", np.random.default_rng(0).random((*SHAPE, 9)))
    (tmp_path / "torn.nii.gz").write_bytes(whole.read_bytes()[:30000])
    atlas = save_image(tmp_path / "atlas.nii", np.indices(SHAPE)[0])
    sphere = parse_region("right_amygdala")
    for image, region, words in (
        (tmp_path / "torn.nii.gz", sphere, "cannot be read"),
        (write(tmp_path / "text.nii", "no"), sphere, "cannot be read"),
        (atlas, sphere, "not a series"),
        (whole, atlas, "like an atlas"),
        (whole, whole, "one 3-D volume"),
        (whole, tmp_path / "absent.nii", "cannot be read"),
    ):
        with pytest.raises(DataError, match=words):
            BoldImage(image).series(region)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n4\n",
        "Bold\n\n1.5\n\n2\n\n4",
        "time;roi\n0;1,5\n2;2\n4;4\n",
        ",x\n0,1.5\n1,2\n2,4\n",
    ],
)
def test_a_series_is_read_however_it_was_saved(tmp_path, text):
    assert read_series(write(tmp_path / "b.csv", text), None, 2.0)[1].tolist() == [1.5, 2, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("bold\n1\n2\n\n4\n", "line 3: a blank line follows"),
        ("bold\n\n1\n2\n4\n", "line 1: a blank line follows"),
        ("time,bold\n0,1\n2,2\n6,4\n", "line 4: time moves on by 4"),
        ("volume,bold\n1,1\n2,2\n4,4\n", "line 4: volume moves on by 2"),
    ],
)
def test_a_missing_row_is_never_skipped(tmp_path, text, words):
    with pytest.raises(DataError, match=words):
        read_series(write(tmp_path / "b.csv", text), None, 2.0)


def test_only_a_confounds_first_value_may_be_missing(tmp_path):
    path = write(tmp_path / "c.tsv", "a\tb\nn/a\t1\n2\tn/a\n4\t3\n")
    assert read_confounds(path, ["A*", "a"])[0].ravel().tolist() == [3, 2, 4]
    with pytest.raises(DataError, match="no b at 1 of its 3"):
        read_confounds(path, None)


def imported(tmp_path, text, *options):
    result("import", "efp", write(tmp_path / "t.csv", text), "--out", tmp_path / "m.npz", *options)
    return read_model(tmp_path / "m.npz", "efp")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("band,0,2,4\n4-8,0,1.5,0\n8-13,0,0,-2\n", ("--electrode", "p3")),
        (",-4 s,-2 s\n8–13 Hz,-2,0\n4–7 Hz,0,1.5\n", ("--electrode", "P3")),
        ("Electrode;low;high;2000ms;4000ms\nP3;3,5;7,5;1,5;0\nP3;7,5;13;0;-2\n", ()),
        ("0,1.5,0\n0,0,-2\n", ("--electrode", "P3", "--bands", "4-7,8-13", "--delay-step", 2)),
    ],
)
def test_imported_coefficients_weigh_the_energies_that_they_name(tmp_path, text, options):
    model = imported(tmp_path, text, *options)
    signal, eeg = rhythms(0, 20)
    energy = 1e12 * BandEnergy(signal, [(4, 7), (8, 13)]).process(eeg)[:, 4:6]
    value = Predictor(signal, from_model_file(model)).process(eeg)[-1, 0]
    assert value == pytest.approx(1.5 * energy[-1 - (8 - 4), 0] - 2 * energy[-1 - (16 - 3), 1])
    assert "not validated" in model_report(model).html()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5,6\n", "2 rows of bare numbers"),
        ("band,0,1\ntheta,1,2\n", "line 2: 'theta' is no band"),
        ("band,,1\n4-7,1,2\n8-13,1,2\n", "no complete header"),
        ("band,0,47\n4-7,1,2\n", "--delay-step"),
        ("band,0,note\n4-7,1,2\n", "'note', which are not delays"),
        ("band,0,1\n4-7,1,x\n", "line 2, column 1"),
        ("band,0,1\n4-7,1,2\n4-7,1,2\n", "line 3: this band is listed twice"),
        ("band,0,1\n90-150,1,2\n", "end by 100 Hz"),
        ("band,0,1\n4-7,0,0\n", "only weights of zero"),
    ],
)
def test_an_unclear_table_of_coefficients_is_refused(tmp_path, text, words):
    table = write(tmp_path / "t.csv", text)
    assert words in refusal("import", "efp", table, "--electrode", "P3", "--out", tmp_path / "m")


def test_the_electrode_of_imported_coefficients_is_never_guessed(tmp_path):
    table = write(tmp_path / "t.csv", "band,0,1\n4-7,1,2\n")
    assert "Give --electrode" in refusal("import", "efp", table, "--out", tmp_path / "m")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_model_of_each_format_predicts_what_its_own_release_did(version):
    folder = Path(__file__).parent / "formats"
    expected = json.loads((folder / "predictions.json").read_text(encoding="utf-8"))
    model = read_model(folder / f"efp-{version}.npz", "efp")
    values = predict_efp(make_scan(seed=7, duration_s=40).eeg, model)[1]
    assert model.manifest.format_version == version
    np.testing.assert_allclose(values[60::20], expected[str(version)], atol=1e-5)


def test_a_model_of_format_1_still_predicts_and_reports():
    model = read_model(Path(__file__).parent / "formats" / "efp-1.npz", "efp")
    scan = make_scan(seed=7, duration_s=100, noise=0)
    assert np.corrcoef(predict_efp(scan.eeg, model)[1][7::8][7:49], scan.bold[8:])[0, 1] > 0.8
    assert "Held-out r" in model_report(model).html()
