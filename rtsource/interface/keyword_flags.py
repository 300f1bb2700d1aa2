"""A command's options, made from the keywords of the Python function that does its work."""

import os
import pkgutil
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from rtsource.interface.commands import Group
from rtsource.interface.flags import GATE, HEADER, PART, Flag, flag_name, spell_flags, with_default
from rtsource.interface.keywords import Keyword, as_markdown, keywords_of

_SHARED_FLAGS = {**HEADER, **PART, "config": GATE}
_METAVAR_OF_UNIT = {"s": "S", "hz": "HZ", "mm": "MM"}


class Value(NamedTuple):
    """How an option's value is typed. The fields are those of :class:`Flag`."""

    kind: Any
    metavar: str


class KeywordsOf(Group):
    """Marks a command's parameter as standing for the keywords of a Python function.

    Each keyword gives an option its name, its type, its help and its default.

    Parameters
    ----------
    function
        Its place, as ``package.module:name``. It is imported only once its command is typed, so
        that the other commands start without it. A class of settings will do as well.
    but
        The keywords that get no option, or that the command declares itself.
    **values
        How to type the value of a keyword, where its annotation does not tell.
    """

    def __init__(self, function: str, *, but: Collection[str] = (), **values: Value) -> None:
        self._function = function
        self._left_out = {*but, "progress"}
        self._values = values

    @cached_property
    def flags(self) -> dict[str, Flag]:
        """The options, under their keywords' names."""
        keywords = keywords_of(pkgutil.resolve_name(self._function))
        return {
            name: self._flag(name, keyword)
            for name, keyword in keywords.items()
            if name not in self._left_out
        }

    def _flag(self, name: str, keyword: Keyword) -> Flag:
        if name in _SHARED_FLAGS and name not in self._values:
            return _SHARED_FLAGS[name]
        value = self._values.get(name) or _value_of(name, keyword.annotation)
        flag = Flag(value.kind, value.metavar, _without_markup(keyword.text))
        if value.kind is bool and keyword.default is not False:
            return flag._replace(spelling=f"{flag_name(name)}/{flag_name(f'no_{name}')}")
        return with_default(flag, keyword.default)


def _value_of(name: str, annotation: Any) -> Value:
    """Return how the command line takes a keyword of this type."""
    kinds = _alternatives(annotation)
    kind = kinds[0]
    if os.PathLike[str] in kinds:
        return Value(Path, "PATH")
    if kind is bool:
        return Value(bool, "")
    if kind is int:
        return Value(int, "N")
    if kind is float:
        unit = name.rpartition("_")[2]
        return Value(float, _METAVAR_OF_UNIT.get(unit, "X"))
    if kind is str or get_origin(kind) is Literal:
        return Value(str, "NAME")
    if kind == tuple[float, float]:
        return Value(kind, "LO HI")
    if kind in (Sequence[str], tuple[str, ...]):
        return Value(tuple, "A,B,...")
    raise TypeError(f"Give KeywordsOf a Value for {name}, whose type is {annotation}.")


def _alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, other than None, without their limits."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for part in get_args(annotation) for kind in _alternatives(part)]
    if annotation is NoneType:
        return []
    return [annotation]


def _without_markup(text: str) -> str:
    """Return a docstring's text for the terminal, with the keywords that it names as flags."""
    return spell_flags(as_markdown(text)).replace("`", "")
