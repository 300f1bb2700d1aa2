from pathlib import Path

import mne
import numpy as np
import pytest

from rtsource.core.errors import ConfigError, DataError
from rtsource.head.electrodes import standard_positions, template_electrodes
from rtsource.io.channels.positions import read_positions
from rtsource.io.tables import write_table

SITES = ["Fp1", "Fp2", "F7", "F8", "T7", "T8", "Cz", "P3", "P4", "Oz"]
TRUE = np.array([standard_positions()[name] for name in SITES])


def saved(path, points, names=SITES):
    write_table(
        path, ["name", "x", "y", "z"], ([n, *p] for n, p in zip(names, points, strict=True))
    )
    return np.array(list(read_positions(path).values()))


def test_an_sfp_file_in_centimetres_is_placed_as_mne_places_it(data):
    path = data / "formats/GSN-HydroCel-32.sfp"
    montage = mne.channels.transform_to_head(mne.channels.read_custom_montage(path, head_size=None))
    theirs, ours = montage.get_positions()["ch_pos"], read_positions(path)
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(
        list(ours.values()), np.array(list(theirs.values())) / 100, atol=1e-7
    )


@pytest.mark.parametrize("name", ["formats/Standard-10-10-Cap33.locs", "amica/eeglab_chan32.locs"])
def test_eeglabs_polar_positions_land_near_the_templates(data, name):
    positions = read_positions(data / name)
    sites = [site for site in positions if site in standard_positions()]
    errors_mm = template_electrodes(sites, positions) - template_electrodes(sites)
    assert len(sites) >= 30
    assert np.median(np.linalg.norm(errors_mm, axis=1)) < 20


@pytest.mark.parametrize("name", ["easycap-M1.txt", "biosemi64.txt", "colin27_1020.elc"])
def test_the_files_behind_mnes_montages_land_near_the_template(name):
    positions = read_positions(Path(mne.__file__).parent / "channels/data/montages" / name)
    errors_mm = template_electrodes(SITES, positions) - template_electrodes(SITES)
    assert np.median(np.linalg.norm(errors_mm, axis=1)) < 20


def test_brainvisions_angles_are_signed_from_the_vertex_and_the_right_ear(tmp_path):
    angles = {"Cz": (0, 0), "T7": (-90, 0), "T8": (90, 0), "Fpz": (90, 90), "Oz": (90, -90)}
    electrodes = "".join(
        f"<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi>"
        "<Radius>1</Radius></Electrode>"
        for name, (theta, phi) in angles.items()
    )
    (tmp_path / "cap.bvef").write_text(f"<Electrodes>{electrodes}</Electrodes>", "utf-8")
    found = np.array(list(read_positions(tmp_path / "cap.bvef").values())) / 0.095
    np.testing.assert_allclose(
        found, [[0, 0, 1], [-1, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0]], atol=1e-9
    )


@pytest.mark.parametrize("scale", [1, 100, 1000])
def test_any_unit_gives_metres(tmp_path, scale):
    np.testing.assert_allclose(saved(tmp_path / "p.csv", TRUE * scale), TRUE)


def test_a_nose_on_the_x_axis_is_noticed_from_the_names(tmp_path):
    np.testing.assert_allclose(saved(tmp_path / "p.tsv", TRUE[:, [1, 0, 2]] * [1, -1, 1]), TRUE)


def test_landmarks_undo_any_rotation_and_shift(tmp_path):
    points = np.vstack([TRUE, [[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]]])
    moved = points[:, [2, 0, 1]] + 0.3
    found = saved(tmp_path / "p.tsv", moved, [*SITES, "Nasion", "LPA", "RPA"])
    np.testing.assert_allclose(found, TRUE, atol=1e-12)


def test_left_and_right_swapped_is_refused(tmp_path):
    with pytest.raises(DataError, match="far from where"):
        saved(tmp_path / "p.tsv", TRUE * [-1, 1, 1])


def test_flat_positions_and_repeated_names_are_refused(tmp_path):
    with pytest.raises(DataError, match="three dimensions"):
        saved(tmp_path / "p.tsv", TRUE * [1, 1, 0])
    with pytest.raises(DataError, match="line 11: Fp1 has a position already"):
        saved(tmp_path / "p.tsv", TRUE, [*SITES[:-1], "Fp1"])


def test_a_montage_is_found_by_name_in_any_case():
    assert len(read_positions("BioSemi128")) == 128
    assert np.array_equal(read_positions("standard_1020")["Cz"], standard_positions()["Cz"])
    with pytest.raises(ConfigError, match="Did you mean 'biosemi64'"):
        read_positions("biosemi-64")
