"""A mistake in some settings, as a key and a text."""

from collections.abc import Iterable
from typing import NamedTuple

from rtsource.core.errors import ConfigError


class Mistake(NamedTuple):
    """One thing that is wrong.

    Attributes
    ----------
    key
        Where it is, such as ``features.smr.band_hz`` or ``blocks[2].kind``. It is empty for a
        mistake of the whole table.
    text
        What is wrong, and what to do.
    """

    key: str
    text: str

    def __str__(self) -> str:
        if not self.key:
            return self.text
        return f"{self.key}: {self.text}"

    @classmethod
    def of(cls, found: "Mistake | str") -> "Mistake":
        """Return a mistake as it is, and a plain text as a mistake with no key."""
        if isinstance(found, str):
            return cls("", found)
        return found

    def under(self, table: str) -> "Mistake":
        """Return this mistake of a table, with the table's key in front of its own."""
        key = ".".join(part for part in (table, self.key) if part)
        return Mistake(key, self.text)

    def is_within(self, table: str) -> bool:
        """Return whether it is a mistake of this table, or of a key in it."""
        return self.key == table or self.key.startswith(f"{table}.")


class SettingsError(ConfigError):
    """Settings are wrong. The message lists all the ``mistakes``."""

    mistakes: tuple[Mistake, ...] = ()


class TableError(ValueError):
    """Lets a validator report several mistakes. Their keys count from the table that it checks."""

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__(" ".join(map(str, self.mistakes)))
