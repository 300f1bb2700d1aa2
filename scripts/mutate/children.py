"""Running pytest in a child process, which starts with the libraries loaded where it can."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

import pytest

from scripts.mutate.survey import Survey, Surveyor

if "forkserver" in multiprocessing.get_all_start_methods():
    _CONTEXT = multiprocessing.get_context("forkserver")
    _CONTEXT.set_forkserver_preload(["scripts.mutate.preload"])
else:
    _CONTEXT = multiprocessing.get_context("spawn")

_OPTIONS = ["-q", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", "-p", "no:xdist"]


def in_child(function: Callable, *arguments: Any, timeout_s: float | None = None) -> Any:
    """Return what the function returns. Raise TimeoutError, or EOFError if the child dies."""
    ours, theirs = _CONTEXT.Pipe()
    child = _CONTEXT.Process(target=_reply, args=(theirs, function, arguments))
    child.start()
    theirs.close()
    try:
        if not ours.poll(timeout_s):
            raise TimeoutError
        return ours.recv()
    finally:
        child.kill()
        child.join()


def survey_tests(tests: list[str], files: list[str]) -> Survey:
    """Run the tests, and see which of them run each line of the files."""
    surveyor = Surveyor(files)
    pytest.main([*_OPTIONS, *tests], plugins=[surveyor])
    sys.stdout.flush()
    return surveyor.finish()


def first_failure(tests: list[str], stale_modules: list[str]) -> str:
    """Run the tests in this order, and return the first that fails, or ``""`` if none does."""
    for name in stale_modules:
        _forget(name)
    with open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
        os.dup2(nowhere.fileno(), sys.stderr.fileno())
    chosen = _Chosen(tests)
    files = list(dict.fromkeys(test.partition("::")[0] for test in tests))
    status = pytest.main([*_OPTIONS, "-x", *files], plugins=[chosen])
    if status in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
        return ""
    return chosen.failed or "an import"


class _Chosen:
    """The pytest plug-in that keeps only some tests, and notes the one that fails."""

    def __init__(self, tests: list[str]) -> None:
        self._tests = tests
        self.failed = ""

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self._tests if test in by_name]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.failed = report.nodeid


def _reply(pipe: Connection, function: Callable, arguments: tuple) -> None:
    pipe.send(function(*arguments))


def _forget(name: str) -> None:
    """Have a module read from its file again, when it is next imported."""
    module = sys.modules.get(name)
    if module is None or hasattr(module, "__path__"):
        return
    del sys.modules[name]
    package, _, attribute = name.rpartition(".")
    delattr(sys.modules[package], attribute)
