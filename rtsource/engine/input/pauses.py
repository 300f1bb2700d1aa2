"""How much of an outage the protocol stood still for."""

import math
from dataclasses import replace

from rtsource.core.event_catalogue import Gap, Paused, Unpaused
from rtsource.core.events import Event


class Pauses:
    """A gap moves the protocol on by the time that passed, but for what of that was paused."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._spans = list[tuple[float, float]]()

    def hear(self, event: Event, now: float) -> None:
        """Note the beginning or the end of a pause, if the event is that."""
        if isinstance(event, Paused):
            self._spans.append((now, math.inf))
        elif isinstance(event, Unpaused) and self._spans:
            start, _ = self._spans[-1]
            self._spans[-1] = start, now

    def shorten(self, gap: Gap, began: float) -> Gap:
        """Return a gap that began at this time, less the pauses within it."""
        ended = began + gap.n_missing / self._sfreq
        paused_s = 0.0
        for start, stop in self._spans:
            overlap_s = min(stop, ended) - max(start, began)
            paused_s += max(overlap_s, 0.0)
        n_missing = max(gap.n_missing - round(paused_s * self._sfreq), 0)
        return replace(gap, n_missing=n_missing)
