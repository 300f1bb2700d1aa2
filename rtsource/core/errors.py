"""The errors that a user can cure. Each message says what is wrong, the value, and what to do.

A message names an option as Python does, in backticks: `sfreq=` or `unit=uV`. The command line
spells that as its flag, and the dashboard as its form's field.
"""

from collections.abc import Iterable
from difflib import get_close_matches


class RtsourceError(Exception):
    """A mistake in the input. The command line prints it and exits with status 2.

    Examples
    --------
    >>> try:
    ...     rtsource.read_raw("rest.edf", stop=10)
    ... except rtsource.RtsourceError as error:
    ...     print(error)
    read_raw takes no `stop=`. Did you mean 'stop_s'?
    """


class ConfigError(RtsourceError):
    """A setting or an argument is wrong."""


class DataError(RtsourceError):
    """A recording, table or session is unreadable, or unfit for the job."""


class StreamError(RtsourceError):
    """An LSL stream is absent, ambiguous or unusable."""


class ModelError(RtsourceError):
    """A model is damaged, or does not fit the data."""


class MissingDependencyError(RtsourceError):
    """An optional package or library is not installed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return `` Did you mean 'x'?`` for the choice nearest to ``word``, or ``""`` if none is."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def list_some(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, and count those past ``most``."""
    names = list(names)
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def check_version(
    name: str, version: object, newest: int, error: type[RtsourceError] = DataError
) -> None:
    """Refuse a format version that is newer than ``newest``, or is no whole number from 1 up."""
    if type(version) is not int or version < 1:
        raise error(f"{name} has {version!r} for its format version, which is 1 to {newest}.")
    if version > newest:
        raise error(
            f"{name} has format version {version}, and this rtsource reads up to {newest}. "
            "Upgrade rtsource."
        )
