"""A session's options as flags, made from their declarations and from the methods' models."""

from collections.abc import Collection
from dataclasses import fields
from pathlib import Path

from rtsource.engine.spec import SessionSpec
from rtsource.interface.commands import Given, Group
from rtsource.interface.flags import Flag, with_default
from rtsource.methods.registry import model_kinds

PORT = Flag(
    int,
    "N",
    "The dashboard's port. By default it is 8750, or a free one if that is taken. "
    "0 takes any free one.",
)


def session_flags(*, only: Collection[str] = (), but: Collection[str] = (), **more: Flag) -> Group:
    """Return all or some of the options, and any more. ``models`` stands for each kind's."""
    flags: dict[str, Flag] = {}
    for option in fields(SessionSpec):
        if option.name in but or (only and option.name not in only):
            continue
        if option.name == "models":
            for kind, model in model_kinds().items():
                flags[kind] = Flag(Path, "MODEL", model.help)
        elif option.metadata["only"] != "remote":
            flags[option.name] = with_default(option.metadata["flag"], option.default)
    return Group(**flags | more)


def take_models(given: Given) -> dict[str, Path]:
    """Remove the models from the options that were given, and return them by kind."""
    return {kind: given.pop(kind) for kind in model_kinds() if kind in given}
