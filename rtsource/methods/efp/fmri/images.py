"""BOLD images in MNI space, and the signal of a region in them."""

import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.files import replacing
from rtsource.core.signal import Floats

logger = logging.getLogger(__name__)

REGIONS_MM = {
    "right_amygdala": (20.0, -4.0, -21.0),
    "left_amygdala": (-20.0, -4.0, -21.0),
    "dmpfc": (-4.0, 52.0, 30.0),
    "v1": (-1.0, -86.0, 13.0),
}
"""The centres of Meir-Hasson and others (2014); the left amygdala mirrors the right."""
DEFAULT_REGION = "right_amygdala"
RADIUS_MM = 6.0
LARGEST_RADIUS_MM = 50.0
MOST_VOXELS = 2**23

_CORNERS_OF_A_CUBE = np.indices((2, 2, 2)).reshape(3, -1).T
_LEAST_COVERED = 0.8
_CHUNK_VALUES = 2**25
_SECONDS = {"sec": 1.0, "msec": 1e-3}
_NOT_MNI = {0: "no orientation", 1: "the scanner's coordinates"}
_ADULT_MNI = re.compile(r"MNI(?!Infant|Pediatric)|ICBM|IXI549", re.IGNORECASE)


def is_image(path: Path) -> bool:
    """Return whether the name is that of a NIfTI file."""
    return path.name.casefold().endswith((".nii", ".nii.gz"))


def named_space(path: Path) -> str | None:
    """Return ``MNI``, or another space that a BIDS name states; None if the name does not say."""
    found = re.search(r"(?:^|_)(?:space|tpl)-([a-zA-Z0-9+]+)", path.name)
    if found:
        return "MNI" if _ADULT_MNI.match(found[1]) else found[1]
    # fMRIPrep names every space but that of the run itself.
    return "boldref" if "_desc-preproc_bold." in path.name else None


@dataclass(frozen=True)
class GaussianSphere:
    """Weights that fall off as a Gaussian, to two standard deviations at the radius."""

    centre_mm: tuple[float, ...]
    radius_mm: float = RADIUS_MM

    def __str__(self) -> str:
        centre = ", ".join(f"{value:g}" for value in self.centre_mm)
        return f"the sphere of {self.radius_mm:g} mm at ({centre})"


def parse_region(text: str) -> GaussianSphere | Path:
    """Read a region's name, ``X,Y,Z`` or ``X,Y,Z,RADIUS`` in millimetres, or a mask's path."""
    if is_image(Path(text)):
        return Path(text)
    name = text.strip().casefold().replace(" ", "_").replace("-", "_")
    if name in REGIONS_MM:
        return GaussianSphere(REGIONS_MM[name])
    try:
        numbers = [float(part) for part in text.strip("()[] ").replace("−", "-").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) in (3, 4) and np.abs(numbers).max() < 1000:
        sphere = GaussianSphere(tuple(numbers[:3]), *numbers[3:])
        if 0 < sphere.radius_mm <= LARGEST_RADIUS_MM:
            return sphere
    raise ConfigError(
        f"`region={text!r}` is not a region.{suggest(text, REGIONS_MM)} Give "
        f"{', '.join(REGIONS_MM)}, "
        f"X,Y,Z in MNI millimetres, X,Y,Z,RADIUS (up to {LARGEST_RADIUS_MM:g}), or a NIfTI mask."
    )


class BoldImage:
    """A 4-D NIfTI file, read a few volumes at a time.

    Attributes
    ----------
    tr_s
        The time between volumes, if the header states it with a unit.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._image = _open(path)
        if self._image.ndim != 4:
            raise DataError(
                f"{path.name} has shape {self._image.shape}, which is not a series of volumes. "
                "Give the 4-D image of the whole run."
            )
        *shape, self.n_volumes = self._image.shape
        self.shape = tuple(shape)
        self.affine = self._image.affine
        header = self._image.header
        unit = _SECONDS.get(header.get_xyzt_units()[1], 0.0)
        self.tr_s = round(float(header.get_zooms()[3]) * unit, 6) or None

    def has_grid_of(self, other: "BoldImage") -> bool:
        """Return whether the voxels of the two lie in the same places."""
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield a first volume and ``(n_voxels, n_volumes)``, with voxels in Fortran order."""
        step = max(1, _CHUNK_VALUES // int(np.prod(self.shape)))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            with _reading(self.path):
                volumes = np.asarray(self._image.dataobj[..., first:last], "f4")
            yield first, volumes.reshape(-1, volumes.shape[3], order="F")

    def series(self, region: GaussianSphere | Path) -> Floats:
        """Return the region's weighted mean in each volume, over the voxels that hold data."""
        self._check_space(region)
        if isinstance(region, Path):
            name = region.name
            voxels, weights = self._mask(region)
        else:
            name = str(region)
            voxels, weights = self._sphere(region)
        inside = ((voxels >= 0) & (voxels < self.shape)).all(axis=1)
        if not len(voxels) or weights[inside].sum() < _LEAST_COVERED * weights.sum():
            raise DataError(
                f"Only {inside.sum()} of the {len(voxels)} voxels of {name} lie within "
                f"{self.path.name}, which spans {self._extent()} mm. "
                "Check `region=`, and that the image is in MNI space."
            )
        flat = np.ravel_multi_index(tuple(voxels[inside].T), self.shape, order="F")
        values = np.hstack([chunk[flat] for _, chunk in self.chunks(0, self.n_volumes)])
        values[~np.isfinite(values)] = np.nan
        has_data = np.nan_to_num(values).any(axis=1)
        if has_data.sum() < len(has_data) / 2:
            raise DataError(
                f"Only {has_data.sum()} of the {len(has_data)} voxels of {name} hold data in "
                f"{self.path.name}; the rest are outside its brain mask. Check `region=`."
            )
        n_used = has_data.sum()
        if n_used < len(voxels):
            logger.warning(
                "%s has data in %d of the region's %d voxels.", self.path.name, n_used, len(voxels)
            )
        return np.average(values[has_data].astype(float), axis=0, weights=weights[inside][has_data])

    def global_signal(self) -> Floats:
        """Return the mean of the voxels that are as bright as brain in the first volume."""
        means = []
        is_brain = None
        for _, chunk in self.chunks(0, self.n_volumes):
            chunk = np.nan_to_num(chunk, posinf=0, neginf=0)
            if is_brain is None:
                is_brain = np.abs(chunk[:, 0]) >= np.abs(chunk[:, 0]).mean() / 2
            means.append(chunk.mean(axis=0, where=is_brain[:, np.newaxis], dtype=float))
        return np.concatenate(means)

    def _extent(self) -> str:
        """Describe the box that the image fills, in millimetres."""
        corners = _transform(self.affine, _CORNERS_OF_A_CUBE * np.subtract(self.shape, 1))
        spans = zip("xyz", corners.min(axis=0), corners.max(axis=0), strict=True)
        return ", ".join(f"{axis} {low:.0f} to {high:.0f}" for axis, low, high in spans)

    def _check_space(self, region: GaussianSphere | Path) -> None:
        """Refuse a region that is given in another space than the image is."""
        name = self.path.name
        space = named_space(self.path)
        if isinstance(region, Path):
            own = named_space(region)
            if space and own not in (None, space):
                raise DataError(
                    f"{name} is in {space} space, and the mask {region.name} in {own} space. Give "
                    "a mask in the image's space."
                )
            if space not in (None, "MNI") and own is None:
                logger.warning("%s is taken to be in %s space, as %s is.", region.name, space, name)
        elif space not in (None, "MNI"):
            raise DataError(
                f"{name} is in {space} space, where MNI coordinates name another place. Give the "
                "image in MNI space (space-MNI152...), or a mask in its own space as `region=`."
            )
        header = self._image.header
        stated = _NOT_MNI.get(int(header["sform_code"]) or int(header["qform_code"]))
        if stated and space is None:
            logger.warning("%s states %s. It is taken to be in MNI space.", name, stated)

    def _sphere(self, sphere: GaussianSphere) -> tuple[np.ndarray, Floats]:
        """Return the voxels of this grid that lie in a sphere, and their weights."""
        centre = np.array(sphere.centre_mm)
        voxels = self._voxels_around(centre + sphere.radius_mm * (2 * _CORNERS_OF_A_CUBE - 1))
        distance = (
            np.linalg.norm(_transform(self.affine, voxels) - centre, axis=1) / sphere.radius_mm
        )
        if distance.min() > 1:
            raise ConfigError(
                f"No voxel of {self.path.name} has its centre in {sphere}. Enlarge it."
            )
        return voxels[distance <= 1], np.exp(-2 * distance[distance <= 1] ** 2)

    def _mask(self, path: Path) -> tuple[np.ndarray, Floats]:
        """Look up each voxel of this grid in a mask of any grid; its values are the weights."""
        image = _open(path)
        if np.prod(image.shape[3:]) != 1 or image.ndim < 3:
            raise DataError(f"The mask {path.name} has shape {image.shape}. Give one 3-D volume.")
        with _reading(path):
            mask = np.nan_to_num(np.asarray(image.dataobj, float)).reshape(image.shape[:3])
        labels = np.unique(mask[mask > 0])
        if not len(labels):
            raise DataError(
                f"None of the {mask.size} voxels of {path.name} is above 0. Choose another mask."
            )
        if len(labels) > 1 and (labels % 1 == 0).all():
            raise DataError(
                f"{path.name} holds {len(labels)} whole numbers, like an atlas. Give a mask of one "
                "region, with values from 0 to 1."
            )
        voxels = self._voxels_around(_transform(image.affine, np.argwhere(mask > 0)))
        places = np.rint(_transform(np.linalg.inv(image.affine) @ self.affine, voxels)).astype(int)
        within = ((places >= 0) & (places < mask.shape)).all(axis=1)
        weights = mask[tuple(places[within].T)]
        return voxels[within][weights > 0], weights[weights > 0]

    def _voxels_around(self, points_mm: Floats) -> np.ndarray:
        """Return the box of this grid's voxels, inside the image or not, that holds the points."""
        places = _transform(np.linalg.inv(self.affine), points_mm)
        low = np.floor(places.min(axis=0)).astype(int)
        high = np.ceil(places.max(axis=0)).astype(int)
        if np.prod(high - low + 1.0) > MOST_VOXELS:
            raise DataError(
                f"The region spans over {MOST_VOXELS:,} voxels of {self.path.name}. Check that the "
                "image's unit is the millimetre."
            )
        return low + np.indices(tuple(high - low + 1)).reshape(3, -1).T


def write_map(
    path: Path, values: np.ndarray, affine: Floats, description: str, *, is_mni: bool
) -> None:
    """Write a 3-D map as NIfTI."""
    import nibabel

    image = nibabel.Nifti1Image(values.astype(np.float32), affine)
    image.set_sform(affine, "mni" if is_mni else "aligned")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description.encode()[:79]
    with replacing(path) as partial:
        image.to_filename(partial)


def _open(path: Path) -> Any:
    import nibabel

    with _reading(path):
        # Kept open, a compressed file is unpacked once and not from its start for each chunk.
        image: Any = nibabel.load(path, keep_file_open=True)
        if not hasattr(image, "affine") or not abs(np.linalg.det(image.affine)) > 0:
            raise ValueError("it does not place its voxels in space")
    most_voxels = MOST_VOXELS if image.ndim > 3 else 4 * MOST_VOXELS  # a mask may be finer
    if np.prod(image.shape[:3], dtype=float) > most_voxels:
        raise DataError(
            f"{path.name} has {image.shape[:3]} voxels, past the limit of {MOST_VOXELS:,}. "
            "Resample it to 2 mm."
        )
    return image


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, ImageFileError, HeaderDataError) as error:
        raise DataError(
            f"{path.name} cannot be read as NIfTI: {error}. Check the path, or export it again."
        ) from error


def _transform(affine: Floats, points: np.ndarray) -> Floats:
    """Apply an affine to ``(n_points, 3)``: from voxels to millimetres, or by its inverse back."""
    return points @ affine[:3, :3].T + affine[:3, 3]
