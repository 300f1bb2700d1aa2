"""What a stream or a file says about itself, and what its user says instead."""

from pydantic import PositiveFloat

from rtsource.core.settings import Settings

MAX_CHANNELS = 1024
MAX_SFREQ = 100_000.0


class Header(Settings):
    """A source's own description, untouched. The tuples have one entry for each column.

    Attributes
    ----------
    name
        The stream's or the file's name.
    sfreq
        The stated rate; 0 if there is none.
    labels, types, units
        As written by the source; ``""`` where it says nothing.
    scales
        The stated microvolts for each count (``scalingfactor``, ``conversion``), if any.
    bad
        Whether somebody has marked it as bad; empty if nobody has marked any.
    sample_format
        ``float32``, ``float64``, ``int8`` to ``int64``, or ``string``.
    stream_type, source_id, host
        The LSL fields of those names.
    referenced
        False if the source says that no reference has been subtracted.
    simulated
        Whether the source says that it is a simulation.
    """

    name: str
    sfreq: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    scales: tuple[float | None, ...] = ()
    bad: tuple[bool, ...] = ()
    sample_format: str = "float64"
    stream_type: str = ""
    source_id: str = ""
    host: str = ""
    referenced: bool = True
    simulated: bool = False


class Overrides(Settings):
    """The options that supply what a source omits or gets wrong."""

    labels: tuple[str, ...] | None = None
    unit: str | None = None
    sfreq: PositiveFloat | None = None
    montage: str | None = None
