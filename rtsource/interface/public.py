"""What the public functions of ``rtsource`` share."""

import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from rtsource.core.errors import ConfigError, suggest

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def public(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function refuse a misspelt keyword as it refuses any other mistake.

    Python would raise a ``TypeError``. This raises an ``RtsourceError`` with the nearest spelling.
    """
    known = inspect.signature(function).parameters

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        refuse_unknown_keywords(function.__name__, given=kwargs, known=known)
        return function(*args, **kwargs)

    return call


def refuse_unknown_keywords(name: str, *, given: Iterable[str], known: Collection[str]) -> None:
    """Raise a ``ConfigError`` if the function ``name`` was given a keyword that it lacks."""
    for keyword in given:
        if keyword not in known:
            cure = suggest(keyword, known) or f" It takes {', '.join(known)}."
            raise ConfigError(f"{name} takes no `{keyword}=`.{cure}")
