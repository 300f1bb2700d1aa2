"""The engine's own latency, from receiving a chunk to publishing its feedback."""

from bisect import bisect_left
from collections import Counter, deque
from itertools import accumulate

from rtsource.core.event_catalogue import LatencyMeasured
from rtsource.core.events import Event

_N_RECENT = 500
_QUANTILES = (0.5, 0.99)


class Latencies:
    """The newest latencies, and a count of all to two digits, so that memory stays flat."""

    def __init__(self) -> None:
        self._recent_ms: deque[float] = deque(maxlen=_N_RECENT)
        self._counts: Counter[float] = Counter()

    def add(self, latency_s: float) -> None:
        """Count one chunk's latency."""
        latency_ms = float(f"{1e3 * latency_s:.2g}")
        self._recent_ms.append(latency_ms)
        self._counts[latency_ms] += 1

    def recent_ms(self) -> list[float] | list[None]:
        """Return the median and the 99th percentile of the newest."""
        return _quantiles(Counter(self._recent_ms)) if self._recent_ms else [None, None]

    def summary(self) -> list[Event]:
        """Return an event that sums up all of them, if there are any."""
        if not self._counts:
            return []
        median, p99 = _quantiles(self._counts)
        text = (
            f"Computing the feedback took {median:g} ms at the median, "
            f"and {p99:g} ms at the 99th percentile."
        )
        return [
            LatencyMeasured(
                text, median_ms=median, p99_ms=p99, max_ms=max(self._counts), n=self._counts.total()
            )
        ]


def _quantiles(counts: Counter[float]) -> list[float]:
    """Return, for each quantile, the smallest value that so large a share does not exceed."""
    values = sorted(counts)
    totals = list(accumulate(counts[value] for value in values))
    return [values[bisect_left(totals, quantile * totals[-1])] for quantile in _QUANTILES]
