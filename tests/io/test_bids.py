import json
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


CAP = np.random.default_rng(0).normal(size=(12, 3))
CAP = 0.09 * CAP / np.linalg.norm(CAP, axis=1, keepdims=True)
NAMES = [f"G{number}" for number in range(12)]
LANDMARKS = {"NAS": [0, 0.1, 0], "LPA": [-0.08, 0, 0], "RPA": [0.08, 0, 0]}
TO_ALS = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def write_positions(folder, points, system, space=""):
    rows = [f"{name}\t{x}\t{y}\t{z}\n" for name, (x, y, z) in zip(NAMES, points, strict=True)]
    (folder / f"sub-01{space}_electrodes.tsv").write_text("name\tx\ty\tz\n" + "".join(rows))
    (folder / f"sub-01{space}_coordsystem.json").write_text(json.dumps(system))


def read_cap(folder):
    write_edf(folder / "sub-01_task-a_eeg.edf", NAMES)
    recording = read_recording(folder)
    np.testing.assert_allclose([recording.positions[name] for name in NAMES], CAP, atol=1e-9)
    return said(recording.channel_map, "warning")


@pytest.mark.parametrize(
    ("name", "description", "turn"),
    [
        ("CapTrak", "Converted with EEGLAB", np.eye(3)),
        ("Other", "RAS, exported from EEGLAB", np.eye(3)),
        (
            "Other",
            "The X-axis goes from LPA to RPA. The Y-axis goes through the nasion.",
            np.eye(3),
        ),
        ("CTF", "", TO_ALS),
        ("EEGLAB-HJ", "", TO_ALS),
        ("ALS", "", TO_ALS),
        ("Other", "ALS, from a digitiser", TO_ALS),
        ("Other", "In EEGLAB's coordinate system", TO_ALS),
        ("Other", "x points to the nose and y to the left ear", TO_ALS),
        ("Other", "LPS", np.diag([-1, -1, 1])),
    ],
)
def test_positions_have_the_axes_that_are_stated(tmp_path, name, description, turn):
    system = {"EEGCoordinateSystem": name, "EEGCoordinateSystemDescription": description}
    write_positions(tmp_path, 1000 * CAP @ turn, system)
    assert "axes" not in read_cap(tmp_path)


def test_a_program_that_is_only_mentioned_turns_no_cap(tmp_path):
    system = {"EEGCoordinateSystemDescription": "Digitised, and then cleaned in EEGLAB"}
    write_positions(tmp_path, CAP, system)
    assert "Nothing states the axes" in read_cap(tmp_path)


@pytest.mark.parametrize("kind", ["AnatomicalLandmark", "Fiducials"])
def test_stated_landmarks_come_before_the_name_of_the_system(tmp_path, kind):
    def digitised(points):
        return np.array(points)[..., [2, 0, 1]] + 0.3

    system = {
        "EEGCoordinateSystem": "CTF",
        "EEGCoordinateUnits": "mm",
        f"{kind}Coordinates": {k: (100 * digitised(v)).tolist() for k, v in LANDMARKS.items()},
        f"{kind}CoordinateUnits": "cm",
    }
    write_positions(tmp_path, 1000 * digitised(CAP), system)
    read_cap(tmp_path)


def test_landmarks_of_another_system_and_placeholders_are_passed_over(tmp_path):
    system = {
        "EEGCoordinateSystem": "CTF",
        "AnatomicalLandmarkCoordinates": LANDMARKS,
        "AnatomicalLandmarkCoordinateSystem": "ACPC",
        "FiducialsCoordinates": {name: [0, 0, 0] for name in LANDMARKS},
    }
    write_positions(tmp_path, CAP @ TO_ALS, system)
    read_cap(tmp_path)


def test_positions_go_with_the_coordinate_system_of_their_own_space(tmp_path):
    write_positions(tmp_path, CAP, {"EEGCoordinateSystem": "CapTrak"}, "_space-CapTrak")
    (tmp_path / "sub-01_space-CTF_coordsystem.json").write_text('{"EEGCoordinateSystem": "CTF"}')
    read_cap(tmp_path)


def test_two_tables_of_events_that_fit_equally_are_refused(tmp_path):
    write_edf(tmp_path / "sub-01_task-a_run-01_eeg.edf", ["Cz"])
    (tmp_path / "sub-01_run-1_events.tsv").write_text("onset\tduration\n1\t0\n")
    assert len(read_recording(tmp_path).markers) == 1
    (tmp_path / "sub-01_task-a_events.tsv").write_text("onset\tduration\n2\t0\n")
    with pytest.raises(DataError, match=r"Both sub-01_run-1_events\.tsv and sub-01_task-a"):
        read_recording(tmp_path)
