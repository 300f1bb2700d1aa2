"""Which tests run which lines, and what each test costs, from watching one run of pytest."""

import ast
import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import coverage
import pytest

_SLOW_FIXTURES = {"rig", "browser"}  # these wait on streams, servers or Chromium


@dataclass
class Survey:
    """The tests that passed, with their CPU seconds, and those that ran each line of each file."""

    costs: dict[str, float] = field(default_factory=dict)
    lines: dict[str, dict[int, set[str]]] = field(default_factory=dict)

    def tests_of(self, root: Path, file: str, line: int) -> list[str]:
        """Return the tests that may depend on a line, the quickest first."""
        by_line = self.lines[file]
        statement = _traced_statement(ast.parse((root / file).read_text(encoding="utf-8")), line)
        if statement:
            return self._by_cost(by_line.get(line) or by_line.get(statement.lineno, set()))
        # Nothing shows who uses a constant or a compiled kernel. The file's tests are likeliest to.
        of_the_file = set().union(*by_line.values())
        return self._by_cost(of_the_file) + self._by_cost(self.costs.keys() - of_the_file)

    def _by_cost(self, tests: set[str]) -> list[str]:
        return sorted(tests, key=lambda test: (self.costs[test], test))


class Surveyor:
    """The pytest plug-in that fills a survey."""

    def __init__(self, files: list[str]) -> None:
        self._files = files
        self._coverage = coverage.Coverage(data_file=None, include=files)
        self._costs: dict[str, float] = {}
        self._users: dict[str, set[str]] = defaultdict(set)  # of each test or shared fixture
        self._context = ""
        self._not_passed: set[str] = set()

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        items[:] = [item for item in items if _SLOW_FIXTURES.isdisjoint(item.fixturenames)]
        self._coverage.start()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item: pytest.Item):
        self._users[item.nodeid].add(item.nodeid)
        for name in item.fixturenames:
            self._users[f"fixture {name}"].add(item.nodeid)
        self._switch_to(item.nodeid)
        began = _cpu_s()
        result = yield
        self._costs[item.nodeid] = _cpu_s() - began
        return result

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef):
        # A fixture that tests share runs once, but all of them depend on its lines.
        before = self._context
        if fixturedef.scope != "function":
            self._switch_to(f"fixture {fixturedef.argname}")
        try:
            return (yield)
        finally:
            self._switch_to(before)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed:
            self._not_passed.add(report.nodeid)

    def finish(self) -> Survey:
        """Stop watching, and return what was seen."""
        self._coverage.stop()
        data = self._coverage.get_data()
        passed = self._costs.keys() - self._not_passed
        survey = Survey(costs={test: self._costs[test] for test in passed})
        for file in self._files:
            survey.lines[file] = {}
            for line, contexts in data.contexts_by_lineno(str(Path(file).resolve())).items():
                tests = {test for context in contexts for test in self._users[context]}
                survey.lines[file][line] = tests & passed
        return survey

    def _switch_to(self, context: str) -> None:
        self._context = context
        self._coverage.switch_context(context)


def _cpu_s() -> float:
    """Return the CPU time of this process and of its children that have ended."""
    return sum(os.times()[:4])


def _traced_statement(module: ast.Module, line: int) -> ast.stmt | None:
    """Return the statement at a line, or None if it runs at import or is compiled by numba."""
    found = None
    for function in ast.walk(module):
        if not isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
            continue
        if not function.body[0].lineno <= line <= function.end_lineno:
            continue
        if any("njit" in ast.unparse(decorator) for decorator in function.decorator_list):
            return None
        for node in ast.walk(function):
            if isinstance(node, ast.stmt) and node.lineno <= line <= node.end_lineno:
                found = node
    return found
