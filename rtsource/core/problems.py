"""Graded findings, for checks that list everything at once."""

from typing import Literal

from rtsource.core.settings import Settings


class Problem(Settings):
    """One finding. An ``error`` stops a session; the text names the cause and the cure."""

    severity: Literal["note", "warning", "error"]
    text: str
