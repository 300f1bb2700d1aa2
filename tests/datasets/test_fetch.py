import re
from importlib.resources import files

import pytest

from rtsource.datasets.fetch import missing_files
from rtsource.methods.efp.training.inputs import read_scans
from tests.commands import refusal, result
from tests.methods.efp.planted import train
from tests.mirror import mirror


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")


def test_the_checksums_of_the_motor_set_are_those_that_mne_knows():
    ours = files("rtsource.datasets").joinpath("checksums.txt").read_text("utf-8").splitlines()
    theirs = files("mne.data").joinpath("eegbci_checksums.txt").read_text("utf-8")
    motor = [line.removeprefix("eegmmidb") for line in ours if line.startswith("eegmmidb")]
    assert len(motor) > 50
    assert {tuple(line.split()) for line in motor} <= set(re.findall(r"(/\S+)\s+(\S+)", theirs))


def test_a_set_is_fetched_once_and_its_planted_signal_can_be_found(data, tmp_path, monkeypatch):
    with mirror((data / "eegmmidb").parent) as (address, asked):
        monkeypatch.setenv("RTSOURCE_MIRROR", address)
        assert result("fetch", "tutorials")["recordings"] == 4
        assert "ODC-By" in result("fetch", "tutorials", "planted", "--out", tmp_path)["terms"]
    assert (len(asked), asked[0]) == (14, "/eegmmidb/1.0.0/S001/S001R01.edf")
    assert missing_files(tmp_path, "bold/planted") == []
    scans = read_scans(tmp_path / "bold" / "planted" / "planted.tsv", tr_s=2).scans
    manifest = train(scans[:6], electrodes=("P3", "Fz")).manifest
    assert (manifest.scores["electrode"], manifest.provenance) == ("P3", "simulated")
    assert 0.3 < manifest.scores["r"] < 0.7


def test_a_wrong_or_missing_file_is_refused_and_not_kept(tmp_path, monkeypatch):
    (tmp_path / "eegmmidb").mkdir()
    (tmp_path / "eegmmidb" / "S001R01.edf").write_text("<html>Sign in to this network</html>")
    with mirror(tmp_path) as (address, _):
        monkeypatch.setenv("RTSOURCE_MIRROR", address)
        assert "checksum" in refusal("fetch", "tutorials")
        assert "cannot be fetched" in refusal("fetch", "arithmetic")
        assert "Did you mean 'motor'" in refusal("fetch", "moter")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
