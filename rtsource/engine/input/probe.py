"""What a stream's first second shows about its timing."""

from collections.abc import Sequence

import numpy as np

from rtsource.core.counter_reader import CounterReader
from rtsource.core.problems import Problem
from rtsource.core.sample_counter import SampleCounter, Tally, find_counter
from rtsource.core.timing import JUMP_BACK_S, counts_seconds, may_be_loss
from rtsource.engine.input.connection import Connection
from rtsource.engine.input.intake import Pull, StreamTiming
from rtsource.io.channels.mapping import ChannelMap

_PROBE_S = 0.8
# The probe adds at least 0.4 s to this, and the default feature needs 1.5 s for its first value.
_KEPT_OF_BACKLOG_S = 1.1
_LONGEST_PROBE_S = 3.0
_LONGEST_BURST_S = 1.0
_CONTRADICTION = 1.2  # as a ratio of rates; smaller errors take longer to see, and raise an alarm
_PROBE_ERROR = 0.03  # of a rate that is measured in so short a time


def take_backlog(connection: Connection) -> list[Pull]:
    """Take all that has arrived so far, and return the last second of it as one pull, if any."""
    pulls = []
    pull = connection.pull(0.0)
    while isinstance(pull, Pull):
        pulls.append(pull)
        pull = connection.pull(0.0)
    if not pulls:
        return []
    n_kept = round(_KEPT_OF_BACKLOG_S * connection.header.sfreq)
    rows = np.concatenate([pull.rows for pull in pulls])[-n_kept:]
    stamps = np.concatenate([pull.stamps for pull in pulls])[-n_kept:]
    return [pulls[-1]._replace(rows=rows.copy(), stamps=stamps.copy())]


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
    pulls: Sequence[Pull],
    channel_map: ChannelMap,
    *,
    rate_was_given: bool,
    stated_counter: SampleCounter | None = None,
) -> tuple[StreamTiming, list[Problem]]:
    """Return the stream's timing, and what its timing contradicts.

    ``stated_counter`` is the counter that a headset of this model is known to have.
    """
    sfreq = channel_map.sfreq
    eeg_columns = tuple(channel_map.columns("eeg"))
    counter, tallies = _choose_counter(pulls, channel_map, stated_counter)
    by_stamps, by_arrival = _rates(pulls, tallies)
    waits = np.diff([pull.arrival for pull in pulls])
    timing = StreamTiming(
        burst_s=min(waits.max(initial=0), _LONGEST_BURST_S),
        counter=counter,
        eeg_columns=eeg_columns,
    )
    stamps_are_nonsense = not np.isnan(by_stamps) and not counts_seconds(by_stamps, sfreq)
    if stamps_are_nonsense and not _differ(by_arrival, sfreq, 2):
        text = "The stream's timestamps are not in seconds, so arrival times are used instead."
        return timing._replace(restamp=True), [Problem(severity="warning", text=text)]
    if _differ(by_arrival, sfreq, _CONTRADICTION):
        is_counted = counter is not None and counter.is_the_amplifiers
        problem = _contradiction(
            sfreq, by_stamps, by_arrival, rate_was_given=rate_was_given, is_counted=is_counted
        )
        return timing, [problem]
    if _differ(by_stamps, sfreq, _CONTRADICTION):
        text = (
            f"The stream's timestamps imply {by_stamps:.0f} samples a second, "
            f"but {sfreq:g} arrive, so "
            "arrival times are used instead."
        )
        return timing._replace(restamp=True), [Problem(severity="warning", text=text)]
    return timing, []


def _contradiction(
    sfreq: float, by_stamps: float, by_arrival: float, *, rate_was_given: bool, is_counted: bool
) -> Problem:
    """Describe samples that arrive at another rate, even with the counted losses added."""
    stamps_agree = not _differ(by_stamps, by_arrival, _CONTRADICTION**0.5)
    measured = by_stamps if stamps_agree else by_arrival
    text = f"The rate is given as {sfreq:g} Hz, but about {measured:.0f} samples arrive each second"
    if not is_counted and may_be_loss(measured, sfreq, _PROBE_ERROR):
        text += (
            ". The rest are probably lost, and there is no counter to show where. Check the "
            "wireless link and the battery. Only if the amplifier is set to another rate, give "
            "that with `sfreq=`."
        )
    else:
        text += ", so every frequency would be wrong. Give the true rate with `sfreq=`."
    is_certain = stamps_agree and not rate_was_given
    return Problem(severity="error" if is_certain else "warning", text=text)


def _choose_counter(
    pulls: Sequence[Pull], channel_map: ChannelMap, stated: SampleCounter | None
) -> tuple[SampleCounter | None, list[Tally] | None]:
    """Return the counter that the samples bear out, and its tally of each pull."""
    sfreq = channel_map.sfreq
    eeg_columns = channel_map.columns("eeg")
    rows = np.concatenate([pull.rows for pull in pulls])
    fitted = find_counter(rows, channel_map.columns("counter"), eeg_columns)
    # Heavy loss can make a step look larger, but it cannot change the size of a packet.
    has_other_packets = stated and fitted and fitted.per_count != stated.per_count
    has_smaller_step = stated and fitted and fitted.step < stated.step
    if has_other_packets or has_smaller_step:
        stated = None
    all_arrive = not _differ(_rates(pulls)[1], sfreq, _CONTRADICTION**0.5)
    for counter in (stated, fitted):
        if counter is None:
            continue
        reader = CounterReader(counter, eeg_columns, sfreq)
        tallies = [reader.read(pull.rows, pull.stamps) for pull in pulls]
        # A counter that the EEG shares with other kinds of packet skips although nothing is lost.
        n_skips = sum(np.count_nonzero(tally.n_lost) for tally in tallies)
        keeps_skipping = n_skips > 0.25 * len(rows) / counter.per_count
        if not (keeps_skipping and all_arrive):
            return counter, tallies
    return None, None


def _rates(pulls: Sequence[Pull], tallies: Sequence[Tally] | None = None) -> tuple[float, float]:
    """Return the rate by the stamps and by arrival. With tallies, lost samples count too."""
    if tallies is None:
        counts = np.array([len(pull.stamps) for pull in pulls])
    else:
        counts = np.array([tally.n_acquired for tally in tallies])
    by_stamps = _rate(counts[1:], np.diff([pull.stamps[-1] for pull in pulls]))
    by_arrival = _rate(counts[1:], np.diff([pull.arrival for pull in pulls]))
    return by_stamps, by_arrival


def _rate(counts: np.ndarray, steps_s: np.ndarray) -> float:
    """Return the rate of so many samples in each step of time, without a lone long step."""
    if not len(steps_s):
        return np.nan
    steps_s = np.nan_to_num(steps_s, posinf=0.0, neginf=0.0)
    sizes = np.abs(steps_s)
    kept = np.ones(len(sizes), bool)
    if len(sizes) > 1 and sizes.max() > max(JUMP_BACK_S, 2 * np.sort(sizes)[-2]):
        kept[sizes.argmax()] = False
    return counts[kept].sum() / max(steps_s[kept].sum(), 1e-9)


def _differ(rate: float, other: float, ratio: float) -> bool:
    return rate > other * ratio or rate < other / ratio
