import shutil

import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.store.opening import read_recording
from tests.io.sources import edf_bytes, eeg_uv, said


def write_edf(path, labels):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [(label, "uV", x) for label, x in zip(labels, eeg_uv(len(labels), 8).T, strict=True)]
    path.write_bytes(edf_bytes(signals, 8))


def test_a_published_data_sets_sidecars_give_events_and_positions(data, tmp_path):
    folder = tmp_path / "sub-01/eeg"
    folder.mkdir(parents=True)
    for sidecar in (data / "imagined-emotion/sub-01/eeg").iterdir():
        shutil.copyfile(sidecar, folder / sidecar.name)
    table = (folder / "sub-01_task-ImaginedEmotion_channels.tsv").read_text("utf-8")
    write_edf(folder / "sub-01_task-ImaginedEmotion_eeg.edf", table.split()[3::3])
    recording = read_recording(tmp_path)
    assert (recording.markers[0].onset_s, recording.markers[0].label) == (
        6.34375,
        "InitialInstructions",
    )
    assert len(recording.positions) == len(recording.signal.channels) == 220
    # The file has EEGLAB's axes, with the nose on x, and metres that it calls millimetres.
    np.testing.assert_allclose(recording.positions["A1"], [-0.06, 0.07, 0.01])


def test_an_inherited_channel_table_gives_types_and_names_bad_channels(tmp_path):
    write_edf(tmp_path / "sub-01/eeg/sub-01_task-rest_eeg.edf", ["Fp1", "Cz", "Oz"])
    rows = "name\ttype\tstatus\nFp1\tVEOG\tgood\nCz\tEEG\tbad\nOz\tEEG\tn/a\n"
    (tmp_path / "task-rest_channels.tsv").write_text(rows, "utf-8")
    (tmp_path / "task-other_events.tsv").write_text("onset\tduration\n0\t0\n", "utf-8")
    recording = read_recording(tmp_path)
    assert (recording.channel_map.kinds, recording.markers) == (("eog", "eeg", "eeg"), ())
    assert recording.bad_channels == ("Cz",)


def test_of_several_recordings_one_must_be_chosen(tmp_path):
    for subject in ("sub-01", "sub-02"):
        write_edf(tmp_path / f"{subject}/ses-a/eeg/{subject}_ses-a_task-rest_eeg.edf", ["Cz"])
    with pytest.raises(DataError, match="2 recordings"):
        read_recording(tmp_path)
    assert read_recording(tmp_path / "sub-02").name.startswith("sub-02")


def test_conditions_in_a_second_column_are_told_apart_and_late_events_are_reported(tmp_path):
    write_edf(tmp_path / "sub-01_task-a_eeg.edf", ["Cz"])
    rows = ["1 0 cue 1 n/a", "2 0 cue 2 n/a", "3 0 go 9 fast", "4 0 go 9 slow", "99 0 end 5 n/a"]
    text = "\n".join(["onset duration trial_type value condition", *rows]).replace(" ", "\t")
    (tmp_path / "sub-01_task-a_events.tsv").write_text(text, "utf-8")
    recording = read_recording(tmp_path)
    assert [m.label for m in recording.markers] == ["cue/1", "cue/2", "go/fast", "go/slow"]
    assert "1 of its markers" in said(recording.channel_map, "warning")
