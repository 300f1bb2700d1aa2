"""The tests and the benchmarks take only a whole set of recordings for the data."""

import os
import subprocess
import sys

import pytest

from rtsource.datasets.fetch import data_cache, missing_files
from tests.commands import refusal
from tests.conftest import ROOT, RealData
from tests.mirror import mirror


@pytest.fixture(autouse=True)
def _outside_ci_with_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("CI", raising=False)


def fill(root, folder):
    """Make an empty file for each that the folder needs."""
    for name in missing_files(root, folder):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def reason_to_skip(root, *names):
    """Return why a test that reaches for this path skips, or None if it goes on."""
    path = RealData(root)
    try:
        for name in names:
            path = path / name
    except pytest.skip.Exception as skipped:
        return skipped.msg
    assert path == root.joinpath(*names)
    return None


def test_after_a_failed_fetch_tests_skip_but_fail_in_ci(tmp_path, monkeypatch):
    with mirror(tmp_path) as (address, _):
        monkeypatch.setenv("RTSOURCE_MIRROR", address)
        assert "cannot be fetched" in refusal("fetch")
    assert "rtsource fetch" in reason_to_skip(data_cache(), "eegmat", "Subject00_1.edf")
    monkeypatch.setenv("CI", "true")
    with pytest.raises(pytest.fail.Exception, match="rtsource fetch"):
        RealData(data_cache()) / "eegmat"


@pytest.mark.parametrize(
    ("folder", "lost"),
    [
        ("eegmat", "eegmat/Subject07_2.edf"),
        ("eegmmidb", "eegmmidb/S079R02.edf"),
        ("bold/planted", "bold/planted/null.tsv"),
        ("bold/planted", "eegmmidb/S001R14.edf"),
    ],
)
def test_a_set_that_lacks_one_file_is_skipped(tmp_path, folder, lost):
    fill(tmp_path, folder)
    assert reason_to_skip(tmp_path, folder) is None
    (tmp_path / lost).unlink()
    assert lost in reason_to_skip(tmp_path, folder)
    assert lost in reason_to_skip(tmp_path, *folder.split("/"))


def test_files_that_cannot_be_fetched_are_skipped_beside_those_that_were(tmp_path):
    fill(tmp_path, "bold/planted")
    (tmp_path / "vendors").mkdir()
    assert "RTSOURCE_DATA" in reason_to_skip(tmp_path, "bold", "fmri1.nii.gz")
    assert "RTSOURCE_DATA" in reason_to_skip(tmp_path, "vendors", "test_egi.raw")
    (tmp_path / "vendors" / "test_egi.raw").touch()
    assert reason_to_skip(tmp_path, "vendors", "test_egi.raw") is None


def test_a_benchmark_does_not_report_on_some_of_the_people(tmp_path):
    fill(tmp_path, "eegmmidb")
    outcome = subprocess.run(
        [sys.executable, "-c", "import harness; harness.data_folder()"],
        cwd=ROOT / "benchmarks",
        env=os.environ | {"RTSOURCE_DATA": str(tmp_path), "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 1
    assert "lacks eegmat/Subject00_1.edf. Run 'rtsource fetch --out" in outcome.stderr
