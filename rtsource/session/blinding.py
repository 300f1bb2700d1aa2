"""What a blinded study changes in a session."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.feedback import Controller


class Blinding(Protocol):
    """One session of a study.

    With one, no feature leaves the engine, except sealed in the recording. All that the
    controller gives (feedback, status and events) is public, so it must not reveal the arm.
    """

    @property
    def facts(self) -> Mapping[str, Any]:
        """What the session's record may say about the study; it must convert to JSON."""

    def make_controller(self, plan: Plan, layout: Layout) -> Controller:
        """Return the controller of this participant's arm."""

    def seal(self, rows: bytes) -> bytes:
        """Encrypt rows with their features. The recorder's thread calls this."""

    def finish(self, folder: Path) -> None:
        """Tell the study of the session that was recorded in ``folder``."""
