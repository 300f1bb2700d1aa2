"""The gradient artifact of an MRI scanner, predicted from the volumes before."""

import math
from collections import deque
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Samples

LONGEST_TR_S = 10.0
SHORTEST_TR_S = 0.24

_TICK_S = 0.1
_SETTLE_S = 0.4  # filters ring after the scanner starts, and that must stay out of the template
_MATCH_S = 0.5
_TRIGGER_SLACK_S = 0.01
_HALF_TAPS = 8
_LAG_STEP = 0.25
_GAIN_STEP = 0.45
_STOPPED_RATIO = 9.0
_HASTE = 1.5  # the first volumes are the worst matched, so they fade faster than in a plain mean


class GradientTemplate:
    """A running average of the signal one volume earlier (Allen, Josephs and Turner, 2000).

    An artifact a hundred times the EEG must be matched to microseconds, far finer than a trigger
    or a sample. So the triggers only say that a scan is on and roughly how long a volume is. The
    exact period is measured from the signal and tracked ten times a second, as is each channel's
    gain, which follows a drifting clock and a slowly moving head. The input must be low-passed
    well under the Nyquist frequency, so that it can be interpolated.

    Attributes
    ----------
    state
        ``learning`` from a scan's first trigger until the period is known, then ``locked``.
    count
        How many volumes ``expected`` averages: 0 while learning, and infinite outside a scan.
    elapsed_s
        The time since the scan's first trigger, as of the last tick; infinite outside a scan.
    period
        A volume's length in samples, while locked.
    """

    def __init__(self, sfreq: float, n_channels: int, n_volumes: int) -> None:
        self._sfreq = sfreq
        self._n_volumes = n_volumes
        self._tick = round(_TICK_S * sfreq)
        self._measured = np.empty((self._tick, n_channels))
        self._triggers: list[float] = []
        self._sample = 0
        self._began = 0
        self._averaged_from = np.zeros(n_channels, int)
        self.period = 0.0
        self._go_idle()

    def trigger(self, ahead: float) -> None:
        """Note a volume's start, this many samples after the next sample."""
        self._triggers = sorted([*self._triggers, self._sample + ahead])

    @property
    def expected(self) -> Samples:
        """The artifact in the next samples, up to a tenth of a second of them."""
        return self._expected[self._sample % self._tick :]

    def learn(self, rows: Samples) -> None:
        """Take the next samples, no more than were expected, and best without other artifacts."""
        filled = self._sample % self._tick
        self._measured[filled : filled + len(rows)] = rows
        self._sample += len(rows)
        if filled + len(rows) == self._tick:
            self._end_tick()

    def restart_average(self, channels: NDArray[np.bool_]) -> None:
        """Let these channels' averages begin again with the next volume, while locked."""
        self._averaged_from[channels] = self._sample - self._sample % self._tick

    def _go_idle(self) -> None:
        self.state: Literal["idle", "learning", "locked"] = "idle"
        self._past: deque[Samples] = deque()
        self._expected = np.zeros_like(self._measured)
        self.count = math.inf
        self.elapsed_s = math.inf
        self._triggers = [at for at in self._triggers if at >= self._sample]

    def _end_tick(self) -> None:
        seen = [at for at in self._triggers if at < self._sample]
        if not seen:
            return
        longest = 2.5 * self.period if self.state == "locked" else LONGEST_TR_S * self._sfreq
        if self._sample - seen[-1] > longest + self._tick:
            self._go_idle()
        elif self.state != "locked":
            self._learn(seen)
        elif self._has_stopped():
            self._go_idle()
        else:
            del self._triggers[: len(seen) - 1]
            self._update()
        if self.state == "locked":
            self.elapsed_s += self._tick / self._sfreq
            self._expected = self._earlier(self.period, self._tick)
            self.count = min((self._sample - self._began) // self.period, 2 * self._n_volumes - 2)

    def _learn(self, seen: list[float]) -> None:
        self.state = "learning"
        self.count = 0
        self.elapsed_s = (self._sample - seen[0]) / self._sfreq
        if self._sample - self._tick < seen[0] + _SETTLE_S * self._sfreq:
            return
        self._past.append(self._measured.copy())
        later = [at - seen[0] for at in seen if at - seen[0] >= SHORTEST_TR_S * self._sfreq]
        slack = max(2, round(_TRIGGER_SLACK_S * self._sfreq))
        length = round(_MATCH_S * self._sfreq)
        stored = len(self._past) * self._tick
        if later and stored >= later[0] + slack + length + 2 * _HALF_TAPS:
            self.period = self._match(round(later[0]), slack, length)
            self._limits = self.period - slack / 2, self.period + slack / 2
            self._began = self._sample - math.ceil(self.period)
            self._averaged_from[:] = self._began
            self._usual_energy = 0.0
            self.state = "locked"

    def _match(self, rough: int, slack: int, length: int) -> float:
        """Return the lag at which the newest samples best repeat the older ones."""
        slopes = np.diff(np.concatenate(self._past), axis=0)
        newest = slopes[-length:]
        lags = range(rough - slack, rough + slack + 1)
        lag = float(min(lags, key=lambda n: np.square(slopes[-length - n : -n] - newest).sum()))
        for _ in range(4):
            older = np.diff(self._earlier(lag + length + 1, length + 1), axis=0)
            rate = np.gradient(older, axis=0)
            step = np.vdot(newest - older, rate) / max(np.vdot(rate, rate), 1e-300)
            lag -= float(np.clip(step, -0.5, 0.5))
        return lag

    def _has_stopped(self) -> bool:
        measured = np.diff(self._measured, axis=0)
        expected = np.diff(self._expected, axis=0)
        gone = np.square(expected).sum(axis=0) > _STOPPED_RATIO * np.square(measured).sum(axis=0)
        return bool(gone.mean() > 0.5)

    def _update(self) -> None:
        """Fit timing and gains to the last tick's slopes, which hold little EEG; then average."""
        residual = self._measured - self._expected
        rate = np.gradient(self._expected, axis=0)
        missed, slope, bend = (np.diff(each, axis=0) for each in (residual, self._expected, rate))
        energy = np.vecdot(slope.T, slope.T)
        self._usual_energy += 0.05 * (energy - self._usual_energy)
        # A tick between bursts of a sparse sequence knows nothing about timing or gain.
        trust = min(1.0, energy.sum() / max(np.sum(self._usual_energy), 1e-300))
        early = np.clip(trust * np.vdot(missed, bend) / max(np.vdot(bend, bend), 1e-300), -0.5, 0.5)
        gain = np.vecdot(missed.T, slope.T) / (np.maximum(energy, self._usual_energy) + 1e-300)
        correction = early * rate + _GAIN_STEP * np.clip(gain, -0.05, 0.05) * self._expected
        counts = (self._sample - self._tick - self._averaged_from) // self.period
        share = np.maximum(_HASTE / (counts + _HASTE), 1 / self._n_volumes)
        self._past.append(self._expected + correction + share * (residual - correction))
        self.period = float(np.clip(self.period - _LAG_STEP * early, *self._limits))
        while (len(self._past) - 2) * self._tick > self._limits[1] + _HALF_TAPS:
            self._past.popleft()

    def _earlier(self, lag: float, length: int) -> Samples:
        """Interpolate ``length`` stored rows, from ``lag`` samples before the next one."""
        position = len(self._past) * self._tick - lag
        whole = math.floor(position)
        offsets = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - (position - whole)
        taps = np.sinc(offsets) * np.exp(10 * (np.sqrt(1 - (offsets / _HALF_TAPS) ** 2) - 1))
        first = whole + 1 - _HALF_TAPS
        last = whole + length + _HALF_TAPS
        ticks = range(first // self._tick, (last - 1) // self._tick + 1)
        rows = np.concatenate([self._past[n] for n in ticks])[first % self._tick :]
        windows = np.lib.stride_tricks.sliding_window_view(rows, len(taps), axis=0)
        return windows[:length] @ (taps / taps.sum())
