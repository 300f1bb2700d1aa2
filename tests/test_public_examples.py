"""The Examples in the docstrings of the public names run, and print what they show."""

import doctest
import inspect

import pytest

import rtsource

NAMES = [name for name in rtsource.__all__ if ">>>" in (getattr(rtsource, name).__doc__ or "")]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(rtsource, name)),
        globs={"rtsource": rtsource},
        name=name,
        filename=None,
        lineno=0,
    )
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(example, out=report.append)
    assert outcome.attempted > 0
    assert outcome.failed == 0, "".join(report)
