"""What a study changes in a session."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller


class Blinding(Protocol):
    """One session of a study.

    If it is blinded, no feature leaves the engine, except sealed in the recording. The controller's
    status and events are public, so they must not reveal the arm.
    """

    @property
    def blinded(self) -> bool:
        """False in an open-label study, whose sessions show and store all that others do."""

    @property
    def facts(self) -> Mapping[str, Any]:
        """What the session's record may say about the study; it must convert to JSON."""

    def make_controller(self, plan: Plan, layout: Layout) -> Controller:
        """Return the controller of this participant's arm."""

    def seal(self, rows: bytes) -> bytes:
        """Encrypt features and feedback. The recorder's thread calls this."""

    def begin(self, create: Callable[[], Path]) -> Path:
        """Claim the session, have ``create`` make its folder, log that, and return the folder."""

    def finish(self, folder: Path) -> None:
        """Tell the study of the session that was recorded in ``folder``."""
