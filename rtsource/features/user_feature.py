"""A feature from the user's own Python, which can fail or hang without harm to the session."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtsource.core.event_catalogue import CodeFailed
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.features.band_filter import band_filter
from rtsource.features.derivation import Derivation
from rtsource.features.settings import BandHz
from rtsource.features.user_code import NOT_CALLED, CodeJob, UserCode

_JOB_S = 0.05
_MISSES_FOR_ALARM = 2  # one may be the machine's doing
_LONGEST_WAIT_S = 5.0
_MOST_DOUBLINGS = 10
_RECOVERED_S = 5.0


class UserFeature:
    """Hands the code each newest window that is wholly clean, every 50 ms, in the background.

    The feature is NaN after an artifact until the window is clean again, and while the code raises
    or misses that deadline. A stage starts afresh after any of those.

    A job's result is a number, the text of an error, ``NOT_CALLED``, or None if the deadline was
    missed.
    """

    job_delay_s = _JOB_S
    jobs_recur = True

    def __init__(
        self,
        signal: Signal,
        name: str,
        *,
        derivation: Derivation,
        band_hz: BandHz | None,
        window_s: float,
        make_code: Callable[[Signal], UserCode],
    ) -> None:
        derived = replace(signal, channels=derivation.outputs)
        self._derivation = derivation
        self._matrix = derivation.over(signal)
        self._filter = None
        if band_hz:
            self._filter = band_filter(derived, band_hz)
            derived = self._filter.output
        self.work = make_code(derived)
        delay_s = derived.delay_s + window_s / 2 + 2 * _JOB_S
        self.output = Signal(signal.sfreq, (name,), unit="", delay_s=delay_s)
        self._length = signal.n_samples(window_s)
        self._clean = True
        self._n_misses = 0  # in a row
        self._n_to_wait = 0  # samples, before the next job
        self._sound_s = _RECOVERED_S  # how long the code has worked since it last failed
        self._events = list[Event]()
        self._past: list[Samples] = []
        self._n_held = 0
        self._n_new = 0
        self._value = math.nan
        self._follows_on = False

    def process(self, block: Samples) -> Samples:
        if self._clean and len(block):
            derived = block.dot(self._matrix)
            if self._filter:
                derived = self._filter.process(derived)
            self._past.append(derived)
            self._n_held += len(block)
            self._n_new += len(block)
        self._n_to_wait -= len(block)
        return np.full((len(block), 1), self._value)

    def observe(self, conditions: Conditions) -> None:
        self._clean = conditions.clean and not self._derivation.spoilt_by(conditions.bad_channels)
        if not self._clean:
            self.reset()

    def take_job(self) -> CodeJob | None:
        if self._n_held < self._length or self._n_to_wait > 0:
            return None
        self._past = [np.concatenate(self._past)[-self._length :]]
        n_new = 0
        if self._follows_on and self._n_new <= self._length:
            n_new = self._n_new
        self._n_new = 0
        self._follows_on = True
        return CodeJob(self._past[0].copy(), n_new)

    def finish_job(self, result: float | str | None) -> None:
        self._value = math.nan
        if isinstance(result, float):
            self._n_misses = 0
            self._sound_s += _JOB_S
            if self._follows_on and math.isfinite(result):
                self._value = result
            return
        self._follows_on = False
        if result == NOT_CALLED:
            return
        self._n_misses += 1
        if result is None:
            self._back_off()
        else:
            self._n_to_wait = 0
            self._raise_alarm(result)

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def reset(self) -> None:
        if self._filter:
            self._filter.reset()
        self._past = []
        self._n_held = 0
        self._n_new = 0
        self._value = math.nan
        self._follows_on = False

    def _back_off(self) -> None:
        """Wait longer after each missed deadline, so that code that hangs cannot fill the log."""
        n_doublings = min(self._n_misses - 1, _MOST_DOUBLINGS)
        wait_s = min(_JOB_S * (2**n_doublings - 1), _LONGEST_WAIT_S)
        self._n_to_wait = round(wait_s * self.output.sfreq)
        if self._n_misses >= _MISSES_FOR_ALARM:
            self._raise_alarm(f"it takes over {1000 * _JOB_S:g} ms, or has died")

    def _raise_alarm(self, cause: str) -> None:
        if self._sound_s >= _RECOVERED_S:
            name = self.output.channels[0]
            text = f"The feature {name} has no value while its code fails ({cause}). Mend the code."
            self._events.append(CodeFailed(text, feature=name, alarm=True))
        self._sound_s = 0.0
