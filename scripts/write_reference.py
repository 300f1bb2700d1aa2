"""Write the manual's reference pages from the code: python -m scripts.write_reference"""

import inspect
import json
import re
import types
import typing
from pathlib import Path

import annotated_types
import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import rtsource
from rtsource.cli.tree import build_app
from rtsource.config.load import config_class
from rtsource.core.event_catalogue import CATALOGUE
from rtsource.core.events import Event, stored_fields
from rtsource.core.plain import plain
from rtsource.features.kinds.kind import FeatureKind
from rtsource.features.kinds.registry import KINDS_BY_KEY, measures
from rtsource.interface.flags import Flag, with_default

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Made from the code by: python -m scripts.write_reference -->"
LIMITS = {"gt": "over", "ge": "from", "lt": "under", "le": "up to"}
UNIONS = (typing.Union, types.UnionType)

COMMANDS = """# Commands

This page has every command with all its options. `rtsource COMMAND --help` prints the same.

A command exits with status 0 if it succeeds. For a mistake in its input it exits with 2, and prints
the cause and the cure. A *recording* is a file in [any format that is read](../recordings.md), and
a *session* is the folder that a live session or `replay --out` has written."""

CONFIG = """# Config keys

A config is the TOML file that defines a protocol. This page has every key that it can hold.
[Writing a protocol](../protocols.md) shows how they fit together.

Each heading below is a table of that file, so `window_s` under "bands" is written as `window_s = 2`
below a line `[bands]`. In a heading, NAME stands for a name that you choose. The end of a key gives
its unit: `_s` is seconds, `_hz` is hertz, `_uv` is microvolts and `_mm` is millimetres. You may
leave out any key that is not marked as required."""

EVENTS = """# Events

An event is an entry in a session's log, such as the start of a block, a reward or a bad channel.
You meet events on the dashboard, on the events outlet, in a report's `events.csv`, and in Python as
`Session.events`.

Every event has a `kind` from the table below, a `text` for people, `data` for programs, and the
`sample` at which it took effect. It is an `alarm` if the operator should act. A key of `data` that
is marked optional may be absent.

Two marks appear in the table. An *input* event changes the feedback, so a replay applies it again.
A *sealed* event could reveal the arm of a blinded study, so such a study stores it encrypted."""

PYTHON = """# Python

These are all the public functions and classes of `rtsource`, in alphabetical order.
[From Python](../python-api.md) shows which to begin with."""


def table(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in lines
    )


def markdown(text):
    return re.sub(r":\w+:(?=`)", "", text).replace("``", "`")


def command_sections(command, words):
    if hasattr(command, "commands"):
        for name, own in command.commands.items():
            yield from command_sections(own, [*words, name])
        return
    usage = list(words)
    rows = []
    for parameter in command.params:
        typed = as_typed(parameter)
        if parameter.param_type_name == "argument" or parameter.required:
            usage.append(typed)
        rows.append([f"`{typed}`", help_with_default(parameter)])
    yield f"## {' '.join(words)}\n\n```text\n{' '.join(usage)}\n```"
    yield markdown(inspect.cleandoc(command.help or ""))
    if rows:
        yield table(["Option", "Meaning"], rows)


def as_typed(parameter):
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    return f"{flags} {value}"


def help_with_default(parameter):
    if not parameter.help:
        return ""
    return with_default(Flag(str, "", parameter.help), parameter.default).help


def parts_of(annotation):
    yield annotation
    for part in typing.get_args(annotation):
        yield from parts_of(part)


def described(kind, root=rtsource.Settings):
    """Return a class's summary, and the text of each attribute from its docstring or a base's."""
    meanings = {}
    for base in reversed([each for each in kind.__mro__ if issubclass(each, root)]):
        attributes = inspect.cleandoc(base.__doc__ or "").partition("Attributes\n----------\n")[2]
        for names, text in re.findall(r"^(\w.*)\n((?:    .*\n?)+)", attributes, re.MULTILINE):
            first, *others = names.split(", ")
            meanings |= dict.fromkeys(others, f"See `{first}`.")
            meanings[first] = markdown(" ".join(text.split()))
    # A class with no docstring of its own would otherwise show its base's.
    summary = inspect.cleandoc(kind.__doc__ or "").partition("\n\nAttributes")[0]
    if summary.startswith(f"{kind.__name__}("):  # the signature, which a dataclass fills in
        summary = ""
    return markdown(summary), meanings


def allowed(field):
    """Return a key's choices, or else its limits."""
    parts = [*field.metadata, *parts_of(field.annotation)]
    choices = []
    for part in parts:
        if typing.get_origin(part) is typing.Literal:
            choices += [f"`{choice}`" for choice in part.__args__]
    if choices:
        return ", ".join(choices)
    if field.annotation is bool:
        return "`true`, `false`"
    limits = []
    for constraint in constraints_of(field):
        for key, word in LIMITS.items():
            if hasattr(constraint, key):
                limits.append(f"{word} {getattr(constraint, key):g}")
    return " ".join(limits)


def constraints_of(field):
    """Return the limits of a key's value, also where the key is optional."""
    found = list(field.metadata)
    for alternative in typing.get_args(field.annotation):
        if typing.get_origin(field.annotation) in UNIONS:
            found += FieldInfo.from_annotation(alternative).metadata
    return [each for each in found if isinstance(each, annotated_types.BaseMetadata)]


def default_of(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, BaseModel) or default in (None, (), {}):
        return ""
    return f"`{json.dumps(plain(default), ensure_ascii=False)}`"


def config_sections(kind, path, seen):
    seen[kind] = path
    summary, meanings = described(kind)
    rows = []
    tables = []
    for name, field in kind.model_fields.items():
        parts = list(parts_of(field.annotation))
        inner = [part for part in parts if inspect.isclass(part) and issubclass(part, BaseModel)]
        inner_path = f"{path}.{name}".lstrip(".")
        if any(typing.get_origin(part) is dict for part in parts):
            inner_path += ".NAME"
        tables += [(each, inner_path) for each in inner]
        has_own_section = bool(inner) and inner[0] not in seen
        if name in meanings or not has_own_section:
            rows.append([f"`{name}`", default_of(field), allowed(field), meanings.get(name, "")])
    if path:
        yield f"## {path}\n\n{summary}"
    else:
        yield "## The top level"
    yield table(["Key", "Default", "Values", "Meaning"], rows)
    for each, own in tables:
        if each is FeatureKind:
            yield from feature_kind_sections(own, seen)
        elif each not in seen:
            yield from config_sections(each, own, seen)


def feature_kind_sections(path, seen):
    keys = ", ".join(f"`{key}`" for key in ["measure", *KINDS_BY_KEY])
    yield f"## {path}\n\nA feature that is not a band's power. It has exactly one of {keys}."
    for name, kind in measures().items():
        yield from config_sections(kind, f"{path} with measure {name}", seen)
    for key, kind in KINDS_BY_KEY.items():
        yield from config_sections(kind, f"{path} with {key}", seen)


def event_sections():
    rows = []
    for word, kind in sorted(CATALOGUE.items()):
        summary, meanings = described(kind, Event)
        if kind.is_input:
            summary += " *Input.*"
        if kind.is_sealed:
            summary += " *Sealed.*"
        keys = []
        for key, field in stored_fields(kind).items():
            optional = " (optional)" if field.default is None else ""
            keys.append(f"`{key}`{optional}: {meanings.get(field.name, '')}")
        rows.append([f"`{word}`", summary, "<br>".join(keys)])
    yield table(["Kind", "Meaning", "Data"], rows)


def python_sections():
    for name in sorted((n for n in rtsource.__all__ if n[0] != "_"), key=str.casefold):
        is_class = inspect.isclass(getattr(rtsource, name))
        directive = (
            f"autoclass:: rtsource.{name}\n   :members:"
            if is_class
            else f"autofunction:: rtsource.{name}"
        )
        yield f"```{{eval-rst}}\n.. {directive}\n```"


def pages():
    sections = {
        "commands": [
            COMMANDS,
            *command_sections(typer.main.get_command(build_app()), ["rtsource"]),
        ],
        "config": [CONFIG, *config_sections(config_class(), "", {})],
        "events": [EVENTS, *event_sections()],
        "python": [PYTHON, *python_sections()],
    }
    return {
        FOLDER / f"{name}.md": "\n\n".join([NOTICE, *own]) + "\n" for name, own in sections.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
