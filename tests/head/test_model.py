import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsource.core.errors import ConfigError, DataError
from rtsource.head.conductor import depth_mm
from rtsource.head.cortex import deep_structures, template_cortex
from rtsource.head.electrodes import imaging_channels, standard_positions, template_electrodes
from rtsource.head.model import make_conductor, make_head
from rtsource.head.regions import find_regions
from rtsource.head.sphere import Sphere
from rtsource.io.channels.positions import read_positions
from scripts.bem import bem_lead_field, coarse_layers, solve_bem
from tests.planted import CAP_32, LEFT_HAND_MM, head_32, source_at

CORTEX = template_cortex()


def test_the_lead_field_matches_mnes_boundary_element_model():
    points = np.vstack([CORTEX.positions_mm[::100], *deep_structures().values()])
    expected = bem_lead_field(solve_bem(coarse_layers()), template_electrodes(CAP_32), points)
    found = make_conductor(CAP_32).lead_field(points)
    expected, found = (field - field.mean(axis=0) for field in (expected, found))
    errors = np.linalg.norm(found - expected, axis=(0, 2)) / np.linalg.norm(expected, axis=(0, 2))
    assert np.median(errors) < 0.08  # the reference's mesh is four times coarser
    assert errors.max() < 0.2


def test_an_outward_dipole_under_c3_makes_c3_the_most_positive():
    source = source_at(LEFT_HAND_MM)
    outward = template_electrodes(["C3"])[0] - CORTEX.positions_mm[source]
    assert CAP_32[(head_32().lead_field[:, source] @ outward).argmax()] == "C3"


def test_each_hemisphere_is_a_closed_mesh_that_faces_outward():
    corners = CORTEX.positions_mm[CORTEX.triangles]
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert CORTEX.n_sources - CORTEX.adjacency.sum() / 2 + len(CORTEX.triangles) == 2 * 2
    assert ((facing * CORTEX.normals[CORTEX.triangles].sum(axis=1)).sum(axis=1) > 0).mean() > 0.99
    assert np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1).mean() == pytest.approx(5.7, abs=1)


def test_the_brain_is_inside_the_skull_and_the_electrodes_are_outside():
    assert depth_mm(CORTEX.positions_mm[::10]).min() > 4
    assert depth_mm(template_electrodes(list(standard_positions()))).max() < -4


@pytest.mark.parametrize(
    ("point_mm", "region"),
    [((-30, -92, 0), "lateraloccipital_lh"), ((10, 45, 40), "superiorfrontal_rh")],
)
def test_regions_lie_where_the_atlas_has_them(point_mm, region):
    assert len(CORTEX.region_names) == 68
    assert CORTEX.region_of(source_at(point_mm)) == region


def test_a_head_is_made_without_importing_mne():
    code = "import sys, rtsource.head.model as m; m.make_head(['Cz']); print('mne' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


class TestPositions:
    @pytest.mark.parametrize("montage", ["biosemi64", "spherical_1005", "colin27_1005"])
    def test_a_montage_lands_near_the_templates_own_sites(self, montage):
        moved = template_electrodes(CAP_32, read_positions(montage)) - template_electrodes(CAP_32)
        assert np.linalg.norm(moved, axis=1).mean() < 9

    @settings(max_examples=6)
    @given(st.floats(0.7, 1.3), st.tuples(*[st.floats(-0.05, 0.05)] * 3))
    def test_the_size_and_origin_of_a_digitised_head_do_not_matter(self, scale, shift):
        own = {name: standard_positions()[name] for name in CAP_32}
        other = {name: scale * position + shift for name, position in own.items()}
        expected = template_electrodes(CAP_32, own)
        np.testing.assert_allclose(template_electrodes(CAP_32, other), expected, atol=1e-6)

    def test_positions_place_electrodes_whatever_their_names(self):
        renamed = {f"E{i}": standard_positions()[name] for i, name in enumerate(CAP_32)}
        difference = make_head(list(renamed), renamed).lead_field - head_32().lead_field
        assert np.linalg.norm(difference) < 0.1 * np.linalg.norm(head_32().lead_field)

    def test_flat_positions_are_refused(self):
        flat = {name: standard_positions()[name] * (1, 1, 0) for name in CAP_32}
        with pytest.raises(DataError, match="one plane"):
            make_head(CAP_32, flat)

    def test_an_electrode_without_a_position_is_left_out_aloud(self):
        channels, note = imaging_channels((*CAP_32, "Extra"))
        assert channels == CAP_32
        assert "Extra" in note

    def test_too_few_electrodes_are_refused_with_the_count(self):
        with pytest.raises(DataError, match=r"at least 16 .* there are 8"):
            imaging_channels(CAP_32[:8])

    def test_numbered_sockets_are_not_taken_for_their_namesakes(self):
        with pytest.raises(DataError, match="`montage="):
            imaging_channels([f"{row}{n}" for row in "ABCD" for n in range(1, 33)])


class TestRegions:
    def test_a_name_without_a_side_is_both_sides(self):
        regions = find_regions(CORTEX, ["cuneus", "cuneus_lh", "cuneus_rh"])
        assert set(regions["cuneus"]) == {*regions["cuneus_lh"], *regions["cuneus_rh"]}

    def test_a_sphere_holds_the_sources_within_its_radius(self):
        spheres = {"hand": Sphere(centre_mm=LEFT_HAND_MM, radius_mm=12)}
        members = find_regions(CORTEX, spheres, spheres)["hand"]
        assert {CORTEX.region_of(source) for source in members} == {
            "precentral_lh",
            "postcentral_lh",
        }

    def test_an_empty_sphere_is_refused_with_the_distance_to_the_cortex(self):
        spheres = {"hat": Sphere(centre_mm=(0, 0, 150))}
        with pytest.raises(ConfigError, match=r"nearest cortex is \d+ mm"):
            find_regions(CORTEX, spheres, spheres)

    def test_a_misspelt_region_gets_a_suggestion(self):
        with pytest.raises(ConfigError, match="Did you mean 'precuneus_lh'"):
            find_regions(CORTEX, ["precunius_lh"])
