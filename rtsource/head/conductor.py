"""The template as a volume conductor: the scalp potential of a dipole anywhere in the brain.

By reciprocity, an electrode's lead field is the gradient of a potential that is harmonic inside
the skull. A few hundred point charges around the skull reproduce any such potential (the method
of fundamental solutions), so the template stores, for each scalp vertex, the charges that match a
three-layer boundary-element model. No model is solved at run time.
"""

from dataclasses import dataclass

import numpy as np

from rtsource.core.signal import Floats
from rtsource.head.surface import Surface
from rtsource.head.template import stored_array, template_array

_SOURCES_AT_ONCE = 48  # keeps the working arrays in the processor's cache


def template_surface(name: str) -> Surface:
    """Return ``inner_skull``, ``outer_skull`` or ``scalp``, in MNI millimetres."""
    return Surface(template_array(name), template_array("layer_triangles"))


def charge_gradients(charges_mm: Floats, sources_mm: Floats) -> Floats:
    """Return the gradient of 1/distance to each charge, ``(n_sources, 3, n_charges)``."""
    offsets = np.ascontiguousarray(charges_mm.T) - sources_mm[:, :, None]
    squared = np.einsum("sxc,sxc->sc", offsets, offsets)
    offsets /= (squared * np.sqrt(squared))[:, None]
    return offsets


def depth_mm(sources_mm: Floats) -> Floats:
    """Return how far each point lies inside the inner skull, along the ray from its centre."""
    centre = template_array("centre")
    offsets = np.atleast_2d(sources_mm) - centre
    offsets[~offsets.any(axis=1)] = 0.0, 0.0, 1e-6
    skull = template_surface("inner_skull").project(centre, offsets)
    return np.linalg.norm(skull - centre, axis=1) - np.linalg.norm(offsets, axis=1)


@dataclass(frozen=True, eq=False)
class Conductor:
    """The template's forward model for one set of electrodes."""

    strengths: Floats  # (n_channels, n_charges)

    @classmethod
    def for_electrodes(cls, electrodes_mm: Floats) -> "Conductor":
        """Attach electrodes, given in MNI millimetres, to the scalp."""
        centre = template_array("centre")
        corners, weights = template_surface("scalp").cast(centre, electrodes_mm - centre)
        at_corners = stored_array("charge_strengths")[corners].astype(
            float
        )  # 13 MB if it were kept
        return cls(np.einsum("ec,ecq->eq", weights, at_corners) * template_array("charge_scale"))

    def lead_field(self, sources_mm: Floats) -> Floats:
        """Return V/(A·m) for dipoles along MNI x, y and z, ``(n_channels, n_sources, 3)``.

        The potentials are unreferenced. They hold for sources inside the skull (`depth_mm` > 0).
        """
        sources_mm = np.atleast_2d(sources_mm)
        charges_mm = template_array("charges")
        field = np.empty((len(self.strengths), 3 * len(sources_mm)))
        for start in range(0, len(sources_mm), _SOURCES_AT_ONCE):
            stop = start + _SOURCES_AT_ONCE
            gradients = charge_gradients(charges_mm, sources_mm[start:stop])
            field[:, 3 * start : 3 * stop] = (
                self.strengths @ gradients.reshape(-1, len(charges_mm)).T
            )
        return field.reshape(len(self.strengths), -1, 3)
