"""How the command line spells an option, and the options that many commands have."""

import re
from typing import Any, NamedTuple

_NAMED_OPTION = re.compile(r"`([a-z_]+)=([^`]*)`")


class Flag(NamedTuple):
    """One option of a group. A ``tuple`` is of names with commas between them.

    Its name follows from its key, as :func:`flag_name` says, unless ``spelling`` gives one.
    """

    kind: Any
    metavar: str
    help: str
    spelling: str = ""


HEADER = {
    "labels": Flag(tuple, "A,B,...", "Channel names, if absent or wrong in the source."),
    "unit": Flag(str, "UNIT", "The EEG's unit (V, mV, uV, nV), if absent or wrong."),
    "sfreq": Flag(float, "HZ", "The sampling rate, if absent or wrong."),
    "montage": Flag(str, "NAME_OR_FILE", "Electrode positions. [default: 10-05]"),
}
PART = {
    "start_s": Flag(float, "S", "Use each recording from this second on."),
    "stop_s": Flag(float, "S", "Use each recording up to this second."),
}
GATE = Flag(str, "FILE_OR_PRESET", "A config whose [gate] and [quality] apply.")
SEED = Flag(int, "N", "The seed of all random choices. [default: 0]")
TASK = Flag(str, "NAME", "Only the recordings of this BIDS task.")
SUBJECT = Flag(str, "ID", "Only this person's.")
SCHEDULER = Flag(str, "ADDRESS", "Work on this Dask scheduler's workers.")


def flag_name(key: str) -> str:
    """Return ``--max-iter`` for ``max_iter``, and ``--band`` for ``band_hz``."""
    return "--" + re.sub("_(s|hz|mm)$", "", key).replace("_", "-")


def spell_flags(text: str) -> str:
    """Write the options that a message names as the command line takes them."""

    def spelt(option: re.Match[str]) -> str:
        flag = flag_name(option[1])
        value = option[2]
        if value == "False":
            return f"--no-{flag[2:]}"
        return flag if value in ("", "True") else f"{flag} {value}"

    return _NAMED_OPTION.sub(spelt, text)
