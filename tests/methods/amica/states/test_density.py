import numpy as np
import pytest

from rtsource.methods.amica.states.density import AFFINE, compare_densities, dipole_density
from rtsource.methods.amica.states.embedding import density_distances


def voxel(place_mm):
    return tuple(np.linalg.solve(AFFINE, [*place_mm, 1])[:3].round().astype(int))


def test_a_dipole_is_a_gaussian_of_8_5_mm_fwhm():
    volume = dipole_density(np.array([[10.25, 0, 20]]))
    peak = dipole_density(np.array([[10.0, 0, 20]])).max()
    assert volume[voxel((6, 0, 20))] / peak == pytest.approx(0.5, abs=0.002)


def test_a_dipole_at_the_edge_of_the_grid_still_sums_to_one():
    assert dipole_density(np.array([[0.0, -40, -72]])).sum() == pytest.approx(1, abs=1e-5)


def test_groups_of_one_distribution_differ_in_some_voxels_but_seldom_after_correction():
    rng = np.random.default_rng(0)
    nulls = [
        compare_densities(("a", "b"), *np.split(rng.normal(0, 5, (200, 3)), [60]), rng)
        for _ in range(20)
    ]
    core = tuple(slice(i - 3, i + 4) for i in voxel((0, 0, 0)))
    assert 0.01 < np.mean([null.volume[core] != 0 for null in nulls]) < 0.1
    assert sum(bool(null.survivors) for null in nulls) <= 3


def test_an_excess_is_found_with_its_side_and_place_among_scattered_dipoles():
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 18, (2, 150, 3))
    second[:20] = rng.normal((24, 4, 0), 2, (20, 3))
    found = compare_densities(("a", "b"), first, second, rng)
    (region,) = found.survivors
    assert (region.denser_in, region.name) == ("b", "putamen_rh")
    assert found.volume[voxel(region.peak_mm)] == found.volume.min()


def test_distances_between_models_are_those_of_their_densities_on_the_grid():
    models = list(np.random.default_rng(0).normal(0, 8, (3, 6, 3)))
    vectors = np.array([dipole_density(model).ravel() for model in models], float)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    expected = np.linalg.norm(vectors[:, None] - vectors, axis=2)
    np.testing.assert_allclose(density_distances(models), expected, atol=0.01)
