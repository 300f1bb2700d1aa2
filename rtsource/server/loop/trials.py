"""Having the display click and flash, at moments that the recording can be compared with.

Two kinds of trial take turns. In one, the display answers a sample of EEG as fast as it can, as it
does with feedback. In the other, it is told a moment ahead of time, as it is for a stimulus.
"""

import random
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rtsource.core.loop_delay import Sense
from rtsource.engine.links.messages import Message, Tick
from rtsource.lsl.library import local_clock
from rtsource.server.stimuli import DisplayStimulus

_NOTICE_S = 0.4
_INTERVAL_S = 0.85
_MOST_EXTRA_S = 0.1  # so that trials keep no step with the screen's frames, or with the mains


class Trial(NamedTuple):
    """One click or flash.

    Attributes
    ----------
    is_announced
        Whether the display was told its moment ahead of time.
    stamp
        That moment on the local LSL clock, or else the timestamp of the sample that was answered.
    """

    sense: Sense
    is_announced: bool
    stamp: float


class Trials:
    """Listens to a session, and gives each trial with the first update after it falls due.

    Attributes
    ----------
    given
        The trials so far.
    over
        It is set once the last trial has had time to be recorded.
    """

    def __init__(
        self, senses: Sequence[Sense], n_each: int, play: Callable[[DisplayStimulus], None]
    ) -> None:
        self.given: list[Trial] = []
        self.over = threading.Event()
        self._play = play
        self._waiting: deque[tuple[Sense, bool]] = deque()
        for sense in senses:
            self._waiting += [(sense, False), (sense, True)] * n_each
        self._next_s = time.perf_counter() + _INTERVAL_S

    @property
    def done(self) -> float:
        """The share of the trials that have been given."""
        return len(self.given) / max(len(self.given) + len(self._waiting), 1)

    def hear(self, message: Message) -> None:
        """Take a session's message."""
        has_eeg = isinstance(message, Tick) and message.features is not None
        if not has_eeg:
            return
        assert isinstance(message, Tick)
        now_s = time.perf_counter()
        if not self._waiting:
            if now_s >= self._next_s:
                self.over.set()
            return
        sense, is_announced = self._waiting[0]
        notice_s = _NOTICE_S if is_announced else 0.0
        if now_s + notice_s < self._next_s:
            return

        if is_announced:
            stamp = local_clock() + notice_s
            self._play(DisplayStimulus(name="trial", play=sense, due_s=now_s + notice_s))
        else:
            stamp = message.stamp
            self._play(DisplayStimulus(name="trial", play=sense, due_s=None))
        self.given.append(Trial(sense, is_announced, stamp))
        self._waiting.popleft()
        self._next_s = now_s + notice_s + _INTERVAL_S + random.uniform(0, _MOST_EXTRA_S)
