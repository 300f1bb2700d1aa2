"""The tree of commands, and groups of options that reach a command as one dictionary."""

import inspect
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Annotated, Any, TypeAlias, get_args

import typer

from rtsource.interface.flags import Flag, flag_name

Given: TypeAlias = dict[str, Any]
"""The options of a group that were given, under the names that Python knows them by."""


class Group:
    """Marks a command's parameter, in ``Annotated[Given, ...]``, as standing for these options."""

    def __init__(self, **flags: Flag) -> None:
        self.flags = flags

    def parameters(self) -> Iterator[inspect.Parameter]:
        """Yield the options as Typer takes them."""
        for key, (kind, metavar, text, spelling) in self.flags.items():
            callback = split_names if kind is tuple else None
            option = typer.Option(
                spelling or flag_name(key), metavar=metavar or None, help=text, callback=callback
            )
            yield inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[(str if kind is tuple else kind) | None, option],
            )


class Commands:
    """Gathers commands under names such as ``report`` or ``train amica``."""

    def __init__(self, text: str) -> None:
        self._groups: dict[str, typer.Typer] = {}
        self.root = self.add_group("", text)

    def add_group(self, name: str, text: str) -> typer.Typer:
        """Add a first word that several commands share."""
        group = self._groups[name] = typer.Typer(
            help=text,
            no_args_is_help=True,
            add_completion=False,
            pretty_exceptions_enable=False,
            rich_markup_mode=None,
        )
        if name:
            self._groups[""].add_typer(group, name=name)
        return group

    def add(self, name: str, command: Callable[..., None], **settings: Any) -> None:
        """Add a function that is annotated for Typer. Its docstring is its help."""
        group, _, word = name.rpartition(" ")
        self._groups[group].command(word, **settings)(_with_groups_spread(command))


def split_names(text: str | None) -> tuple[str, ...] | None:
    """Split a comma-separated option."""
    return None if text is None else tuple(name.strip() for name in text.split(","))


def _with_groups_spread(command: Callable[..., None]) -> Callable[..., None]:
    groups: dict[str, Group] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if marks := [mark for mark in get_args(parameter.annotation) if isinstance(mark, Group)]:
            groups[name] = marks[0]
            parameters += marks[0].parameters()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command, assigned=("__name__", "__doc__"))
    def gather(**values: Any) -> None:
        gathered = {
            name: {key: value for key in group.flags if (value := values.pop(key)) is not None}
            for name, group in groups.items()
        }
        command(**values, **gathered)

    vars(gather).update(__signature__=inspect.Signature(parameters))
    return gather
