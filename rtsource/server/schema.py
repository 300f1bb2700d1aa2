"""The base of everything that the API takes, and the replies that several routes share."""

from typing import Annotated

from pydantic import ConfigDict, Field

from rtsource.core.settings import Reply, Settings
from rtsource.protocol.settings import BlockKind

Name = Annotated[str, Field(min_length=1, max_length=300)]


class Body(Settings):
    """Something that the API takes. Unknown keys are refused."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class PlannedBlock(Reply):
    """One block of the timeline, with repeats written out."""

    kind: BlockKind
    name: str
    duration_s: float | None
    """Null if it lasts until a command or a marker."""
    instruction: str


class CortexMesh(Reply):
    """The template's cortex, half inflated and centred, along the MNI axes."""

    positions_mm: list[list[float]]
    normals: list[list[float]]
    triangles: list[list[int]]
    hemisphere: list[int]
    """0 for the left, 1 for the right."""
    sulcal_depth: list[float]
    """For shading: 0 on a gyrus and 1 in a sulcus."""
    region: list[int]
    """Each vertex's index into `region_names`, or -1 on the medial wall."""
    region_names: tuple[str, ...]
