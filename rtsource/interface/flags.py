"""How the command line spells an option, and the options that many commands have."""

import re
from typing import Any, NamedTuple

_NAMED_OPTION = re.compile(r"`([a-z_]+)=([^`]*)`")


class Flag(NamedTuple):
    """One option of a command.

    Attributes
    ----------
    kind
        The type of its value. A bare ``tuple`` stands for names with commas between them.
    metavar
        What stands for the value in the help.
    help
        What it means. The default is not typed here: :func:`with_default` adds it.
    spelling
        Its name, if that is not what :func:`flag_name` makes of its key.
    """

    kind: Any
    metavar: str
    help: str
    spelling: str = ""


HEADER = {
    "labels": Flag(
        tuple,
        "A,B,...",
        "The names of the channels, if the stream or the file has none or wrong ones. "
        "Write - for a column to leave out.",
    ),
    "unit": Flag(
        str,
        "UNIT",
        "The EEG's unit (V, mV, uV or nV), if the stream or the file states none or a wrong one.",
    ),
    "sfreq": Flag(
        float, "HZ", "The sampling rate, if the stream or the file states none or a wrong one."
    ),
    "montage": Flag(
        str,
        "NAME_OR_FILE",
        "The electrodes' positions, as the name of an MNE montage or as a file. "
        "Channels with 10-05 names need none.",
    ),
}
PART = {
    "start_s": Flag(float, "S", "Use each recording from this second on."),
    "stop_s": Flag(float, "S", "Use each recording up to this second."),
}
GATE = Flag(
    str,
    "FILE_OR_PRESET",
    "A config whose [gate] and [quality] tables say what counts as an artifact and "
    "as a bad channel.",
)


def flag_name(key: str) -> str:
    """Return ``--max-iter`` for ``max_iter``, and ``--band`` for ``band_hz``."""
    without_unit = re.sub("_(s|hz|mm)$", "", key)
    return "--" + without_unit.replace("_", "-")


def with_default(flag: Flag, default: Any) -> Flag:
    """Return an option whose help ends with its default, unless that is empty or a switch's."""
    if default is None or isinstance(default, bool) or default in ("", (), {}):
        return flag
    return flag._replace(help=f"{flag.help} [default: {_as_typed(default)}]")


def _as_typed(value: Any) -> str:
    """Return a value as one would type it after its flag."""
    if isinstance(value, float):
        return f"{value:g}"
    if not isinstance(value, tuple):
        return str(value)
    if isinstance(value[0], tuple):
        return ",".join(f"{low:g}-{high:g}" for low, high in value)
    separator = "," if isinstance(value[0], str) else " "
    return separator.join(map(_as_typed, value))


def spell_flags(text: str) -> str:
    """Write the options that a message names as the command line takes them."""
    return _NAMED_OPTION.sub(_spell_flag, text)


def _spell_flag(option: re.Match[str]) -> str:
    key, value = option.groups()
    if value == "False":
        return flag_name(f"no_{key}")
    if value in ("", "True"):
        return flag_name(key)
    return f"{flag_name(key)} {value}"
