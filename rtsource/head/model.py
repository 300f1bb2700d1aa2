"""A head: a cortex, and what each of its sources looks like at the electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtsource.core.signal import Floats
from rtsource.head.conductor import Conductor
from rtsource.head.cortex import Cortex, template_cortex
from rtsource.head.electrodes import Positions, template_electrodes


@dataclass(frozen=True, eq=False)
class Head:
    """A forward model.

    Attributes
    ----------
    lead_field
        V/(A·m), ``(n_channels, n_sources, 3)``, for dipoles along the MNI axes. It is
        unreferenced: apply the data's reference to it.
    """

    channels: tuple[str, ...]
    cortex: Cortex
    lead_field: Floats

    @cached_property
    def normal_lead_field(self) -> Floats:
        """The lead field of dipoles normal to the cortex, ``(n_channels, n_sources)``."""
        return np.einsum("csx,sx->cs", self.lead_field, self.cortex.normals)

    def pick(self, channels: Sequence[str]) -> "Head":
        """Return this head with only some of its channels."""
        rows = [self.channels.index(name) for name in channels]
        return Head(tuple(channels), self.cortex, self.lead_field[rows])


def make_conductor(channels: Sequence[str], positions: Positions | None = None) -> Conductor:
    """Return the template's forward model for dipoles anywhere in the brain."""
    return Conductor.for_electrodes(template_electrodes(channels, positions))


def make_head(channels: Sequence[str], positions: Positions | None = None) -> Head:
    """Return the template head. Without ``positions``, 10-05 names place the electrodes."""
    cortex = template_cortex()
    lead_field = make_conductor(channels, positions).lead_field(cortex.positions_mm)
    return Head(tuple(channels), cortex, lead_field)
