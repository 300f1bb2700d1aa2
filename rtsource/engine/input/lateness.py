"""The one place that decides whether samples are too old to be fed back."""

import numpy as np

from rtsource.core.event_catalogue import SamplesLate, SamplesTimely
from rtsource.core.events import Event
from rtsource.engine.input.intake import Chunk, Intake

_LONG_CHUNK_S = 0.3
_LATE_BLOCKS_AT_ONCE = 25  # so that invalid rows keep going out while a backlog is worked off

LATE = SamplesLate("Samples are arriving too late to be fed back.")
_TIMELY = SamplesTimely("Samples are arriving in time.")


class Lateness:
    """Judges samples just before they are processed. Its events make a replay judge the same."""

    def __init__(self, intake: Intake, sfreq: float, block_size: int) -> None:
        self._intake = intake
        self._block_s = (block_size - 0.5) / sfreq
        self._most = _LATE_BLOCKS_AT_ONCE * block_size
        self._late = True

    def split(
        self, chunk: Chunk, now: float, last_heartbeat: float
    ) -> tuple[Event | None, Chunk, Chunk | None]:
        """Return the change of lateness if any, the first samples that are alike, and the rest."""
        oldest = now - self._intake.allowed_lag_s
        # After invalid rows the outlets resume with the newest block, so that stamps keep rising.
        # Where the waits between chunks always look like stalls, nothing else would get out.
        if self._intake.timing.burst_s <= _LONG_CHUNK_S:
            oldest = max(oldest, min(last_heartbeat, self._intake.newest - self._block_s))
        was_late = self._late
        self._late = chunk.local.item(0) < oldest
        change: Event | None = None
        if self._late != was_late:
            change = LATE if self._late else _TIMELY
        n_alike = len(chunk.local)
        if self._late:
            last_late = int(np.flatnonzero(chunk.local < oldest)[-1])
            n_alike = min(last_late + 1, self._most)
        if n_alike == len(chunk.local):
            return change, chunk, None
        return change, chunk.cut(None, n_alike), chunk.cut(n_alike, None)
