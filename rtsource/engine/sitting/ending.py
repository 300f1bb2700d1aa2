"""When a running session ends, and whether it may then be resumed."""

import math
import sys
import time
from collections.abc import Callable

from rtsource.core.event_catalogue import SessionEnded
from rtsource.engine.links.control import BY_SHUTDOWN, Control
from rtsource.engine.sitting.limits import MOST_AWAY_S, describe_time
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.feedback import Controller

UNATTENDED_S = 60.0
"""How long a session that nobody holds waits for samples, or for its protocol to move on."""

_LONGEST_BLOCK = 2  # times its planned duration, as a baseline that lacks clean data may take


def elapsed_s() -> float:
    """Return a clock that cannot be set, and that runs on while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


class Ending:
    """Decides when the session is over.

    Parameters
    ----------
    is_attended
        Returns whether any process is linked to the engine.
    away_s
        For a session that goes on, the time since its last sample.
    is_tentative
        Whether somebody has resumed it. Until a sample is added, no ending is then final, since
        the cap or the amplifier may only have been the wrong one.
    """

    def __init__(
        self,
        spec: SessionSpec,
        control: Control,
        controller: Controller,
        is_attended: Callable[[], bool],
        *,
        away_s: float = 0.0,
        is_tentative: bool = False,
    ) -> None:
        self._spec = spec
        self._control = control
        self._controller = controller
        self._is_attended = is_attended
        self._is_tentative = is_tentative
        now = elapsed_s()
        self._began = now
        self._last_sample = now - away_s
        self._last_attended = now
        self._block = controller.timeline.index
        self._block_began = now

    def count_from(self, ago_s: float) -> None:
        """Say that the session's first sample arrived this long ago."""
        self._began = elapsed_s() - ago_s

    def admit_samples(self) -> bool:
        """Return whether samples that arrive now still belong to this sitting, and note them."""
        now = elapsed_s()
        if now - self._last_sample > MOST_AWAY_S:  # the computer has slept
            return False
        self._last_sample = now
        self._is_tentative = False
        return True

    def due(self) -> SessionEnded | None:
        """Return the event that ends the session, once it must end."""
        now = elapsed_s()
        spec = self._spec
        stopped = self._control.stopped
        if self._controller.finished and not spec.preview:
            return SessionEnded(_why_finished(self._controller.n_ended_early))
        if stopped:
            return self._ended(stopped, can_go_on=stopped == BY_SHUTDOWN)
        if spec.seconds and now >= self._began + spec.seconds:
            return self._ended(f"The {spec.seconds:g} seconds are over.", can_go_on=False)
        if now - self._last_sample > MOST_AWAY_S and not spec.preview:
            limit = describe_time(MOST_AWAY_S)
            return SessionEnded(f"No sample has come for {limit}, so the session has ended.")
        return self._due_unattended(now)

    def _due_unattended(self, now: float) -> SessionEnded | None:
        """With nobody to stop it, a session would go on to record whoever sits down next."""
        timeline = self._controller.timeline
        if timeline.index != self._block:
            self._block = timeline.index
            self._block_began = now
        if self._is_attended():
            self._last_attended = now
            return None
        if self._spec.preview:
            return SessionEnded("Nobody watches the preview.")
        if now - max(self._last_sample, self._last_attended) > UNATTENDED_S:
            return self._ended(
                "The program that started the session has gone, and so has the stream.",
                can_go_on=True,
            )
        waited_s = now - max(self._block_began, self._last_attended)
        if self._spec.seconds or waited_s <= UNATTENDED_S:
            return None
        planned_s = timeline.block.duration_s
        is_timed = math.isfinite(planned_s) and not self._controller.status().paused
        if is_timed and waited_s <= UNATTENDED_S + _LONGEST_BLOCK * planned_s:
            return None
        text = (
            "The program that started the session has gone, and the protocol would not "
            "have ended by itself."
        )
        return self._ended(text, can_go_on=True)

    def _ended(self, reason: str, *, can_go_on: bool) -> SessionEnded:
        if (can_go_on or self._is_tentative) and not self._spec.preview:
            return SessionEnded(reason, can_go_on=True)
        return SessionEnded(reason)


def _why_finished(n_ended_early: int) -> str:
    if n_ended_early:
        return f"The last block has ended. The operator cut {n_ended_early} of the blocks short."
    return "The protocol is complete."
