"""Results go to stdout, and progress to stderr."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rtsource.interface.flags import spell_flags


def print_result(result: Mapping[str, Any], *, as_json: bool) -> None:
    """Print a result as one JSON object, or as indented lines for a person."""
    from rtsource.core.plain import plain

    fields = plain(result)
    text = json.dumps(fields) if as_json else "\n".join(_lines(fields))
    print(spell_flags(text))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print aligned columns."""
    cells = [list(columns), *([_text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes what is being done, and the fraction of it that is."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("", total=1.0)
        yield lambda doing, done: progress.update(task, description=doing, completed=done)


def printable(text: str) -> str:
    """Escape control characters, so that a name from a stream cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _lines(fields: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Yield a line for each field. A table, or a list of sentences, is indented below its key."""
    for key, value in fields.items():
        if isinstance(value, Mapping) and value:
            yield f"{indent}{_text(key)}:"
            yield from _lines(value, indent + "  ")
        elif isinstance(value, list) and any(" " in _text(item) for item in value):
            yield f"{indent}{_text(key)}:"
            yield from (f"{indent}  - {_text(item)}" for item in value)
        else:
            yield f"{indent}{_text(key)}: {_text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{_text(key)}: {_text(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value)) or "none"
    if value is None:
        return "none"
    return printable(str(value)) or "-"
