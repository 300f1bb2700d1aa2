"""A run of fixed length, as if recorded in a scanner: EEG, markers and the amygdala's BOLD."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.events import Marker
from rtsource.core.signal import Floats, Signal
from rtsource.simulate.anatomy import STATES
from rtsource.simulate.participant import Activity, Participant, ParticipantSettings

TR_S = 2.0
MAX_VALUES = 150_000_000

_RESPONSE_S = 32.0
_BOLD_LEVEL = 1000.0
_BOLD_SIGNAL = 8.0
_BOLD_NOISE = 3.0


@dataclass(frozen=True)
class SimulatedRun:
    """One run.

    Attributes
    ----------
    activity
        The EEG and its truth.
    markers
        One for each spell of a state, with its duration.
    bold
        The amygdala's signal in scanner units, every :data:`TR_S` from the first sample on.
    """

    signal: Signal
    activity: Activity
    markers: tuple[Marker, ...]
    bold: Floats


def simulate_run(settings: ParticipantSettings, duration_s: float) -> SimulatedRun:
    """Return the first ``duration_s`` of the participant with these settings."""
    longest_s = MAX_VALUES // (settings.sfreq * (len(settings.channels) + 16))
    if not 1 <= duration_s <= longest_s:
        raise ConfigError(
            f"With this cap and rate a simulated run lasts 1 to {longest_s:.0f} s, not "
            f"{duration_s:g} s. For more, make several runs with different seeds."
        )
    participant = Participant(settings)
    activity = participant.read_with_truth(participant.signal.n_samples(duration_s))
    markers = _state_markers(activity, settings.sfreq)
    response = bold_response(activity.amygdala, settings.sfreq)
    noise = np.random.default_rng(settings.seed).standard_normal(len(response))
    bold = _BOLD_LEVEL + _BOLD_SIGNAL * response + _BOLD_NOISE * noise
    return SimulatedRun(signal=participant.signal, activity=activity, markers=markers, bold=bold)


def _state_markers(activity: Activity, sfreq: float) -> tuple[Marker, ...]:
    starts = np.flatnonzero(np.diff(activity.state, prepend=-1)).tolist()
    markers = []
    for start, stop in pairwise([*starts, len(activity.state)]):
        state = STATES[activity.state[start]]
        markers.append(Marker(start / sfreq, state, (stop - start) / sfreq))
    return tuple(markers)


def bold_response(neural: Floats, sfreq: float, tr_s: float = TR_S) -> Floats:
    """Return the noise-free BOLD of each volume, by the canonical double-gamma response.

    A lasting activity of 1 gives 1. There was no activity before the first sample.
    """
    lags = np.arange(round(_RESPONSE_S * sfreq)) / sfreq
    kernel = np.exp(-lags) * (lags**5 / math.factorial(5) - lags**15 / math.factorial(15) / 6)
    kernel = kernel[::-1] / kernel.sum()
    padded = np.concatenate([np.zeros(len(kernel) - 1), neural])
    volumes = np.arange(0, len(neural), tr_s * sfreq).astype(int)
    return np.array([padded[sample : sample + len(kernel)] @ kernel for sample in volumes])
