"""A session's options as flags, made from their declarations and from the methods' models."""

from collections.abc import Collection
from dataclasses import fields
from pathlib import Path

from rtsource.engine.spec import SessionSpec
from rtsource.interface.commands import Given, Group
from rtsource.interface.flags import Flag
from rtsource.methods.registry import model_kinds

PORT = Flag(int, "N", "The dashboard's port; 0 for any free.")


def session_flags(*, only: Collection[str] = (), but: Collection[str] = (), **more: Flag) -> Group:
    """Return all or some of the options, and any more. ``models`` stands for each kind's."""
    flags: dict[str, Flag] = {}
    for option in fields(SessionSpec):
        is_chosen = option.name in only if only else option.name not in but
        if is_chosen and option.name == "models":
            flags |= {kind: Flag(Path, "MODEL", own.help) for kind, own in model_kinds().items()}
        elif is_chosen and option.metadata["only"] != "remote":
            flags[option.name] = option.metadata["flag"]
    return Group(**flags | more)


def take_models(given: Given) -> dict[str, Path]:
    """Remove the models from the options that were given, and return them by kind."""
    return {kind: given.pop(kind) for kind in model_kinds() if kind in given}
