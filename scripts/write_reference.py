"""Write the manual's reference pages from the code: python -m scripts.write_reference"""

import inspect
import json
import re
import typing
from pathlib import Path

import annotated_types
import typer.main
from pydantic import BaseModel

import rtsource
from rtsource.cli.app import build_app
from rtsource.config.load import config_class
from rtsource.core.event_catalogue import CATALOGUE
from rtsource.core.events import Event, stored_fields
from rtsource.core.plain import plain
from rtsource.features.kinds.kind import FeatureKind
from rtsource.features.kinds.registry import KINDS_BY_KEY, measures

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Made from the code by: python -m scripts.write_reference -->"
LIMITS = {"gt": "over", "ge": "from", "lt": "under", "le": "up to"}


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
    for each in command.params:
        if each.param_type_name == "argument":
            usage.append(each.metavar or each.name.upper())
            rows += [[f"`{usage[-1]}`", each.help]] * bool(each.help)
        else:
            value = "" if each.is_flag else each.metavar or each.name.upper()
            flag = f"{', '.join([*each.opts, *each.secondary_opts])} {value}".strip()
            usage += [flag] * each.required
            rows.append([f"`{flag}`", each.help or ""])
    yield f"## {' '.join(words)}\n\n```text\n{' '.join(usage)}\n```"
    yield markdown(inspect.cleandoc(command.help))
    yield from [table(["Option", "Meaning"], rows)] * bool(rows)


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
    return markdown(inspect.getdoc(kind).partition("\n\nAttributes")[0]), meanings


def allowed(field):
    parts = [*field.metadata, *parts_of(field.annotation)]
    words = [f"`{x}`" for p in parts if typing.get_origin(p) is typing.Literal for x in p.__args__]
    limits = [
        f"{word} {getattr(part, key):g}"
        for part in field.metadata
        for key, word in LIMITS.items()
        if isinstance(part, annotated_types.BaseMetadata) and hasattr(part, key)
    ]
    return ", ".join(words) or " ".join(limits)


def config_sections(kind, path, seen):
    seen[kind] = path
    summary, meanings = described(kind)
    rows = []
    tables = []
    for name, field in kind.model_fields.items():
        parts = list(parts_of(field.annotation))
        inner = [p for p in parts if inspect.isclass(p) and issubclass(p, BaseModel)]
        is_named = any(typing.get_origin(part) is dict for part in parts)
        tables += [(each, f"{path}.{name}{'.NAME' * is_named}".lstrip(".")) for each in inner]
        default = field.get_default(call_default_factory=True)
        has_none = (
            field.is_required() or isinstance(default, BaseModel) or default in (None, (), {})
        )
        shown = "required" * field.is_required() if has_none else f"`{json.dumps(plain(default))}`"
        if meanings.get(name) or not inner or inner[0] in seen:
            rows.append([f"`{name}`", shown, allowed(field), meanings.get(name, "")])
    yield f"## {path}\n\n{summary}" if path else "## The top level"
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
    yield (
        "Each entry of a session's log has a `kind`, a `text` for people, `data` for programs, "
        "whether it is an `alarm`, and the `sample` at which it took effect. A key of `data` that "
        "is marked optional may be absent. A replay applies the *input* events again, and a "
        "blinded study stores the *sealed* ones encrypted."
    )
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
            keys.append(f"`{key}`{optional}: {meanings[field.name]}")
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
            "# Commands",
            *command_sections(typer.main.get_command(build_app()), ["rtsource"]),
        ],
        "config": ["# Config keys", *config_sections(config_class(), "", {})],
        "events": ["# Events", *event_sections()],
        "python": ["# Python", *python_sections()],
    }
    return {
        FOLDER / f"{name}.md": "\n\n".join([NOTICE, *own]) + "\n" for name, own in sections.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
