"""What the stamps and the counter of a saved recording show: their unit, its rate and its losses.

Text and XDF files both go through :func:`read_timing`, which applies the rules of a live stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtsource.core.header import Overrides
from rtsource.core.problems import Problem
from rtsource.core.sample_counter import Tally
from rtsource.core.signal import Floats
from rtsource.core.timing import (
    JUMP_BACK_S,
    LATE_S,
    RATE_TOLERANCE,
    Break,
    counts_seconds,
    find_breaks,
    may_be_loss,
    measured_sfreq,
    usual_rate_near,
)
from rtsource.io.formats.counted import tally_file
from rtsource.io.recording import Contents

STAMP_UNITS = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
"""The units of stamps, by how many of them make a second."""

_UNIX_SECONDS = (1e9, 4e9)
_LONGEST_LAG = 500
_ROUNDING_S = 1.05e-3  # stamps in text are often rounded to a millisecond
_FEWEST_EVEN_STEPS = 100
_LONGEST_CHUNK_S = 0.5
_LONGEST_BRIDGED_S = 2.0
_FEWEST_SECONDS = 2.0


@dataclass(frozen=True)
class FileTiming:
    """The timing of a file's samples. All but ``tally.is_new`` leave the repeated ones out.

    Attributes
    ----------
    sfreq
        The stated rate, or else the one that the stamps show; 0 if they show none.
    stamps
        In seconds, with their jitter.
    breaks
        The samples that follow a gap or a jump of the clock.
    """

    sfreq: float
    stamps: Floats
    tally: Tally
    breaks: list[int]
    problems: list[Problem]


def read_timing(
    contents: Contents, stamps: Floats, overrides: Overrides, usual_rates: Sequence[float] = ()
) -> FileTiming:
    """Find the rate and the breaks of a file, from its stamps in seconds and any counter.

    ``usual_rates`` are those that its headset offers, for a file that states none.
    """
    stated = contents.header.sfreq
    rough = overrides.sfreq or stated or _rate_over_long_steps(stamps)
    tally = tally_file(contents, overrides, rough, stamps) or Tally.without_counter(len(stamps))
    if tally.n_repeated:
        stamps = stamps[tally.is_new]
    is_counted = bool(tally.n_unseen.any())
    if not is_counted:
        tally = tally._replace(n_lost=_losses_among_even_stamps(stamps))
    header_sfreq = stated or _estimate_sfreq(stamps, tally, usual_rates)
    sfreq = overrides.sfreq or header_sfreq
    if not sfreq:
        return FileTiming(0.0, stamps, tally, np.flatnonzero(tally.n_lost).tolist(), [])
    breaks = find_breaks(stamps, sfreq, tally)
    return FileTiming(
        sfreq=header_sfreq,
        stamps=stamps,
        tally=tally,
        breaks=[found.sample for found in breaks],
        problems=_check_rate(stamps, sfreq, tally, breaks, is_counted=is_counted),
    )


class Seconds(NamedTuple):
    """Stamps in seconds. ``per_second`` is None if the file's own were of no use."""

    stamps: Floats
    per_second: float | None
    problems: list[Problem]


def in_seconds(stamps: Floats, sfreq: float) -> Seconds:
    """Return stamps in seconds, whatever they count. ``sfreq`` is 0 if the rate is not known.

    Stamps that are of no use are replaced by the count of samples, as a live session replaces
    them by arrival times.
    """
    per_second = _stamps_per_second(stamps, sfreq)
    if per_second == 1:
        return Seconds(stamps, per_second, [])
    if per_second is None:
        text = "Its timestamps are not times, so they cannot show gaps or place markers."
        by_count = np.arange(len(stamps)) / sfreq
        return Seconds(by_count, None, [Problem(severity="warning", text=text)])
    text = f"Its timestamps count {STAMP_UNITS.get(per_second, 'samples')}, and are read as such."
    return Seconds(stamps / per_second, per_second, [Problem(severity="note", text=text)])


def unix_unit(stamp: float) -> float | None:
    """Return how many of a stamp's units make a second, if it is a Unix time in some unit."""
    for per_second in STAMP_UNITS:
        if _UNIX_SECONDS[0] < stamp / per_second < _UNIX_SECONDS[1]:
            return per_second
    return None


def _stamps_per_second(stamps: Floats, sfreq: float) -> float | None:
    known = stamps[np.isfinite(stamps)]
    if len(stamps) < 3:
        return 1.0
    if not sfreq:
        return unix_unit(known.max(initial=0.0)) or 1.0
    rate = _rate_over_long_steps(stamps)
    if rate > 0:
        units = [*STAMP_UNITS, sfreq]
        misfits = [abs(math.log(rate * per_second / sfreq)) for per_second in units]
        per_second = units[int(np.argmin(misfits))]
        # Stamps that count samples do so exactly. Lost samples make the others look slower.
        if min(misfits) < (RATE_TOLERANCE if per_second == sfreq else math.log(3)):
            return per_second
    # Long steps mislead where a recording is mostly gaps, and single steps where it is bursts.
    single_step = np.median(np.diff(known)) if len(known) > 1 else 0.0
    for measured in (rate, 1 / single_step if single_step > 0 else 0.0):
        if counts_seconds(measured, sfreq) and 1 / measured - 1 / sfreq < LATE_S:
            return 1.0
    return None


def _rate_over_long_steps(stamps: Floats, numbers: Floats | None = None) -> float:
    """Return a rough rate that neither jitter nor a few gaps disturb; 0 if the stamps show none.

    ``numbers`` are those that the samples would have if none had been lost.
    """
    is_known = np.isfinite(stamps)
    if numbers is None:
        numbers = np.arange(len(stamps), dtype=float)
    stamps = stamps[is_known]
    numbers = numbers[is_known]
    if len(stamps) < 3:
        return 0.0
    lag = int(np.clip(len(stamps) // 8, 1, _LONGEST_LAG))
    period = np.median((stamps[lag:] - stamps[:-lag]) / (numbers[lag:] - numbers[:-lag]))
    return float(1 / period) if period > 0 else 0.0


def _losses_among_even_stamps(stamps: Floats) -> Floats:
    """Return the samples lost before each one, if the stamps are even enough to show that.

    They are if every step is a whole number of periods, but for rounding. A live session cannot
    know this in advance, and so sees only longer losses.
    """
    n_lost = np.zeros(len(stamps))
    steps = np.diff(stamps)
    is_known = np.isfinite(steps)
    if is_known.sum() < _FEWEST_EVEN_STEPS:
        return n_lost
    usual = np.median(steps[is_known])
    slack = min(_ROUNDING_S, 0.3 * usual)
    is_usual = np.abs(steps - usual) < slack
    if is_usual.mean() < 0.5:
        return n_lost
    period = steps[is_usual].mean()
    odd = np.flatnonzero(is_known & ~is_usual & (steps > -JUMP_BACK_S))
    n_periods = np.round(steps[odd] / period)
    is_whole = np.abs(steps[odd] - n_periods * period) < slack
    if not ((n_periods >= 2) & (is_whole | (steps[odd] > LATE_S))).all():
        return n_lost
    # Bursts, and chunks that are stamped at a misstated rate, have a long step at every edge.
    spacings = np.diff(odd)
    if len(spacings) > 2:
        chunk_size = np.median(spacings)
        if np.mean(spacings == chunk_size) > 0.9 and chunk_size * period <= _LONGEST_CHUNK_S:
            return n_lost
    n_lost[odd + 1] = n_periods - 1
    return n_lost


def _estimate_sfreq(stamps: Floats, tally: Tally, usual_rates: Sequence[float]) -> float:
    """Return the nominal rate behind stamps that may be rounded, bunched or broken; else 0."""
    rough = _rate_over_long_steps(stamps, _sample_numbers(tally))
    if not rough:
        return 0.0
    measured = _measure_rate(stamps, rough, tally, find_breaks(stamps, rough, tally))[0]
    if not abs(measured / rough - 1) < RATE_TOLERANCE:
        measured = rough
    # A program may work out its stamps from the row's number, and so hide its losses.
    usual = usual_rate_near(measured) or usual_rate_near(_rate_over_long_steps(stamps))
    if usual is not None:
        return usual
    reached_but_for_loss = [rate for rate in usual_rates if rate / 2 < measured < rate]
    return min(reached_but_for_loss, default=float(f"{measured:.5g}"))


def _sample_numbers(tally: Tally) -> Floats:
    """Return the number that each sample would have if none had been lost."""
    return np.cumsum(tally.n_lost) + np.arange(len(tally.n_lost), dtype=float)


def _measure_rate(
    stamps: Floats, sfreq: float, tally: Tally, breaks: Sequence[Break]
) -> tuple[float, int]:
    """Return the rate, lost samples included, and the length of the stretch that shows it.

    That stretch goes on over the short losses whose length is known.
    """
    ends = [
        found.sample
        for found in breaks
        if found.duration_s > _LONGEST_BRIDGED_S
        or not math.isclose(found.duration_s * sfreq, tally.n_lost[found.sample])
    ]
    start, stop = max(pairwise([0, *ends, len(stamps)]), key=lambda run: run[1] - run[0])
    numbers = _sample_numbers(tally)[start:stop]
    return measured_sfreq(stamps[start:stop], numbers=numbers), stop - start


def _check_rate(
    stamps: Floats, sfreq: float, tally: Tally, breaks: Sequence[Break], *, is_counted: bool
) -> list[Problem]:
    """Return a warning if the stamps contradict the rate, even with the known losses added."""

    def agrees(rate: float) -> bool:
        return not abs(rate / sfreq - 1) > RATE_TOLERANCE

    measured, n_samples = _measure_rate(stamps, sfreq, tally, breaks)
    if n_samples < _FEWEST_SECONDS * sfreq or agrees(measured):
        return []
    if tally.n_lost.any() and agrees(_rate_over_long_steps(stamps)):
        return []
    if not is_counted and may_be_loss(measured, sfreq):
        text = (
            f"It holds only {measured:.4g} of its {sfreq:g} samples a second. The rest may "
            "have been lost, and it has no counter to show where. Give `sfreq=` only if you know "
            "that the amplifier ran more slowly."
        )
    else:
        text = (
            f"The rate is given as {sfreq:g} Hz, but the timestamps show {measured:.4g} Hz. "
            f"If they are right, give `sfreq={measured:.4g}`."
        )
    return [Problem(severity="warning", text=text)]
