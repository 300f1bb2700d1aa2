from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from rtsource.config.load import load_config
from rtsource.core.errors import ModelError, RtsourceError
from rtsource.core.signal import Signal
from rtsource.head.cortex import template_cortex
from rtsource.head.electrodes import standard_positions
from rtsource.head.forward import head_from_forward, source_estimate
from rtsource.head.model import Head
from rtsource.head.template import template_array
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.model_file import read_model
from rtsource.io.recording import Recording
from rtsource.methods.sources.file import from_model_file
from rtsource.methods.sources.kalman.design import Designer
from rtsource.methods.sources.settings import KalmanSettings
from rtsource.methods.sources.stages.kalman import KalmanStage
from rtsource.pipeline.replay import replay_recording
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
    raw = to_raw(Recording.from_volts(Signal(100.0, CAP_32), volts))
    raw.save(tmp_path / "eeg_raw.fif", verbose="error")
    forward.save(tmp_path / "own-fwd.fif", verbose="error")
    found = result("localize", tmp_path / "eeg_raw.fif", "--forward", tmp_path / "own-fwd.fif")
    assert miss_mm(found["peak_mni_mm"], LEFT_HAND_MM) < 1
    assert "approximate" in found["notes"][0]
    assert "cannot be read" in refusal(
        "localize", tmp_path / "eeg_raw.fif", "--forward", tmp_path / "eeg_raw.fif"
    )


@pytest.fixture(scope="module")
def own_head(forward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("head")
    forward.save(folder / "own-fwd.fif", verbose="error")
    assert result("import", "head", folder / "own-fwd.fif", "--out", folder / "head.npz")["sources"]
    return folder / "head.npz"


def hand_area_eeg(forward):
    field = head_from_forward(forward).normal_lead_field[:, source_at(LEFT_HAND_MM)]
    noise = np.random.default_rng(0).normal(scale=1e-6, size=(600, len(field)))
    return np.outer(sine(10, 6), 1e-5 * field / field.std()) + noise


def test_live_sources_are_estimated_in_the_imported_head(forward, own_head):
    # A head whose electrodes are mirrored gives the same EEG a source on the other side.
    model = read_model(own_head)
    mirrored = replace(model, arrays={**model.arrays, "lead_field": mirror(model)})
    recording = Recording.from_volts(Signal(100.0, CAP_32), hand_area_eeg(forward))
    sides = []
    for head in (model, mirrored):
        replay = replay_recording(recording, load_config(), {"head": head})
        *_, last = replay.updates()
        powers = dict(zip(replay.runner.layout.feature_names, last.features, strict=True))
        sides.append(max((name for name in powers if "roi_" in name), key=powers.get)[-2:])
    planted = ("lh", "rh")[CORTEX.hemisphere[source_at(LEFT_HAND_MM)]]
    assert sides[0] == planted != sides[1]


def mirror(model):
    places = np.array([standard_positions()[name] for name in CAP_32])
    opposite = np.linalg.norm(places[:, None] * [-1, 1, 1] - places, axis=2).argmin(axis=1)
    return model.arrays["lead_field"][opposite]


def test_a_coarser_head_is_drawn_on_the_template(forward):
    head = head_from_forward(forward)
    kept = np.flatnonzero(CORTEX.positions_mm[:, 1] < 40)
    triangles = CORTEX.triangles[np.isin(CORTEX.triangles, kept).all(axis=1)]
    parts = {k: getattr(CORTEX, k)[kept] for k in ("positions_mm", "normals", "hemisphere")}
    cortex = replace(
        CORTEX,
        triangles=np.searchsorted(kept, triangles),
        region_index=CORTEX.region_index[kept],
        **parts,
    )
    designer = Designer(Head(CAP_32, cortex, head.lead_field[:, kept]), 100.0, KalmanSettings())
    stage = KalmanStage(Signal(100.0, CAP_32), designer)
    stage.process(hand_area_eeg(forward))
    power = stage.mapper(stage.snapshot())
    assert len(power) == CORTEX.n_sources > len(kept)
    assert miss_mm(CORTEX.positions_mm[power.argmax()], LEFT_HAND_MM) < 15


def test_a_head_of_another_cap_or_with_a_broken_mesh_is_an_error(forward, own_head):
    model = read_model(own_head)
    broken = replace(model, arrays={**model.arrays, "triangles": model.arrays["triangles"] + 1})
    few = Recording.from_volts(Signal(100.0, CAP_32[:8]), hand_area_eeg(forward)[:, :8])
    for head, cause in ((model, "Give this cap's model"), (broken, "'triangles'")):
        with pytest.raises(RtsourceError, match=cause):
            replay_recording(few, load_config(), {"head": head})


def test_the_first_format_of_a_head_still_opens():
    head = from_model_file(read_model(Path(__file__).parent / "formats" / "head-1.npz"))
    assert head.lead_field.shape == (16, 24, 3)
    assert head.cortex.region_of(0) == CORTEX.region_of(0)


def test_a_source_estimate_numbers_each_hemisphere_from_zero():
    estimate = source_estimate(CORTEX, np.arange(CORTEX.n_sources, dtype=float))
    assert estimate.subject == "fsaverage"
    assert estimate.get_peak(hemi="rh")[0] == 2561


def test_a_fixed_model_is_refused(forward):
    fixed = forward.copy()
    fixed["_orig_source_ori"] = FIFF.FIFFV_MNE_FIXED_ORI
    with pytest.raises(ModelError, match="fixed orientations"):
        head_from_forward(fixed)
