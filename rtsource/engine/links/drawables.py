"""What the dashboard draws of a session."""

from typing import Literal

from rtsource.core.settings import Reply


class Traces(Reply):
    """The newest EEG, filtered to 1-40 Hz, with bad channels interpolated."""

    sfreq: float
    start: int
    """The index of the first sample; it jumps where samples were dropped."""
    step_uv: float
    samples: str
    """Base64 of little-endian int16, `(n_samples, n_eeg_channels)`, in units of `step_uv`."""


class Band(Reply):
    """A band of frequencies that the protocol trains or inhibits."""

    role: Literal["trained", "inhibit"]
    low_hz: float
    high_hz: float


class Spectrum(Reply):
    """Power density in dB re 1 µV²/Hz, from 0 Hz, averaged over the last few seconds."""

    step_hz: float
    all_db: list[float]
    """The median over channels."""
    feedback_db: list[float] | None
    """The mean over the electrodes that are trained; null if the feature takes the whole cap."""
    bands: list[Band] = []


class CortexMap(Reply):
    """One estimator's power at each source."""

    power: str
    """Base64 of one byte for each vertex; 255 is the highest 98.5th percentile of late, or more."""


class ChannelState(Reply):
    """One channel's quality. The figures are null in a blinded study."""

    status: str
    """`good`, the warning `line_noise`, or the fault for which the channel is replaced."""
    rms_uv: float | None = None
    line_uv: float | None = None


class Signals(Reply):
    """One message of `/api/v1/signals`; it has only the parts that are new."""

    run: str
    traces: Traces | None = None
    spectrum: Spectrum | None = None
    cortex: dict[str, CortexMap] | None = None
    quality: dict[str, ChannelState] | None = None


class Score(Reply):
    """The session's sums so far. A blinded study has only `rounds_done`."""

    rounds_done: int = 0
    """How many feedback blocks have ended."""
    points: int | None = None
    """Ten for each second of reward."""
    round_points: list[int] = []
    """Those of each of the last 24 feedback blocks that have ended."""
    rewarded_in_round: float | None = None
    """The share of clean feedback time that was rewarded, in the feedback block that runs."""
    rewarded_in_session: float | None = None
    stimuli: int | None = None
    """How many have been announced; null if the protocol has none."""


class Trend(Reply):
    """The whole session, in steps of equal length. A step with too little clean data has null."""

    step_s: float = 5.0
    """It doubles whenever there would be more than 360 steps."""
    feature: list[float | None] = []
    """The mean of what is trained."""
    rewarded: list[float | None] = []
    """The share of clean feedback time that was rewarded."""
