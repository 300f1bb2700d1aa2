import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from rtsource.core.errors import ModelError
from rtsource.core.signal import Signal
from rtsource.head.cortex import template_cortex
from rtsource.head.electrodes import standard_positions
from rtsource.head.forward import head_from_forward, source_estimate
from rtsource.head.template import template_array
from rtsource.io.recording import Recording
from tests.commands import refusal, result
from tests.planted import CAP_32, LEFT_HAND_MM, miss_mm, sine, source_at

CORTEX = template_cortex()


def make_forward(folder, subject, size):
    """Return MNE's own forward model: the template's cortex, resized, inside a spherical head."""
    (folder / subject / "surf").mkdir(parents=True)
    for side, name in enumerate(["lh.white", "rh.white"]):
        own = CORTEX.hemisphere == side
        triangles = CORTEX.triangles[own[CORTEX.triangles[:, 0]]] - own.argmax()
        points = size * CORTEX.positions_mm[own]
        mne.write_surface(folder / subject / "surf" / name, points, triangles)
    spaces = mne.setup_source_space(subject, "all", subjects_dir=folder, add_dist=False)
    info = mne.create_info([name.upper() for name in CAP_32], 100.0, "eeg")
    places = {name.upper(): standard_positions()[name] for name in CAP_32}
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    to_mri = template_array("head_to_mni").copy()
    to_mri[:3, 3] /= 1e3
    sphere = mne.make_sphere_model(
        (0, 0.012, 0.05), 0.14, relative_radii=(0.9, 1), sigmas=(0.3, 0.1)
    )
    return mne.make_forward_solution(info, mne.Transform("head", "mri", to_mri), spaces, sphere)


@pytest.fixture(scope="module")
def forward(tmp_path_factory):
    with mne.use_log_level("error"):
        return make_forward(tmp_path_factory.mktemp("subjects"), "small", 0.9)


def test_a_smaller_brain_gets_the_templates_coordinates_and_regions(forward):
    cortex = head_from_forward(forward).cortex
    np.testing.assert_allclose(cortex.positions_mm, CORTEX.positions_mm, atol=0.1)
    np.testing.assert_array_equal(cortex.region_index, CORTEX.region_index)
    assert (cortex.adjacency != CORTEX.adjacency).nnz == 0


def test_its_normal_gains_are_mnes(forward):
    fixed = mne.convert_forward_solution(forward, force_fixed=True, verbose="error")["sol"]["data"]
    np.testing.assert_allclose(head_from_forward(forward).normal_lead_field, fixed, atol=1e-3)


def test_localize_uses_it_and_writes_an_estimate_on_its_vertices(forward, tmp_path):
    field = head_from_forward(forward).normal_lead_field[:, source_at(LEFT_HAND_MM)]
    volts = np.outer(sine(10, 5), 1e-5 * field / field.std())
    raw = Recording.from_volts(Signal(100.0, CAP_32), volts).to_raw()
    raw.save(tmp_path / "eeg_raw.fif", verbose="error")
    forward.save(tmp_path / "own-fwd.fif", verbose="error")
    found = result("localize", tmp_path / "eeg_raw.fif", "--forward", tmp_path / "own-fwd.fif")
    assert miss_mm(found["peak_mni_mm"], LEFT_HAND_MM) < 1
    assert "approximate" in found["notes"][0]
    assert "damaged" in refusal(
        "localize", tmp_path / "eeg_raw.fif", "--forward", tmp_path / "eeg_raw.fif"
    )


def test_a_source_estimate_numbers_each_hemisphere_from_zero():
    estimate = source_estimate(CORTEX, np.arange(CORTEX.n_sources, dtype=float))
    assert estimate.subject == "fsaverage"
    assert estimate.get_peak(hemi="rh")[0] == 2561


def test_a_fixed_model_is_refused(forward):
    fixed = forward.copy()
    fixed["_orig_source_ori"] = FIFF.FIFFV_MNE_FIXED_ORI
    with pytest.raises(ModelError, match="fixed orientations"):
        head_from_forward(fixed)
