"""The tree of commands, and groups of options that reach a command as one dictionary."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Annotated, Any, TypeAlias, get_args

import typer

from rtsource.interface.flags import Flag, flag_name

Given: TypeAlias = dict[str, Any]
"""The options of a group that were given, under the names that Python knows them by."""


class Group:
    """Marks a command's parameter, in ``Annotated[Given, ...]``, as standing for these options."""

    def __init__(self, **flags: Flag) -> None:
        self._flags = flags

    @property
    def flags(self) -> dict[str, Flag]:
        """The options, under the names that Python knows them by."""
        return self._flags


class Commands:
    """Gathers commands under names such as ``report`` or ``train amica``.

    Parameters
    ----------
    text
        The program's help.
    typed
        The words of the command line. A command that is not among them is only listed, without its
        options, since finding those may need slow imports. With None, all are added in full.
    """

    def __init__(self, text: str, typed: Collection[str] | None = None) -> None:
        self._typed = typed
        self._groups: dict[str, typer.Typer] = {}
        self.root = self.add_group("", text)

    def add_group(self, name: str, text: str) -> typer.Typer:
        """Add a first word that several commands share."""
        group = typer.Typer(
            help=text,
            no_args_is_help=True,
            add_completion=False,
            pretty_exceptions_enable=False,
            rich_markup_mode=None,
        )
        self._groups[name] = group
        if name:
            self.root.add_typer(group, name=name, short_help=text)
        return group

    def add(self, name: str, command: Callable[..., None], **settings: Any) -> None:
        """Add a function that is annotated for Typer. Its docstring is its help."""
        is_typed = self._typed is None or all(word in self._typed for word in name.split())
        if is_typed:
            callback = _with_groups_spread(command)
        else:
            callback = _only_listed(command)
        group, _, last_word = name.rpartition(" ")
        # Without this, the list of commands would cut a long summary off in mid-sentence.
        summary = (inspect.getdoc(command) or "").partition("\n\n")[0]
        self._groups[group].command(last_word, short_help=summary, **settings)(callback)


def split_names(text: str | None) -> tuple[str, ...] | None:
    """Split an option at its commas. A comma at its end is ignored."""
    if text is None:
        return None
    return tuple(name.strip() for name in text.strip().removesuffix(",").split(","))


def _only_listed(command: Callable[..., None]) -> Callable[[], None]:
    """Return a stand-in that has the command's help, for the list of commands."""

    def stand_in() -> None:
        raise AssertionError("A command that was not typed cannot run.")

    stand_in.__doc__ = command.__doc__
    return stand_in


def _with_groups_spread(command: Callable[..., None]) -> Callable[..., None]:
    """Return a function for Typer, which has a parameter for each option of each group.

    It gathers the options of a group that were given into a dictionary, and calls the command.
    """
    groups: dict[str, Group] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        group = _group_of(parameter)
        if group is None:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
        else:
            groups[name] = group
            parameters += [_as_parameter(key, flag) for key, flag in group.flags.items()]

    @wraps(command, assigned=("__name__", "__doc__"))
    def gather(**values: Any) -> None:
        gathered = {}
        for name, group in groups.items():
            options = {key: values.pop(key) for key in group.flags}
            gathered[name] = {key: value for key, value in options.items() if value is not None}
        command(**values, **gathered)

    vars(gather).update(__signature__=inspect.Signature(parameters))
    return gather


def _group_of(parameter: inspect.Parameter) -> Group | None:
    for mark in get_args(parameter.annotation):
        if isinstance(mark, Group):
            return mark
    return None


def _as_parameter(key: str, flag: Flag) -> inspect.Parameter:
    """Return an option as Typer takes it. It is None unless it is given."""
    kind = flag.kind
    callback = None
    if kind is tuple:
        kind = str
        callback = split_names
    option = typer.Option(
        flag.spelling or flag_name(key),
        metavar=flag.metavar or None,
        help=flag.help,
        callback=callback,
    )
    return inspect.Parameter(
        key,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
