"""Pairing goes by names alone, so these files are empty."""

import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.io.tables import write_table
from rtsource.methods.efp.fmri.run_files import find_bids_runs
from rtsource.methods.efp.fmri.tables import FMRIPREP_CONFOUNDS, read_confounds

IMAGE = "_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"


def data_set(root, eeg, derived, pipeline="fmriprep"):
    paths = [root / f"sub-01/eeg/sub-01_task-a{name}_eeg.vhdr" for name in eeg]
    paths += [root / f"derivatives/{pipeline}/sub-01/func/sub-01_task-a{name}" for name in derived]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return root


def pairs(root, eeg, scans):
    runs = find_bids_runs(data_set(root, eeg, [scan + IMAGE for scan in scans]), None, None)
    start = len("sub-01_task-a")
    return {
        run.eeg.name[start : -len("_eeg.vhdr")]: run.bold.name[start : -len(IMAGE)] for run in runs
    }


@pytest.mark.parametrize(
    ("eeg", "scans", "expected"),
    [
        (["_acq-x", "_acq-y"], ["_acq-x", "_acq-y"], {"_acq-x": "_acq-x", "_acq-y": "_acq-y"}),
        (["_acq-x", "_acq-y"], ["_acq-y"], {"_acq-y": "_acq-y"}),
        (["", "_acq-y"], ["_acq-y"], {"_acq-y": "_acq-y"}),
        (["_run-01"], ["_dir-AP_run-1", "_dir-PA_run-2"], {"_run-01": "_dir-AP_run-1"}),
        (["_run-0", ""], ["_run-00"], {"_run-0": "_run-00"}),
    ],
)
def test_runs_are_paired_on_all_their_entities(tmp_path, eeg, scans, expected):
    assert pairs(tmp_path, eeg, scans) == expected


@pytest.mark.parametrize(
    ("eeg", "scans", "cause"),
    [
        ([""], ["_dir-AP", "_dir-PA"], "could belong to any of"),
        (["_acq-x", "_acq-y"], [""], "Both sub-01_task-a_acq-x_eeg.vhdr and"),
        (["_acq-x"], ["_acq-y"], "no run has both"),
    ],
)
def test_a_pair_in_doubt_is_refused(tmp_path, eeg, scans, cause):
    with pytest.raises(DataError, match=cause):
        pairs(tmp_path, eeg, scans)


def test_a_scan_that_two_pipelines_have_preprocessed_needs_one_to_be_chosen(tmp_path):
    for pipeline in ("old", "new"):
        data_set(tmp_path, [""], [IMAGE], pipeline)
    with pytest.raises(DataError, match="`derivatives=`"):
        find_bids_runs(tmp_path, None, None)
    assert len(find_bids_runs(tmp_path, None, None, tmp_path / "derivatives/new")) == 1


@pytest.mark.parametrize(
    ("image", "confounds"),
    [
        (IMAGE, "_desc-confounds_timeseries.tsv"),
        (IMAGE, "_desc-confounds_regressors.tsv"),
        ("_echo-2" + IMAGE, "_desc-confounds_timeseries.tsv"),
        ("_bold_space-MNI152NLin2009cAsym_preproc.nii.gz", "_bold_confounds.tsv"),
    ],
)
def test_confounds_are_found_under_each_name_and_never_another_scans(tmp_path, image, confounds):
    derived = [image, confounds, "_acq-b_desc-confounds_timeseries.tsv"]
    [run] = find_bids_runs(data_set(tmp_path, [""], derived), None, None)
    assert run.confounds.name == "sub-01_task-a" + confounds


def test_the_oldest_columns_give_the_same_confounds(tmp_path):
    rows = np.column_stack([np.random.default_rng(0).normal(size=(20, 9)), np.eye(20, 2)])
    old = ["X", "Y", "Z", "RotX", "RotY", "RotZ", "CSF", "WhiteMatter", "aCompCor00"]
    old += ["NonSteadyStateOutlier00", "NonSteadyStateOutlier01"]
    new = [*FMRIPREP_CONFOUNDS, "a_comp_cor_00"]
    new += ["non_steady_state_outlier00", "non_steady_state_outlier01"]
    write_table(tmp_path / "old.tsv", old, rows)
    write_table(tmp_path / "new.tsv", new, rows)
    found = read_confounds(tmp_path / "old.tsv", None)
    np.testing.assert_equal(found, read_confounds(tmp_path / "new.tsv", None))
    np.testing.assert_array_equal(found.confounds, rows[:, :8])
    assert found.unsteady == 2
    assert read_confounds(tmp_path / "old.tsv", ["rot_*"]).confounds.shape == (20, 3)
