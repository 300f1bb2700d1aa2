"""A feature from the user's own Python, which can fail or hang without harm to the session."""

import ast
import math
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.event_catalogue import CodeFailed
from rtsource.core.events import Event
from rtsource.core.signal import Samples, Signal
from rtsource.core.stage import Conditions
from rtsource.features.band_filter import band_filter
from rtsource.features.derivation import Derivation
from rtsource.features.settings import BandHz

_JOB_S = 0.05
_MISSES_FOR_ALARM = 2  # one may be the machine's doing
_LONGEST_WAIT_S = 5.0
_MOST_DOUBLINGS = 10
_RECOVERED_S = 5.0
_LONGEST_ERROR = 300


class _Job(NamedTuple):
    """A window, of which ``n_new`` samples follow on from the last job; 0 if none do."""

    window: Samples
    n_new: int


@dataclass
class UserCode:
    """The text of a file, and the function or stage in it. Calling this runs that on one job."""

    file: str
    text: str
    name: str
    options: Mapping[str, Any]
    signal: Signal
    _target: Any = field(default=None, init=False)
    _stage: Any = field(default=None, init=False)
    _newest: float = field(default=math.nan, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self))  # a copy that has not run the file, since that may not pickle

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.load()  # in the worker, before its first deadline

    def load(self) -> str:
        """Run the file, and return what went wrong, if anything."""

        def run_file() -> float:
            module = types.ModuleType(f"protocol_code_{abs(hash(self.text))}")
            sys.modules[module.__name__] = module  # dataclasses look their module up
            exec(compile(self.text, self.file, "exec"), vars(module))
            self._target = vars(module)[self.name]
            return 0.0

        if self._target:
            return ""
        outcome = self._guarded(run_file)
        return outcome if isinstance(outcome, str) else ""

    def __call__(self, job: _Job) -> float | str:
        failure = self.load()
        if failure:
            return failure
        return self._guarded(lambda: self._compute(job))

    def _compute(self, job: _Job) -> float:
        if not isinstance(self._target, type):
            return float(self._target(job.window, self.signal, **self.options))
        if job.n_new:
            block = job.window[-job.n_new :]
        else:
            block = job.window
            self._stage = self._target(self.signal, **self.options)
            self._newest = math.nan
        rows = np.asarray(self._stage.process(block), float)
        if rows.shape[1:] != (1,):
            raise ValueError(f"a stage must give one column, not the shape {rows.shape}")
        if len(rows):
            self._newest = rows.item(-1)
        return self._newest

    def _guarded(self, work: Callable[[], float]) -> float | str:
        """Return the result of the user's code, or the text of whatever it raised."""
        try:
            with redirect_stdout(sys.stderr), np.errstate(all="ignore"):  # stdout may be JSON
                return work()
        except (Exception, SystemExit) as error:  # noqa: BLE001 - it is anybody's code
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.file]
            where = f"{self.file}, line {lines[-1]}" if lines else self.file
            return f"{where}: {type(error).__name__}: {error}"[:_LONGEST_ERROR]


def defined_names(file: str, text: str) -> set[str]:
    """Return the names that a file may define, without running it. Raises ``SyntaxError``."""
    names = set()
    for node in ast.walk(ast.parse(text, file)):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(name, ast.Store()):
                names.add(name)
            case ast.alias(name, asname):
                names.add(asname or name)
    return names


class UserFeature:
    """Hands the code each newest window that is wholly clean, every 50 ms, in the background.

    The feature is NaN after an artifact until the window is clean again, and while the code raises
    or misses that deadline. A stage starts afresh after any of those.

    A job's result is a number, the text of an error, or None if the deadline was missed.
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

    def take_job(self) -> _Job | None:
        if self._n_held < self._length or self._n_to_wait > 0:
            return None
        self._past = [np.concatenate(self._past)[-self._length :]]
        n_new = 0
        if self._follows_on and self._n_new <= self._length:
            n_new = self._n_new
        self._n_new = 0
        self._follows_on = True
        return _Job(self._past[0].copy(), n_new)

    def finish_job(self, result: float | str | None) -> None:
        self._value = math.nan
        if isinstance(result, float):
            self._n_misses = 0
            self._sound_s += _JOB_S
            if self._follows_on and math.isfinite(result):
                self._value = result
            return
        self._follows_on = False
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
