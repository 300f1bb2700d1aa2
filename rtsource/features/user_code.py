"""The user's own Python. A process of its own runs it, so this imports nothing heavy."""

import ast
import math
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtsource.core.signal import Samples, Signal

NOT_CALLED = ""
"""The result of a job that was passed over, which is no fault of the code."""

_LONGEST_ERROR = 300


class CodeJob(NamedTuple):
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

    def __call__(self, job: CodeJob) -> float | str:
        failure = self.load()
        if failure:
            return failure
        return self._guarded(lambda: self._compute(job))

    def _compute(self, job: CodeJob) -> float:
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
