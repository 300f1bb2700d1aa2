"""Finding the clicks and flashes in a sensor's channel, and their delays."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.loop_delay import Sense, SenseDelay
from rtsource.core.signal import Floats
from rtsource.server.loop.trials import Trial

_QUIET_FROM_S = -0.3
_EARLIEST_S = -0.1  # an amplifier's program may set its timestamps back too far
_LATEST_S = 0.5
_LEAST_CONTRAST = 3.0
_LEAST_FOUND = 0.8
_WIDEST_SPREAD_S = 0.05
_ADVICE = {
    "flash": "Hold the photodiode against the middle of the display, and shield it from lamps.",
    "click": "Turn the sound up, and hold the microphone against the speaker.",
}


class Sensor(NamedTuple):
    """A sensor's channel.

    Attributes
    ----------
    stamps
        The timestamp of each sample, as it came.
    even_stamps
        The same without their jitter.
    """

    channel: str
    values: Floats
    stamps: Floats
    even_stamps: Floats


def onset_after(sensor: Sensor, moment: float) -> float:
    """Return how long after a moment the sensor's answer reached half its height, or else NaN.

    The answer may go either way, and must stand well above all that came just before. Half its
    height is where the amplifier's filters put an edge, as they do the EEG.
    """
    edges = moment + np.array([_QUIET_FROM_S, _EARLIEST_S, _LATEST_S])
    first, start, stop = np.searchsorted(sensor.even_stamps, edges)
    if not first < start < stop:
        return math.nan
    times = sensor.even_stamps[first:stop]
    steps = np.diff(times)
    size = abs(sensor.values[first:stop] - np.median(sensor.values[first:start]))
    quiet, answer = np.split(size, [start - first])
    has_gap = steps.max() > 1.5 * np.median(steps)
    if has_gap or not answer.max() > _LEAST_CONTRAST * quiet.max():
        return math.nan

    half = answer.max() / 2
    above = int(np.argmax(size >= half))
    edge = slice(above - 1, above + 1)
    return float(np.interp(half, size[edge], times[edge])) - moment


def sense_delay(
    sensor: Sensor, sense: Sense, trials: Sequence[Trial], *, simulated: bool
) -> SenseDelay:
    """Return the delays of one sense, or raise an error if its sensor did not show them."""
    own = [trial for trial in trials if trial.sense == sense]
    announced = [trial.stamp for trial in own if trial.is_announced]
    # A sample's own timestamp has jitter, so its delay counts from where it lies on the even clock.
    answered = [
        sensor.even_stamps[abs(sensor.stamps - trial.stamp).argmin()]
        for trial in own
        if not trial.is_announced
    ]
    delays_s = _onsets(sensor, sense, answered)
    offsets_s = _onsets(sensor, sense, announced)
    low_s, high_s = np.percentile(offsets_s, [25, 75])
    if high_s - low_s > _WIDEST_SPREAD_S or np.median(delays_s) < 0:
        raise DataError(
            f"What {sensor.channel} recorded does not follow the display's {sense}. Check that "
            f"this is the sensor's channel. {_ADVICE[sense]}"
        )
    return SenseDelay(
        measured=date.today().isoformat(),
        delay_s=_rounded(np.median(delays_s)),
        jitter_s=_rounded(delays_s.std(ddof=1)),
        longest_s=_rounded(np.percentile(delays_s, 95)),
        offset_s=_rounded(np.median(offsets_s)),
        offset_jitter_s=_rounded(offsets_s.std(ddof=1)),
        n_trials=len(delays_s) + len(offsets_s),
        simulated=simulated,
    )


def _onsets(sensor: Sensor, sense: Sense, moments: Sequence[float]) -> Floats:
    onsets_s = np.array([onset_after(sensor, moment) for moment in moments])
    found_s: Floats = onsets_s[np.isfinite(onsets_s)]
    if len(found_s) < _LEAST_FOUND * len(moments):
        raise DataError(
            f"{sensor.channel} shows the {sense} within {_LATEST_S:g} s in only {len(found_s)} of "
            f"{len(moments)} trials. Check that this is the sensor's channel. {_ADVICE[sense]}"
        )
    return found_s


def _rounded(seconds: np.floating | float) -> float:
    return round(float(seconds), 5)
