"""The base of all settings, and the errors that they give."""

import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rtsource.core.errors import suggest
from rtsource.core.mistakes import Mistake, SettingsError, TableError


class Settings(BaseModel):
    """Frozen values that refuse unknown keys and numbers that are not finite.

    Examples
    --------
    >>> class OwnAlpha(rtsource.Settings):
    ...     width_hz: float = 2.0
    >>> OwnAlpha(width_hz=3)
    OwnAlpha(width_hz=3.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Reply(BaseModel):
    """Something that a program is told. A number that is not finite is sent as null."""

    model_config = ConfigDict(use_attribute_docstrings=True)


SettingsT = TypeVar("SettingsT", bound=BaseModel)


def parse_settings(kind: type[SettingsT], values: Mapping[str, Any], origin: str) -> SettingsT:
    """Validate ``values``; an error lists every mistake in ``origin`` with its key."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise settings_error(origin, describe_mistakes(kind, error)) from None


def settings_error(origin: str, mistakes: Sequence[Mistake | str]) -> SettingsError:
    """Return one error that lists all the mistakes. A plain text is a mistake with no key."""
    count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    error = SettingsError("\n  - ".join([f"{origin} has {count}:", *map(str, mistakes)]))
    error.mistakes = tuple(map(Mistake.of, mistakes))
    return error


def describe_mistakes(kind: type[BaseModel], error: ValidationError) -> list[Mistake]:
    """Return each mistake that pydantic found, with the nearest valid spelling."""
    mistakes = []
    for found in error.errors():
        key = _key_of(found["loc"])
        cause = found.get("ctx", {}).get("error")
        if isinstance(cause, TableError):
            mistakes += [mistake.under(key) for mistake in cause.mistakes]
        else:
            mistakes.append(Mistake(key, _text_of(kind, found)))
    return mistakes


def _key_of(location: Sequence[str | int]) -> str:
    """Return a key as a user would write it. Lists count from 1."""
    key = ""
    for part in location:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif part != "[key]":  # pydantic's mark for a mistake in a table's name
            key += f".{part}"
    return key.lstrip(".")


def _text_of(kind: type[BaseModel], found: Mapping[str, Any]) -> str:
    location = found["loc"]
    value = found["input"]
    if found["type"] == "extra_forbidden":
        known = _keys_at(kind, location[:-1])
        cure = suggest(str(location[-1]), known) or f" The keys here are {', '.join(known)}."
        return f"unknown key.{cure}"
    if found["type"] == "missing":
        return "this key is required."
    if found["type"] == "value_error":
        return str(found["ctx"]["error"])
    cure = ""
    if found["type"] == "literal_error":
        cure = suggest(str(value), found["ctx"]["expected"].split("'")[1::2])
    return f"{found['msg'].removeprefix('Input ')}, not {value!r}.{cure}"


def _keys_at(kind: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    tables = [kind]
    for part in location:
        fields = [table.model_fields[part] for table in tables if part in table.model_fields]
        # A part that names no field is an index or a dictionary key, which keeps the type.
        tables = [t for field in fields for t in _tables_in(field.annotation)] or tables
    return list(dict.fromkeys(name for table in tables for name in table.model_fields))


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    is_class = isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias)
    if is_class and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)
