"""The base of all settings, and the errors that they give."""

import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rtsource.core.errors import ConfigError, suggest


class Settings(BaseModel):
    """Frozen values that refuse unknown keys and numbers that are not finite."""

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


def settings_error(origin: str, mistakes: Sequence[str]) -> ConfigError:
    """Return one error that lists all the mistakes."""
    count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    return ConfigError("\n  - ".join([f"{origin} has {count}:", *mistakes]))


def describe_mistakes(kind: type[BaseModel], error: ValidationError) -> list[str]:
    """Return a line for each mistake, with its key and the nearest valid spelling."""
    return [_describe(kind, mistake) for mistake in error.errors()]


def _describe(kind: type[BaseModel], mistake: Mapping[str, Any]) -> str:
    location = mistake["loc"]
    value = mistake["input"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    if mistake["type"] == "extra_forbidden":
        known = _keys_at(kind, location[:-1])
        cure = suggest(str(location[-1]), known) or f" The keys here are {', '.join(known)}."
        return f"{key}: unknown key.{cure}"
    if mistake["type"] == "missing":
        return f"{key}: this key is required."
    if mistake["type"] == "value_error":
        return f"{key}: " * bool(key) + str(mistake["ctx"]["error"])
    cure = ""
    if mistake["type"] == "literal_error":
        cure = suggest(str(value), mistake["ctx"]["expected"].split("'")[1::2])
    return f"{key}: {mistake['msg'].removeprefix('Input ')}, not {value!r}.{cure}"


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
