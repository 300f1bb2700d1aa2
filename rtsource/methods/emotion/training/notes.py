"""What a training has left out or assumed."""

import logging
from collections.abc import Iterable, Iterator, Sequence

from rtsource.core.errors import list_some
from rtsource.io.text import one_line

logger = logging.getLogger(__name__)

_MOST_NAMED = 50


class Notes:
    """Sentences for the user. Each is logged at once, and kept for the report."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        # A reason for leaving trials out has the trials' places. Any other sentence has none.
        self._places: dict[str, list[str]] = {text: [] for text in earlier}

    def __iter__(self) -> Iterator[str]:
        return (_sentence(text, places) for text, places in self._places.items())

    def add(self, text: str) -> None:
        """Add a sentence, unless it is empty or has been said."""
        if text and text not in self._places:
            self._places[text] = []
            logger.warning("%s", one_line(text))

    def left_out(self, reason: str, places: Iterable[str]) -> None:
        """Name the trials, if there are any, that are left out for a reason."""
        places = list(places)
        if places:
            self._places.setdefault(reason, []).extend(places)
            logger.warning("%s", one_line(_sentence(reason, places)))


def _sentence(text: str, places: Sequence[str]) -> str:
    if not places:
        return text
    return f"Left out {text}: {list_some(places, _MOST_NAMED)}."
