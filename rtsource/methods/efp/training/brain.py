"""Where in the brain the BOLD signal follows a finger-print's held-out prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rtsource.core.progress import Progress
from rtsource.core.signal import Floats
from rtsource.methods.efp.fmri.images import BoldImage, is_image, named_space
from rtsource.methods.efp.maths.chance import discoveries, rank_p, spread_p
from rtsource.methods.efp.maths.folds import MARGIN_S, Indices
from rtsource.methods.efp.maths.target import nuisance_basis, partial_correlation, remove_nuisance
from rtsource.methods.efp.training.scans import Scan

_MAP_SHIFTS = 48
_SPECIFICITY_SHIFTS = 199


@dataclass(frozen=True)
class ScoredVolumes:
    """The volumes of a scan that were scored, and their held-out prediction."""

    scan: Scan
    volumes: Indices
    prediction: Floats

    def rotations(self, count: int, tr_s: float, rng: np.random.Generator) -> Floats:
        """Return the prediction, and beside it ``count`` rotations of it in time."""
        n = len(self.volumes)
        least = min(int(MARGIN_S / tr_s) + 1, n // 4)
        shifts = np.append(0, rng.integers(least, n - least + 1, count))
        return self.prediction[(np.arange(n)[:, None] + shifts) % n]

    def cleaned(self, series: Floats, tr_s: float) -> Floats:
        """Return a series of the scan at these volumes, less its nuisance, in standard units."""
        basis = nuisance_basis(self.volumes, tr_s, self.scan.confounds_at(self.volumes))
        left = remove_nuisance(series[self.volumes], basis)
        if left.std() > 1e-9 * np.abs(series).max():
            return left / left.std()
        return 0 * left  # only rounding is left, which must not be scaled up


def specificity(
    stretches: Sequence[ScoredVolumes], tr_s: float, null_r: Floats | None = None
) -> dict[str, float | None]:
    """Return r with the whole brain's signal taken out, and its p-value, if that is known.

    Chance is what rotations of the prediction give. A prediction that was fitted in folds varies
    more than that, so it must also stand out from ``null_r``: what the whole fit made of chance.
    """
    rng = np.random.default_rng(0)
    predictions = []
    regions = []
    whole_brains = []
    for stretch in stretches:
        if stretch.scan.global_signal is None:
            return {"specific_r": None, "specific_p": None}
        predictions.append(stretch.rotations(_SPECIFICITY_SHIFTS, tr_s, rng))
        regions.append(stretch.cleaned(stretch.scan.bold, tr_s))
        whole_brains.append(stretch.cleaned(stretch.scan.global_signal, tr_s))
    r = partial_correlation(
        np.concatenate(predictions), np.concatenate(regions), np.concatenate(whole_brains)
    )
    p = rank_p(r[0], r[1:])
    if null_r is not None:
        p = np.maximum(p, rank_p(r[0], null_r))
    return {"specific_r": float(r[0]), "specific_p": float(p)}


def correlation_map(
    stretches: Sequence[ScoredVolumes], tr_s: float, note: Callable[[str], None], progress: Progress
) -> dict[str, np.ndarray]:
    """Return each voxel's correlation, averaged over runs, and whether it passes at an FDR of 5%.

    Chance is what the prediction gives when it is rotated within each run. The result is empty
    unless all the scans are images on one grid.
    """
    paths = [each.scan.path for each in stretches]
    images = [BoldImage(path) for path in paths if path is not None and is_image(path)]
    if not images:
        return {}
    first = images[0]
    if len(images) < len(paths) or not all(first.has_grid_of(image) for image in images):
        note("There is no whole-brain map, since the runs are not all images on one grid.")
        return {}
    total = np.zeros((np.prod(first.shape), 1 + _MAP_SHIFTS), np.float32)
    everywhere = np.ones(len(total), bool)
    rng = np.random.default_rng(0)
    for number, (image, stretch) in enumerate(zip(images, stretches, strict=True)):
        progress("Mapping the whole brain", number / len(images))
        r, varies = _correlate(image, stretch, tr_s, rng)
        total += len(stretch.volumes) * r
        everywhere &= varies
    total /= sum(len(stretch.volumes) for stretch in stretches)
    passes = np.zeros(len(total), bool)
    passes[everywhere] = discoveries(spread_p(total[everywhere, 0], total[everywhere, 1:]))
    return {
        "brain_r": (total[:, 0] * everywhere).reshape(first.shape, order="F"),
        "brain_passes": passes.reshape(first.shape, order="F"),
        "brain_affine": first.affine,
        "brain_is_mni": np.array(named_space(first.path) in (None, "MNI")),
    }


def _correlate(
    image: BoldImage, stretch: ScoredVolumes, tr_s: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each voxel's correlation with the prediction and its rotations, and whether it varies.

    An image is too large to hold, so it is read a few volumes at a time, and the nuisance cannot be
    regressed out of the voxels beforehand. It need not be. The predictions are freed of it instead,
    which gives the same products. A voxel's variance without the nuisance is its sum of squares
    less that along the nuisance's orthonormal basis.
    """
    volumes = stretch.volumes
    n_predictions = 1 + _MAP_SHIFTS
    basis = nuisance_basis(volumes, tr_s, stretch.scan.confounds_at(volumes))
    predictions = remove_nuisance(stretch.rotations(_MAP_SHIFTS, tr_s, rng), basis)
    predictions /= np.maximum(np.linalg.norm(predictions, axis=0), 1e-30)
    columns = np.column_stack([predictions, basis]).astype(np.float32)

    sums = np.zeros((np.prod(image.shape), columns.shape[1]), np.float32)
    squares = np.zeros(len(sums))
    level = None
    for start, voxels in image.chunks(volumes[0], volumes[-1] + 1):
        if level is None:
            level = voxels[:, :1].copy()  # taken off, so that single precision suffices
        rows = (start <= volumes) & (volumes < start + voxels.shape[1])
        voxels = np.nan_to_num(voxels[:, volumes[rows] - start] - level, posinf=0, neginf=0)
        sums += voxels @ columns[rows]
        squares += np.square(voxels).sum(axis=1)
    left = squares - np.square(sums[:, n_predictions:]).sum(axis=1)
    varies = left > 1e-5 * squares
    lengths = np.sqrt(np.where(varies, left, np.inf))
    return sums[:, :n_predictions] / lengths[:, None], varies
