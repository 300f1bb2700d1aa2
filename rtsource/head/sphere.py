"""A region as a config gives it."""

from pydantic import Field

from rtsource.core.settings import Settings


class Sphere(Settings):
    """The cortical sources within ``radius_mm`` of an MNI coordinate."""

    centre_mm: tuple[float, float, float]
    radius_mm: float = Field(15.0, gt=0, le=100)
