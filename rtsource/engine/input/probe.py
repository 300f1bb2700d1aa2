"""What a stream's first second shows about its timing."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.problems import Problem
from rtsource.core.timing import JUMP_BACK_S, counter_step
from rtsource.engine.input.intake import Pull, StreamTiming
from rtsource.io.channels.mapping import ChannelMap

_PROBE_S = 0.8
_LONGEST_PROBE_S = 3.0
_LONGEST_BURST_S = 1.0
_CONTRADICTION = 1.2  # as a ratio of rates; smaller errors take longer to see, and raise an alarm
_NONSENSE = 20.0


def has_seen_enough(pulls: Sequence[Pull], sfreq: float, now: float) -> bool:
    """Return whether the probe can end. It goes on for longer where the rate looks wrong."""
    if not pulls:
        return False
    waited_s = now - pulls[0].arrival
    n_samples = sum(len(pull.stamps) for pull in pulls)
    if waited_s >= _LONGEST_PROBE_S:
        return True
    has_data = n_samples >= _PROBE_S * sfreq and waited_s >= _PROBE_S / 2
    return has_data and not any(_differ(rate, sfreq, _CONTRADICTION) for rate in _rates(pulls))


def judge_timing(
    pulls: Sequence[Pull], channel_map: ChannelMap, *, rate_was_given: bool
) -> tuple[StreamTiming, list[Problem]]:
    """Return the stream's timing, and what its timing contradicts."""
    sfreq = channel_map.sfreq
    by_stamps, by_arrival = _rates(pulls)
    waits = np.diff([pull.arrival for pull in pulls])
    restamp = _differ(by_stamps, sfreq, _NONSENSE) and not _differ(by_arrival, sfreq, 2)
    timing = StreamTiming(
        min(waits.max(initial=0), _LONGEST_BURST_S), _counter(pulls, channel_map), restamp
    )
    problems = []
    if restamp:
        text = "The stream's stamps do not count seconds, so arrival times are used instead."
        problems.append(Problem(severity="warning", text=text))
    elif _differ(by_arrival, sfreq, _CONTRADICTION):
        stamps_agree = not _differ(by_stamps, by_arrival, _CONTRADICTION**0.5)
        text = (
            f"The rate is given as {sfreq:g} Hz, but about "
            f"{by_stamps if stamps_agree else by_arrival:.0f} samples arrive each second, so every "
            "frequency would be wrong. Give the true rate with `sfreq=`."
        )
        certain = stamps_agree and not rate_was_given
        problems.append(Problem(severity="error" if certain else "warning", text=text))
    elif _differ(by_stamps, sfreq, _CONTRADICTION):
        text = (
            f"The stream's stamps count {by_stamps:.0f} samples a second, but {sfreq:g} arrive, so "
            "arrival times are used instead."
        )
        timing = timing._replace(restamp=True)
        problems.append(Problem(severity="warning", text=text))
    return timing, problems


def _rates(pulls: Sequence[Pull]) -> tuple[float, float]:
    """Return the rate by the stamps and by arrival, each without a lone long step."""
    counts = np.array([len(pull.stamps) for pull in pulls[1:]])
    rates = []
    for times in ([p.stamps[-1] for p in pulls], [p.arrival for p in pulls]):
        steps = np.nan_to_num(np.diff(times), posinf=0.0, neginf=0.0)
        kept = np.ones(len(steps), bool)
        if len(steps) > 1 and np.abs(steps).max() > max(
            JUMP_BACK_S, 2 * np.sort(np.abs(steps))[-2]
        ):
            kept[np.abs(steps).argmax()] = False
        rates.append(counts[kept].sum() / max(steps[kept].sum(), 1e-9) if len(steps) else np.nan)
    return rates[0], rates[1]


def _differ(rate: float, other: float, ratio: float) -> bool:
    return rate > other * ratio or rate < other / ratio


def _counter(pulls: Sequence[Pull], channel_map: ChannelMap) -> tuple[int, float] | None:
    for column in channel_map.columns("counter"):
        counts = np.concatenate([pull.rows[:, column] for pull in pulls]).astype(float)
        # Past this a float32 no longer holds every whole number, and would seem to skip.
        is_exact = pulls[0].rows.dtype != np.float32 or counts.max() < 2**23
        if is_exact and (step := counter_step(counts)):
            return column, step
    return None
