"""Reading a function's keywords from its signature and its docstring.

A trainer's or an analysis's Python function is the one place where an option is named, typed and
explained. Its command and its HTTP job take their options from there, through this module.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, NamedTuple

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^([\w*].*)\n((?: {4}.*\n|\n)+)", re.MULTILINE)


class Keyword(NamedTuple):
    """A parameter that has a default. ``text`` is its entry in the docstring, on one line."""

    annotation: Any
    default: Any
    text: str


def keywords_of(function: Callable[..., Any]) -> dict[str, Keyword]:
    """Return the optional parameters of a function or a class, in their order."""
    texts = explanations(function)
    keywords = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is not parameter.empty:
            keywords[name] = Keyword(parameter.annotation, parameter.default, texts.get(name, ""))
    return keywords


def explanations(function: Callable[..., Any]) -> dict[str, str]:
    """Return what a NumPy-style docstring says of each name under Parameters and Attributes."""
    _summary, *parts = _SECTION.split(f"{inspect.getdoc(function)}\n")
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    texts = {}
    for title in ("Attributes", "Parameters"):
        for heading, lines in _ENTRY.findall(sections.get(title, "")):
            names, _, _type = heading.partition(" : ")
            for name in names.split(", "):
                texts[name.lstrip("*")] = " ".join(lines.split())
    return texts


def as_markdown(text: str) -> str:
    """Return a docstring's text with each piece of code or cross-reference in single backticks."""
    without_roles = re.sub(r":\w+:(?=`)", "", text)
    return without_roles.replace("``", "`")
