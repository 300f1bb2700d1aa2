"""Signal quality for each channel, measured on raw volts."""

import math
from typing import get_args

import numpy as np

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.quality.bands import MAINS_HZ, muscle_band
from rtsource.quality.guard.status import Status
from rtsource.quality.settings import GuardSettings

STATUSES: tuple[Status, ...] = get_args(Status)
# From NOISY on a channel is bad, and a higher code explains the ones below it.
GOOD, LINE_NOISE, NOISY, JUMPING, FLAT, RAILED, COUNTER, NOT_FINITE, MARKED = range(len(STATUSES))

TICK_S = 0.1
_TICKS_IN_WINDOW = 5

_LARGEST_VALUE = 1e6  # volts; anything past it is garbage, and squaring it might overflow
_STUCK_S = 0.15
_STUCK_RANGE = 0.1e-6
_LOWEST_RAIL = 0.9e-3
_JUMP = 5e-3  # volts in one sample
_JUMP_FACTOR = 8.0  # times the usual step, on top of that
_GAPPY_TICKS = 3

_NOISY_FACTOR = 4.0  # times the cap's median
_SWING_FACTOR = 6.0  # the limit for all frequencies, over that for the muscle band
_NOISY_ANYWAY = 5.0  # times the limit, whatever the other channels do
_CALM = 0.7  # of the limit; a noisy channel stays so until it is under this
_NOISY_SHARE = 0.65
_NOISY_MEMORY = 10
_FEWEST_WINDOWS = 3

_CHANNEL = np.dtype(
    [
        ("last", "f8"),  # the last finite input
        ("passed", "f8"),  # the last output
        ("shift", "f8"),  # the sum of all jumps
        ("step", "f8"),
        ("usual_step", "f8"),
        ("anchor", "f8"),
        ("n_finite", "i8"),
        ("n_stuck", "i8"),
        ("straightness", "i8"),
        ("fault", "i8"),  # the worst in this tick
        ("gappy", "?"),  # whether this tick lacks a sample
        ("auxiliary", "?"),
    ],
    align=True,
)


class QualityMeter:
    """Find each channel's faults, tick by tick, and keep the samples finite meanwhile.

    Attributes
    ----------
    rms, line_rms, line_hz
        For each channel, over the last window of five ticks; volts and hertz.
    n_windows
        How many windows have been measured.
    tick_rows
        The rows of the present tick as they were passed on, so far as they have been taken.
    """

    def __init__(self, signal: Signal, settings: GuardSettings, auxiliary: np.ndarray) -> None:
        n_channels = len(signal.channels)
        self.n_tick = signal.n_samples(TICK_S)
        self.rms = np.zeros(n_channels)
        self.line_rms = np.zeros(n_channels)
        self.line_hz = np.full(n_channels, MAINS_HZ[0])
        self.n_windows = 0
        self.tick_rows = np.zeros((self.n_tick, n_channels))
        self._n_stuck = max(signal.n_samples(_STUCK_S), 8)
        self._noise_limit = settings.noisy_uv * 1e-6
        self._channels = np.zeros(n_channels, _CHANNEL)
        self._channels["auxiliary"] = auxiliary
        self._wide = SosFilter(signal, butter_sos(2, 1.0, "highpass", signal.sfreq))
        self._muscle = SosFilter(signal, muscle_band(signal.sfreq))
        self._gappiness = np.zeros(n_channels, np.int64)
        self._noisy_share = np.zeros(n_channels)
        self._noisy = np.zeros(n_channels, bool)

        self._n_window = _TICKS_IN_WINDOW * self.n_tick
        waves = np.hstack([_waves(hz / signal.sfreq, self._n_window) for hz in MAINS_HZ])
        self._mains = waves.T / np.sqrt(self._n_window)
        self._level = np.zeros((self._n_window, n_channels))
        self._n_taken = 0

    def take(
        self, block: Samples, passed: Samples, bad: np.ndarray, *, stops_if_spoiled: bool
    ) -> tuple[int, bool]:
        """Screen rows of one tick, and copy them to ``passed``.

        A sample that is not finite, or follows a fault in its tick, repeats the one before it. A
        row is *spoiled* if that happens on an EEG channel that is not ``bad`` already. Return how
        many rows were taken, and whether any was spoiled.
        """
        n_taken, is_spoiled = _screen(
            block,
            self._channels,
            bad,
            self._n_stuck,
            stops_if_spoiled,
            passed,
            self.tick_rows,
            self._level,
            self._n_taken,
        )
        self._n_taken += n_taken
        return n_taken, is_spoiled

    def end_tick(self, bad: np.ndarray, faults: np.ndarray) -> bool:
        """Write each channel's fault in the tick just ended; return whether there is any."""
        if self._n_taken == self._n_window:
            self._end_window(bad)
        return _collect_faults(self._channels, self._gappiness, self._noisy, faults)

    def reset(self) -> None:
        for field in ("shift", "n_finite", "n_stuck", "straightness", "fault", "gappy"):
            self._channels[field] = 0
        self._wide.reset()
        self._muscle.reset()
        self._n_taken = 0

    def _end_window(self, bad: np.ndarray) -> None:
        wide = self._wide.process(self._level)
        muscle = self._muscle.process(self._level)
        self._n_taken = 0
        self.n_windows += 1
        muscle_rms = np.empty(len(self.rms))
        _measure_window(
            wide, muscle, self._mains.dot(wide), self.rms, self.line_rms, self.line_hz, muscle_rms
        )
        self._review_noise(muscle_rms, bad)

    def _review_noise(self, muscle_rms: Floats, bad: np.ndarray) -> None:
        swing_limit = _SWING_FACTOR * self._noise_limit
        if muscle_rms.max() < _CALM * self._noise_limit and self.rms.max() < _CALM * swing_limit:
            self._noisy_share -= self._noisy_share / min(self.n_windows, _NOISY_MEMORY)
            self._noisy[:] = False
            return
        peers = ~(bad | self._channels["auxiliary"])
        # Hum that is a little off its frequency leaves this much behind.
        swing = self.rms - 0.25 * self.line_rms
        excess = np.maximum(
            _excess(muscle_rms, self._noise_limit, peers), _excess(swing, swing_limit, peers)
        )
        loud = excess > np.where(self._noisy, _CALM, 1.0)
        # Channels that turn loud together are more likely a clench, which is the gate's to judge.
        memory = _NOISY_MEMORY * (3 if np.count_nonzero(loud & peers) > 1 else 1)
        self._noisy_share += (loud - self._noisy_share) / min(self.n_windows, memory)
        lasting = (self._noisy_share > _NOISY_SHARE) & (self.n_windows >= _FEWEST_WINDOWS)
        self._noisy = loud & (lasting | bad)


def _waves(cycles_per_sample: float, n_samples: int) -> Samples:
    """Return a cosine and a sine made orthonormal, so that a squared projection is an energy."""
    phases = 2 * np.pi * cycles_per_sample * np.arange(n_samples)
    return np.ascontiguousarray(np.linalg.qr(np.column_stack([np.cos(phases), np.sin(phases)]))[0])


def _excess(sizes: np.ndarray, limit: float, peers: np.ndarray) -> np.ndarray:
    """Return each size over a limit that rises, so far, when the whole cap is loud."""
    ranked = np.sort(sizes[peers])
    median = ranked[(len(ranked) - 1) // 2] if len(ranked) else np.inf
    return sizes / min(max(_NOISY_FACTOR * median, limit), _NOISY_ANYWAY * limit)


@kernel
def _screen(
    block: Samples,
    channels: np.ndarray,
    bad: np.ndarray,
    n_stuck: int,
    stops_if_spoiled: bool,
    passed: Samples,
    tick_rows: Samples,
    level: Samples,
    n_in_window: int,
) -> tuple[int, bool]:
    """Judge single samples. ``level`` gets the window's input without its gaps and jumps."""
    n_tick = len(tick_rows)
    n_in_tick = n_in_window % n_tick
    spoiled = False
    for row in range(len(block)):
        for column in range(len(channels)):
            channel = channels[column]
            value = block[row, column]
            finite = abs(value) < _LARGEST_VALUE
            if not finite:
                channel.gappy = True
            elif channel.auxiliary:
                channel.last = value
            else:
                _follow(channel, value, n_tick, n_stuck)
            if finite and channel.fault < JUMPING:
                channel.passed = value
            elif not (bad[column] or channel.auxiliary):
                spoiled = True
            passed[row, column] = channel.passed
            tick_rows[n_in_tick + row, column] = channel.passed
            level[n_in_window + row, column] = channel.last - channel.shift
        if spoiled and stops_if_spoiled:
            return row + 1, True
    return len(block), spoiled


@subroutine
def _follow(channel: np.record, value: float, n_tick: int, n_stuck: int) -> None:
    """Take one finite sample, and note a jump, a stuck value or a counter's ramp."""
    step = value - channel.last
    channel.n_finite += 1
    jump = _JUMP + _JUMP_FACTOR * channel.usual_step
    if abs(step) > jump or channel.n_finite == 1:
        channel.shift += step
        if channel.n_finite > n_tick:  # many amplifiers start with a row of zeros
            channel.fault = max(channel.fault, JUMPING)
    memory = min(channel.n_finite, n_tick)
    channel.usual_step += (min(abs(step), jump) - channel.usual_step) / memory

    if abs(value - channel.anchor) > _STUCK_RANGE:
        channel.anchor = value
        channel.n_stuck = 0
    channel.n_stuck += 1
    if channel.n_stuck >= n_stuck:
        channel.fault = max(channel.fault, RAILED if abs(value) > _LOWEST_RAIL else FLAT)

    # A counter takes equal steps, but for its wraps and lost samples.
    straight = abs(step - channel.step) < 1e-4 * abs(step)
    channel.straightness = min(max(channel.straightness + (1 if straight else -2), 0), 2 * n_stuck)
    if channel.straightness >= n_stuck:
        channel.fault = max(channel.fault, COUNTER)
    channel.last = value
    channel.step = step


@kernel
def _measure_window(
    wide: Samples,
    muscle: Samples,
    hum: Floats,
    rms: Floats,
    line_rms: Floats,
    line_hz: Floats,
    muscle_rms: Floats,
) -> None:
    """Write each channel's figures. ``hum`` has its cosine and sine at 50 Hz, and then at 60 Hz."""
    for column in range(len(rms)):
        energy = 0.0
        muscle_energy = 0.0
        for row in range(len(wide)):
            energy += wide[row, column] * wide[row, column]
            muscle_energy += muscle[row, column] * muscle[row, column]
        at_50 = hum[0, column] * hum[0, column] + hum[1, column] * hum[1, column]
        at_60 = hum[2, column] * hum[2, column] + hum[3, column] * hum[3, column]
        line_rms[column] = math.sqrt(max(at_50, at_60))
        line_hz[column] = MAINS_HZ[0] if at_50 >= at_60 else MAINS_HZ[1]
        rms[column] = math.sqrt(max(energy / len(wide) - at_50 - at_60, 0.0))
        muscle_rms[column] = math.sqrt(muscle_energy / len(wide))


@kernel
def _collect_faults(
    channels: np.ndarray, gappiness: np.ndarray, noisy: np.ndarray, faults: np.ndarray
) -> bool:
    found = False
    for column in range(len(channels)):
        channel = channels[column]
        # A tick with a gap counts four times as much as one without, so frequent gaps add up.
        change = 4 if channel.gappy else -1
        gappiness[column] = min(max(gappiness[column] + change, 0), 4 * _GAPPY_TICKS)
        fault = max(channel.fault, NOISY if noisy[column] else GOOD)
        if channel.gappy and gappiness[column] == 4 * _GAPPY_TICKS:
            fault = NOT_FINITE
        faults[column] = GOOD if channel.auxiliary else fault
        found |= faults[column] != GOOD
        channel.fault = GOOD
        channel.gappy = False
    return found
