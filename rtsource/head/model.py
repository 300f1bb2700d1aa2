"""A head: a cortex, and what each of its sources looks like at the electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtsource.core.errors import ModelError, list_some
from rtsource.core.signal import Floats
from rtsource.head.conductor import Conductor
from rtsource.head.cortex import Cortex, template_cortex
from rtsource.head.electrodes import FEWEST_ELECTRODES, Positions, template_electrodes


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

    def shared_channels(self, channels: Sequence[str]) -> tuple[tuple[str, ...], str]:
        """Return those of the EEG's channels that a person's own head has, and what to note."""
        shared = tuple(name for name in channels if name in self.channels)
        if len(shared) < FEWEST_ELECTRODES:
            raise ModelError(
                f"The forward model has {list_some(self.channels, 4)}, of which the EEG has only "
                f"{len(shared)}; {FEWEST_ELECTRODES} are needed. Give this cap's model."
            )
        notes = []
        if absent := [name for name in channels if name not in shared]:
            notes.append(f"Left out, since the forward model lacks them: {list_some(absent)}.")
        if self.cortex.subject != template_cortex().subject:
            notes.append(
                "This brain is not fsaverage, so MNI coordinates and regions are approximate."
            )
        return shared, " ".join(notes)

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
