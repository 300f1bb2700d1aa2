"""The user's code in a process of its own, for checks and replays, where it may hang or crash.

A live session runs it in a background worker instead, where being late only costs a value.
"""

import logging
import os
import queue
import sys
import threading
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtsource.core.errors import ConfigError
from rtsource.core.process import Child, JobPipe, become_worker
from rtsource.features.user_code import CodeJob, UserCode

MOST_LOADING_S = 30.0
MOST_CALL_S = 10.0

_log = logging.getLogger(__name__)
_SAY_AFTER_S = 5.0
_ASK_WHERE_S = 1.0
_REMEMBERED_S = 15.0
_GONE = object()
_WHERE = "where"

_recent_loads: dict[tuple[str, ...], tuple[str, float]] = {}


class _NoAnswerError(Exception):
    """The code has hung or ended its process. The text says which, and where."""


class CodeProcess:
    """Calls the user's code as :class:`UserCode` does. Its process starts with the first call."""

    def __init__(self, code: UserCode) -> None:
        self._code = code
        self._pipe: JobPipe | None = None
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def load(self) -> str:
        """Start the process and run the file. Return what went wrong, if anything."""
        child = Child(__name__)
        self.close = weakref.finalize(self, child.end)
        self._pipe = JobPipe(child.incoming, child.outgoing)
        threading.Thread(target=_gather, args=[self._pipe, self._answers], daemon=True).start()
        self._pipe.send(sys.path)
        try:
            return str(self._ask(self._code, MOST_LOADING_S, "loading"))
        except _NoAnswerError as error:
            return f"{error}. Let the file only define things, and not wait for anything"

    def __call__(self, job: CodeJob) -> float | str:
        if self._pipe is None:
            failure = self.load()
            if failure:
                raise ConfigError(f"{failure}.")
        try:
            answer: float | str = self._ask(job, MOST_CALL_S, f"in one call of {self._code.name}")
        except _NoAnswerError as error:
            raise ConfigError(f"{error}. Mend the code: live, a call has 50 ms.") from None
        return answer

    def _ask(self, question: Any, most_s: float, doing: str) -> Any:
        assert self._pipe
        file = self._code.file
        self._pipe.send(question)
        first_s = min(_SAY_AFTER_S, most_s)
        try:
            try:
                answer = self._answers.get(timeout=first_s)
            except queue.Empty:
                _log.warning("%s is still %s. It has %g s in all.", file, doing, most_s)
                answer = self._answers.get(timeout=most_s - first_s)
        except queue.Empty:
            where = self._where()
            self.close()
            raise _NoAnswerError(f"{where}: it is still {doing} after {most_s:g} s") from None
        if answer is _GONE:
            raise _NoAnswerError(f"{file}: it ended its process while {doing}")
        return answer

    def _where(self) -> str:
        """Return the file, and the line at which it hangs if its process can still say."""
        assert self._pipe
        self._pipe.send(_WHERE)
        with suppress(queue.Empty):
            answer = self._answers.get(timeout=_ASK_WHERE_S)
            if isinstance(answer, int):
                return f"{self._code.file}, line {answer}"
        return self._code.file


def failure_to_load(code: UserCode) -> str:
    """Return why the user's file cannot be run, or nothing. A start asks this several times."""
    key = str(Path.cwd()), code.file, code.text, code.name
    failure, when = _recent_loads.get(key, ("", -_REMEMBERED_S))
    if key not in _recent_loads or time.monotonic() - when > _REMEMBERED_S:
        process = CodeProcess(code)
        failure = process.load()
        process.close()
        _recent_loads[key] = failure, time.monotonic()
    return failure


def _gather(pipe: JobPipe, answers: queue.SimpleQueue[Any]) -> None:
    for answer in pipe:
        answers.put(answer)
    answers.put(_GONE)


def main() -> None:
    """Load the code that the parent sends, and call it on each job, until the parent goes."""
    pipe = become_worker(0)
    questions: queue.SimpleQueue[Any] = queue.SimpleQueue()
    working = threading.get_ident()
    file = ""

    def listen() -> None:
        for question in pipe:
            if isinstance(question, str) and question == _WHERE:
                pipe.send(_line_of(working, file))
            else:
                questions.put(question)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    sys.path = questions.get()
    code = questions.get()
    file = code.file
    pipe.send(code.load())
    while True:
        pipe.send(code(questions.get()))


def _line_of(thread: int, file: str) -> int | None:
    """Return the innermost line of a file that a thread is running."""
    frame = sys._current_frames().get(thread)
    while frame and frame.f_code.co_filename != file:
        frame = frame.f_back
    return frame.f_lineno if frame else None


if __name__ == "__main__":
    main()
