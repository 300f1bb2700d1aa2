"""Keeping a session where its user can find it."""

from contextlib import ExitStack, suppress
from pathlib import Path

from rtsource.engine.blinding import Blinding
from rtsource.engine.links.running import Running
from rtsource.store.writer import SessionWriter


class Keeper:
    """Keeps a session listed as running, wherever its writer has had to move it."""

    def __init__(self, writer: SessionWriter, listing: Running, blinding: Blinding | None) -> None:
        self.writer = writer
        self._listing = listing
        self._blinding = blinding
        self._listed = ExitStack()
        self._list()

    @property
    def folder(self) -> Path:
        """Where it is recorded."""
        return self._listing.folder

    def follow(self) -> bool:
        """Return whether the recording has moved since the last call."""
        if self.writer.folder == self.folder:
            return False
        self._listed.close()
        self._listing = self._listing.model_copy(update={"folder": self.writer.folder})
        self._list()
        return True

    def close(self) -> None:
        """Tell a study that its session is over, and take it off the list."""
        with self._listed:
            if self._blinding:
                self._blinding.finish(self.writer.folder)

    def _list(self) -> None:
        with suppress(OSError):  # on a full disk it runs all the same, for its parent
            self._listed.enter_context(self._listing.listed())
