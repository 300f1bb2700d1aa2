"""Placing a sender's stamps on this machine's clock, and telling how old its samples are."""

import math

from rtsource.core.timing import JUMP_BACK_S

STALE_S = JUMP_BACK_S
"""Samples that are this much later than the stream's usual are never fed back."""
_FOREIGN_S = 1.0
_MOST_DRIFT = 0.05
_STEADY_S = 2.0


class SenderClock:
    """Follows the least lag between a sample's stamp and its arrival.

    A lag within a second is transport, and the stamps are believed. Past that, the stamps are on a
    clock of their own (Unix time, an old recording), and are moved by that lag.

    Attributes
    ----------
    offset
        What to add to a stamp.
    usual_lag_s
        How long after its stamp, once moved, a sample arrives when all is well.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        self.usual_lag_s = 0.0
        self._least_lag = math.inf
        self._last_arrival = math.nan
        self._late_since = math.nan  # when the present lateness began, and what the lag was then
        self._lag_then = math.nan

    @property
    def foreign(self) -> bool:
        """Whether the stamps are being moved."""
        return _FOREIGN_S < abs(self._least_lag) < math.inf

    def update(self, stamp: float, arrival: float) -> bool:
        """Take the newest stamp. Return True if a lasting lateness has become the new usual."""
        lag = arrival - stamp
        settled = False
        if not math.isfinite(lag):
            return False
        if lag - self._least_lag < STALE_S:
            # The least lag may creep up, since the two clocks do not run at quite the same rate.
            drift = _MOST_DRIFT * min(STALE_S, arrival - self._last_arrival)
            self._least_lag = min(lag, self._least_lag + drift)
            self._late_since = math.nan
        elif math.isnan(self._late_since) or abs(lag - self._lag_then) > STALE_S / 2:
            self._late_since = arrival
            self._lag_then = lag
        elif arrival - self._late_since > _STEADY_S:
            # A backlog shrinks or grows. A lag that stays is a sender that paused its clock.
            self._least_lag = lag
            settled = True
        self._last_arrival = arrival
        self.offset = self._least_lag if self.foreign else 0.0
        self.usual_lag_s = self._least_lag - self.offset
        return settled

    def forget(self) -> None:
        """Start afresh, after the sender's clock has jumped."""
        self._least_lag = math.inf
