import mne
import numpy as np
import pytest
import scipy.io

from rtsource.core.errors import DataError, MissingDependencyError
from rtsource.io.formats import mne_files
from rtsource.io.formats.mne_raw import to_raw
from rtsource.store.opening import read_recording
from tests.commands import result
from tests.io.sources import SITES, eeg_uv, said

ROWS = eeg_uv(4, 4).astype("<f4")


@pytest.mark.parametrize(
    ("name", "reader", "options", "n_eeg", "n_markers"),
    [
        ("Andy_101-raw.cnt", "ant", {}, 127, 2),
        ("scan41_short.cnt", "cnt", {"data_format": "int16"}, 126, 6),
        ("MB0400FU.EEG", "nihon", {}, 21, 2),
        ("test_bdf_stim_channel Curry 8.cdt", "curry", {}, 3, 18),
        ("test_egi.raw", "egi", {}, 256, 2),
        ("test_egi_pns.mff", "egi", {}, 256, 0),
        ("testdata.nedf", "nedf", {}, 32, 4),
    ],
)
def test_vendors_files_hold_what_mne_reads(data, name, reader, options, n_eeg, n_markers):
    path = data / "vendors" / name
    raw = getattr(mne.io, f"read_raw_{reader}")(path, preload=True, verbose="error", **options)
    ours = to_raw(read_recording(path)).get_data()
    np.testing.assert_allclose(ours[:3], raw.get_data()[:3], rtol=1e-9)
    found = result("inspect", path)
    assert (len(found["eeg_channels"]), found["n_markers"]) == (n_eeg, n_markers)


def test_a_reader_names_the_package_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(mne_files, "find_spec", lambda name: None)
    (tmp_path / "a.cnt").write_bytes(b"RF64" + bytes(99))
    with pytest.raises(MissingDependencyError, match="pip install antio"):
        read_recording(tmp_path / "a.cnt")


def test_a_file_too_large_for_the_memory_is_not_blamed(tmp_path, monkeypatch):
    def run_out(*_, **__):
        raise MemoryError

    monkeypatch.setattr(mne.io, "read_raw_gdf", run_out)
    (tmp_path / "a.gdf").write_bytes(b"GDF")
    with pytest.raises(DataError, match="does not fit in this machine's memory"):
        read_recording(tmp_path / "a.gdf")


def test_bci2000s_names_gains_and_stimuli_are_read(tmp_path):
    counts = np.rint(ROWS / 0.1 + 7).astype("<i2")
    codes = np.zeros((len(counts), 1), "<i2")
    codes[500:600] = 3
    text = (
        "[ State Vector Definition ]\r\nStimulusCode 16 0 0 0\r\n[ Parameter Definition ]\r\n"
        "Source int SamplingRate= 250Hz\r\nSource list ChannelNames= 4 Fp1 Fp2 C3 C4 // names\r\n"
        "Source list SourceChGain= 4 0.1 0.1muV 0.0001mV 0.1 0.003 % %\r\n"
        "Source list SourceChOffset= 4 7 7 7 7 0 % %\r\n\r\n"
    )
    first = "BCI2000V= 1.1 HeaderLen= {:4} SourceCh= 4 StatevectorLen= 2 DataFormat= int16\r\n"
    head = first.format(len(first.format(0) + text)) + text
    (tmp_path / "a.dat").write_bytes(head.encode() + np.hstack([counts, codes]).tobytes())
    recording = read_recording(tmp_path / "a.dat")
    assert recording.signal.channels == SITES[:4]
    np.testing.assert_allclose(recording.volts() * 1e6, ROWS, atol=0.051)
    assert [(marker.onset_s, marker.label) for marker in recording.markers] == [(2, "3")]


def test_fieldtrips_microvolts_are_not_taken_for_volts(tmp_path):
    def cell(*values):
        cells = np.empty((len(values), 1), object)
        for row, value in enumerate(values):
            cells[row, 0] = value
        return cells

    times = np.arange(len(ROWS)) / 250
    fields = {"label": cell(*SITES[:4]), "trial": cell(ROWS.T), "time": cell(times), "fsample": 250}
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": fields})
    np.testing.assert_allclose(read_recording(tmp_path / "a.mat").volts() * 1e6, ROWS, rtol=1e-6)


def brainvision_text(folder, orientation, point=".", more=""):
    table = ROWS.T if orientation == "VECTORIZED" else ROWS
    lines = [
        " ".join(["name", *(f"{value:.3f}".replace(".", point) for value in row)]) for row in table
    ]
    (folder / "a.dat").write_text("\n".join(["a title", *lines, ""]), "utf-8")
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 2.0\n"
        f"[Common Infos]\nDataFile=a.dat\n{more}"
        f"DataFormat=ASCII\nDataOrientation={orientation}\nNumberOfChannels=4\nDataPoints=1000\n"
        f"SamplingInterval=4000\n[ASCII Infos]\nDecimalSymbol={point}\nSkipLines=1\nSkipColumns=1\n"
        "[Channel Infos]\n" + "".join(f"Ch{n}={x},,1,uV\n" for n, x in enumerate(SITES[:4], 1)),
        "utf-8",
    )
    return read_recording(folder / "a.dat")


@pytest.mark.parametrize("orientation", ["VECTORIZED", "MULTIPLEXED"])
@pytest.mark.parametrize("point", ".,")
def test_brainvision_as_text_is_read_in_any_layout(tmp_path, orientation, point):
    volts = brainvision_text(tmp_path, orientation, point).volts()
    np.testing.assert_allclose(volts * 1e6, ROWS, atol=1e-3)


def test_a_missing_marker_file_and_markers_outside_the_data_are_reported(tmp_path):
    def warnings():
        recording = brainvision_text(tmp_path, "MULTIPLEXED", more="MarkerFile=a.vmrk\n")
        return said(recording.channel_map, "warning")

    assert "a.vmrk, is missing" in warnings()
    lines = "Mk1=Stimulus,S  1,9,1,0\nMk2=Stimulus,S  2,9000,1,0\n"
    head = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
    (tmp_path / "a.vmrk").write_text(head + lines, "utf-8")
    assert "1 of its markers lie before or after" in warnings()


@pytest.mark.parametrize(
    "samples", [ROWS.T, "a.fdt", "in set file"], ids=["within", "named", "unnamed"]
)
def test_eeglabs_samples_are_found_and_its_types_are_kept(tmp_path, samples):
    ROWS.tofile(tmp_path / "a.fdt")
    places = [(f"EEG{n}", kind) for n, kind in enumerate(["EEG", "EEG", "HEOG", "EKG"])]
    fields = {"data": samples, "nbchan": 4, "pnts": 1000, "trials": 1, "srate": 250.0, "xmin": 0.0}
    fields["chanlocs"] = np.array(places, [("labels", "O"), ("type", "O")])
    fields["event"] = np.array([("go", 251.0), ("no", 501.0)], [("type", "O"), ("latency", "O")])
    scipy.io.savemat(tmp_path / "a.set", fields, appendmat=False)
    recording = read_recording(tmp_path / "a.set")
    assert recording.channel_map.kinds == ("eeg", "eeg", "eog", "ecg")
    np.testing.assert_allclose(recording.read(), ROWS, rtol=1e-6)
    assert [(marker.onset_s, marker.label) for marker in recording.markers] == [
        (1, "go"),
        (2, "no"),
    ]
