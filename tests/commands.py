"""Running the command line inside the test's process, which spares each call the imports."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass
from unittest import mock

from rtsource.cli.app import main


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


def run(*arguments):
    stdout, stderr = io.StringIO(), io.StringIO()
    status = 0
    with (
        mock.patch.object(sys, "argv", ["rtsource", *map(str, arguments)]),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    return Outcome(status, stdout.getvalue(), stderr.getvalue())


def succeed(*arguments):
    outcome = run(*arguments)
    assert outcome.status == 0, outcome.stderr
    return outcome


def result(*arguments):
    """Return the object that the command prints with --json."""
    return json.loads(succeed(*arguments, "--json").stdout)


def refusal(*arguments):
    """Return the message with which the command refuses."""
    outcome = run(*arguments)
    assert outcome.status == 2, outcome.stdout + outcome.stderr
    return outcome.stderr
