"""Dipole density on the 2 mm MNI grid, and the permutation test of a difference in it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from rtsource.core.signal import Floats
from rtsource.methods.amica.states.dipoles import name_regions
from rtsource.methods.amica.states.findings import ALPHA, N_DRAWS, Difference, Region

SIGMA_MM = 8.5 / np.sqrt(8 * np.log(2))
SHAPE = (91, 109, 91)

_VOXEL_MM = 2.0
_CORNER_MM = np.array([-90.0, -126.0, -72.0])
_REACH = 6  # in voxels; a Gaussian has 1% of its mass further out
_DIPOLES_AT_ONCE = 1024
_VOXELS_AT_ONCE = 2048

AFFINE = np.block([[_VOXEL_MM * np.eye(3), _CORNER_MM[:, None]], [np.zeros(3), 1]])


def dipole_density(dipoles_mm: Floats) -> NDArray[np.float32]:
    """Return a Gaussian of 8.5 mm FWHM for each dipole, scaled so that the voxels sum to 1."""
    return (_gaussians(dipoles_mm).sum(axis=0) / len(dipoles_mm)).reshape(SHAPE).astype(np.float32)


def compare_densities(
    groups: tuple[str, str],
    first_mm: Sequence[Floats],
    second_mm: Sequence[Floats],
    rng: np.random.Generator,
) -> Difference:
    """Test each voxel, two-sided, against shuffles of the models between the groups.

    Each group is a list of its models' dipoles, which are not independent and so move together.
    Each region also gets a p-value from the largest difference anywhere in each shuffle, which
    allows for the number of voxels. The paper draws single dipoles, and has no such correction.
    """
    models = [np.atleast_2d(dipoles) for dipoles in (*first_mm, *second_mm)]
    weights = _shuffled_weights(models, len(first_mm), rng)
    n_first = sum(len(dipoles) for dipoles in models[: len(first_mm)])
    n_dipoles = (n_first, len(weights) - n_first)

    gaussians = _gaussians(np.vstack(models)).T.tocsr()
    reached = np.flatnonzero(np.diff(gaussians.indptr))
    difference = np.zeros(SHAPE, np.float32)
    p = np.ones(SHAPE)
    largest = np.zeros(N_DRAWS)
    for start in range(0, len(reached), _VOXELS_AT_ONCE):
        voxels = reached[start : start + _VOXELS_AT_ONCE]
        found, shuffled = np.hsplit(gaussians[voxels] @ weights, [1])
        n_as_far = np.count_nonzero(shuffled * np.sign(found) >= np.abs(found), axis=1)
        difference.flat[voxels] = found[:, 0]
        p.flat[voxels] = 2 * (1 + n_as_far) / (1 + N_DRAWS)
        largest = np.maximum(largest, np.abs(shuffled).max(axis=0))
    difference[p > ALPHA] = 0
    regions = list(_regions(groups, difference, p, largest))
    regions.sort(key=lambda region: (region.p_corrected, region.p))
    return Difference(groups, n_dipoles, difference, tuple(regions))


def _shuffled_weights(
    models: Sequence[Floats], n_first: int, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Return each dipole's weight in the difference of the densities, (n_dipoles, 1 + shuffles).

    The first column has the true groups, in which the first ``n_first`` models are one.
    """
    is_first = np.tile(np.arange(len(models)) < n_first, (1 + N_DRAWS, 1))
    is_first[1:] = rng.permuted(is_first[1:], axis=1)
    is_first = is_first.repeat([len(dipoles) for dipoles in models], axis=1).T
    is_second = ~is_first
    weights = is_first / is_first.sum(axis=0) - is_second / is_second.sum(axis=0)
    return weights.astype(np.float32, order="C")


def _regions(
    groups: tuple[str, str], difference: NDArray[np.float32], p: Floats, largest: Floats
) -> Iterator[Region]:
    """Yield each set of adjoining voxels in which one group is denser, named after its peak."""
    for group, excess in zip(groups, (difference, -difference), strict=True):
        numbered, _ = ndimage.label(excess > 0)
        for number, box in enumerate(ndimage.find_objects(numbered), start=1):
            voxels = np.argwhere(numbered[box] == number) + np.array([side.start for side in box])
            peak = tuple(voxels[excess[tuple(voxels.T)].argmax()])
            peak_mm = _CORNER_MM + _VOXEL_MM * np.array(peak)
            yield Region(
                name=name_regions(peak_mm[None])[0],
                denser_in=group,
                peak_mm=tuple(peak_mm.tolist()),
                volume_cm3=len(voxels) * _VOXEL_MM**3 / 1000,
                p=float(p[peak]),
                p_corrected=(1 + int((largest >= excess[peak]).sum())) / (1 + N_DRAWS),
            )


def _gaussians(dipoles_mm: Floats) -> sparse.csr_array:
    """Return each dipole's Gaussian as a row over the voxels, with a sum of 1."""
    cube = np.indices((2 * _REACH + 1,) * 3).reshape(3, -1).T - _REACH
    ball = cube[np.linalg.norm(cube, axis=1) <= _REACH]
    parts = []
    for start in range(0, len(dipoles_mm), _DIPOLES_AT_ONCE):
        centres = (dipoles_mm[start : start + _DIPOLES_AT_ONCE, None] - _CORNER_MM) / _VOXEL_MM
        voxels = centres.round().astype(int) + ball
        squared_distances = np.square(voxels - centres).sum(axis=2)
        values = np.exp(-squared_distances * (_VOXEL_MM / SIGMA_MM) ** 2 / 2)
        is_on_grid = ((voxels >= 0) & (voxels < SHAPE)).all(axis=2)
        values[~is_on_grid] = 0
        values /= values.sum(axis=1, keepdims=True)
        columns = np.ravel_multi_index(tuple(np.moveaxis(voxels, 2, 0)), SHAPE, mode="clip")
        row_starts = np.arange(len(values) + 1, dtype=np.int32) * len(ball)
        rows = values.ravel().astype(np.float32), columns.ravel().astype(np.int32), row_starts
        parts.append(sparse.csr_array(rows, (len(values), np.prod(SHAPE))))
    return sparse.vstack(parts, format="csr")
