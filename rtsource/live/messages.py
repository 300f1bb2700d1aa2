"""What the engine tells the process that started it. Events travel as they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.events import Event
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats
from rtsource.io.channel_map import ChannelMap
from rtsource.pipeline.config import Config
from rtsource.pipeline.layout import Layout
from rtsource.protocol.feedback import Feedback, Status
from rtsource.quality.channel_meter import ChannelQuality

Phase: TypeAlias = Literal["starting", "running", "stalled", "searching", "ended", "failed"]


@dataclass(frozen=True)
class PhaseChange:
    """The session's new phase, and why.

    ``stalled`` is a stream that is connected but silent or late, and ``searching`` one that is
    lost. The last message is always ``ended`` or ``failed``.
    """

    phase: Phase
    text: str = ""


@dataclass(frozen=True)
class Description:
    """What stays the same throughout a session. It is sent once, before the first tick.

    Attributes
    ----------
    problems
        Of the stream, its channels, the config and the models. Only a preview runs with errors.
    mappers
        By branch: the function that turns its snapshot into band power for each source.
    folder
        Where the session is recorded; None for a preview.
    blinded
        If so, frames and ticks hold no true feature.
    """

    header: Header
    channel_map: ChannelMap
    positions: Mapping[str, Floats] | None
    config: Config
    layout: Layout
    problems: tuple[Problem, ...]
    mappers: Mapping[str, Callable[[Any], Floats]]
    folder: Path | None
    blinded: bool


@dataclass(frozen=True)
class Tick:
    """One sample of the feedback outlet, those sent while input is absent included.

    ``time_s`` counts the samples processed, ``stamp`` is the outlet's timestamp, and ``status`` is
    the protocol's.
    """

    time_s: float
    stamp: float
    feedback: Feedback
    status: Status


@dataclass(frozen=True)
class Health:
    """Counts since the start, and the engine's own latency over the last ten seconds.

    The latency runs from receiving a chunk to publishing its feedback.
    """

    n_samples: int
    n_gaps: int
    n_alarms: int
    latency_median_ms: float | None
    latency_p99_ms: float | None
    recording: bool


@dataclass(frozen=True)
class Frame:
    """The signal and the features, 10 to 20 times a second while there is input.

    Attributes
    ----------
    eeg
        Volts, ``(n_samples, n_eeg_channels)``: all since the last frame, unfiltered, with bad
        channels interpolated.
    features
        The newest value of each; NaN where there is none.
    artifact
        Why the trained feature's input is not usable, or ``""``.
    quality, snapshots, health
        Each channel's quality, and each branch's snapshot. Every fourth frame has these.
    """

    time_s: float
    eeg: NDArray[np.float32]
    features: Mapping[str, float]
    artifact: str
    quality: Mapping[str, ChannelQuality] | None = None
    snapshots: Mapping[str, Any] | None = None
    health: Health | None = None


Message: TypeAlias = PhaseChange | Description | Tick | Frame | Event
