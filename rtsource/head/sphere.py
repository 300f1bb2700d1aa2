"""A region as a config gives it."""

from pydantic import Field

from rtsource.core.settings import Settings


class Sphere(Settings):
    """A region that is the cortex within a sphere.

    Attributes
    ----------
    centre_mm
        The sphere's centre in MNI millimetres, as ``[x, y, z]``.
    radius_mm
        The sphere's radius.
    """

    centre_mm: tuple[float, float, float]
    radius_mm: float = Field(15.0, gt=0, le=100)
