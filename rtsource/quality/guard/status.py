"""What the guard can say of a channel."""

from collections.abc import Collection
from typing import Literal, NamedTuple, TypeAlias

from rtsource.core.errors import list_some

Status: TypeAlias = Literal[
    "good", "line_noise", "noisy", "jumping", "flat", "railed", "counter", "not_finite", "marked"
]
ADVICE = {
    "line_noise": "has strong mains hum. Check the ground and reference electrodes, and move "
    "power cables away",
    "noisy": "is noisy. Add gel, or press the electrode down",
    "jumping": "jumped by millivolts. Check the electrode and its lead",
    "flat": "is flat. Check that it is plugged in, and is not the reference",
    "railed": "is stuck far from zero, as at the amplifier's limit. Reseat the electrode",
    "counter": "rises in equal steps, like a sample counter. Name it Counter with `labels=`",
    "not_finite": "sends samples that are not numbers. Check the amplifier's connection",
    "marked": "is marked as bad in the recording. Take the mark off to use it",
}
"""For each status, what is wrong and what to do, to follow the channel's name."""


class ChannelQuality(NamedTuple):
    """One channel's state. The figures cover the last whole half second, and are 0 before it.

    Attributes
    ----------
    status
        ``line_noise`` is a warning; any other but ``good`` means that the channel is replaced.
    rms_uv
        The rms above 1 Hz, without the hum.
    line_uv, line_hz
        The rms of the hum, and whether it is at 50 or at 60 Hz.
    """

    status: Status
    rms_uv: float
    line_uv: float
    line_hz: float


def describe(names: Collection[str], status: str) -> str:
    """Say what is wrong with channels of one status, and what to do."""
    subject = list_some(names) if len(names) == 1 else f"Each of {list_some(names)}"
    return f"{subject} {ADVICE[status]}."
