import random
import shutil

import mne
import numpy as np
import pytest
import scipy.io

from rtsource.core.errors import ConfigError, DataError, RtsourceError
from rtsource.core.events import Marker
from rtsource.core.header import Overrides
from rtsource.core.signal import Signal
from rtsource.io.formats.mne_raw import from_raw, to_raw
from rtsource.io.recording import Recording
from rtsource.store.exporting import export_recording
from rtsource.store.opening import read_recording
from tests.io.sources import SITES, eeg_uv, said


@pytest.mark.parametrize(
    ("name", "sfreq", "n_samples", "n_eeg", "first", "n_markers"),
    [
        ("eegmmidb/S001R03.edf", 160, 20000, 64, "FC5", 30),
        ("eegmat/Subject00_1.edf", 500, 91000, 19, "Fp1", 1),
        ("amica/eeglab_data.set", 128, 30504, 30, "Fpz", 154),
        ("formats/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", 250, 22490, 8, "Ch1", 0),
        ("formats/clock_resets.xdf", 100, 27815, 8, "Ch1", 175),
        ("formats/duplicate_channel_labels.edf", 250, 2500, 3, "F1", 0),
        ("formats/muselsl_SSVEP_2017-09-14-21.20.04.csv", 256, 30732, 4, "TP9", 32),
        ("formats/test.bdf", 2048, 2048, 66, "Fp1", 1),
        ("formats/test.vhdr", 1000, 7900, 26, "Fp1", 13),
        ("formats/test.eeg", 1000, 7900, 26, "Fp1", 13),
    ],
)
def test_real_files_open(data, name, sfreq, n_samples, n_eeg, first, n_markers):
    recording = read_recording(data / name)
    assert (recording.sfreq, recording.volts().shape) == (sfreq, (n_samples, n_eeg))
    assert (recording.signal.channels[0], len(recording.markers)) == (first, n_markers)
    assert not recording.simulated


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("formats/GSN-HydroCel-32.sfp", "electrode positions"),
        ("formats/Standard-10-10-Cap33.locs", "`montage="),
        ("formats/empty_streams.xdf", "no EEG stream"),
        ("formats/minimal.xdf", "rate is 10 Hz"),
        ("formats/sample-ant-aux-raw.fif", "no EEG channel, only AUX1"),
        ("formats/test_uneven_samp.edf", "not EEG"),
        ("formats/testmusemonitor.csv", "one row every 1 s"),
        ("imagined-emotion", "not the signal"),
        ("amica/three_models/W", "not of a format"),
        ("formats/absent.edf", "no file"),
    ],
)
def test_real_files_without_usable_eeg_are_refused_with_the_reason(data, name, reason):
    with pytest.raises(DataError, match=reason):
        read_recording(data / name)


@pytest.mark.parametrize(
    "name",
    [
        "eegmmidb/S001R03.edf",
        "eegmat/Subject00_1.edf",
        "amica/eeglab_data.set",
        "formats/test.bdf",
        "formats/test.vhdr",
    ],
)
def test_volts_and_annotations_are_those_that_mne_reads(data, name):
    ours, theirs = read_recording(data / name), mne.io.read_raw(data / name, verbose="error")
    expected = theirs.get_data(ours.channel_map.columns("eeg")).T
    np.testing.assert_allclose(ours.volts(), expected, rtol=1e-9, atol=1e-13)
    onsets_s = [marker.onset_s for marker in ours.markers]
    if len(theirs.annotations):
        np.testing.assert_allclose(onsets_s, theirs.annotations.onset, atol=1e-6)
    else:
        events = mne.find_events(theirs, verbose="error")
        assert onsets_s == list(events[:, 0] / ours.sfreq)


def test_biosemi_files_need_a_reference(data):
    assert read_recording(data / "formats/test.bdf").channel_map.needs_reference


def test_a_crop_moves_samples_markers_and_breaks_alike():
    volts = eeg_uv(seconds=4) * 1e-6
    markers = [Marker(0.5, "early"), Marker(0.8, "long", 1.0), Marker(2.0, "in"), Marker(3, "late")]
    whole = Recording.from_volts(Signal(250.0, SITES), volts, markers=markers, breaks=[100, 500])
    part = whole.crop(1.0, 3.0)
    assert np.array_equal(part.volts(["O1"]), volts[250:750, [6]])
    assert part.markers == (Marker(0.0, "long", pytest.approx(0.8)), Marker(1.0, "in"))
    assert part.breaks == (250,)
    assert whole.crop(3.0, 99.0).n_samples == 250


@pytest.mark.parametrize(("start_s", "stop_s"), [(70, None), (5, 5), (-1, 5), (np.nan, None)])
def test_an_empty_crop_is_refused(data, start_s, stop_s):
    with pytest.raises(ConfigError, match="lasts 61 s"):
        read_recording(data / "eegmmidb/S001R01.edf", start_s=start_s, stop_s=stop_s)


def test_mne_recordings_go_in_and_come_out_unchanged():
    info = mne.create_info([*SITES, "HEOG"], 250.0, ["eeg"] * 8 + ["eog"])
    raw = mne.io.RawArray(eeg_uv(9, 4).T * 1e-6, info, first_samp=1000, verbose="error")
    raw.set_annotations(mne.Annotations([1.0, 2.0], [0.5, 0], ["go", "EDGE boundary"]))
    recording = from_raw(raw)
    assert (recording.markers, recording.breaks) == ((Marker(1.0, "go", 0.5),), (500,))
    again = to_raw(recording)
    assert np.array_equal(again.get_data(), raw.get_data())
    assert again.get_channel_types() == raw.get_channel_types()
    assert list(again.annotations.description) == ["go", "BAD_gap"]


def test_a_files_own_positions_are_used_where_its_names_say_nothing():
    montage = mne.channels.make_standard_montage("GSN-HydroCel-32")
    info = mne.create_info(montage.ch_names[:32], 250.0, "eeg").set_montage(montage)
    recording = from_raw(mne.io.RawArray(eeg_uv(32).T * 1e-6, info, verbose="error"))
    assert np.array_equal(recording.positions["E5"], info["chs"][4]["loc"][:3])
    assert not said(recording.channel_map, "warning")


def test_a_montage_of_another_cap_is_refused(data):
    with pytest.raises(ConfigError, match="lacks most of the channels"):
        read_recording(data / "formats/test.vhdr", Overrides(montage="biosemi256"), stop_s=1)


def test_a_brainvision_header_without_its_data_names_the_missing_file(data, tmp_path):
    with pytest.raises(DataError, match=r"test\.eeg"):
        read_recording(shutil.copy(data / "formats/test.vhdr", tmp_path))


def test_brainvision_files_renamed_together_still_open(data, tmp_path):
    for suffix in ("vhdr", "eeg", "vmrk"):
        shutil.copyfile(data / f"formats/test.{suffix}", tmp_path / f"renamed.{suffix}")
    assert len(read_recording(tmp_path / "renamed.vhdr").markers) == 13


@pytest.mark.parametrize(
    ("header", "samples"),
    [("formats/test.vhdr", "formats/test.eeg"), ("amica/eeglab_data.set", "amica/eeglab_data.fdt")],
)
def test_a_cut_file_of_samples_is_read_as_far_as_it_goes(data, tmp_path, header, samples):
    for path in (data / header).parent.glob(f"{(data / header).stem}.*"):
        (tmp_path / path.name).write_bytes(
            path.read_bytes()[: 256_000 if path.match(samples) else None]
        )
    cut = read_recording(tmp_path / (data / header).name)
    assert cut.n_samples in (2000, 4000)
    assert np.array_equal(cut.volts(), read_recording(data / header).volts()[: cut.n_samples])
    assert "cut short" in said(cut.channel_map, "warning")


def test_a_cut_fif_file_is_read_as_far_as_it_goes(data, tmp_path):
    whole = read_recording(data / "eegmmidb/S001R01.edf")
    path = export_recording(whole, tmp_path / "cut.fif")
    path.write_bytes(path.read_bytes()[:3_000_000])
    cut = read_recording(path)
    assert np.array_equal(cut.volts(), whole.volts()[: cut.n_samples])
    assert "cut short" in said(cut.channel_map, "warning")


@pytest.mark.parametrize("kind", ["edf", "fif", "xdf", "bids"])
def test_damage_anywhere_gives_a_recording_or_a_clear_refusal(tmp_path, kind):
    volts = eeg_uv(seconds=1) * 1e-6
    recording = Recording.from_volts(Signal(250.0, SITES), volts, markers=[Marker(0.5, "go")])
    path = export_recording(recording, tmp_path / f"a.{kind}")
    good, rng, n_refused = path.read_bytes(), random.Random(0), 0
    for trial in range(40):
        place = rng.randrange(min(len(good), 3000))
        rest = b"" if trial % 2 else rng.randbytes(4) + good[place + 4 :]
        path.write_bytes(good[:place] + rest)
        try:
            damaged = read_recording(path)
            assert len(damaged.volts()) == damaged.n_samples <= 250
            assert len(damaged.markers) <= 1
        except RtsourceError:
            n_refused += 1
    assert n_refused >= 10


def test_in_eeglab_with_numeric_events_a_cut_is_minus_99(tmp_path):
    fields = [("type", "O"), ("latency", "O"), ("duration", "O")]
    data_set = {
        "data": np.random.default_rng(0).normal(0, 15, (2, 2500)).astype("f4"),
        "nbchan": 2,
        "pnts": 2500,
        "trials": 1,
        "srate": 250.0,
        "chanlocs": np.array([("Fz",), ("Cz",)], [("labels", "O")]),
        "event": np.array([(7.0, 251.0, 0.0), (-99.0, 1250.5, 5000.0)], fields),
    }
    scipy.io.savemat(tmp_path / "cut.set", data_set, appendmat=False)
    recording = read_recording(tmp_path / "cut.set")
    assert recording.breaks == (1250,)
    assert [(marker.onset_s, marker.label) for marker in recording.markers] == [(1.0, "7")]
