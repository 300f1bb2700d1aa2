"""The gate that withholds reward during blinks, jaw clenching and movement."""

import numpy as np
from numba import njit
from pydantic import Field

from rtsource.clean.bands import blink_band, muscle_band, near_eyes
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.filters import SosFilter

REASONS = ("", "settling", "blink", "blink or movement", "muscle")
_OPEN, _SETTLING, _BLINK, _BLINK_OR_MOVEMENT, _MUSCLE = range(len(REASONS))

SETTLE_S = 0.5  # the filters ring for this long on hum and drift

# A limit is a multiple of the channel's usual level, kept between a floor and a ceiling in volts.
_SLOW_FACTOR, _SLOW_FLOOR, _SLOW_CEILING = 6.0, 45e-6, 250e-6
_EYES_FACTOR, _EYES_FLOOR, _EYES_CEILING = 6.0, 35e-6, 100e-6
_MUSCLE_FACTOR, _MUSCLE_FLOOR, _MUSCLE_CEILING = 3.0, 15e-6, 100e-6
_MUSCLE_SMOOTHING_S = 0.06

# The usual level starts from a guess, and then is a mean over about _MEMORY_S of clean signal.
_FIRST_LEVEL, _FIRST_WEIGHT_S, _MEMORY_S = 10e-6, 0.3, 8.0
_LEARNING_S = 2.0  # at first the level learns from everything, since no limit is known yet
_CLOSED_MEMORY_S = 90.0  # a lasting change is learned in the end; a long clench is not
_LARGEST_LESSON = 2.5  # times the usual level

_CHANNEL = np.dtype(
    [
        ("slow_level", "f8"),
        ("muscle_level", "f8"),
        ("muscle_power", "f8"),
        ("eye_weight", "f8"),
        ("watched", "?"),
    ],
    align=True,
)
_GATE = np.dtype(
    [
        ("eyes_level", "f8"),
        ("n_seen", "i8"),
        ("n_learned", "i8"),
        ("n_to_hold", "i8"),
        ("reason", "i8"),
        ("excess", "f8"),
    ],
    align=True,
)


class GateSettings(Settings):
    """When the artifact gate closes.

    Attributes
    ----------
    tolerance
        Scales every limit: above 1 the gate passes more, below 1 less.
    hold_s
        How long the gate stays closed after an artifact has ended.
    """

    tolerance: float = Field(1.0, ge=0.25, le=100.0)
    hold_s: float = Field(0.25, ge=0.0, le=10.0)


class ArtifactGate:
    """Tell whether unfiltered, finite EEG is free of blinks, muscle and movement.

    Each channel's slow waves (0.7-4.5 Hz) and muscle band (30-220 Hz, less hum) are compared with
    that channel's own usual level, and so is the forehead against the rest of the cap, if names
    place it. Theta and alpha lie between the two bands. The output is 1 for a clean sample, else 0.

    Attributes
    ----------
    clean
        Whether every sample of the last block was clean.
    reason
        Why not: one of :data:`REASONS`, empty while clean.
    """

    def __init__(self, signal: Signal, settings: GateSettings | None = None) -> None:
        settings = settings or GateSettings()
        self.output = Signal(signal.sfreq, ("clean",), unit="", delay_s=signal.delay_s)
        self._signal = signal
        self._tolerance = settings.tolerance
        self._n_hold = signal.n_samples(settings.hold_s)
        self._slow = SosFilter(signal, blink_band(signal.sfreq))
        self._muscle = SosFilter(signal, muscle_band(signal.sfreq))
        self._near_eyes = near_eyes(signal)
        self._channels = np.zeros(len(signal.channels), _CHANNEL)
        self._channels["slow_level"] = self._channels["muscle_level"] = _FIRST_LEVEL
        self._gate = np.zeros(1, _GATE)
        self._gate["eyes_level"] = _FIRST_LEVEL
        self._bad: frozenset[str] = frozenset()
        self._watch_good_channels()
        self.reset()

    def observe(self, conditions: Conditions) -> None:
        if conditions.bad_channels != self._bad:
            self._bad = conditions.bad_channels
            self._watch_good_channels()

    def process(self, block: Samples) -> Samples:
        verdicts = np.empty((len(block), 1))
        if len(block):
            reason = _judge(
                self._slow.process(block),
                self._muscle.process(block),
                self._channels,
                self._gate,
                float(self._signal.sfreq),
                self._tolerance,
                self._n_hold,
                verdicts,
            )
            self.clean, self.reason = reason == _OPEN, REASONS[reason]
        return verdicts

    def reset(self) -> None:
        self._slow.reset()
        self._muscle.reset()
        self._channels["muscle_power"] = 0
        for field in ("n_seen", "n_to_hold", "excess"):
            self._gate[field] = 0
        self.clean, self.reason = False, REASONS[_SETTLING]

    def _watch_good_channels(self) -> None:
        good = np.array([name not in self._bad for name in self._signal.channels])
        eyes, rest = good & self._near_eyes, good & ~self._near_eyes
        self._channels["watched"] = good
        self._channels["eye_weight"] = 0
        if eyes.any() and rest.any():
            self._channels["eye_weight"] = eyes / eyes.sum() - rest / rest.sum()


@njit(cache=True)
def _judge(
    slow: Samples,
    muscle: Samples,
    channels: np.ndarray,
    gates: np.ndarray,
    sfreq: float,
    tolerance: float,
    n_hold: int,
    verdicts: Samples,
) -> int:
    """Fill in each row's verdict, and return the reason of the last one that is not clean."""
    gate, last_reason = gates[0], _OPEN
    smoothing = 1 / (1 + _MUSCLE_SMOOTHING_S * sfreq)
    for row in range(len(slow)):
        gate.n_seen += 1
        if gate.n_seen <= SETTLE_S * sfreq:
            verdicts[row, 0], last_reason = 0.0, _SETTLING
            continue
        rate = _learning_rate(gate, sfreq)
        eyes = slow_excess = muscle_excess = 0.0
        for column in range(len(channels)):
            channel = channels[column]
            if not channel.watched:
                continue
            eyes += channel.eye_weight * slow[row, column]
            size = abs(slow[row, column])
            limit = min(max(_SLOW_FACTOR * channel.slow_level, _SLOW_FLOOR), _SLOW_CEILING)
            slow_excess = max(slow_excess, size / limit)
            channel.slow_level = _learn(channel.slow_level, size, rate)

            channel.muscle_power += smoothing * (muscle[row, column] ** 2 - channel.muscle_power)
            size = np.sqrt(channel.muscle_power)
            limit = min(max(_MUSCLE_FACTOR * channel.muscle_level, _MUSCLE_FLOOR), _MUSCLE_CEILING)
            muscle_excess = max(muscle_excess, size / limit)
            channel.muscle_level = _learn(channel.muscle_level, size, rate)
        limit = min(max(_EYES_FACTOR * gate.eyes_level, _EYES_FLOOR), _EYES_CEILING)
        eyes_excess = abs(eyes) / limit
        gate.eyes_level = _learn(gate.eyes_level, abs(eyes), rate)

        excess = max(eyes_excess, slow_excess, muscle_excess)
        if excess > tolerance:
            gate.n_to_hold = n_hold
            if excess > gate.excess:  # a closure is named after its worst moment so far
                gate.excess = excess
                gate.reason = _name(eyes_excess, slow_excess, muscle_excess)
        elif gate.n_to_hold > 0:
            gate.n_to_hold -= 1
        if gate.n_to_hold > 0:
            verdicts[row, 0], last_reason = 0.0, gate.reason
        else:
            verdicts[row, 0], gate.excess = 1.0, 0.0
    return last_reason


@njit(cache=True)
def _learning_rate(gate: np.record, sfreq: float) -> float:
    if gate.n_to_hold > 0 and gate.n_learned > _LEARNING_S * sfreq:
        return 1 / (_CLOSED_MEMORY_S * sfreq)
    gate.n_learned += 1
    return 1 / min(gate.n_learned + _FIRST_WEIGHT_S * sfreq, _MEMORY_S * sfreq)


@njit(cache=True)
def _learn(level: float, size: float, rate: float) -> float:
    # The added microvolt lets a level rise again after flat input.
    return level + rate * (min(size, _LARGEST_LESSON * level + 1e-6) - level)


@njit(cache=True)
def _name(eyes_excess: float, slow_excess: float, muscle_excess: float) -> int:
    if muscle_excess > max(eyes_excess, slow_excess):
        return _MUSCLE
    return _BLINK if eyes_excess > 0.6 * slow_excess else _BLINK_OR_MOVEMENT
