"""The gate that withholds reward during blinks, jaw clenching and movement."""

from typing import NamedTuple

import numpy as np
from numba import njit
from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.dsp.filters import SosFilter
from rtsource.quality.bands import blink_band, muscle_band, near_eyes


class _Detector(NamedTuple):
    """A limit: a multiple of a trace's usual level, kept between a floor and a ceiling in volts."""

    reason: str
    factor: float
    floor: float
    ceiling: float


_DETECTORS = (
    _Detector("blink or movement", 6.5, 90e-6, 600e-6),  # a channel's slow waves
    _Detector("blink or movement", 6.5, 62e-6, 600e-6),  # the same, less the cap's mean
    _Detector("muscle", 3.5, 15e-6, 100e-6),  # a channel's rms in the muscle band
    _Detector("blink", 6.5, 55e-6, 120e-6),  # the forehead's slow waves, less the others'
)
_SLOW, _LOCAL, _MUSCLE, _EYES = range(len(_DETECTORS))
_SETTLING, _OPEN = len(_DETECTORS), len(_DETECTORS) + 1
_REASONS = (*(detector.reason for detector in _DETECTORS), "settling", "")

SETTLE_S = 0.5  # the filters ring for this long on hum and drift
_MUSCLE_SMOOTHING_S = 0.06

# A usual level follows a trace's recent mean, down fast and up slowly, so artifacts hardly move it.
_RECENT_S, _FALL_S, _RISE_S = 0.6, 0.6, 4.0
_FIRST_LEVEL, _FIRST_RISE_S, _FIRST_S = 12e-6, 0.5, 1.5
_LARGEST_LESSON = 2.5  # times the usual level
# While the gate is closed, a lasting change is learned in the end, but a long clench is not.
_CLOSED_RISE_S, _LARGEST_CLOSED_LESSON = 15.0, 1.5

_COUNTS = np.dtype(
    [("n_seen", "i8"), ("n_judged", "i8"), ("n_to_hold", "i8"), ("reason", "i8"), ("worst", "f8")]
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
    hold_s: float = Field(0.3, ge=0.0, le=10.0)


class ArtifactGate:
    """Tell whether unfiltered, finite EEG is free of blinks, muscle and movement.

    Each channel's slow waves (1.5-5 Hz) and muscle band (30-220 Hz, less hum) are compared with
    that channel's own usual level, and so is the forehead against the rest of the cap, if names
    place it. Theta and alpha lie between the two bands. The output is 1 for a clean sample, else 0.

    Attributes
    ----------
    clean
        Whether every sample of the last block was clean.
    reason
        Why not: ``settling``, ``blink``, ``blink or movement`` or ``muscle``; empty while clean.
    """

    def __init__(self, signal: Signal, settings: GateSettings | None = None) -> None:
        settings = settings or GateSettings()
        n_channels = len(signal.channels)
        self.output = Signal(signal.sfreq, ("clean",), unit="", delay_s=signal.delay_s)
        self._signal = signal
        self._n_hold = signal.n_samples(settings.hold_s)
        self._limits = settings.tolerance * np.array([detector[1:] for detector in _DETECTORS])
        # The more channels, the larger their largest wave is by chance.
        self._limits[[_SLOW, _LOCAL], :2] *= max(1.0, n_channels / 8) ** 0.17
        self._slow = SosFilter(signal, blink_band(signal.sfreq))
        self._muscle = SosFilter(signal, muscle_band(signal.sfreq))
        self._near_eyes = near_eyes(signal)
        self._muscle_power = np.zeros(n_channels)
        self._levels = np.full((2, len(_DETECTORS), n_channels), _FIRST_LEVEL)
        self._counts = np.zeros(1, _COUNTS)
        self._bad: frozenset[str] = frozenset()
        self._weights = self._weigh_channels()
        self.reset()

    def observe(self, conditions: Conditions) -> None:
        if conditions.bad_channels != self._bad:
            self._bad = conditions.bad_channels
            self._weights = self._weigh_channels()

    def process(self, block: Samples) -> Samples:
        verdicts = np.empty((len(block), 1))
        if len(block):
            reason = _judge(
                self._slow.process(block),
                self._muscle.process(block),
                self._weights,
                self._muscle_power,
                self._limits,
                self._levels,
                self._counts,
                float(self._signal.sfreq),
                self._n_hold,
                verdicts,
            )
            self.clean, self.reason = reason == _OPEN, _REASONS[reason]
        return verdicts

    def reset(self) -> None:
        self._slow.reset()
        self._muscle.reset()
        self._muscle_power[:] = 0
        for field in ("n_seen", "n_to_hold", "worst"):
            self._counts[field] = 0
        self.clean, self.reason = False, _REASONS[_SETTLING]

    def _weigh_channels(self) -> Floats:
        """Return each channel's weight in itself, in the cap's mean, and in the eyes' trace."""
        good = np.array([name not in self._bad for name in self._signal.channels])
        eyes, rest = good & self._near_eyes, good & ~self._near_eyes
        weights = np.array([good, good / max(good.sum(), 1), np.zeros(len(good))])
        if eyes.any() and rest.any():
            weights[2] = eyes / eyes.sum() - rest / rest.sum()
        return weights


@njit(cache=True)
def _judge(
    slow: Samples,
    muscle: Samples,
    weights: Floats,
    muscle_power: Floats,
    limits: Floats,
    levels: Floats,
    all_counts: np.ndarray,
    sfreq: float,
    n_hold: int,
    verdicts: Samples,
) -> int:
    """Fill in each row's verdict, and return the reason of the last one that is not clean."""
    counts, last_reason = all_counts[0], _OPEN
    sizes = np.zeros(levels.shape[1:])
    for row in range(len(slow)):
        counts.n_seen += 1
        if counts.n_seen <= SETTLE_S * sfreq:
            verdicts[row, 0], last_reason = 0.0, _SETTLING
            continue
        counts.n_judged += 1
        rise_s, lesson = _RISE_S, _LARGEST_LESSON
        if counts.n_judged < _FIRST_S * sfreq:
            rise_s = _FIRST_RISE_S
        elif counts.n_to_hold:
            rise_s, lesson = _CLOSED_RISE_S, _LARGEST_CLOSED_LESSON
        _measure(slow[row], muscle[row], weights, muscle_power, sfreq, sizes)
        counts.n_to_hold = max(counts.n_to_hold - 1, 0)
        for detector in range(len(limits)):
            excess = _compare(sizes, limits, levels, weights, detector, sfreq, rise_s, lesson)
            if excess > 1:
                counts.n_to_hold = n_hold
                # A closure is named after its worst moment. A blink sets off three detectors.
                excess *= 3 if detector == _EYES else 1
                if excess > counts.worst:
                    counts.worst, counts.reason = excess, detector
        if counts.n_to_hold:
            verdicts[row, 0], last_reason = 0.0, counts.reason
        else:
            verdicts[row, 0], counts.worst = 1.0, 0.0
    return last_reason


@njit(cache=True)
def _measure(
    slow: Floats, muscle: Floats, weights: Floats, muscle_power: Floats, sfreq: float, sizes: Floats
) -> None:
    """Fill in the size of each detector's traces at one sample."""
    mean = eyes = 0.0
    for channel in range(len(slow)):
        mean += weights[1, channel] * slow[channel]
        eyes += weights[2, channel] * slow[channel]
    sizes[_EYES, 0] = abs(eyes)
    smoothing = 1 / (1 + _MUSCLE_SMOOTHING_S * sfreq)
    for channel in range(len(slow)):
        sizes[_SLOW, channel] = abs(slow[channel])
        sizes[_LOCAL, channel] = abs(slow[channel] - mean)
    for channel in range(len(slow)):
        muscle_power[channel] += smoothing * (muscle[channel] ** 2 - muscle_power[channel])
        sizes[_MUSCLE, channel] = np.sqrt(muscle_power[channel])


@njit(cache=True, error_model="numpy")
def _compare(
    sizes: Floats,
    limits: Floats,
    levels: Floats,
    weights: Floats,
    detector: int,
    sfreq: float,
    rise_s: float,
    lesson: float,
) -> float:
    """Return one detector's largest size over its limit, or 1 if less; and update its levels."""
    factor, floor, ceiling = limits[detector, 0], limits[detector, 1], limits[detector, 2]
    follow, fall, rise = 1 / (_RECENT_S * sfreq), 1 / (_FALL_S * sfreq), 1 / (rise_s * sfreq)
    excess, lowest = 1.0, floor / factor / 2  # from here a level can soon rise again
    for trace in range(1 if detector == _EYES else sizes.shape[1]):
        if detector != _EYES and not weights[0, trace]:
            continue
        size, usual = sizes[detector, trace], levels[1, detector, trace]
        limit = min(max(factor * usual, floor), ceiling)
        if size > excess * limit:
            excess = size / limit
        recent = levels[0, detector, trace]
        recent += follow * (min(size, lesson * usual) - recent)
        usual += (rise if recent > usual else fall) * (recent - usual)
        levels[0, detector, trace], levels[1, detector, trace] = recent, max(usual, lowest)
    return excess
